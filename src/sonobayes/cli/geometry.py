"""The options that give a scan its size and shape."""

from dataclasses import dataclass, replace

from sonobayes.cli.options import parse_numbers
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan


@dataclass(frozen=True)
class Geometry:
    """``--spacing`` and ``--sector``, as numbers."""

    spacing: tuple[float, ...] = ()
    sector: tuple[float, ...] = ()

    @classmethod
    def parse(cls, spacing: str | None, sector: str | None) -> "Geometry":
        if spacing is not None and sector is not None:
            raise InputError("--spacing is for parallel lines and --sector for a fan. Give one of them.")
        if sector is not None:
            radius, angle, *step = parse_numbers(sector, "--sector", "50,60,0.05", (2, 3))
            Sector.centred(
                (2, 2), radius, angle, *step or [1]
            )  # So that it is refused before any file is read.
            return cls(sector=(radius, angle, *step))
        if spacing is None:
            return cls()
        if min(steps := parse_numbers(spacing, "--spacing", "0.02,0.1", (2,))) <= 0:
            raise InputError(f"--spacing takes two positive sizes in mm, not {spacing!r}.")
        return cls(spacing=steps)

    def of_scan(self, scan: Scan) -> Scan:
        if not (self.sector or self.spacing):
            return scan
        scan = scan.with_sector(*self.sector) if self.sector else scan.with_spacing(*self.spacing)
        note = (
            f"Given on the command line, in place of the file's: {'sector' if self.sector else 'spacing_mm'}."
        )
        return replace(scan, notes=(*scan.notes, note))

    def of_result(self, result: Restoration) -> Restoration:
        return replace(result, scan=self.of_scan(result.scan))
