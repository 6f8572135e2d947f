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
from sonobayes.core.psf.shaping import kernel_of

# The whitening under which sharpness is judged, and the band over which phase counts.
FLOOR = 10 ** (-16 / 10)
MINIMUM_PHASE_FLOOR = 1e-4  # Power under the peak at which the spectrum is taken to level out.
# In speckles: the power over the first width is compared with that over the second, once the third is evened out.
FINE, WIDE, EVEN = 0.4, 2.0, 3.0
# The log power under a window like a layer varies by about 0.05 in plain speckle. At this variance a place counts half.
LAYER, STRUCTURED = (0.6, 1.5), 0.13
DARKEST = 0.05  # Of the wide power. A darker pixel counts for no more, as it may be noise.
EDGE = 4.0  # Speckles that fade out where a block or the data end.
# This share of the lines is left out at each side. The beam is lopsided there, and any defocus piles up its echoes.
ARRAY_END = 0.12
BLOCK_ROWS, MOST_LINES, MOST_PIXELS = 96, 192, 60_000  # Of the working grid.
ROOM = 1.5  # Times the band: a linear filter needs no more.
LEAST_SPECKLES, LEAST_CELLS = 1000, 8  # In the scan, and in its spectrum each way.
# The terms, with their prior spreads: the share of minimum phase, two bends of the pulse, and a linear defocus.
SPREADS = np.array([0.5, 0.18, 0.18, 0.5, 0.5])
USUAL = np.array([0.6, 0, 0, 0, 0])  # Where the fit starts. A transducer rings down, and never up.
# In samples. A ringing pulse peaks before the centre of its energy. That centre must stay within half a sample of the
# kernel's, so this is as far as an echo can be moved back towards its peak.
RINGING_DELAY = 0.45
GROUPS = ((0,), (3, 4), (1, 2))
# In nats: a group that gains the first is half believed. Plain speckle gains less than the second.
EVIDENCE, CHANCE = 4.0, 2.0
STEPS = 10


def fit_phase(samples: Array, has_data: Array, rows: Array, transfers: Array, *, varies: bool) -> Array:
    """The phase that ``transfers``, which hold at ``rows``, lack. If it ``varies``, it may change with depth."""
    is_rf = not np.iscomplexobj(samples)
    baseband = plan_baseband(samples.shape, np.abs(transfers) ** 2, FLOOR, is_rf=is_rf, room=ROOM)
    if np.prod(baseband.size) < LEAST_SPECKLES or min(transfers.shape[1:]) < LEAST_CELLS:
        return np.zeros(transfers.shape)
    terms = _terms(np.abs(transfers), (2 * rows + 1) / len(samples) - 1 if varies else 0 * rows, baseband)
    misfit = _misfit(baseband, samples, has_data, rows, transfers, terms)
    if misfit is None:
        return np.zeros(transfers.shape)

    # No pulse rises sooner than that of minimum phase.
    bounds = [(-1 / SPREADS[0], 1 / SPREADS[0])] + [(None, None)] * (SPREADS.size - 1)
    found = optimize.minimize(
        misfit, USUAL / SPREADS, jac=True, bounds=bounds, options={"maxiter": STEPS, "gtol": 1.0}
    )
    point, least = found.x, float(found.fun)
    # Each group is believed as far as the scan gets less sharp without it.
    for group in map(list, reversed(GROUPS)):
        without = point.copy()
        without[group] = 0
        gained = max(misfit(without)[0] - least, 0)
        belief = gained**4 / (gained**4 + EVIDENCE**4) * (gained > CHANCE)
        point[group] *= belief
        least += gained * (1 - belief) ** 2
    return np.tensordot(point, terms, 1)


def _terms(magnitudes: Array, depths: Array, baseband: Baseband) -> Array:
    """Each term's phase as ``(term, kernel, depth, line)``, times its spread."""
    along, across = fft.fftfreq(magnitudes.shape[1])[:, None], fft.fftfreq(magnitudes.shape[2])
    side = np.sign(along) * (along > -0.5) if baseband.is_rf else np.ones_like(along)
    weight = magnitudes**2 * (side > 0)
    weight /= weight.sum(axis=(1, 2), keepdims=True)

    def mean(values: Array) -> Array:
        return np.asarray(np.sum(weight * values, axis=(-2, -1), keepdims=True))

    carrier = float(np.angle(mean(np.exp(2j * np.pi * along)).sum())) / (2 * np.pi)
    offset = (along * side - carrier + 0.5) % 1 - 0.5
    spread = np.sqrt(mean(offset**2).mean())
    offset = np.clip(offset / spread, -4, 4)
    # IQ does not tell its carrier, so its defocus is taken to be the same at all frequencies.
    wavelength = carrier / np.maximum(np.abs(along), abs(carrier) / 3 + 1e-9) if baseband.is_rf else 1
    defocus = wavelength * across**2 / (2 * mean(across**2).mean() + 1e-9)
    ringing = np.stack([minimum_phase(magnitude) for magnitude in magnitudes]) * side
    shapes = ringing, offset**2 / 2, offset**3 / 6, defocus, defocus * depths[:, None, None]
    terms = np.stack([np.broadcast_to(shape, magnitudes.shape) for shape in shapes])
    terms, offset = terms - mean(terms), offset - mean(offset)
    terms -= offset * mean(terms * offset) / mean(offset**2)
    terms[0] -= 2 * np.pi * RINGING_DELAY * spread * offset
    return np.asarray(terms * side * SPREADS[:, None, None, None], np.float32)


