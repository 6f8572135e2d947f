"""What the user says of a scan's size and shape, and of a stack's times or slices, in place of the file's."""

from dataclasses import dataclass, field, replace

from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.core.timing import Timing
from sonobayes.io.store.series import Series, changed


@dataclass(frozen=True)
class GivenGeometry:
    """``spacing`` and ``sector`` are the arguments of `Scan.with_spacing` and `Scan.with_sector`."""

    spacing: tuple[float, ...] = ()
    sector: tuple[float, ...] = ()
    first_depth_mm: float | None = None
    timing: Timing = field(default_factory=Timing)

    def __bool__(self) -> bool:
        return self != GivenGeometry()

    def of_scan(self, scan: Scan, frame: int = 0) -> Scan:
        """One frame, at this index in its series."""
        if self.sector or self.spacing:
            scan = scan.with_sector(*self.sector) if self.sector else scan.with_spacing(*self.spacing)
        if self.first_depth_mm is not None:
            scan = replace(scan, first_depth_mm=self.first_depth_mm)
        return self.timing.of_frame(scan, frame)

    def of_result(self, frame: int, result: Restoration) -> Restoration:
        return replace(result, scan=self.of_scan(result.scan, frame))

    def of_series(self, series: Series) -> Series:
        self.timing.require_frames(max(series) + 1)
        return changed(series, self.of_result)
