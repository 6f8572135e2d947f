"""The noise of a scan: the receiver's, which depends on depth alone, and clutter, which follows the echo.

Both are read where the PSF is weak. The power there is fitted as a function of depth, plus a multiple of the
echo's level, which the core of the spectrum tells. The excess of that multiple over the PSF's own gain is clutter.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, optimize

from sonobayes.core.arrays import Array
from sonobayes.core.echo.working_scan import WorkingScan
from sonobayes.core.model import grid
from sonobayes.core.model.speckle import Speckle

QUIET_SHARE = 0.25  # The noise is measured in this share of the frequencies: those where the PSF is weakest.
# Where the PSF has more than this share of its peak power, the spectrum shows the tissue's level.
CORE = 0.25
# The band's fringe shows the noise that has passed the beamformer. The PSF's power there is within about a neper
# of this multiple of the floor down to which the spectrum is trusted.
FRINGE = 0.4
# Only this share of the fringe's noise is counted, since it is a small difference of two large powers.
FRINGE_SHARE = 0.6
PATCH = 5.0  # Powers are averaged over patches of this many speckles each way.
# The receiver's noise is piecewise linear in depth, with knots about this many patches apart.
KNOT_PATCHES, MOST_KNOTS = 6, 8
FITS = 3  # Rounds of least squares. Each weights the patches by the previous round's prediction.
SPILL = (0.7, 2.0)  # The widths, in patches, over which a bright patch spills into its neighbours.
# A few patches cannot tell noise from spill. So this share of the dimmest patches' unexplained power is always noise.
LEAST_SHARE = 0.25
# The least noise, as a share of the scan's power. A noise-free simulation would leave nothing to sample.
LEAST_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance of white noise on the working grid: ``receiver`` at each row, plus ``clutter`` times the level."""

    receiver: Array
    clutter: float


def measure_noise(working: WorkingScan, transfers: Array, speckle: Speckle) -> Noise:
    """Measure the noise in the quietest frequencies and in the band's fringe, and take the larger."""
    spectra, gain = fft.fft2(working.tiles()), np.abs(transfers) ** 2
    relative, rows = gain / gain.max(axis=(1, 2), keepdims=True), len(working.has_data)
    patches = tuple(
        max(round(size / width), 1)
        for size, width in zip(working.has_data.shape, speckle.widths(PATCH), strict=True)
    )
    coverage = grid.average(working.has_data.astype(np.float32), patches)
    # The outermost patches see the scan's edges ring.
    coverage[[0, -1]] *= 0.1
    coverage[:, [0, -1]] *= 0.1
    knots = np.eye(int(np.clip(patches[0] // KNOT_PATCHES, 1, MOST_KNOTS)))

    def by_depth(count: int) -> Array:
        depths = (np.arange(count) + 0.5) / count * len(knots) - 0.5
        return np.array([np.interp(depths, np.arange(len(knots)), knot) for knot in knots]).T

    def in_band(band: Array) -> tuple[Array, Array]:
        """Each patch's power and each row's gain of the PSF, for one frequency of the band."""
        share = np.maximum(band.mean(axis=(1, 2), keepdims=True), 0.01)
        part = working.tiling.blend(fft.ifft2(spectra * np.sqrt(band / share).astype(np.float32)))
        depths = (np.arange(patches[0]) + 0.5) * rows / patches[0]
        band_gain = np.interp(depths, working.tiling.centres, np.mean(gain * band / share, axis=(1, 2)))
        return grid.average(np.abs(part) ** 2, patches) + LEAST_NOISE / 10, band_gain[:, None]

    core, core_gain = in_band(relative > CORE)
    # A narrow band spills from bright patches into dim ones. The last two terms take that up, and are not noise.
    levels = (ndimage.gaussian_filter(core / core_gain, width).reshape(-1) for width in (0, *SPILL))
    design = np.column_stack([by_depth(patches[0]).repeat(patches[1], axis=0), *levels])

    def fitted(band: Array) -> Array:
        power, band_gain = in_band(band)
        echo = (np.minimum(band_gain / core_gain, 0.9) * core).reshape(-1)
        observed = expected = power.reshape(-1)
        for _ in range(FITS):
            # A patch far above the fit holds a bright point, whose side lobes are not the tissue's.
            weight = np.sqrt(coverage.reshape(-1) + 1e-9) / np.sqrt(expected * np.maximum(expected, observed))
            terms = optimize.nnls(design * weight[:, None], (observed - echo) * weight, maxiter=500)[0]
            expected = design @ terms + echo + LEAST_NOISE / 10
        dimmest = np.quantile(observed - echo, 1 / 10)
        return np.append(np.maximum(terms[: len(knots)], LEAST_SHARE * dimmest), terms[len(knots)])

    quiet = relative <= np.quantile(relative[:, ::2, ::2], QUIET_SHARE, axis=(1, 2), keepdims=True)
    # The fringe has soft edges. Hard ones would ring, and carry a bright tissue's echo far into a dim one.
    fringe = np.exp(-(np.log(relative / (FRINGE * working.floors.trf) + 1e-9) ** 2) / 2)
    terms = np.maximum(fitted(quiet), FRINGE_SHARE * fitted(fringe))
    return Noise(
        np.maximum(by_depth(rows) @ terms[:-1], LEAST_NOISE).astype(np.float32)[:, None], float(terms[-1])
    )
