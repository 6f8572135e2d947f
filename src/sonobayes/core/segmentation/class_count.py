"""The number of classes, by a penalised posterior of the cells."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sonobayes.core.segmentation.model import Cells

MOST_CLASSES = 6
# Real tissue is never quite uniform, so on a large scan one more class always fits a little better. It must
# earn this many nats for each independent sample: what a 12 dB inclusion gives when it fills 2% of the scan.
LEAST_GAIN = 0.008
# Fluid is one class however much clutter fills it. So levels this far under the median do not count as different.
ANECHOIC = 10 ** (-15 / 10)
# Nor do levels this far under the cells nearby. An error in the PSF leaves such a halo around a bright region.
HALO, HALO_WIDTH = 10 ** (-12 / 10), 2.0


def levelled(cells: Cells) -> Cells:
    """The cells with a floor under their power, on which solutions are compared."""
    anechoic = np.float32(ANECHOIC * np.median(cells.power[cells.weight > 0]))
    floor = anechoic + HALO * ndimage.gaussian_filter(cells.power, HALO_WIDTH)
    return replace(cells, power=cells.power + floor, leak=cells.leak + floor)


def penalty(cells: Cells, classes: int) -> float:
    """Schwarz's penalty for each class's two parameters, plus the least gain that is worth a class."""
    samples = max(float(cells.weight.sum()) * cells.looks, 1.0)
    return float(classes * (np.log(samples) + LEAST_GAIN * samples))
