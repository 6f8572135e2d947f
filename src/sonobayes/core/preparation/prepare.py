"""From the stored samples to ones that the model can explain."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.clipping import MOST_RESTORABLE, find_clipping, restore_clipped
from sonobayes.core.preparation.dead_lines import find_dead_lines, find_stuck_lines
from sonobayes.core.preparation.filling import extend, fill_missing
from sonobayes.core.preparation.line_timing import LineTiming, find_timing
from sonobayes.core.preparation.margins import find_data
from sonobayes.core.preparation.offsets import find_drift, find_offsets
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.preparation.suitability import damage_warnings, signal_warnings
from sonobayes.core.scan import as_floats
from sonobayes.core.settings import PreparationSteps

LINES_NAMED = 8  # A sentence lists no more dead lines than this.


@dataclass(frozen=True, eq=False)
class PreparedScan:
    """A scan after preparation.

    Attributes
    ----------
    samples
        In double precision, in the input's units and shape, and 0 where there are no data.
    has_data
        False in the margins.
    record, warnings
        What was done, and plain sentences on what could not be mended.
    timing
        The errors that were removed, if the lines were realigned.
    """

    samples: Array
    has_data: Array
    record: Preparation
    warnings: tuple[str, ...]
    timing: LineTiming | None

    def mistimed(self, trf: Array) -> Array:
        """A TRF of the realigned scan, or the analytic signal of one, back on the timing of the input."""
        return self.timing.applied(trf) if self.timing else trf

    def shifted(self, maps: Array, direction: int) -> Array:
        """Maps, which do not oscillate, moved by whole samples to the input's timing (+1) or from it (−1)."""
        if self.timing is None:
            return maps
        depth, lines = maps.shape[-2:]
        rows = np.arange(depth)[:, None] - direction * np.rint(self.timing.delays).astype(int)
        return maps[..., np.clip(rows, 0, depth - 1), np.arange(lines)]


def prepare_scan(data: Array, steps: PreparationSteps, cut_off: int = 0, first_line: int = 0) -> PreparedScan:
    """`mend_scan`, with a warning if the method does not suit the scan."""
    mended = mend_scan(data, steps, cut_off, first_line)
    return replace(mended, warnings=(*signal_warnings(data, mended.samples), *mended.warnings))


def mend_scan(data: Array, steps: PreparationSteps, cut_off: int = 0, first_line: int = 0) -> PreparedScan:
    """Mend those faults of one finite RF or IQ frame that it has and that ``steps`` allow.

    If the frame is a crop, ``cut_off`` counts the samples of margin that it lacks, and ``first_line`` is the user's
    number of its first line. Both are only for the record.
    """
    stored = as_floats(data)
    # A power of two, so that samples which no step touches come back exactly.
    unit = 2.0 ** (np.frexp(np.abs(stored).max())[1] - 1)
    stored = np.divide(stored, unit, order="C")
    done: dict[str, str] = {}

    # Faults are found whether or not they may be mended, so that they mislead no other step.
    is_stuck = find_stuck_lines(stored)
    inside = find_data(stored, is_stuck)
    is_dead = find_dead_lines(stored, inside, is_stuck)
    usable = inside & ~is_dead
    outward = find_clipping(stored, usable)
    clipped_share = np.count_nonzero(outward) / (np.count_nonzero(usable) * outward.shape[2])

    has_data = inside if steps.margins else np.ones_like(inside)
    if left_out := cut_off + np.count_nonzero(~has_data):
        done["margins"] = f"Left out {left_out} samples of margin, which hold no echoes."

    baseline, sentence = _baseline(stored, usable, unit)
    samples = (stored - baseline) * usable
    if steps.offsets and sentence:
        done["offsets"] = sentence

    if steps.clipping and 0 < clipped_share <= MOST_RESTORABLE:
        samples = restore_clipped(samples, outward, ~usable)
        done["clipping"] = f"Restored {np.count_nonzero(outward)} clipped samples ({clipped_share:.2%})."

    timing = find_timing(samples, usable) if steps.line_timing else None
    if timing is not None:
        # Continued into the margins first, or the step at their edge would move into the data.
        whole = samples if inside.all() else extend(samples, inside, 0)
        samples = timing.removed(whole) * usable
        done["line_timing"] = _describe_timing(timing)

    if steps.dead_lines and is_dead.any():
        samples = fill_missing(samples, inside & is_dead)
        usable = inside
        done["dead_lines"] = _describe_dead_lines(first_line + np.flatnonzero(is_dead))

    warnings = damage_warnings(clipped_share, is_dead[inside.any(axis=0)])
    if steps.offsets:
        samples = np.where(usable, samples, stored - np.where(is_dead, stored.mean(axis=0), baseline))
    else:
        samples = np.where(usable, samples + baseline, stored)
    record = Preparation(done, line_delays=None if timing is None else timing.delays)
    return PreparedScan(np.where(has_data, samples * unit, 0), has_data, record, tuple(warnings), timing)


def _baseline(stored: Array, usable: Array, unit: float) -> tuple[Array, str]:
    """The sum of the offsets and the drift, and a sentence on their removal that is empty if there are none."""
    offsets = find_offsets(stored, usable)
    is_live = usable.any(axis=0)
    found = offsets[is_live] * unit
    removed = []
    if found.any() and (found == found[0]).all():
        removed.append(f"an offset of {found[0]:.4g}")
    elif found.any():
        removed.append(f"each line's offset (up to {np.abs(found).max():.4g})")
    baseline = np.where(is_live, offsets, offsets[is_live].mean())
    if drift := find_drift(stored - baseline, usable):
        baseline = baseline + drift[0]
        removed.append(f"drift slower than {drift[1]:.2g} cycles a sample")
    return baseline, f"Removed {' and '.join(removed)}." if removed else ""


def _describe_timing(timing: LineTiming) -> str:
    errors = {"samples": timing.delays, "radians": timing.phases}
    amounts = [f"{abs(np.diff(by)).max():.2g} {unit}" for unit, by in errors.items() if np.any(by)]
    return f"Realigned lines that were out of step with their neighbours by up to {' and '.join(amounts)}."


def _describe_dead_lines(lines: Array) -> str:
    named = ", ".join(map(str, lines[:LINES_NAMED])) + (", ..." if lines.size > LINES_NAMED else "")
    if lines.size == 1:
        return f"Filled dead line {named} from its neighbours."
    return f"Filled {lines.size} dead lines ({named}) from their neighbours."
