"""The record of what was done to a scan."""

from dataclasses import dataclass, field

from sonobayes.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Preparation:
    """What was done to the scan.

    Attributes
    ----------
    steps
        For each step that acted, in order, a plain sentence on what it did.
    depth_gain
        The level at each row relative to ``reference_row``, or ``None`` if no gain was fitted.
    reference_row
        The depth at which ``class_std`` and ``noise_variance`` are stated.
    gain
        The instrument's gain at each pixel, as a factor of amplitude, or ``None`` if none was fitted.
    line_delays
        By how many samples each line was late, or ``None`` if the lines were not realigned.
    """

    steps: dict[str, str] = field(default_factory=dict)
    depth_gain: Array | None = None
    reference_row: int = 0
    line_delays: Array | None = None
    gain: Array | None = None
