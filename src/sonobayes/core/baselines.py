"""The deconvolution methods that the paper compares itself with: ℓ2, ℓ1 and expectation-maximisation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from threading import Event

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize, special
from scipy.sparse.linalg import LinearOperator, cg

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.model import blur, ggd
from sonobayes.core.preparation.offsets import find_offsets
from sonobayes.core.psf.kernels import Psf, as_psf, kernel_shares
from sonobayes.core.scan import Scan, as_floats, as_scan, checked_image
from sonobayes.core.settings import MAX_CLASSES

MARGIN_HEIGHTS = 2  # Kernel heights added to each side of a band. The outer half fades, to make it cyclic.
# Bounds on the noise's variance over the TRF's, relative to the blur's peak power gain: an SNR of 70 to -20 dB.
RATIO_BOUNDS = (1e-7, 1e2)
# The lower bound where the model does not fit: an SNR of 25 dB. Further down, a real spectrum is clutter.
CLUTTER_RATIO = 3e-3
# Divided by the root of the number of frequencies, this is five standard deviations of a chance misfit.
MISFIT_LIMIT = 4.0
TOLERANCE = 2e-3  # The relative error at which `l1` and `em` have converged.

ADMM_THRESHOLD = 0.4  # The soft threshold, in standard deviations of the TRF. It affects only the speed.
ADMM_RELAXATION = 1.8  # Over-relaxation, which must be under 2, nearly halves the iterations.
ROUND_STEPS = 50  # Steps of ADMM or of conjugate gradients between two checks of convergence.
MOST_ROUNDS = 40  # The default weight of `l1` needs under ten; a tiny one would never finish.

EM_SHAPES = np.linspace(2, 0.3, 171)  # The candidates for ξ. Above 2 the density is no mixture of Gaussians.
EM_SMOOTHING = 3.0  # Noise standard deviations. It rounds the cusp of |x|^ξ, which no pixel could leave.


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


def l2(rf: Scan | ArrayLike, psf: Psf | ArrayLike, weight: float | None = None) -> Array:
    """The TRF that minimises ‖y − Hx‖² + weight ‖x‖²: Tikhonov's method, or a Wiener filter.

    The default weight is the noise's variance over the TRF's, both by maximum likelihood from the scan.
    Where the blur does not explain the scan's spectrum, as on real scans, it is at least 0.003 max|Ĥ|².
    """
    _check_weight(weight)
    return _solved_by_depth(rf, psf, lambda band: band.l2(weight))


def l1(
    rf: Scan | ArrayLike, psf: Psf | ArrayLike, weight: float | None = None, *, stop: Event | None = None
) -> Array:
    """The TRF that minimises ‖y − Hx‖² + weight ‖x‖₁.

    The default weight makes it the most probable TRF under a Laplace prior, with the variances that `l2`
    finds. Once ``stop`` is set, the call returns what it has.
    """
    _check_weight(weight)
    return _solved_by_depth(rf, psf, lambda band: band.l2(0) if weight == 0 else band.l1(weight), stop)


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
    scan, classes = as_scan(rf), checked_image(labels, "label map")
    if classes.shape != scan.data.shape:
        raise InputError(f"The label map {classes.shape} must have the scan's shape {scan.data.shape}.")
    if not np.isin(classes, np.arange(MAX_CLASSES + 1)).all() or not classes.any():
        raise InputError(f"The label map must number its classes from 1 to at most {MAX_CLASSES}.")
    classes = classes.astype(np.intp)
    trf = _solved_by_depth(scan, psf, lambda band: band.em(classes[band.rows]), stop)
    return EmEstimate(trf, *_fitted_classes(trf, classes)[:, 1:])


def _check_weight(weight: float | None) -> None:
    if weight is not None and not (isinstance(weight, Real) and 0 <= weight < math.inf):
        raise InputError(f"weight must be a number of at least 0, or None to have it chosen, not {weight!r}.")


def _solved_by_depth(
    rf: Scan | ArrayLike, psf: Psf | ArrayLike, solve: Callable[["_Band"], Array], stop: Event | None = None
) -> Array:
    """Solve the band of rows that each kernel reaches, and mix the solutions as the kernels are mixed."""
    samples = as_floats(as_scan(rf).data)
    # A blur that passes no constant cannot explain a line's offset, which would spread into streaks.
    samples = samples - find_offsets(samples, np.ones(samples.shape, bool))
    psf, trf = as_psf(psf, samples), np.zeros_like(samples)
    depth, height = len(samples), psf.kernels.shape[1]
    for kernel, shares in zip(psf.kernels, kernel_shares(psf, depth), strict=True):
        if not samples[reached := np.flatnonzero(shares)].any():
            continue
        rows, fade = np.arange(depth), np.ones(depth)
        if (length := fft.next_fast_len(reached.size + 2 * MARGIN_HEIGHTS * height, real=True)) < depth:
            rows = (reached[0] - MARGIN_HEIGHTS * height + np.arange(length)) % depth
            to_end = np.minimum(np.arange(length), np.arange(length)[::-1])
            fade = np.sin(np.pi / 2 * np.minimum(to_end / height, 1)) ** 2
        band = _Band(fade[:, None] * samples[rows], kernel, rows, len(psf.rows) > 1, stop or Event())
        trf[rows] += shares[rows, None] * solve(band)
    return trf


class _Band:
    """Some ``rows`` of a scan as y = Hx + noise, under one cyclic blur. It may be one of several bands."""

    def __init__(self, samples: Array, kernel: Array, rows: Array, is_one_of_several: bool, stop: Event):
        self.samples, self.kernel, self.rows = samples, kernel, rows
        self.is_one_of_several, self.stop = is_one_of_several, stop
        self.dimensions = 2 if np.iscomplexobj(samples) else 1
        self.transfer = blur.transfer_function(kernel, samples.shape, real=self.dimensions == 1)
        self.gain = np.abs(self.transfer) ** 2  # The transfer function of HᵀH.

    @cached_property
    def matched(self) -> Array:
        """Hᵀy."""
        return blur.convolve(self.samples, self.transfer.conj())

    @cached_property
    def variances(self) -> tuple[float, float]:
        """The most likely variances of the noise and of the TRF, if both are white and Gaussian.

        That fit counts a real scan's clutter as signal. So the noise is raised if the spectrum departs from
        the fit by more than chance, and for one of several bands, whose kernel holds at one depth only.
        """
        # Line offsets lie in the first row of the spectrum, and say nothing about either variance.
        rows = slice(1 if (self.samples != self.samples[0]).any() else 0, None)
        power, gain = np.abs(blur.forward(self.samples)[rows]) ** 2 / self.samples.size, self.gain[rows]

        def cost(log_ratio: float) -> float:
            expected = gain + math.exp(log_ratio)
            return float(np.log(np.mean(power / expected)) + np.mean(np.log(expected)))

        bounds = np.log(np.multiply(RATIO_BOUNDS, self.gain.max()))
        ratio = math.exp(optimize.minimize_scalar(cost, bounds=tuple(bounds), method="bounded").x)
        whitened = power / (gain + ratio)
        trf_variance = float(whitened.mean())
        # Under the model these are exponential, and the mean of their logarithm is minus Euler's constant.
        misfit = -np.log(whitened / trf_variance + np.finfo(float).eps).mean() - np.euler_gamma
        if self.is_one_of_several or misfit > MISFIT_LIMIT / math.sqrt(whitened.size):
            ratio = max(ratio, CLUTTER_RATIO * float(self.gain.max()))
        return ratio * trf_variance, trf_variance

    def l2(self, weight: float | None = None) -> Array:
        weight = self.variances[0] / self.variances[1] if weight is None else weight
        # Frequencies at which the blur passes only rounding error are not inverted.
        is_passed = self.gain > self.gain.size * np.finfo(float).eps ** 2 * self.gain.max()
        return blur.wiener(self.samples, self.transfer, np.where(is_passed, weight, np.inf))

    def l1(self, weight: float | None) -> Array:
        """The ℓ1 solution, by the alternating direction method of multipliers (ADMM)."""
        noise_variance, trf_variance = self.variances
        if weight is None:
            laplace_scale = float(ggd.scale_from_std(1, math.sqrt(trf_variance), self.dimensions))
            weight = 2 * noise_variance / (self.dimensions * laplace_scale)
        threshold = ADMM_THRESHOLD * math.sqrt(trf_variance)
        penalty = weight / (2 * threshold)
        from_data, from_sparse = self.l2(penalty), penalty / (self.gain + penalty)
        sparse, dual = from_data, np.zeros_like(from_data)
        for _ in range(MOST_ROUNDS):
            if self.stop.is_set():
                break
            for _ in range(ROUND_STEPS):
                fitted = from_data + blur.convolve(sparse - dual, from_sparse)
                relaxed = ADMM_RELAXATION * fitted + (1 - ADMM_RELAXATION) * sparse + dual
                dual = relaxed * (threshold / np.maximum(np.abs(relaxed), threshold))
                sparse = relaxed - dual
            error = 2 * (self.matched - blur.convolve(sparse, self.gain) - penalty * dual)
            if np.abs(error).max() < TOLERANCE * weight:  # The optimality conditions hold.
                break
        return sparse

    def em(self, labels: Array) -> Array:
        noise_variance, trf = self.variances[0], self.l2()
        smoothing = EM_SMOOTHING * math.sqrt(noise_variance / self.gain.max())
        for _ in range(MOST_ROUNDS):
            if self.stop.is_set():
                break
            shape, scale = _fitted_classes(trf, labels)[:, labels]
            precision = shape / scale * np.hypot(np.abs(trf), smoothing) ** (shape - 2)
            previous, trf = trf, self._weighted_l2(noise_variance / self.dimensions * precision, trf)
            if np.linalg.norm(trf - previous) <= TOLERANCE * np.linalg.norm(previous):
                break
        return trf

    def _weighted_l2(self, weights: Array, start: Array) -> Array:
        """Steps from ``start`` towards the x that minimises ‖y − Hx‖² + Σ weights |x|²."""
        unit = 1 / np.sqrt(weights + np.sum(np.abs(self.kernel) ** 2))  # Jacobi preconditioning.

        def apply(scaled: Array) -> Array:
            trf = unit * scaled.reshape(unit.shape)
            return np.ravel(unit * (blur.convolve(trf, self.gain) + weights * trf))

        system = LinearOperator((unit.size, unit.size), apply, dtype=start.dtype)
        target = (unit * self.matched).ravel()
        solution, _ = cg(system, target, (start / unit).ravel(), rtol=1e-6, maxiter=ROUND_STEPS)
        return np.asarray(unit * solution.reshape(unit.shape))


def _fitted_classes(trf: Array, labels: Array) -> Array:
    """The shapes and the scales of the labels 0..K.

    They come from moments, as maximum likelihood would see only the many near-zero pixels of a most probable TRF.
    """
    dimensions = 2 if np.iscomplexobj(trf) else 1
    zeroth, second, fourth = (special.gammaln((dimensions + order) / EM_SHAPES) for order in (0, 2, 4))
    kurtoses = np.exp(fourth + zeroth - 2 * second)
    unit = np.abs(trf).max() or 1
    fits = np.full((2, labels.max() + 1), np.nan)
    for label in np.unique(labels):
        power = np.abs(trf[labels == label] / unit) ** 2 + np.finfo(float).eps  # A silent class stays finite.
        shape = np.interp(np.mean(power**2) / power.mean() ** 2, kurtoses, EM_SHAPES)
        fits[:, label] = shape, ggd.scale_from_std(shape, unit * math.sqrt(power.mean()), dimensions)
    return fits
