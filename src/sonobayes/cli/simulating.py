"""The command that simulates a scan. It imports the code that does its work only when it runs."""

import sys
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sonobayes.cli import options
from sonobayes.cli.terminal import show
from sonobayes.core.errors import InputError
from sonobayes.io.failures import as_path

SOURCE_HELP = (
    "anatomy, lesions, inclusion, uneven, needle, texture, layers, uniform, sheets or pairs; or the file of a map in "
    "dB, as (depth, line)."
)
LEVELS_HELP = (
    "The map is labels or a picture: the dB of each of its values, or of the lowest and the highest."
)


def _scanner(text: str, *names: str) -> Any:
    return options.in_panel("Scanner (with none of these, a scene gets a random one)", text, *names)


@dataclass(frozen=True)
class Scanning:
    """The fields of a `Scanner` that can be typed."""

    center_frequency: Annotated[float | None, _scanner("In Hz. The default is 7.5e6.")] = None
    bandwidth: Annotated[float | None, _scanner("As a share of that. The default is 0.7.")] = None
    pitch_mm: Annotated[float | None, _scanner("In mm. The default is a wavelength.", "--pitch")] = None
    angles: Annotated[str | None, _scanner("Of the plane waves, in degrees. The default is -8:8:5.")] = None
    f_number: Annotated[float | None, _scanner("Of the receiving aperture. The default is 1.5.")] = None
    attenuation: Annotated[float | None, _scanner("In dB/cm/MHz. The default is 0.5.")] = None
    noise_db: Annotated[float | None, _scanner("In one channel. The default is -20.")] = None


def simulate(
    scanning: Scanning,
    source: Annotated[str, Argument(help=SOURCE_HELP, metavar="NAME_OR_MAP")],
    output: Annotated[Path, Option("--output", "-o", help="A .npz or .mat file.")],
    seed: Annotated[int, Option(help="One seed gives one scan.", min=0)] = 0,
    shape: Annotated[str | None, Option(help="ROWS,LINES of a scene. The default is 768,160.")] = None,
    spacing: Annotated[
        str | None, Option(help="The size of a map's pixels in mm: one, or DEPTH,LINE.")
    ] = None,
    levels: Annotated[str | None, Option(help=LEVELS_HELP)] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate the scan of a named scene or of your own tissue, and write it with its truth."""
    from rich.console import Console
    from rich.progress import Progress

    from sonobayes import phantoms
    from sonobayes.core.phantoms.scenes import SCENES
    from sonobayes.io.export.phantom import check_phantom_suffix, save_phantom
    from sonobayes.io.read.formats import files_of
    from sonobayes.io.read.tissue_map import read_tissue_map
    from sonobayes.io.read.typed_geometry import typed_numbers
    from sonobayes.io.writing import check_output

    fields = {name: value for name, value in asdict(scanning).items() if value is not None}
    if scanning.angles is not None:
        fields["angles"] = typed_numbers(scanning.angles, "angles")
    scanner, file = phantoms.Scanner(**fields), as_path(source)
    if source in SCENES:
        if spacing or levels:
            raise InputError("--spacing and --levels describe a map. A scene's size is set with --shape.")
        scanner = scanner if fields else phantoms.Scanner.random(seed)
        if shape:
            rows, lines = options.parse_integers(shape, "--shape", "768,160", (2,))
            scanner = replace(scanner, shape=(rows, lines))
        work = partial(phantoms.make, source)
    elif not file.suffix:
        raise InputError(
            f"There is no scene {source!r}. Choose among {', '.join(SCENES)}, or give a map's file."
        )
    elif shape:
        raise InputError("--shape is for a scene. The scan of a map is as large as the map.")
    else:
        levels_db = typed_numbers(levels, "levels") if levels else ()
        spacing_mm = options.parse_numbers(spacing, "--spacing", "0.1", (1, 2)) if spacing else ()
        work = partial(phantoms.scan, **read_tissue_map(file, levels_db, spacing_mm))
    check_phantom_suffix(output := as_path(output))
    check_output(output, overwrite=overwrite, inputs=[] if source in SCENES else files_of(file))

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        bar = progress.add_task("Simulating", total=1)
        phantom = work(
            seed=seed, scanner=scanner, on_progress=lambda done: progress.update(bar, completed=done)
        )
    save_phantom(phantom, output, overwrite=overwrite)
    rows, lines = phantom.labels.shape
    down, across = scanner.spacing_mm
    show(
        f"Wrote {output}: {rows}×{lines} samples of {rows * down:.1f}×{lines * across:.1f} mm at "
        f"{scanner.center_frequency / 1e6:g} MHz, with levels from {phantom.level_db.min():.1f} to "
        f"{phantom.level_db.max():.1f} dB."
    )
