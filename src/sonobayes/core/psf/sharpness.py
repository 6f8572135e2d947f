"""The pulse's ringing and the beam's defocus, from how sharp they leave the scan's local level.

Phase does nothing to plain speckle. But a wrong one smears layers, borders and points, which evens the level
out. So a few terms of phase are fitted to make the power over a speckle as uneven as it can be.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, optimize

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid
from sonobayes.core.model.baseband import Baseband, plan_baseband
from sonobayes.core.model.smoothing import local_mean, smoothed
from sonobayes.core.model.speckle import Speckle, speckle_of, whitening
from sonobayes.core.model.tiles import fade
from sonobayes.core.psf.shaping import kernel_of, minimum_phase, pulse_frequencies
from sonobayes.core.spare_cores import side_by_side

FLOOR = 0.025  # Sharpness is judged on the scan whitened down to this share of its peak power (16 dB),
ROOM = 1.5  # on a grid that holds this many times the band. A linear filter needs no more.
# The fit uses blocks of that grid, each under one kernel.
BLOCK_ROWS, MOST_LINES = 96, 192  # The largest size of a block.
MOST_PIXELS = 60_000  # In all blocks together.
LEAST_SPECKLES = 1000  # A scan with fewer is sharp or blunt by chance, and keeps its phase.
# Sharpness is how far the power under a fine Gaussian window differs from that under a wide one.
FINE, WIDE = 0.4, 2.0  # Their widths. All widths here are in speckles.
EVEN = 3.0  # The level is first evened out over this width. A block's ends fade out over it too.
DARKEST = 0.05  # This share of the wide power is added to the fine, since a darker pixel may be noise.
LAYER = (0.6, 1.5)  # The widths (depth, line) of a window that is shaped like a layer.
# A place counts half where the log power under that window has this variance. Plain speckle has 0.05.
STRUCTURED = 0.13
# This share of the lines is left out at each side. The beam is lopsided there, and any defocus piles up its echoes.
ARRAY_END = 0.12
# The standard deviations of the terms' Gaussian priors.
RINGING = (
    0.5  # As a share of minimum phase. A transducer rings down and never up, so the fit tries that first.
)
BEND = 0.18  # The curvature of the pulse's phase, in radians over the width of its band.
DEFOCUS = 0.5  # The curvature of the beam's phase, in radians over the width of its spectrum.
CHANCE = 2.5  # The nats that the fit can gain on plain speckle. Its phase is applied as far as it gains more.
STEPS = 10  # Of the optimiser, at most.


def sharpest_phase(samples: Array, has_data: Array, transfers: Array) -> Array:
    """The phase that ``transfers``, which hold in bands of equal depth, still lack."""
    is_complex = np.iscomplexobj(samples)
    baseband = plan_baseband(samples.shape, np.abs(transfers) ** 2, FLOOR, is_rf=not is_complex, room=ROOM)
    if np.prod(baseband.size) < LEAST_SPECKLES or min(transfers.shape[1:]) == 1:
        return np.zeros(transfers.shape)
    terms = _terms(np.abs(transfers), is_complex)
    misfit = _misfit(baseband, samples, has_data, transfers, terms)
    plain, ringing = np.zeros(len(terms)), np.eye(len(terms))[0]
    before = misfit(plain)[0]
    start = ringing if misfit(ringing)[0] < before else plain
    # No pulse rises sooner than that of minimum phase.
    bounds = [(-1 / RINGING, 1 / RINGING)] + [(None, None)] * (len(terms) - 1)
    found = optimize.minimize(misfit, start, jac=True, bounds=bounds, options={"maxiter": STEPS, "gtol": 1.0})
    belief = 1 - (CHANCE / max(before - found.fun, CHANCE)) ** 2
    return np.tensordot(belief * found.x, terms, 1)


def _terms(magnitudes: Array, is_complex: bool) -> Array:
    """Phases ``(term, kernel, depth, line)``: ringing, two bends of the pulse, and a defocus linear in depth.

    Each is scaled by its prior's spread, and neither delays the pulse nor turns its carrier.
    """
    along = pulse_frequencies(np.sum(magnitudes**2, axis=0), is_complex)[:, None]
    across = fft.fftfreq(magnitudes.shape[2])
    # The phase of a real kernel is odd, so it is built at the positive frequencies and mirrored.
    side = np.ones_like(along) if is_complex else np.sign(along) * (along > -0.5)
    weight = magnitudes**2 * (side > 0) + 1e-12
    weight /= weight.sum(axis=(1, 2), keepdims=True)

    def mean(values: Array) -> Array:
        return np.asarray(np.sum(weight * values, axis=(-2, -1), keepdims=True))

    carrier = mean(along).mean()
    offset = along * side - carrier
    offset = np.clip(offset / np.sqrt(mean(offset**2).mean()), -4, 4)
    # IQ does not tell its carrier, so its defocus is taken to be the same at all frequencies.
    wavelength = 1 if is_complex else carrier / np.maximum(np.abs(along), abs(carrier) / 3 + 1e-9)
    defocus = DEFOCUS * wavelength * across**2 / (2 * mean(across**2).mean())
    depths = (2 * np.arange(len(magnitudes))[:, None, None] + 1) / len(magnitudes) - 1
    ringing = RINGING * np.stack([minimum_phase(magnitude) for magnitude in magnitudes]) * side
    shapes = ringing, BEND * offset**2 / 2, BEND * offset**3 / 6, defocus, defocus * depths
    terms = np.stack(np.broadcast_arrays(*shapes))
    terms, offset = terms - mean(terms), offset - mean(offset)
    return np.asarray((terms - offset * mean(terms * offset) / mean(offset**2)) * side, np.float32)


def _misfit(
    baseband: Baseband, samples: Array, has_data: Array, transfers: Array, terms: Array
) -> Callable[[Array], tuple[float, Array]]:
    """Minus the log posterior of the terms' factors, with its gradient."""
    height, width = baseband.size
    size = rows, lines = fft.prev_fast_len(min(height, BLOCK_ROWS)), fft.prev_fast_len(min(width, MOST_LINES))
    count = min(round(height / rows), MOST_PIXELS // (rows * lines))
    tops, left = np.linspace(0, height - rows, count).astype(int), (width - lines) // 2
    bands = (tops + rows // 2) * len(transfers) // height
    blurs = np.stack(
        [baseband.transfer(kernel, size) for kernel in kernel_of(transfers[bands], not baseband.is_rf)]
    )
    filters = whitening(blurs, FLOOR, is_real=baseband.is_real)
    speckle = speckle_of((filters * blurs)[count // 2])

    def blocks(image: Array) -> Array:
        return np.stack([image[top : top + rows, left : left + lines] for top in tops])

    image, inside = baseband.down(samples), grid.average(has_data.astype(np.float32), baseband.size) > 0.5
    level = local_mean(np.abs(image) ** 2, inside, speckle.widths(EVEN))
    spectra = fft.fft2(blocks(image / np.sqrt(level + 1e-6 * level.mean()))) * filters
    spectra /= np.sqrt(np.mean(np.abs(spectra) ** 2) / (rows * lines))
    covered = np.clip(2 * smoothed(inside.astype(np.float32), speckle.widths(WIDE)) - 1, 0, 1)
    middle = np.clip((0.5 - np.abs((np.arange(lines) + 0.5) / lines - 0.5)) / ARRAY_END - 1, 0, 1)
    faded = np.outer(fade(rows, EVEN * speckle.size[0]), middle).astype(np.float32)
    weight = (blocks(covered) * faded) ** 2 / np.float32(speckle.area)
    weight *= [_structure(np.abs(block) ** 2, speckle) for block in fft.ifft2(spectra)]

    along, across = fft.fftfreq(rows), fft.fftfreq(lines)
    down = _interpolation(baseband.carrier + along * height / baseband.shape[0], terms.shape[2])
    phases = down @ terms[:, bands] @ _interpolation(across * width / baseband.shape[1], terms.shape[3]).T
    distance = (along[:, None] * speckle.size[0]) ** 2 + (fft.rfftfreq(lines) * speckle.size[1]) ** 2
    fine, wide = (np.exp(-2 * (np.pi * reach) ** 2 * distance).astype(np.float32) for reach in (FINE, WIDE))

    def of_blocks(factors: Array, some: slice) -> tuple[float, Array]:
        angle = np.tensordot(factors.astype(np.float32), phases[:, some], 1)
        turned = spectra[some] * (np.cos(angle) - np.complex64(1j) * np.sin(angle))
        sharpened = fft.ifft2(turned)
        power = fft.rfft2(np.abs(sharpened) ** 2)
        around = np.maximum(fft.irfft2(power * wide, size), 0) + 1e-4
        here = np.maximum(fft.irfft2(power * fine, size), 0) + DARKEST * around
        by_here = weight[some] / here
        by_power = fft.rfft2(by_here) * fine + fft.rfft2(DARKEST * by_here - weight[some] / around) * wide
        by_angle = (fft.fft2(fft.irfft2(by_power, size) * sharpened).conj() * turned).imag
        slope = 2 * np.tensordot(phases[:, some], by_angle, 3).astype(float) / (rows * lines)
        return float(np.sum(weight[some] * np.log(here / around), dtype=float)), slope

    def misfit(factors: Array) -> tuple[float, Array]:
        halves = side_by_side(lambda first: of_blocks(factors, np.s_[first::2]), range(min(count, 2)))
        values, slopes = zip(*halves, strict=True)
        return float(sum(values) + factors @ factors / 2), sum(slopes) + factors

    return misfit


def _structure(power: Array, speckle: Speckle) -> Array:
    """Near 1 where a block holds layers or points, and near 0 in plain speckle, which would only add chance."""
    near, far = (smoothed(power, tuple(np.multiply(widths, speckle.size))) + 1e-6 for widths in (LAYER, EVEN))
    unevenness = smoothed(np.log(near / far) ** 2, speckle.widths(WIDE))
    return np.asarray(unevenness**3 / (unevenness**3 + STRUCTURED**3))


def _interpolation(frequency: Array, cells: int) -> Array:
    """The matrix that takes a spectrum of so many cells to these frequencies, linear between the cells."""
    distance = (frequency[:, None] * cells - np.arange(cells) + cells / 2) % cells - cells / 2
    return np.asarray(np.maximum(1 - np.abs(distance), 0), np.float32)
