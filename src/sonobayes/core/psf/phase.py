"""The PSF's phase, chosen as the one that makes the deconvolved tissue sparsest.

An error of phase mixes neighbouring scatterers, and mixtures are closer to Gaussian. Speckle that is
Gaussian to begin with says nothing about phase, so each step away from zero phase must prove itself.
"""

from itertools import product

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model.blur import transfer_function
from sonobayes.core.model.tiles import fade
from sonobayes.core.psf.phase_fit import FadedPatch, Fit
from sonobayes.core.psf.shaping import energy_offset, kernel_of
from sonobayes.core.psf.sharpness import minimum_phase
from sonobayes.core.psf.tissue import Tissue

MIN_ROWS = 32  # A shorter scan has too few echoes to tell phase by.
MAX_PIXELS = 65_536  # Of the best tissue are looked at; more would delay the first picture.
MAX_LINES = 256
EDGE = (8, 4)  # Pixels (depth, line) faded at the block's edges, since it does not wrap around.
DARK_PATCH, DARK_LEVEL = (13, 9), 0.25  # Pixels, and power over the mean; speckle is seldom that dark.
# Gains in log-likelihood that count, above what chance gives on Gaussian speckle; and one worth pursuing.
CANDIDATE_EVIDENCE = 90.0
FREE_EVIDENCE = 200.0
PROMISE = 30.0
SETTLING_STEPS = 4  # Of message passing, to score a phase.
# One start in several lingers on a plateau, so starts race: (how many go on, for how many steps).
HEATS = ((6, 6), (2, 6))
PROBED_STARTS = 2  # If neither of the first starts shows promise, the race is called off.
FINAL_STEPS, FINAL_LAPS = 4, 8
CONVERGED_GAIN = 15.0  # In log-likelihood, over one lap.


def estimate_phase(tissue: Tissue, magnitude: Array) -> Array:
    """The phase of a PSF that holds at all depths, in radians on its magnitude's grid."""
    zero = np.zeros(magnitude.shape)
    if len(tissue.samples) < MIN_ROWS:
        return zero
    block = best_block(tissue, magnitude)
    candidates = _candidates(magnitude, block.is_complex)
    ranked = sorted(candidates, key=block.peakedness, reverse=True)
    plain, best = (
        _advanced(block, block.start(kernel), SETTLING_STEPS, move=False)
        for kernel in (candidates[0], ranked[0])
    )
    held = best if best.score - plain.score > CANDIDATE_EVIDENCE else plain
    held = _free_fit(block, ranked, held)
    return (
        zero if held is plain else np.asarray(np.angle(transfer_function(held.taps, zero.shape, real=False)))
    )


def best_block(tissue: Tissue, magnitude: Array) -> FadedPatch:
    """The block with most tissue."""
    lines = fft.prev_fast_len(min(tissue.samples.shape[1], MAX_LINES), real=True)
    rows = fft.prev_fast_len(min(len(tissue.samples), MAX_PIXELS // lines), real=True)
    top = _best_start(tissue.weight.mean(axis=1), rows)
    left = _best_start(tissue.weight[top : top + rows].mean(axis=0), lines)
    place = np.s_[top : top + rows, left : left + lines]
    window = np.outer(fade(rows, EDGE[0]), fade(lines, min(EDGE[1], lines / 8)))
    # Most tissue counts fully, since a weight that varies would blur the messages.
    weight = np.minimum(1.5 * tissue.weight[place] / tissue.weight[place].max(), 1) * window**2
    # Beside a bright region the flattened level dips, and such a dark patch would pass for sparse tissue.
    power = ndimage.uniform_filter(np.abs(tissue.samples[place]) ** 2, DARK_PATCH)
    weight *= np.minimum(power / (DARK_LEVEL * np.average(power, weights=weight)), 1) ** 2
    kernel = kernel_of(magnitude, np.iscomplexobj(tissue.samples))
    return FadedPatch(tissue.samples[place] * window, weight, kernel)


def _best_start(amounts: Array, length: int) -> int:
    # Rounded, so that the choice between equals does not hang on the input's units.
    return int(np.convolve(amounts, np.ones(length) / length, "valid").round(3).argmax())


def _frequencies(size: int) -> Array:
    """In cycles a sample. Nyquist's is given as 0, since a real kernel has no phase there."""
    frequency = fft.fftfreq(size)
    return np.where(frequency == -0.5, 0, frequency)


def depth_frequency(magnitude: Array, is_complex: bool) -> Array:
    """A column of frequencies; those of IQ are unwrapped around its carrier."""
    if not is_complex:
        return _frequencies(len(magnitude))[:, None]
    frequency = fft.fftfreq(len(magnitude))[:, None]
    carrier = np.angle(np.sum(magnitude**2 * np.exp(2j * np.pi * frequency))) / (2 * np.pi)
    return np.asarray(frequency - np.round(frequency - carrier))


def _candidates(magnitude: Array, is_complex: bool) -> list[Array]:
    """From zero to minimum phase; and, as the score has many peaks, over the carrier's phase and timing."""
    minimum = minimum_phase(magnitude)
    frequency = depth_frequency(magnitude, is_complex)
    candidates = []
    for share in (0, 0.5, 1):
        offset = energy_offset(kernel_of(magnitude * np.exp(1j * share * minimum), is_complex))[0]
        for delay, turn in product((0, 0.5), (0,) if is_complex else (0, 1 / 3, 2 / 3)):
            ramp = 2 * np.pi * (round(offset + delay) - delay) * frequency
            phase = share * minimum + ramp + np.pi * turn * np.sign(frequency)
            candidates.append(kernel_of(magnitude * np.exp(1j * phase), is_complex))
    return candidates


def _advanced(block: FadedPatch, fit: Fit, steps: int, *, move: bool = True) -> Fit:
    for _ in range(steps):
        fit = block.step(fit, move=move)
    return fit


def _free_fit(block: FadedPatch, starts: list[Array], held: Fit) -> Fit:
    """The best fit of a phase of any shape, or ``held`` if that is not clearly better."""
    (entrants, first_steps), (finalists, second_steps) = HEATS
    fits: list[Fit] = []
    for kernel in starts[:entrants]:
        fits.append(_advanced(block, block.step(block.start(kernel), move=False), first_steps))
        fits.sort(key=lambda fit: -fit.score)
        if len(fits) == PROBED_STARTS and fits[0].score - held.score < PROMISE:
            return held
    best = max((_advanced(block, fit, second_steps) for fit in fits[:finalists]), key=lambda fit: fit.score)
    for _ in range(FINAL_LAPS):
        before, best = best, _advanced(block, best, FINAL_STEPS)
        if best.score - before.score < CONVERGED_GAIN:
            break
    # Scores creep up as messages settle, even with the phase held.
    rival = _advanced(block, held, 2 * second_steps, move=False)
    return best if best.score - rival.score > FREE_EVIDENCE else held
