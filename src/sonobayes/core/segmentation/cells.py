"""From a scan to the power of its speckles.

RF is oversampled, so neighbouring pixels repeat each other. The scan is whitened within its band, which makes
the speckles as small as they safely get, and their power is averaged over cells of one speckle each.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid
from sonobayes.core.segmentation.model import Cells
from sonobayes.core.segmentation.scene import Scene

# Whitening stops this far under the PSF's peak power: beyond it a real spectrum holds clutter, not tissue.
WHITENING_FLOOR = 10 ** (-16 / 10)
CLUTTER_FREE_FLOOR = 10 ** (-23 / 10)
# If the PSF's phase is known too, it goes on until the echo is this many times the noise, or this far down.
NOISE_MARGIN, LOWEST_FLOOR = 2.0, 10 ** (-37 / 10)
# In correlation lengths of the speckle. Smaller cells place borders better, but mix more slowly.
CELL_SIZE = 0.85
# This share of the blur between cells is put down to the neighbours, so that bright regions do not swell.
# With more, a dark class can explain bright speckle as its neighbours' doing, the sooner the rougher the PSF is.
LEAK_SHARE, EXACT_LEAK_SHARE = 0.3, 0.5
LEAK_REACH = 4  # In cells.
# Side lobes spread this share of the power, 22 dB down, over these widths in cells: they fill nearby fluid.
SIDE_LOBES, SIDE_LOBE_WIDTHS = 0.007, (2, 16)
# With twice the looks, plain speckle has a roughness inside the prior's range and not on its edge.
EXTRA_LOOKS = 2.0
# The prior spreads of the gain's slope and bends, in nepers of power. The bends' are tight because thousands of
# cells speak against them, and they would otherwise soak up the layers.
GAIN_SPREADS = (1.5, 0.3, 0.15, 0.1)


@dataclass(frozen=True, eq=False)
class Speckle:
    """The speckle of a whitened scan, and the cells that fit it.

    Attributes
    ----------
    response
        The spectrum of the whitened blur, which turns a white TRF of unit variance into unit power.
    size
        A cell's size in pixels.
    looks, weight
        A cell's independent samples, and the share of them that its neighbours do not repeat.
    spill, side_lobes
        The share of a cell's power that is expected in each cell around it, and far to its sides.
    """

    response: Array
    size: tuple[float, float]
    looks: float
    weight: float
    spill: Array
    side_lobes: float

    def cell_counts(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The coarse grid's shape for an image of ``shape``."""
        return tuple(max(round(pixels / size), 1) for pixels, size in zip(shape, self.size, strict=True))

    def cells(self, power: Array, has_data: Array) -> Cells:
        """The cells of an image of whitened power, with no depth gain and no held labels."""
        counts = self.cell_counts(power.shape)
        averaged = grid.average(power, counts)
        weight = np.float32(self.weight) * (grid.average(has_data.astype(np.float32), counts) > 0.75)
        leak = ndimage.convolve(averaged, self.spill, mode="nearest")
        leak += self.side_lobes * ndimage.gaussian_filter(averaged, SIDE_LOBE_WIDTHS)
        return Cells(averaged, leak, weight, self.looks, np.zeros((counts[0], 0)), np.zeros(counts, np.uint8))


def whiten(scene: Scene) -> tuple[Array, Speckle, Array]:
    """The whitened scan's power, its speckle, and at each tile the power that unit white noise leaves."""
    transfers = scene.transfers(real=False)
    power = np.abs(transfers) ** 2
    if scene.white_noise is None:
        floor, leak_share, side_lobes = WHITENING_FLOOR, LEAK_SHARE, SIDE_LOBES
    elif not scene.is_exact:
        floor, leak_share, side_lobes = max(CLUTTER_FREE_FLOOR, scene.white_noise), LEAK_SHARE, 0.0
    else:
        floor = max(LOWEST_FLOOR, NOISE_MARGIN * scene.white_noise * float(power.mean()))
        leak_share, side_lobes = EXACT_LEAK_SHARE, 0.0
    filters = transfers.conj() / (power + floor * power.max(axis=(1, 2), keepdims=True))
    if scene.is_real:
        # The analytic signal, with soft edges so that a low-pass scan does not ring.
        phase = 2 * np.pi * fft.fftfreq(filters.shape[1]).astype(np.float32)[:, None]
        filters *= np.clip(0.5 + 2 * np.sin(phase), 0, 1)
    filters /= np.sqrt(np.mean(np.abs(filters * transfers) ** 2, axis=(1, 2), keepdims=True))
    whitened = scene.tiling.blend(fft.ifft2(fft.fft2(scene.tiles()) * filters, overwrite_x=True))
    middle = len(transfers) // 2
    noise_gains = np.mean(np.abs(filters) ** 2, axis=(1, 2))
    speckle = _speckle(filters[middle] * transfers[middle], leak_share, side_lobes)
    return np.abs(whitened) ** 2, speckle, noise_gains


def gain_basis(rows: int) -> Array:
    """Legendre polynomials of depth, each times its prior spread, and 0 at the middle row."""
    terms = len(GAIN_SPREADS)
    polynomials = np.polynomial.legendre.legvander(np.r_[0, (2 * np.arange(rows) + 1) / rows - 1], terms)
    return np.asarray((polynomials[1:] - polynomials[0])[:, 1:] * GAIN_SPREADS)


def _speckle(response: Array, leak_share: float, side_lobes: float) -> Speckle:
    correlation = np.abs(fft.ifft2(np.abs(response) ** 2)) ** 2
    correlation /= correlation[0, 0]
    size = CELL_SIZE * float(correlation[:, 0].sum()), CELL_SIZE * float(correlation[0].sum())
    area = size[0] * size[1]
    looks = area / float(_between_cells(correlation, size, 0)[0, 0])
    spill = _between_cells(np.abs(fft.ifft2(response)) ** 2, size, LEAK_REACH)
    spill[LEAK_REACH, LEAK_REACH] = 0
    return Speckle(
        response,
        size,
        EXTRA_LOOKS * looks,
        area / float(correlation.sum()) / looks,
        leak_share * spill,
        side_lobes,
    )


def _between_cells(by_lag: Array, size: tuple[float, float], reach: int) -> Array:
    """A function of the lag between pixels, summed by the lag between the cells in which they fall."""
    along, across = (
        np.maximum(
            1 - np.abs(fft.fftfreq(pixels) * pixels / extent - np.arange(-reach, reach + 1)[:, None]), 0
        )
        for pixels, extent in zip(by_lag.shape, size, strict=True)
    )
    return np.asarray(along @ by_lag @ across.T)