def minimum_phase(magnitude: Array) -> Array:
    """As a column: the phase of the pulse that has this magnitude along depth, and rises soonest."""
    power = np.mean(magnitude**2, axis=1)
    cepstrum = fft.ifft(0.5 * np.log(power / power.max() + MINIMUM_PHASE_FLOOR))
    lag = fft.fftfreq(len(power))
    return np.asarray(fft.fft(cepstrum * np.sign(lag) * (lag > -0.5)).imag[:, None])


def _misfit(
    baseband: Baseband, samples: Array, has_data: Array, rows: Array, transfers: Array, terms: Array
) -> Callable[[Array], tuple[float, Array]] | None:
    """Minus the log posterior of the terms, with its gradient; ``None`` if the scan is too small to tell."""
    size = (
        fft.prev_fast_len(min(baseband.size[0], BLOCK_ROWS)),
        fft.prev_fast_len(min(baseband.size[1], MOST_LINES)),
    )
    count = min(round(baseband.size[0] / size[0]), max(MOST_PIXELS // (size[0] * size[1]), 2))
    tops, left = (
        np.linspace(0, baseband.size[0] - size[0], count).astype(int),
        (baseband.size[1] - size[1]) // 2,
    )
    nearest = [int(np.abs(rows - row).argmin()) for row in baseband.scan_rows(tops + size[0] / 2)]
    kernels = kernel_of(transfers, not baseband.is_rf)
    blurs = np.stack([baseband.transfer(kernels[index], size) for index in nearest])
    filters = whitening(blurs, FLOOR, is_real=baseband.is_real)
    speckle = speckle_of((filters * blurs)[count // 2])
    if count * size[0] * size[1] < LEAST_SPECKLES * speckle.area:
        return None

    def blocks(image: Array) -> Array:
        return np.stack([image[top : top + size[0], left : left + size[1]] for top in tops])

    image, inside = baseband.down(samples), grid.average(has_data.astype(np.float32), baseband.size) > 0.5
    level = local_mean(np.abs(image) ** 2, inside, speckle.widths(EVEN))
    spectra = fft.fft2(blocks(image / np.sqrt(level + 1e-6 * level.mean()))) * filters
    spectra /= np.sqrt(np.mean(np.abs(spectra) ** 2) / spectra[0].size)
    covered = np.clip(2 * smoothed(inside.astype(np.float32), speckle.widths(EDGE / 2)) - 1, 0, 1)
    lines = np.clip((0.5 - ARRAY_END - np.abs((np.arange(size[1]) + 0.5) / size[1] - 0.5)) / ARRAY_END, 0, 1)
    faded = np.outer(fade(size[0], EDGE * speckle.size[0]), lines).astype(np.float32)
    weight = (blocks(covered) * faded) ** 2 / np.float32(speckle.area)
    weight *= _structure(np.abs(fft.ifft2(spectra)) ** 2, speckle)
    phases = _on_blocks(terms[:, nearest], baseband, size)
    distance = (fft.fftfreq(size[0])[:, None] * speckle.size[0]) ** 2 + (
        fft.rfftfreq(size[1]) * speckle.size[1]
    ) ** 2
    fine, wide = (np.exp(-2 * np.pi**2 * width**2 * distance).astype(np.float32) for width in (FINE, WIDE))

    def misfit(point: Array) -> tuple[float, Array]:
        angle = np.tensordot(point.astype(np.float32), phases, 1)
        turned = spectra * (np.cos(angle) - np.complex64(1j) * np.sin(angle))
        sharpened = fft.ifft2(turned)
        power = fft.rfft2(np.abs(sharpened) ** 2)
        around = np.maximum(fft.irfft2(power * wide, size), 0) + np.float32(1e-4)
        here = np.maximum(fft.irfft2(power * fine, size), 0) + np.float32(DARKEST) * around
        by_here = weight / here
        by_power = (
            fft.rfft2(by_here) * fine + fft.rfft2(np.float32(DARKEST) * by_here - weight / around) * wide
        )
        by_angle = (fft.fft2(fft.irfft2(by_power, size) * sharpened).conj() * turned).imag
        value = np.sum(weight * np.log(here / around), dtype=float) + point @ point / 2
        return float(value), 2 * np.tensordot(phases, by_angle, 3).astype(float) / by_angle[0].size + point

    return misfit


def _structure(power: Array, speckle: Speckle) -> Array:
    """Near 1 where blocks hold layers or points, and near 0 in plain speckle, which would only add chance."""
    near, far = (
        np.stack([smoothed(block, tuple(np.multiply(widths, speckle.size))) for block in power])
        + np.float32(1e-6)
        for widths in (LAYER, (EVEN, EVEN))
    )
    unevenness = np.stack([smoothed(block, speckle.widths(WIDE)) for block in np.log(near / far) ** 2])
    return np.asarray(unevenness**3 / (unevenness**3 + np.float32(STRUCTURED**3)))


def _on_blocks(terms: Array, baseband: Baseband, size: tuple[int, int]) -> Array:
    """The terms at the frequencies of a block, linear between those of their own grid."""
    for axis, start in ((0, baseband.carrier), (1, 0)):
        count = terms.shape[axis + 2]
        place = (start + fft.fftfreq(size[axis]) * baseband.size[axis] / baseband.shape[axis]) * count
        lower, share = (
            np.floor(place).astype(int),
            (place % 1).astype(np.float32).reshape(-1, *[1] * (1 - axis)),
        )
        below, above = (terms.take(lower + step, axis + 2, mode="wrap") for step in (0, 1))
        terms = below + share * (above - below)
    return terms
