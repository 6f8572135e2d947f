"""The Gibbs steps for each class's shape ξ and scale γ.

The two are strongly correlated, so a proposed ξ comes with a γ drawn from what would be its conditional under
Jeffreys' prior. That integrates γ out of the likelihood, and the ratio of the real prior to Jeffreys' goes into
the acceptance.
"""

import math

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.class_density import Members
from sonobayes.core.gibbs.overrelaxation import mirror_scale, mirror_shape
from sonobayes.core.gibbs.state import Classes, Problem
from sonobayes.core.model import ggd, priors

# The random-walk steps of each class's ξ in a sweep. Each is one cheap pass over the class's pixels.
WALK_STEPS = 4


def class_members(problem: Problem, labels: Array, log2_magnitudes: Array, classes: int) -> list[Members]:
    """Sort the pixels into their classes."""
    return [
        Members(log2_magnitudes[labels.reshape(-1) == label], problem.dimensions) for label in range(classes)
    ]


def sample_shapes(
    rng: np.random.Generator, members: list[Members], classes: Classes, *, mirrors: bool = False
) -> Classes:
    """Move each class's ξ, and its γ with it: by a truncated random walk, or by overrelaxation with ``mirrors``."""
    move = mirror_shape if mirrors else _walk
    drawn = [
        move(rng, pixels, shape, log_scale) if pixels.count else _draw_from_prior(rng, pixels.dimensions)
        for pixels, shape, log_scale in zip(members, classes.shape, classes.log_scale, strict=True)
    ]
    return Classes(*np.array(drawn).T.copy())


def sample_scales(
    rng: np.random.Generator, members: list[Members], classes: Classes, *, mirrors: bool = False
) -> Classes:
    """Move each class's γ given its ξ: by a fresh draw, or by overrelaxation with ``mirrors``."""
    move = mirror_scale if mirrors else _redraw_scale
    log_scales = [
        move(rng, pixels, shape, log_scale) if pixels.count else log_scale
        for pixels, shape, log_scale in zip(members, classes.shape, classes.log_scale, strict=True)
    ]
    return Classes(classes.shape, np.array(log_scales))


def _redraw_scale(rng: np.random.Generator, pixels: Members, shape: float, log_scale: float) -> float:
    proposal = _jeffreys_scale(rng, pixels, shape)
    log_ratio = pixels.log_prior(shape, proposal) - pixels.log_prior(shape, log_scale)
    return proposal if log_ratio > -rng.exponential() else log_scale


def _walk(rng: np.random.Generator, pixels: Members, shape: float, log_scale: float) -> tuple[float, float]:
    score = pixels.log_evidence(shape) + pixels.log_prior(shape, log_scale)
    for _ in range(WALK_STEPS):
        proposal = math.nan
        while not priors.MIN_SHAPE < proposal < priors.MAX_SHAPE:
            proposal = rng.normal(shape, _walk_width(shape, pixels))
        proposed_scale = _jeffreys_scale(rng, pixels, proposal)
        proposed_score = pixels.log_evidence(proposal) + pixels.log_prior(proposal, proposed_scale)
        hastings = _log_proposal(shape, proposal, pixels) - _log_proposal(proposal, shape, pixels)
        if proposed_score - score + hastings > -rng.exponential():
            shape, log_scale, score = proposal, proposed_scale, proposed_score
    return shape, log_scale


def _walk_width(shape: float, pixels: Members) -> float:
    # About 2.4 standard deviations of ξ's conditional, the best width for a random walk, so it needs no tuning.
    return min(4.5 * math.pow(shape, 1.2) / math.sqrt(pixels.count), 1.0)


def _log_proposal(target: float, origin: float, pixels: Members) -> float:
    width = _walk_width(origin, pixels)
    low, high = (
        math.erf((end - origin) / (width * math.sqrt(2))) for end in (priors.MIN_SHAPE, priors.MAX_SHAPE)
    )
    return -0.5 * ((target - origin) / width) ** 2 - math.log(width * (high - low))


def _jeffreys_scale(rng: np.random.Generator, pixels: Members, shape: float) -> float:
    return pixels.log_power_sum(shape) - math.log(rng.gamma(pixels.components / shape))


def _draw_from_prior(rng: np.random.Generator, dimensions: int) -> tuple[float, float]:
    shape = rng.uniform(priors.MIN_SHAPE, priors.MAX_SHAPE)
    return shape, float(ggd.log_scale_from_std(shape, rng.lognormal(0, priors.LOG_STD_SPREAD), dimensions))
