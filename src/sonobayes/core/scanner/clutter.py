"""The noise that the TRF is sampled under: the receiver's, and clutter that follows the echoes."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.echo.power import Echo
from sonobayes.core.echo.working_scan import WorkingScan
from sonobayes.core.model.smoothing import smoothed

# Clutter follows the geometric mean of the echo's level over so many speckles, which a point hardly lifts.
CLUTTER_WIDTH = 2
# No PSF fits a point exactly, and the misfit would be drawn as further points. So a share of the mean level over so
# many speckles is added. It is small, or pairs would merge, unless that level is so many times its surroundings'.
OWN_SHARES, OWN_WIDTH, OUTSTANDING, SURROUNDINGS = (0.07, 2), 1.4, 900, 12
CLUTTER_SHARE = 4.3  # Clutter is this many times the floor of the usable spectrum.
DEEP = 0.014  # A lower floor than this shows that there is no clutter, only the receiver's noise.


def noise_variance(
    working: WorkingScan, echo: Echo, level: Array, dimming: Array, *, has_clutter: bool
) -> Array:
    """At each pixel, the measured noise or the clutter of the echoes nearby, whichever is larger.

    The array's ends have a log gain of ``dimming``. It dims their noise too, or they would be shrunk to black.
    """
    level = level - dimming
    nearby = np.exp(smoothed(level, echo.speckle.widths(CLUTTER_WIDTH)))
    own, wide = smoothed(np.exp(level), echo.speckle.widths(OWN_WIDTH)), echo.speckle.widths(SURROUNDINGS)
    stands_out = 1 / (1 + (np.float32(OUTSTANDING) * np.exp(smoothed(level, wide)) / own) ** 2)
    nearby += own * (OWN_SHARES[0] + (OWN_SHARES[1] - OWN_SHARES[0]) * stands_out)
    untrusted = CLUTTER_SHARE * working.floors.trf / (1 + (DEEP / working.floors.trf) ** 4)
    clutter = np.float32(has_clutter * max(untrusted, echo.noise.clutter)) * nearby
    return np.asarray((echo.noise.receiver + clutter) * np.exp(dimming))
