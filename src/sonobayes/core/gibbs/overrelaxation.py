"""Moves of ξ and γ to the far side of their conditionals.

The hidden part of the TRF follows the classes' parameters and holds them where they are, so fresh draws of them
only diffuse. Mirroring each about its conditional mode doubles the stride. A mirror is its own inverse as long as
its centre does not depend on what is mirrored, so Metropolis–Hastings keeps these moves exact.
"""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.class_density import Members
from sonobayes.core.model import priors

PROBE = 0.03  # A parabola through three values of ξ, this share apart, finds the mode.


def mirror_shape(
    rng: np.random.Generator, pixels: Members, shape: float, log_scale: float
) -> tuple[float, float]:
    """Mirror ξ, and carry γ to the same place in its new conditional."""
    proposal = 2 * _likeliest_shape(pixels) - shape
    if not priors.MIN_SHAPE < proposal < priors.MAX_SHAPE:
        return shape, log_scale
    stretch = math.sqrt(proposal / shape)
    carried = _likeliest_scale(pixels, proposal) + stretch * (log_scale - _likeliest_scale(pixels, shape))
    log_ratio = (
        pixels.log_conditional(proposal, carried)
        - pixels.log_conditional(shape, log_scale)
        + math.log(stretch)
    )
    return (proposal, carried) if log_ratio > -rng.exponential() else (shape, log_scale)


def mirror_scale(rng: np.random.Generator, pixels: Members, shape: float, log_scale: float) -> float:
    """Mirror log γ about its conditional's mode."""
    proposal = 2 * _likeliest_scale(pixels, shape) - log_scale
    log_ratio = pixels.log_conditional(shape, proposal) - pixels.log_conditional(shape, log_scale)
    return proposal if log_ratio > -rng.exponential() else log_scale


def _likeliest_scale(pixels: Members, shape: float) -> float:
    return pixels.log_power_sum(shape) - math.log(pixels.components / shape)


def _likeliest_shape(pixels: Members) -> float:
    """The mode of ξ's conditional: an estimate from two moments, improved by one Newton step."""
    ratio = 2 * pixels.log_power_sum(0.5) - pixels.log_power_sum(1.0) - math.log(pixels.count)
    rough = float(np.interp(ratio, *_moment_ratios(pixels.dimensions)))
    lower, middle, upper = (pixels.log_evidence(rough * (1 + side * PROBE)) for side in (-1, 0, 1))
    curvature = 2 * middle - lower - upper
    return rough * (1 + PROBE * (upper - lower) / (2 * curvature)) if curvature > 0 else rough


@cache
def _moment_ratios(dimensions: int) -> tuple[Array, Array]:
    shapes = np.geomspace(priors.MIN_SHAPE, priors.MAX_SHAPE, 200)
    none, half, whole = (gammaln((dimensions + power) / shapes) for power in (0, 0.5, 1))
    return 2 * half - whole - none, shapes
