"""The generalized Gaussian distribution: a density proportional to exp(−|x|^shape / scale).

``shape`` is the paper's ξ and ``scale`` its γ. ``dimensions`` is 1 on the real line (RF) and 2 on the
complex plane (IQ), where the distribution is circular and its standard deviation is that of the modulus
about zero.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from sonobayes.core.arrays import Array


def log_normaliser(shape: ArrayLike, log_scale: ArrayLike, dimensions: int = 1) -> Array:
    """The logarithm of 2 γ^(1/ξ) Γ(1 + 1/ξ) on the line, and of π γ^(2/ξ) Γ(1 + 2/ξ) on the plane."""
    order = np.divide(dimensions, shape)
    return np.asarray(np.log(2 if dimensions == 1 else np.pi) + order * log_scale + gammaln(1 + order))


def log_density(x: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> Array:
    """The log density at real or complex ``x``."""
    dimensions = 2 if np.iscomplexobj(x) else 1
    return np.asarray(-np.power(np.abs(x), shape) / scale - log_normaliser(shape, np.log(scale), dimensions))


def log_unit_std(shape: ArrayLike, dimensions: int = 1) -> Array:
    """The logarithm of the standard deviation at a scale of 1."""
    return np.asarray(gammaln(np.divide(dimensions + 2, shape)) - gammaln(np.divide(dimensions, shape))) / 2


def std_from_scale(shape: ArrayLike, scale: ArrayLike, dimensions: int = 1) -> Array:
    """The standard deviation for the paper's γ."""
    return np.asarray(np.exp(np.log(scale) / shape + log_unit_std(shape, dimensions)))


def log_scale_from_std(shape: ArrayLike, std: ArrayLike, dimensions: int = 1) -> Array:
    """The logarithm of the paper's γ for a standard deviation."""
    return np.asarray(np.multiply(shape, np.log(std) - log_unit_std(shape, dimensions)))


def scale_from_std(shape: ArrayLike, std: ArrayLike, dimensions: int = 1) -> Array:
    """The paper's γ for a standard deviation."""
    return np.asarray(np.exp(log_scale_from_std(shape, std, dimensions)))


def draw(rng: np.random.Generator, shape: ArrayLike, scale: ArrayLike, dimensions: int = 1) -> Array:
    """One draw for each element of ``shape`` and ``scale``, broadcast together."""
    shapes, scales = np.broadcast_arrays(np.asarray(shape, float), np.asarray(scale, float))
    magnitude = np.asarray(rng.gamma(dimensions / shapes, scales)) ** (1 / shapes)
    if dimensions == 1:
        return np.asarray(magnitude * rng.choice([-1.0, 1.0], shapes.shape))
    return np.asarray(magnitude * np.exp(2j * np.pi * rng.random(shapes.shape)))
