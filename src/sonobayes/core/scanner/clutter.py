"""The noise that the TRF is sampled under: the receiver's, and clutter that follows the echoes."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.echo.power import Echo
from sonobayes.core.echo.working_scan import WorkingScan
from sonobayes.core.model.smoothing import smoothed

# A spectrum that is usable down to this share of its peak has no clutter, only the receiver's noise.
CLEAN_FLOOR = 0.008
# Clutter's share of the echo is this factor times the excess of the spectrum's floor over CLEAN_FLOOR.
CLUTTER_SHARE = 5.2
# Clutter follows the geometric mean of the echo's level over this many speckles, which a point hardly lifts.
CLUTTER_WIDTH = 2
# No PSF fits a point exactly, and the misfit would be drawn as further points. So it counts as clutter too.
MISFIT_WIDTH = 1.4  # Speckles, over which a point's power is averaged.
# The misfit is this share of that power, times clutter's share. With more, close pairs of points would merge.
MISFIT_SHARE = 0.07
GLARING_SHARE = 6  # The same share for a point that glares: one whose side lobes stand above the tissue.
GLARING = 900  # A point glares if it has this many times the power of its surroundings.
SURROUNDINGS = 12  # The width of those surroundings, in speckles.


def noise_and_glare(
    working: WorkingScan, echo: Echo, level: Array, dimming: Array, *, has_clutter: bool
) -> tuple[Array, Array]:
    """At each pixel, the variance of the noise and the clutter, and whether a point glares there.

    The array's ends have a log gain of ``dimming``. It dims their noise too, or they would be shrunk to black.
    """
    level = level - dimming
    nearby = np.exp(smoothed(level, echo.speckle.widths(CLUTTER_WIDTH)))
    own, wide = smoothed(np.exp(level), echo.speckle.widths(MISFIT_WIDTH)), echo.speckle.widths(SURROUNDINGS)
    glare = 1 / (1 + (np.float32(GLARING) * np.exp(smoothed(level, wide)) / own) ** 2)
    share = has_clutter * max(CLUTTER_SHARE * (working.floors.trf - CLEAN_FLOOR), echo.noise.clutter)
    # However cluttered the scan is, the misfit of a point is at most its own power.
    clutter = share * (nearby + MISFIT_SHARE * own) + min(GLARING_SHARE * share, 1) * glare * own
    return (echo.noise.receiver + clutter) * np.exp(dimming), glare > 1 / 2
