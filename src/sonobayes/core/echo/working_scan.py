"""A scan made ready for sampling: on its working grid, in normalised units, and cut into tiles with their blurs."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.echo.bandwidth import SpectralFloors
from sonobayes.core.model import grid
from sonobayes.core.model.baseband import Baseband, plan_baseband
from sonobayes.core.model.tiles import Tiling, plan_tiles
from sonobayes.core.preparation.filling import extend
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.shaping import peak_gain

REACH_ENERGY = 0.95  # A PSF's reach is the distance from its centre that holds this share of its energy.
SHALLOWEST_BAND = 0.01  # The working grid holds the band at least down to this share of the PSF's peak power.
# A clean scan keeps a wider band: down to this factor times the square of the TRF's spectral floor.
BAND_GROWTH = 40


@dataclass(frozen=True, eq=False)
class WorkingScan:
    """The samples and the blur, in units where the scan's RMS and the PSF's peak gain are 1.

    Attributes
    ----------
    extended
        The samples, continued by the tiling's padding.
    kernels, strength
        The PSF at the middle of each tile, on the scan's grid, scaled so that all pass the same power. At each of
        the scan's rows, the true PSF is ``strength`` times that. So the TRF's level makes no step between tiles.
    has_data
        Which pixels of the working grid hold data.
    unit, psf_gain
        What the samples and the PSF were divided by.
    """

    baseband: Baseband
    tiling: Tiling
    extended: Array
    kernels: Array
    strength: Array
    has_data: Array
    unit: float
    psf_gain: float
    floors: SpectralFloors

    @property
    def dimensions(self) -> int:
        """The number of real components in a sample of the working grid."""
        return 1 if self.baseband.is_real else 2

    @property
    def log_unit(self) -> float:
        """The offset that turns a normalised log level into the TRF's log variance in the scan's units."""
        return float(2 * np.log(self.unit / self.psf_gain) - np.log(self.baseband.share))

    def tiles(self) -> Array:
        """The samples of each tile, faded out in its margins."""
        return self.tiling.faded(self.tiling.cut(self.extended))

    def transfers(self) -> Array:
        """The full spectrum of each tile's blur."""
        return np.stack([self.baseband.transfer(kernel, self.tiling.tile) for kernel in self.kernels])


def normalised(samples: Array, has_data: Array) -> tuple[Array, float]:
    """The samples in single precision with an RMS of 1, and what they were divided by."""
    peak = float(np.abs(samples).max())
    unit = peak * float(np.sqrt(np.sum(np.abs(samples / peak) ** 2) / has_data.sum()))
    return (samples / unit).astype(np.complex64 if np.iscomplexobj(samples) else np.float32), unit


def unit_psf(psf: Psf) -> tuple[Psf, float]:
    """The PSF with a peak spectral gain of 1, and what it was divided by."""
    gain = max(peak_gain(kernel, oversampling=4) for kernel in psf.kernels)
    return Psf(psf.kernels / gain, psf.rows), gain


def working_scan(
    samples: Array, has_data: Array, psf: Psf, floors: SpectralFloors, *, wraps: bool
) -> WorkingScan:
    """Put prepared samples on the working grid. Unless the scan ``wraps`` around, it is continued past its edges."""
    (samples, unit), (psf, gain) = normalised(samples, has_data), unit_psf(psf)
    power = np.abs(fft.fft2(psf.kernels, np.maximum(psf.kernels.shape[1:], 64))) ** 2
    band_floor = min(BAND_GROWTH * floors.trf**2, SHALLOWEST_BAND)
    baseband = plan_baseband(samples.shape, power, band_floor, is_rf=not np.iscomplexobj(samples))
    image = baseband.down(samples)
    inside = grid.average(has_data.astype(np.float32), baseband.size) > 0.5
    inside |= ~inside.any()
    tiling = plan_tiles(baseband.size, _reach(psf) * np.divide(baseband.size, baseband.shape), wraps=wraps)
    extended = np.pad(image, tiling.padding, "wrap") if wraps else extend(image, inside, tiling.padding)
    rows = baseband.scan_rows(tiling.centres)
    kernels = np.stack([psf.at(row) for row in rows])
    norms = np.linalg.norm(kernels, axis=(1, 2))
    norms /= norms[len(norms) // 2]
    strength = np.interp(np.arange(len(samples)), rows, norms).astype(np.float32)[:, None]
    extended = extended.astype(image.dtype)
    return WorkingScan(
        baseband,
        tiling,
        extended,
        kernels / norms[:, None, None],
        strength,
        inside,
        unit,
        gain,
        floors,
    )


def _reach(psf: Psf) -> Array:
    energy = np.sum(np.abs(psf.kernels) ** 2, axis=0)
    reach = []
    for profile in (energy.sum(axis=1), energy.sum(axis=0)):
        within = np.cumsum(np.bincount(np.abs(np.arange(profile.size) - profile.size // 2), profile))
        reach.append(np.searchsorted(within, REACH_ENERGY * within[-1]))
    return np.array(reach)
