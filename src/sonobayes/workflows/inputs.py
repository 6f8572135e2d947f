"""From the options that were given to the scans, settings, geometries, marks and references that they stand for."""

import os
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.settings import PreparationSteps, Settings
from sonobayes.core.timing import Timing
from sonobayes.io.failures import as_path
from sonobayes.io.read.curves import read_gain, read_times
from sonobayes.io.read.flat import RawLayout
from sonobayes.io.read.formats import SCAN_SUFFIXES, files_of
from sonobayes.io.read.psf_file import read_psf
from sonobayes.io.read.scan_file import ReadingWarning, read_scan
from sonobayes.io.store.series import Series, map_frames
from sonobayes.workflows import options
from sonobayes.workflows.options import ANY_COUNT, MOST_VALUES, STEP_NAMES, Given, Numbers

GAINS = Numbers("0,8,20 in dB, or a file of them", ANY_COUNT)
TIMES = Numbers("0,0.04,0.09 in seconds, or a file of them", ANY_COUNT)
POINTS = Numbers("410,80", range(2, MOST_VALUES, 2))
CROP_END = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))?\s*"  # One end of a crop, which may be left out.


@dataclass(frozen=True)
class GivenGeometry:
    """What the user says in place of the file. ``spacing`` and ``sector`` are as for `Scan.with_spacing` and so on."""

    spacing: tuple[float, ...] = ()
    sector: tuple[float, ...] = ()
    first_depth_mm: float | None = None
    timing: Timing = field(default_factory=Timing)

    def of_scan(self, scan: Scan, frame: int = 0) -> Scan:
        """Apply the geometry to a scan, which is at index ``frame`` in its series."""
        if self.sector or self.spacing:
            scan = scan.with_sector(*self.sector) if self.sector else scan.with_spacing(*self.spacing)
        if self.first_depth_mm is not None:
            scan = replace(scan, first_depth_mm=self.first_depth_mm)
        return self.timing.of_frame(scan, frame)

    def of_series(self, series: Series) -> Series:
        self.timing.require_frames(max(series) + 1)
        return map_frames(
            series, lambda frame, result: replace(result, scan=self.of_scan(result.scan, frame))
        )


AS_STORED: GivenGeometry = GivenGeometry()


def only_options(given: Given, names: Iterable[str]) -> Given:
    """The given options that have one of these names."""
    return {name: given[name] for name in names if name in given}


def scan_reader(given: Given) -> Callable[[Path], Scan]:
    """A function that reads a scan as the options say. A bad option is refused here, and not blamed on each file."""
    facts, layout = only_options(given, options.FACTS | options.CHANNELS), given_layout(given)
    gain, geometry = facts.pop("gain", None), given_geometry(only_options(given, options.GEOMETRY))
    if gain is not None:
        gain = read_gain(gain) if _is_file(gain) else (None, GAINS.values(gain, "--gain"))

    def read(path: Path) -> Scan:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReadingWarning)  # They are among the scan's notes.
            scan = read_scan(path, **only_options(given, options.READING), layout=layout, geometry=facts)
        return geometry.of_scan(scan).with_gain(gain[1], gain[0]) if gain else geometry.of_scan(scan)

    return read


def given_layout(given: Given) -> RawLayout | None:
    if (layout := only_options(given, options.LAYOUT)) and "shape" not in layout:
        raise InputError("--dtype, --order and --header-bytes describe raw samples. Give their --shape too.")
    if "order" in layout:
        layout["order"] = layout["order"].upper()
    return RawLayout(**layout) if layout else None


def given_geometry(given: Given) -> GivenGeometry:
    spacing, sector, times = given.get("spacing", ()), given.get("sector", ()), given.get("frame_times")
    if spacing and sector:
        raise InputError("--spacing is for parallel lines and --sector for a fan. Give one of them.")
    if spacing:  # Try the values now, so that impossible ones are refused before any file is read.
        Scan(None).with_spacing(*spacing)
    if sector:
        Sector.centred((2, 2), *(*sector, 1)[:3])
    if times is not None:
        times = read_times(times) if _is_file(times) else TIMES.values(times, "--frame-times")
    timing = Timing.of(given.get("frame_rate"), times, given.get("slice_mm"))
    return GivenGeometry(spacing, sector, given.get("first_depth"), timing)


