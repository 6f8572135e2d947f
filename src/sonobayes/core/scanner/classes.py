"""The classes' law on cells, and the Gibbs steps for its parameters.

Notes
-----
A cell's power P averages L looks of speckle. Its density is ∝ P^(L−1) exp(−L (P/s)^a), where s is the class's scale
times the gain. With one look this is the paper's circular generalized Gaussian, of ξ = 2a. Neighbouring cells share
speckle, so each counts as less than one measurement: its log likelihood is multiplied by its weight.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import digamma, gammaln

from sonobayes.core.arrays import Array
from sonobayes.core.loops.cells import cell_energies, class_sums
from sonobayes.core.model import priors
from sonobayes.core.scanner.gain import Gain

LEVEL_SPREAD = 2 * priors.LOG_STD_SPREAD  # The prior's, of a class's log power.
WALK = 3.5  # Over the root of a class's weight: about 2.4 standard deviations of the log of its exponent.
WALK_STEPS = 4  # About as many as give an independent draw. With one, the chains would wait for ξ.
LONGEST_STEP = 1.0  # In nepers. Far from the mode, a full step of Fisher scoring overshoots.


@dataclass(frozen=True, eq=False)
class Powers:
    """What is observed of each cell, and the terms of the gain that it is seen under.

    Where the weights count each measurement ``emphasis`` times, so does the gain's prior. An exponent's prior is
    uniform within ``exponents``. An ``anchor`` is the mean and the precision of a further Gaussian prior on the
    levels and the gain. The gain's prior is centred on ``usual_gain``.
    """

    log_power: Array
    weight: Array
    looks: float
    gain: Gain
    emphasis: float = 1.0
    exponents: tuple[float, float] = (priors.MIN_SHAPE / 2, priors.MAX_SHAPE / 2)
    anchor: tuple[Array, Array] | None = None
    usual_gain: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Law:
    """Each class's log mean power and exponent a, and the gain's coefficients."""

    levels: Array
    exponents: Array
    gain: Array


def anchored(powers: Powers, labels: Array, law: Law, strength: float) -> Powers:
    """With a prior about this law that is ``strength`` times as sure as the cells under these labels are."""
    root = np.triu(information_root(powers, labels, law))
    return replace(powers, anchor=(np.concatenate([law.levels, law.gain]), strength * root.T @ root))


def energies(powers: Powers, law: Law) -> Array:
    """Minus the log likelihood of each cell under each class, up to a term that all classes share."""
    flat = _levelled(powers, law), powers.weight.reshape(-1), powers.looks
    by_class = cell_energies(*flat, _log_scales(powers, law), law.exponents, _normalisers(powers, law))
    return by_class.reshape(-1, *powers.weight.shape)


def sample_levels(
    rng: np.random.Generator, powers: Powers, labels: Array, law: Law, root: Array, *, climbing: bool
) -> Law:
    """Levels and gain trade off, so Metropolis–Hastings moves them together, by a step of Fisher scoring.

    Any `information_root` will do as ``root``; a recent one is accepted more often. While ``climbing``, which is for
    burn-in, any move to a likelier place is taken.
    """
    point = np.concatenate([law.levels, law.gain])
    energy, mean = _scored(powers, labels, law, root)
    noise = rng.standard_normal(point.size)
    proposal = _with_point(law, mean + lapack.dtrtrs(root, noise)[0])
    proposed_energy, return_mean = _scored(powers, labels, proposal, root)
    back = blas.dtrmv(root, point - return_mean)
    log_ratio = energy - proposed_energy + (noise @ noise - back @ back) / 2
    return proposal if log_ratio > -rng.exponential() or (climbing and proposed_energy < energy) else law


def sample_exponents(rng: np.random.Generator, powers: Powers, labels: Array, law: Law) -> Law:
    """Some steps of a random walk for each class, at its present mean power."""
    (counts, present), (low, high) = _class_energies(powers, labels, law), powers.exponents
    for stride in rng.standard_normal((WALK_STEPS, counts.size)) * WALK / np.sqrt(counts + 16):
        walked = law.exponents * np.exp(stride)
        walked = np.where((walked > low) & (walked < high), walked, law.exponents)
        proposed = _class_energies(powers, labels, replace(law, exponents=walked))[1]
        accepted = proposed - present - stride < rng.exponential(size=counts.size)
        law = replace(law, exponents=np.where(accepted, walked, law.exponents))
        present = np.where(accepted, proposed, present)
    return law


def by_moments(powers: Powers, labels: Array, law: Law) -> Law:
    """The levels and exponents that give each class the mean and the variance of its log power, under this gain."""
    values, flat, weight = (
        _levelled(powers, law)[::3],
        labels.reshape(-1)[::3],
        powers.weight.reshape(-1)[::3],
    )
    count, total, square = (np.bincount(flat, weight * values**power, law.levels.size) for power in range(3))
    mean = (total + 1e-3 * law.levels) / (count + 1e-3)
    variance = (np.maximum(square - count * mean**2, 0) + 1) / (count + 1)
    exponents = 1 / (powers.looks * np.maximum(variance - 0.5 / powers.looks**2, 1e-3))
    law = Law(0 * mean, np.clip(exponents, 1.01 * powers.exponents[0], 0.99 * powers.exponents[1]), law.gain)
    at_zero = (
        _log_scales(powers, law)
        + (digamma(powers.looks / law.exponents) - np.log(powers.looks)) / law.exponents
    )
    return replace(law, levels=mean - at_zero)


def with_better_levels(powers: Powers, labels: Array, law: Law) -> Law:
    """A step towards the likeliest levels and gain."""
    return _with_point(law, _scored(powers, labels, law, information_root(powers, labels, law))[1])


def improved(powers: Powers, labels: Array, law: Law) -> Law:
    """A step towards the likeliest levels and gain, and one towards the likeliest exponents."""
    law = with_better_levels(powers, labels, law)
    probe = 0.15
    low, middle, high = (
        _class_energies(powers, labels, replace(law, exponents=law.exponents * np.exp(side * probe)))[1]
        for side in (-1, 0, 1)
    )
    stride = probe * (low - high) / (2 * np.maximum(low - 2 * middle + high, 1e-3))
    exponents = law.exponents * np.exp(np.clip(stride, -3 * probe, 3 * probe))
    return replace(law, exponents=np.clip(exponents, 1.01 * powers.exponents[0], 0.99 * powers.exponents[1]))


def energy(powers: Powers, labels: Array, law: Law) -> float:
    """Minus the log of the cells' likelihood and the gain's prior."""
    unusual = law.gain - powers.usual_gain
    return float(_class_energies(powers, labels, law)[1].sum() + powers.emphasis * unusual @ unusual / 2)


def _log_scales(powers: Powers, law: Law) -> Array:
    looks, exponents = powers.looks, law.exponents
    return np.asarray(
        law.levels + gammaln(looks / exponents) - gammaln((looks + 1) / exponents) + np.log(looks) / exponents
    )


def _normalisers(powers: Powers, law: Law) -> Array:
    order = powers.looks / law.exponents
    return np.asarray(gammaln(order) - order * np.log(powers.looks) - np.log(law.exponents))


def _levelled(powers: Powers, law: Law) -> Array:
    return (powers.log_power - powers.gain.field(law.gain) if law.gain.size else powers.log_power).reshape(-1)


def _sums(powers: Powers, labels: Array, law: Law) -> tuple[Array, Array]:
    flat = _levelled(powers, law), powers.weight.reshape(-1), powers.looks, labels.reshape(-1)
    return class_sums(*flat, _log_scales(powers, law), law.exponents)


def _class_energies(powers: Powers, labels: Array, law: Law) -> tuple[Array, Array]:
    counts, costs, _ = _sums(powers, labels, law)[1]
    return counts, costs + counts * _normalisers(powers, law)


def _prior_precision(powers: Powers, law: Law) -> Array:
    return np.concatenate(
        [np.full(law.levels.size, LEVEL_SPREAD**-2), np.full(law.gain.size, powers.emphasis)]
    )


def information_root(powers: Powers, labels: Array, law: Law) -> Array:
    """The upper Cholesky factor of the Fisher information of the levels and the gain. It depends on neither."""
    classes = law.levels.size
    rates = (powers.looks * law.exponents).astype(np.float32)[:, None, None]
    by_class = (labels == np.arange(classes, dtype=np.uint8)[:, None, None]) * powers.weight * rates
    information = np.diag(_prior_precision(powers, law)) + (powers.anchor[1] if powers.anchor else 0)
    information[:classes, :classes] += np.diag(by_class.sum(axis=(1, 2)))
    if law.gain.size:
        information[:classes, classes:] = powers.gain.project(by_class)
        information[classes:, classes:] += powers.gain.gram(by_class.sum(axis=0))
    information[np.diag_indices_from(information)] *= 1 + 1e-5  # The sums were rounded to single precision.
    # LAPACK itself, since at this size NumPy's wrappers take ten times as long as the work.
    return np.asarray(lapack.dpotrf(information)[0])


def _scored(powers: Powers, labels: Array, law: Law, root: Array) -> tuple[float, Array]:
    """The energy at the law's levels and gain, and where a step of Fisher scoring takes them."""
    slopes, (_, costs, class_slopes) = _sums(powers, labels, law)
    point, precision = np.concatenate([law.levels, law.gain]), _prior_precision(powers, law)
    unusual = np.concatenate([law.levels, law.gain - powers.usual_gain])
    by_gain = powers.gain.project(slopes.reshape(labels.shape)) if law.gain.size else law.gain
    cost, slope = (
        costs.sum() + precision @ unusual**2 / 2,
        np.concatenate([class_slopes, by_gain]) + precision * unusual,
    )
    if powers.anchor:
        pull = powers.anchor[1] @ (point - powers.anchor[0])
        cost, slope = cost + pull @ (point - powers.anchor[0]) / 2, slope + pull
    step = lapack.dpotrs(root, slope)[0]
    step /= max(1.0, np.abs(step[: law.levels.size]).max() / LONGEST_STEP)
    return float(cost), point - step


def _with_point(law: Law, point: Array) -> Law:
    return Law(point[: law.levels.size], law.exponents, point[law.levels.size :])
