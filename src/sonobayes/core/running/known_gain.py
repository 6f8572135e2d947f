"""A known gain curve: taken out of a scan before a model sees it, and put back into the model's estimates."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.echo.envelope import FLOOR_DB, decibels, zero_level
from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.settings import Settings


@dataclass(frozen=True, eq=False)
class KnownGain:
    """The scan as it was given, the notes on what was done to it, and the ``middle`` row, whose gain was kept."""

    scan: Scan
    steps: dict[str, str]
    warnings: tuple[str, ...]
    middle: int

    def put_back(self, result: Restoration) -> Restoration:
        """The estimates for the given scan, from those for the scan without its gain."""
        gain, record, has_data = _factors(self.scan, self.middle), result.preparation, result.labels > 0
        envelope = np.where(result.bmode > FLOOR_DB, 10 ** (result.bmode / 20) * gain, 0)
        zero, level = 1.0 if "scale" in result.settings.shared else zero_level(envelope), result.echogenicity
        level = np.where(has_data, np.maximum(level - 20 * np.log10(zero), FLOOR_DB), level)
        return replace(
            result,
            scan=self.scan,
            trf=result.trf * gain,
            trf_std=result.trf_std * gain,
            trf_draws=None if result.trf_draws is None else result.trf_draws * gain,
            bmode=decibels(envelope, zero),
            echogenicity=level.astype(np.float32),
            warnings=tuple(dict.fromkeys(self.warnings + result.warnings)),
            preparation=replace(
                record,
                steps=self.steps
                | {name: text for name, text in record.steps.items() if name not in self.steps},
                reference_row=self.middle,
                depth_gain=gain[:, 0] * (1.0 if record.depth_gain is None else record.depth_gain),
                gain=gain * (np.ones(has_data.shape, np.float32) if record.gain is None else record.gain),
            ),
        )


def take_out(scan: Scan, settings: Settings) -> tuple[Scan, KnownGain | None]:
    """The scan as if the gain of its middle row held throughout, and what puts the curve back."""
    if scan.gain_db is None or not np.ptp(scan.gain_db):
        return scan, None
    samples, steps = as_floats(scan.data), dict[str, str]()
    warnings: tuple[str, ...] = ()
    middle = len(samples) // 2
    if settings.model == "scanner":
        # Offsets and clipping come after the amplifier, and can be found only in the stored values.
        mended = prepare_scan(scan.data, replace(settings.prepare, line_timing=False, dead_lines=False))
        samples, steps, warnings = mended.samples, mended.record.steps, mended.warnings
        first, last = np.flatnonzero(mended.has_data.any(axis=1))[[0, -1]]
        middle = int(first + last + 1) // 2
    steps = steps | {"known_gain": f"Took out the known gain, which spans {np.ptp(scan.gain_db):.0f} dB."}
    without_gain = replace(scan, data=samples / _factors(scan, middle), gain_db=None)
    return without_gain, KnownGain(scan, steps, warnings, middle)


def _factors(scan: Scan, middle: int) -> Array:
    """The gain curve as a column of amplitude factors, which is 1 at the ``middle`` row."""
    curve = np.asarray(scan.gain_db)
    return np.asarray(10 ** ((curve - curve[middle]) / 20), np.float32)[:, None]
