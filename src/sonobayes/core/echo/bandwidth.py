"""How far down a scan's spectrum can be trusted, from the scan's own evidence.

Frequencies that hold tissue make the picture sharper, which makes its power more uneven. Frequencies that hold
noise or clutter fill its dark places in. Plain speckle stays as uneven as it was under any filter, so a finer grain
alone earns nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid
from sonobayes.core.model.baseband import plan_baseband
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.model.speckle import speckle_of, whitening
from sonobayes.core.model.tiles import fade
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.spare_cores import side_by_side

DEPTHS_DB = np.arange(10.0, 39.0, 4.0)  # The floors that are tried, in dB under the PSF's peak power.
# Sharpness is measured on a few blocks of this size, in pixels of a grid that holds the whole band.
BLOCK, MOST_BLOCKS = (128, 160), 4
ROOM = 1.6  # That grid samples this multiple of the bandwidth. A linear filter needs no more.
WIDE = 4.0  # Speckles. Sharpness compares each pixel's power with the mean over this width.
# This multiple of that mean is added to the power, so that peaks count and the gaps between them do not.
DARKEST = 2.0
# Dim places show noise under any filter, so they get less weight: a half at this multiple of the 90th percentile.
DIM = 2.0
USUAL_DB, SPREAD_DB = 20.0, 6.5  # The Gaussian prior of how far under its peak the spectrum is trusted.
EVIDENCE = 0.0025  # The gain in sharpness that counts as one nat against that prior.
ENOUGH_PIXELS = 400  # With fewer pixels, sharpness is mostly chance, so its evidence is scaled down.
# The TRF's lowest floor under an estimated PSF, whose spectral tails are as much clutter as pulse. A lower one would
# fill cysts in. The level needs no such limit, since its model includes the side lobes.
ESTIMATE_FLOOR = 0.01
# Sharpness is judged in bright tissue. The level is read in dim tissue too, so its floor is this many times higher.
DIM_TISSUE = 4.0
# The bounds of the level's floor. With a lower one, noise would fill dim tissues in.
LEVEL_FLOORS = (0.012, 0.05)


@dataclass(frozen=True)
class SpectralFloors:
    """The shares of the PSF's peak power down to which the spectrum is trusted, for the TRF and for the level."""

    trf: float
    level: float


def usable_floors(samples: Array, has_data: Array, psf: Psf, *, is_estimate: bool) -> SpectralFloors:
    """How far to sharpen these samples. A PSF that ``is_estimate`` was read from them."""
    floor = _sharpest_floor(samples, has_data, psf)
    level = float(np.clip(DIM_TISSUE * floor, *LEVEL_FLOORS))
    return SpectralFloors(max(floor, ESTIMATE_FLOOR) if is_estimate else floor, level)


def _sharpest_floor(samples: Array, has_data: Array, psf: Psf) -> float:
    """The share of the PSF's peak power down to which whitening sharpens this scan."""
    power = np.abs(fft.fft2(psf.kernels, np.maximum(psf.kernels.shape[1:], 64))) ** 2
    baseband = plan_baseband(
        samples.shape, power, 10 ** (-DEPTHS_DB[-2] / 10), is_rf=not np.iscomplexobj(samples), room=ROOM
    )
    image, inside = baseband.down(samples), grid.average(has_data.astype(np.float32), baseband.size)
    rows, lines = (fft.prev_fast_len(min(sizes)) for sizes in zip(BLOCK, baseband.size, strict=True))
    count, left = min(-(-len(image) // rows), MOST_BLOCKS), (image.shape[1] - lines) // 2
    tops = (
        np.linspace(0, len(image) - rows, count + 2)[1:-1]
        if count > 2
        else np.linspace(0, len(image) - rows, count)
    )
    places = [np.s_[top : top + rows, left : left + lines] for top in tops.astype(int)]
    window = np.outer(fade(rows, min(8, rows / 4)), fade(lines, min(6, lines / 4)))
    spectra = fft.fft2(np.stack([image[place] * window for place in places]))
    blurs = np.stack(
        [baseband.transfer(psf.at(row), (rows, lines)) for row in baseband.scan_rows(tops + rows / 2)]
    )
    blurs /= np.abs(blurs).max()

    def filters(floor_db: float) -> Array:
        return whitening(blurs, 10 ** (-floor_db / 10), is_real=baseband.is_real)

    def sharpened(floor_db: float) -> Array:
        return np.asarray(np.abs(fft.ifft2(spectra * filters(floor_db), overwrite_x=True)) ** 2)

    def sharpness(power: Array) -> float:
        level = np.stack([smoothed(block, widths) for block in power]) + np.float32(1e-20)
        return -float(np.average(np.log(power / level + np.float32(DARKEST)), weights=weight))

    powers, widths = (
        side_by_side(sharpened, DEPTHS_DB.tolist()),
        speckle_of((filters(float(DEPTHS_DB[0])) * blurs)[count // 2]).widths(WIDE),
    )
    weight = np.stack([inside[place] for place in places]) * (window > 0.99) + 1e-9
    # A geometric mean, so that the dark side of a border does not pass for bright.
    typical = np.exp([smoothed(np.log(block + np.float32(1e-20)), widths) for block in powers[0]])
    weight *= typical / (typical + DIM * np.quantile(typical[:, ::4, ::4], 0.9))
    scores = side_by_side(sharpness, powers)
    # Lower the floor for as long as the gain in sharpness outweighs the prior.
    gains = np.diff(scores) / EVIDENCE * min(np.count_nonzero(window > 0.99) * count / ENOUGH_PIXELS, 1) ** 2
    gains = np.minimum.accumulate(gains - np.diff(0.5 * ((DEPTHS_DB - USUAL_DB) / SPREAD_DB) ** 2))
    steps = (DEPTHS_DB[1:] + DEPTHS_DB[:-1]) / 2
    return float(10 ** (-np.interp(0, -gains, steps) / 10))
