"""The ``psf`` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sonobayes import plots
from sonobayes.cli.options import Reading, parse_count, parse_numbers, parse_span
from sonobayes.cli.sources import load_scan, tell_notes
from sonobayes.cli.terminal import counted, show, tell
from sonobayes.core.errors import InputError
from sonobayes.core.psf.estimate import estimate_psf
from sonobayes.core.psf.measures import measure_psf
from sonobayes.io.figure_file import check_figure_suffix, save_figure
from sonobayes.io.formats import files_of
from sonobayes.io.limits import describe_shape
from sonobayes.io.psf_file import SINGLE_SUFFIXES, check_psf_suffix, save_psf
from sonobayes.io.writing import check_output


@dataclass(frozen=True)
class PsfRequest:
    """The estimator's options as they were typed."""

    method: str | None
    position: str | None
    region: str | None
    depth_bands: str
    frame: int | None

    def arguments(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """The keyword arguments of `estimate_psf`, for a frame of this shape."""
        return {
            "method": self.method or ("wire" if self.position else "homomorphic"),
            "position": self.position and parse_numbers(self.position, "--position", "622,159", (2,)),
            "region": self.region and _parse_region(self.region, shape),
            "depth_bands": parse_count(self.depth_bands, "--depth-bands"),
        }


def estimate_and_save(
    file: Path, reading: Reading, request: PsfRequest, output: Path, figure: Path | None, overwrite: bool
) -> None:
    bands = parse_count(request.depth_bands, "--depth-bands")
    holds_one = check_psf_suffix(output, 1 if bands == "auto" else max(bands, 1)) in SINGLE_SUFFIXES
    if figure:
        check_figure_suffix(figure)
        if figure.resolve() == output.resolve():
            raise InputError(f"The PSF and its figure are both named {output}. Rename one.")
    for path in filter(None, (output, figure)):
        check_output(path, overwrite=overwrite, inputs=files_of(file))

    stack = load_scan(file, reading)
    tell_notes(file, stack)
    if stack.frame_count > 1 and request.frame is None:
        tell(f"Frame 0 of {stack.frame_count} is used; --frame chooses another.")
    scan = stack.frame(request.frame or 0)
    arguments = request.arguments(scan.data.shape)
    if holds_one and bands == "auto":
        tell(f"A {output.suffix} file holds one kernel for all depths; a .npz file can hold several.")
        arguments["depth_bands"] = 1
    psf = estimate_psf(scan, **arguments)
    save_psf(psf, output, overwrite=overwrite)
    if figure:
        save_figure(plots.psf_spectrum(psf, scan), figure, overwrite)

    show(
        f"Wrote {counted(len(psf.rows), 'kernel')} of {describe_shape(psf.kernels.shape[1:])} pixels to "
        f"{output}"
    )
    for row, kernel in zip(psf.rows, psf.kernels, strict=True):
        show(f"  {f'Row {row:.0f}: ' * (len(psf.rows) > 1)}{measure_psf(kernel, scan)}")


def _parse_region(text: str, shape: tuple[int, ...]) -> tuple[slice, ...]:
    parts = text.split(",")
    if len(parts) != 2 or any(part.count(":") != 1 for part in parts):
        raise InputError(f"--region takes rows and lines, such as 200:800,30:220, not {text!r}.")
    spans = (parse_span(part, size, "--region") for part, size in zip(parts, shape, strict=True))
    return tuple(slice(span.start, span.stop) for span in spans)
