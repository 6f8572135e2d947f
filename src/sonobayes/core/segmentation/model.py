"""The model of the coarse grid, and one sweep of its Gibbs sampler."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special
from scipy.linalg import blas, lapack

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.labels import sample_potts
from sonobayes.core.loops.cells import cell_energies, row_statistics

# Normal priors about 0, in nepers of power, where the scan's typical cell has a power of 1.
LEVEL_SPREAD = 4.0
# The texture's roughness 1/ν is uniform: from plain speckle to a power whose mean is barely finite.
MIN_ROUGHNESS, MAX_ROUGHNESS = 0.02, 1.0
# Borders between faint contrasts wander slowly, and a pass over the labels is the cheapest part of a sweep.
LABEL_PASSES = 32
MAX_LOG_POWER = 40.0  # Keeps products of powers within float32.


@dataclass(frozen=True, eq=False)
class Cells:
    """A scan on the coarse grid.

    Attributes
    ----------
    power
        The mean power of the whitened echo in each cell.
    leak
        The power that a cell is expected to receive from the others.
    weight
        1 where a cell holds data, and 0 where it does not.
    looks
        The independent samples in a cell.
    gain_basis
        ``(depth, term)``: the log depth gain is this times coefficients that have a standard normal prior.
    fixed
        Labels that are held, counted from 1; 0 where they are free.
    """

    power: Array
    leak: Array
    weight: Array
    looks: float
    gain_basis: Array
    fixed: Array

    def own_power(self) -> Array:
        """A rough and positive measure of the power that did not leak in."""
        return np.asarray(np.maximum(self.power - self.leak, self.power / 4) + np.float32(1e-12))


@dataclass(frozen=True, eq=False)
class Draw:
    """One draw: labels from 0, each class's log power and roughness, and the gain's coefficients."""

    labels: Array
    levels: Array
    roughness: Array
    gain: Array


def sweep(
    rng: np.random.Generator,
    cells: Cells,
    draw: Draw,
    beta: tuple[float, float],
    *,
    climbing: bool,
    holds_gain: bool = False,
    passes: int = LABEL_PASSES,
) -> Draw:
    """The next draw. While ``climbing``, which is for burn-in, any move to likelier levels is taken."""
    draw, sums = _sample_levels_and_gain(rng, cells, draw, climbing, 0 if holds_gain else draw.gain.size)
    draw = _sample_roughness(rng, cells, draw, sums)
    labels = sample_potts(rng, draw.labels, energies(cells, draw), cells.fixed == 0, beta, passes)
    return replace(draw, labels=labels)


def energies(cells: Cells, draw: Draw) -> Array:
    """Minus the log likelihood of each cell under each class, up to a term that all classes share."""
    own, offsets = _own_power(cells, draw), _offsets(cells, draw)
    return cell_energies(cells.power, cells.leak, cells.weight, own, 1 / draw.roughness, offsets, cells.looks)


def fit_one_class(cells: Cells) -> tuple[float, float]:
    """The likeliest log power and roughness, if all cells are of one class and have a power of about 1."""
    labels, no_gain = np.zeros(cells.power.shape, np.uint8), np.zeros(cells.gain_basis.shape[1])

    def loss(point: Array) -> float:
        return float(energies(cells, Draw(labels, point[:1], point[1:], no_gain)).mean(dtype=float))

    bounds = [(-8, 2), (MIN_ROUGHNESS, MAX_ROUGHNESS)]
    level, roughness = optimize.minimize(loss, [-0.5, 0.2], bounds=bounds, options={"eps": 1e-3}).x
    return float(level), float(roughness)


def _own_power(cells: Cells, draw: Draw) -> Array:
    log_power = draw.levels[:, None] + cells.gain_basis @ draw.gain
    return np.asarray(np.exp(np.minimum(np.maximum(log_power, -MAX_LOG_POWER), MAX_LOG_POWER)))


def _offsets(cells: Cells, draw: Draw) -> Array:
    return np.asarray(special.betaln(cells.looks, 1 / draw.roughness) - cells.looks * np.log(draw.roughness))


def _statistics(cells: Cells, draw: Draw) -> Array:
    own = _own_power(cells, draw)
    return row_statistics(
        cells.power, cells.leak, cells.weight, draw.labels, own, 1 / draw.roughness, cells.looks
    )


@dataclass(frozen=True, eq=False)
class _Newton:
    """The energy at a point, and the Gaussian that approximates the conditional from there.

    The upper triangle of ``root`` is the Cholesky factor of its precision.
    """

    point: Array
    energy: float
    mean: Array
    root: Array

    def draw(self, rng: np.random.Generator) -> Array:
        return np.asarray(self.mean + lapack.dtrtrs(self.root, rng.standard_normal(self.mean.size))[0])

    def log_density(self, point: Array) -> float:
        white = blas.dtrmv(self.root, point - self.mean)
        return float(np.log(self.root.diagonal()).sum() - white @ white / 2)


def _newton(point: Array, sums: Array, design: Array, precision: Array) -> _Newton:
    energy, slope, curvature, _ = sums.reshape(len(sums), -1)
    hessian = (design * curvature) @ design.T + np.diag(precision)
    # LAPACK itself, since at this size NumPy's wrappers take ten times as long as the work.
    root, step, _ = lapack.dposv(hessian, design @ slope + precision * point)
    step /= max(1.0, np.abs(step).max())  # Far from the mode, a full Newton step overshoots.
    return _Newton(point, energy.sum() + precision @ point**2 / 2, point - step, root)


def _sample_levels_and_gain(
    rng: np.random.Generator, cells: Cells, draw: Draw, climbing: bool, terms: int
) -> tuple[Draw, Array]:
    """Levels and gain trade off, so Metropolis–Hastings moves them together: the gain's first ``terms``."""
    classes, sums = len(draw.levels), _statistics(cells, draw)
    # How each of them changes the log power of each class at each depth.
    design = np.empty((classes + terms, *sums.shape[1:]))
    design[:classes], design[classes:] = np.eye(classes)[..., None], cells.gain_basis.T[:terms, None]
    design, precision = design.reshape(len(design), -1), np.array([LEVEL_SPREAD**-2] * classes + [1] * terms)

    here = _newton(np.concatenate([draw.levels, draw.gain[:terms]]), sums, design, precision)
    point = here.draw(rng)
    proposal = Draw(
        draw.labels, point[:classes], draw.roughness, np.concatenate([point[classes:], draw.gain[terms:]])
    )
    proposed_sums = _statistics(cells, proposal)
    there = _newton(point, proposed_sums, design, precision)
    log_ratio = here.energy - there.energy + there.log_density(here.point) - here.log_density(point)
    accepted = log_ratio > -rng.exponential() or (climbing and there.energy < here.energy)
    return (proposal, proposed_sums) if accepted else (draw, sums)


def _sample_roughness(rng: np.random.Generator, cells: Cells, draw: Draw, sums: Array) -> Draw:
    counts = sums[3].sum(axis=1)
    walked = draw.roughness + rng.standard_normal(counts.size) * 2 / np.sqrt(counts + 16)
    inside = (walked > MIN_ROUGHNESS) & (walked < MAX_ROUGHNESS)
    proposal = replace(draw, roughness=np.where(inside, walked, draw.roughness))
    rise = (_statistics(cells, proposal)[0] - sums[0]).sum(axis=1)
    rise += counts * (_offsets(cells, proposal) - _offsets(cells, draw))
    return replace(
        draw, roughness=np.where(rise < rng.exponential(size=rise.size), proposal.roughness, draw.roughness)
    )