def given_settings(given: Given) -> Settings:
    off = {name.lower().replace("_", "-") for name in words(*given.get("without", ()))}
    if unknown := off - {*STEP_NAMES, "all"}:
        raise InputError(f"--without takes all or any of {', '.join(STEP_NAMES)}, not {min(unknown)!r}.")
    steps = PreparationSteps(**{name.replace("-", "_"): not off & {name, "all"} for name in STEP_NAMES})
    return Settings(**only_options(given, options.SETTINGS), prepare=steps)


def given_psf(given: Given) -> Psf | None:
    how = {
        name.removeprefix("psf_"): given[name]
        for name in only_options(given, ("psf_variable", "psf_depth_axis"))
    }
    if how and "psf" not in given:
        raise InputError("--psf-variable and --psf-depth-axis are for the file of --psf. Give that too.")
    return read_psf(given["psf"], **how) if "psf" in given else None


def given_reference(given: Given) -> tuple[Reference | str | None, list[Path]]:
    """The reference for `measure`, and the files that it came from. A phantom gets the geometry that was typed."""
    own = {
        key.removeprefix("reference_"): value for key, value in only_options(given, options.REFERENCE).items()
    }
    name, attenuation = own.pop("reference", None), own.pop("attenuation", None)
    if name is None and (own or attenuation is not None):
        raise InputError("Give the phantom's scan too, with --reference.")
    if attenuation is not None:
        return Reference(scan_reader(given | own)(file := as_path(name)), attenuation), files_of(file)
    if own or Path(name or "").suffix.lower() in (*SCAN_SUFFIXES, ".nc"):
        raise InputError("Give the phantom's dB/cm/MHz too, such as --reference-attenuation 0.5.")
    return name, []


def given_marks(given: Given) -> dict[str, Any]:
    """The keyword arguments of `outline`, or those of `caliper`."""
    listed = only_options(given, ("box", "caliper"))
    for name, texts in only_options(given, ("inside", "outside", "along")).items():
        listed[name] = [number for text in texts for number in POINTS.values(text, f"--{name}")]
    marks = {name: list(zip(numbers[::2], numbers[1::2], strict=True)) for name, numbers in listed.items()}
    if not (ends := marks.pop("caliper", None)):
        return marks
    if marks:
        raise InputError(f"--caliper marks a distance, and --{min(marks)} an outline. Give one at a time.")
    return {"start": ends[0], "end": ends[1], "snap": given.get("snap", True)}


def given_style(given: Given) -> dict[str, Any]:
    """Arguments of `plots.overview`."""
    style = only_options(given, options.FIGURE)
    if "panels" in style:
        style["panels"] = words(style["panels"].lower().replace("-", ""))
    if "crop" in style:
        if not (ends := re.fullmatch(f"{CROP_END}:{CROP_END},{CROP_END}:{CROP_END}", style["crop"])):
            raise InputError(
                f"--crop takes TOP:BOTTOM,LEFT:RIGHT, such as 10:30,-5:5, not {style['crop']!r}."
            )
        top, bottom, left, right = (end and float(end) for end in ends.groups())
        style["crop"] = (top, bottom), (left, right)
    return style


def given_region(text: str, shape: tuple[int, ...]) -> tuple[slice, slice]:
    if re.fullmatch("[^:,]*:[^:,]*,[^:,]*:[^:,]*", text):
        rows, lines = (
            range(n)[given_span(part, "--region")] for part, n in zip(text.split(","), shape, strict=True)
        )
        if rows and lines:
            return slice(rows.start, rows.stop), slice(lines.start, lines.stop)
    raise InputError(f"--region takes rows and lines of the scan, such as 200:800,30:220, not {text!r}.")


def words(*texts: str) -> list[str]:
    return re.findall(r"[^,\s]+", " ".join(texts))


def given_span(text: str, option: str) -> slice:
    """One index, or ``START:STOP`` or ``START:STOP:STEP`` as in Python."""
    if not re.fullmatch(r"\d+|\d*:\d*(:[1-9]\d*)?", text.strip()):
        raise InputError(f"{option} takes a number from 0, or a range such as 10:20, not {text!r}.")
    bounds = [int(part) if part else None for part in text.strip().split(":")]
    return slice(*bounds) if len(bounds) > 1 else slice(int(text), int(text) + 1)


def _is_file(text: str) -> bool:
    return os.path.isfile(as_path(text))  # noqa: PTH113 (it never raises on a long list)
