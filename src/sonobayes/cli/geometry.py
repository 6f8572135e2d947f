"""The options that give a scan its size and shape, and a stack its times or its slices."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from sonobayes.cli.options import parse_numbers
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.core.timing import Timing
from sonobayes.io.series import Series, changed

GIVEN_NOTE = "Given on the command line, in place of the file's: "


@dataclass(frozen=True)
class Geometry:
    """``--spacing`` and ``--sector`` as numbers, and what the options say of a series."""

    spacing: tuple[float, ...] = ()
    sector: tuple[float, ...] = ()
    timing: Timing | None = None

    @classmethod
    def parse(cls, spacing: str | None, sector: str | None, timing: Timing | None = None) -> "Geometry":
        if spacing is not None and sector is not None:
            raise InputError("--spacing is for parallel lines and --sector for a fan. Give one of them.")
        if sector is not None:
            radius, angle, *step = parse_numbers(sector, "--sector", "50,60,0.05", (2, 3))
            # A fan that cannot be is refused here, before any file is read.
            Sector.centred((2, 2), radius, angle, *step or [1])
            return cls(sector=(radius, angle, *step), timing=timing)
        if spacing is None:
            return cls(timing=timing)
        if min(steps := parse_numbers(spacing, "--spacing", "0.02,0.1", (2,))) <= 0:
            raise InputError(f"--spacing takes two positive sizes in mm, not {spacing!r}.")
        return cls(spacing=steps, timing=timing)

    def of_scan(self, scan: Scan) -> Scan:
        if not (self.sector or self.spacing):
            return scan
        scan = scan.with_sector(*self.sector) if self.sector else scan.with_spacing(*self.spacing)
        return noted(scan, ["sector" if self.sector else "spacing_mm"])

    def of_result(self, result: Restoration, frame: int = 0) -> Restoration:
        return replace(result, scan=(self.timing or Timing()).of_frame(self.of_scan(result.scan), frame))

    def of_series(self, series: Series) -> Series:
        return changed(series, lambda frame, result: self.of_result(result, frame))


def parse_timing(frame_rate: float | None, frame_times: str | None, slice_mm: float | None) -> Timing:
    """``--frame-times`` lists seconds, or names a text file of them."""
    times = None
    if frame_times is not None:
        try:
            is_file = os.path.isfile(frame_times)  # noqa: PTH113 (it never raises on a long list)
            text = Path(frame_times).read_text("utf-8-sig") if is_file else frame_times
            times = [float(time) for time in re.split(r"[,;\s]+", text.strip())]
        except (OSError, ValueError) as error:
            raise InputError(
                f"--frame-times takes seconds such as 0,0.04,0.09, or a text file of them, not {frame_times!r}."
            ) from error
    return Timing.of(frame_rate, times, slice_mm)


def noted(scan: Scan, facts: Collection[str]) -> Scan:
    """The scan with a note that options set these facts."""
    return replace(scan, notes=(*scan.notes, f"{GIVEN_NOTE}{', '.join(facts)}.")) if facts else scan
