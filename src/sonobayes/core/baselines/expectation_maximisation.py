"""The paper's Deconv_EM: the most probable TRF under generalised Gaussian classes with known labels."""

import math
from dataclasses import dataclass
from threading import Event

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import gammaln

from sonobayes.core.arrays import Array
from sonobayes.core.baselines.bands import solve_by_depth
from sonobayes.core.baselines.problem import BlurredScan, checked_inputs
from sonobayes.core.baselines.tikhonov import solve_l2
from sonobayes.core.errors import InputError
from sonobayes.core.model import blur, ggd
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan, checked_image
from sonobayes.core.settings import MAX_CLASSES

SHAPES = np.linspace(2, 0.3, 171)  # By rising kurtosis. Above 2 the density is no mixture of Gaussians.
SMOOTHING = 3.0  # Noise standard deviations. It rounds the cusp of |x|^ξ, from which no pixel could return.
TOLERANCE = 3e-3  # The TRF's relative change in a round, at which its SNR has settled.
MAX_ROUNDS = 40
MAX_CG_STEPS = 100  # Each round starts from the last one's TRF, so it need not be solved to the end.


@dataclass(frozen=True, eq=False)
class EmEstimate:
    """What `em` finds.

    Attributes
    ----------
    trf
        The most probable TRF.
    class_shape, class_scale
        The paper's ξ and γ for the labels 1..K, fitted to ``trf``. NaN for a label that no pixel has.
    """

    trf: Array
    class_shape: Array
    class_scale: Array


def em(
    rf: Scan | ArrayLike, psf: Psf | ArrayLike, labels: ArrayLike, *, stop: Event | None = None
) -> EmEstimate:
    """Deconvolve with known ``labels`` by expectation-maximisation, after Alessandrini et al. (2011).

    Pixels labelled 0 form one more class, which is not reported. Once ``stop`` is set, the call returns what
    it has.

    Notes
    -----
    From the `l2` solution, each round fits every class's ξ and γ to the TRF's variance and kurtosis there.
    It then treats the prior as a scale mixture of Gaussians: the E step gives each pixel the precision
    (ξ/γ) |x|^(ξ−2), and the M step solves that weighted ℓ2 problem by conjugate gradients.
    """
    samples, kernels = checked_inputs(rf, psf)
    classes = _checked_labels(labels, samples)
    trf = solve_by_depth(samples, kernels, lambda band, rows: _solve(band, classes[rows], stop or Event()))
    shape, scale = _fit_classes(trf, classes)
    return EmEstimate(trf, shape[1:], scale[1:])


def _solve(problem: BlurredScan, labels: Array, stop: Event) -> Array:
    noise_variance, _ = problem.variances
    smoothing = SMOOTHING * math.sqrt(noise_variance / problem.gain.max())
    trf = solve_l2(problem)
    for _ in range(MAX_ROUNDS):
        if stop.is_set():
            break
        shape, scale = _fit_classes(trf, labels)[:, labels]
        precision = shape / scale * np.hypot(np.abs(trf), smoothing) ** (shape - 2)
        previous, trf = trf, _weighted_l2(problem, noise_variance / problem.dimensions * precision, trf)
        if np.linalg.norm(trf - previous) <= TOLERANCE * np.linalg.norm(previous):
            break
    return trf


def _fit_classes(trf: Array, labels: Array) -> Array:
    """The shapes and the scales of the labels 0..K.

    Moments, as maximum likelihood would see only the many near-zero pixels of a most probable TRF.
    """
    dimensions = 2 if np.iscomplexobj(trf) else 1
    zeroth, second, fourth = (gammaln((dimensions + order) / SHAPES) for order in (0, 2, 4))
    kurtoses = np.exp(fourth + zeroth - 2 * second)
    unit = np.abs(trf).max() or 1
    fits = np.full((2, labels.max() + 1), np.nan)
    for label in np.unique(labels):
        power = np.abs(trf[labels == label] / unit) ** 2 + np.finfo(float).eps  # A silent class stays finite.
        shape = np.interp(np.mean(power**2) / power.mean() ** 2, kurtoses, SHAPES)
        fits[:, label] = shape, ggd.scale_from_std(shape, unit * math.sqrt(power.mean()), dimensions)
    return fits


def _weighted_l2(problem: BlurredScan, weights: Array, start: Array) -> Array:
    """The x that minimises ‖y − Hx‖² + Σ weights |x|², in variables that make the system's diagonal 1."""
    unit = 1 / np.sqrt(weights + np.sum(np.abs(problem.kernel) ** 2))

    def apply(scaled: Array) -> Array:
        trf = unit * scaled.reshape(unit.shape)
        return np.ravel(unit * (blur.convolve(trf, problem.gain) + weights * trf))

    system = LinearOperator((unit.size, unit.size), apply, dtype=start.dtype)
    target = (unit * problem.matched).ravel()
    solution, _ = cg(system, target, (start / unit).ravel(), rtol=1e-6, maxiter=MAX_CG_STEPS)
    return np.asarray(unit * solution.reshape(unit.shape))


def _checked_labels(labels: ArrayLike, samples: Array) -> Array:
    label_map = checked_image(labels, "label map")
    if label_map.shape != samples.shape:
        raise InputError(f"The label map {label_map.shape} must have the scan's shape {samples.shape}.")
    if not np.isin(label_map, np.arange(MAX_CLASSES + 1)).all() or not label_map.any():
        raise InputError(f"The label map must number its classes from 1 to at most {MAX_CLASSES}.")
    return label_map.astype(np.intp)
