"""Where a chain of the paper's model starts. Nothing here has to keep the posterior, since burn-in follows."""

from dataclasses import replace

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.softening import softness
from sonobayes.core.gibbs.state import Block, Classes, Problem, State, Tuning, block_of
from sonobayes.core.gibbs.trf import sample_trf
from sonobayes.core.model import blur, ggd, priors
from sonobayes.core.psf.spectra import NOISE_ONLY_SHARE

START_JITTER = 0.15  # The random spread of the starting parameters' logarithms, so that chains start apart.
# No class starts with a higher ξ. Under a steeper prior the reflection kernel could not pull in the pixels that a
# Wiener estimate leaves too large beside a bright class, and a dim class would lose them and vanish.
GAUSSIAN_SHAPE = 2.0
# The TRF settles by trajectories under a clipped blur. For each stage, this is the ratio of signal to noise in the
# dimmest class at which the blur is clipped, and the number of trajectories.
SETTLING = ((10, 4), (100, 2), (np.inf, 2))
SETTLING_STEPS = 12  # Of the reflection kernel, in each of those trajectories.


def first_draw(rng: np.random.Generator, block: Block, labels: Array, shape: Array, std: Array) -> State:
    """A Wiener estimate, with parameters near the classes' ``shape`` and ``std``, and the noise in the scan."""
    dimensions = 2 if np.iscomplexobj(block.observed) else 1
    noise_variance = _rough_noise_variance(block) / dimensions * rng.lognormal(0, START_JITTER)
    std = std * rng.lognormal(0, START_JITTER / 3, std.size)
    weight = float(noise_variance / np.mean(std[labels] ** 2))
    trf = blur.wiener(block.observed, block.transfer, weight)
    shape = shape * rng.lognormal(0, START_JITTER / 2, std.size)
    shape = np.clip(shape, 2 * priors.MIN_SHAPE, GAUSSIAN_SHAPE)
    return State(trf, labels, Classes(shape, ggd.log_scale_from_std(shape, std, dimensions)), noise_variance)


def settled(rng: np.random.Generator, problem: Problem, draw: State, narrowest: float) -> State:
    """Give the draw the part of the TRF that the blur hides, which a Wiener estimate lacks.

    Under a clipped blur that fills in after a few steps. ``narrowest`` is the dimmest class's standard deviation in
    units of the kernel's step.
    """
    block = problem.block
    spectrum = fft.fft2(blur.inverse(block.transfer, block.observed))
    tuning = Tuning((0, 0), steps=SETTLING_STEPS, trajectory=SETTLING_STEPS)
    for ratio, trajectories in SETTLING:
        soft = softness(spectrum, ratio * block.bound / narrowest**2)
        kept = soft[:, : block.transfer.shape[1]]
        clipped = block_of(blur.convolve(block.observed, kept), soft * spectrum) if soft.min() < 1 else block
        for _ in range(trajectories):
            draw, _ = sample_trf(rng, replace(problem, block=clipped), draw, tuning)
        # The clipped frequencies go back to where the data hold them.
        gain = (1 - kept**2) / np.where(kept < 1, block.transfer, 1)
        correction = blur.convolve(block.observed - block.blur(draw.trf), gain)
        draw = replace(draw, trf=draw.trf + correction, auxiliary=None)
    return draw


def _rough_noise_variance(block: Block) -> float:
    """The scan's power at the frequencies where the blur is weakest."""
    gain = np.abs(block.transfer)
    empty = gain <= np.quantile(gain, NOISE_ONLY_SHARE)
    variance = np.median(np.abs(blur.forward(block.observed)[empty]) ** 2) / np.log(2) / block.observed.size
    return float(np.clip(variance, 2 * priors.NOISE_SCALE, 0.5))
