"""A move of the dimmest class's ξ and standard deviation that carries the class's pixels along.

The scan hides most of a dim class. The hidden part follows those two and then holds them in place, so a Gibbs step
moves them by a small part of their posterior's width. Here each pixel in turn goes to the same quantile under their
new values. Its neighbours change with it, in the pattern that the scan notices least.

The opposite step, over the pixels in the opposite order, undoes the move. Each pixel's turn has a triangular
Jacobian. The class, the pattern and the step's length are the same both ways. So Metropolis–Hastings keeps the move
exact. ξ keeps its heading until a proposal is rejected, which is exact too, and wanders less.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import Classes, Problem, State
from sonobayes.core.gibbs.trf import prior_of_each_pixel
from sonobayes.core.loops.pixels import prior_energy
from sonobayes.core.loops.reshaping import NEIGHBOURHOOD, carry_pixels
from sonobayes.core.model import ggd, priors

LEAST_CLASS_SHARE = 0.01  # Of the pixels. The sampler is not tuned to a smaller class.
# The map of magnitudes is linear between those that these shares of the pixels exceed.
KNOT_SHARES = special.erfc(np.linspace(0, 3.2, 17))
# The step in log ξ is this over √(pixels × the pattern's cost). About half of such steps are accepted.
STRIDE = 7.5
STD_STRIDE = 2.5  # The step in the log standard deviation is up to this over √pixels, either way.
LEAST_COST = 0.1  # Added to a pattern's cost, since the map is not exact between its knots.
MOST_COST = (
    1.0  # Above this cost the scan shows over half of each pixel, and the Gibbs step alone is fast enough.
)


def reshaped(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """The draw after one proposal of a new ξ and standard deviation for the dimmest large class."""
    block, trf, dimensions = problem.block, state.trf, problem.dimensions
    assert block.neighbours is not None
    all_stds = state.classes.std(dimensions)
    label, *brighter = sorted(large_classes(state), key=all_stds.__getitem__)
    places = np.flatnonzero(state.labels == label)
    stds = all_stds[label] * np.exp([0, rng.uniform(-STD_STRIDE, STD_STRIDE) / math.sqrt(places.size)])
    pattern, cost = _least_noticed(*block.neighbours, stds.prod() / (dimensions * state.noise_variance))
    heading = state.heading or int(rng.choice([-1, 1]))
    step = heading * rng.uniform(0.7, 1.3) * min(STRIDE / math.sqrt(places.size * cost), 0.5)
    shapes = state.classes.shape[label] * np.exp([0, step])
    stays_dimmest = not brighter or stds[1] < all_stds[brighter[0]]
    if cost > MOST_COST or not stays_dimmest or not priors.MIN_SHAPE < shapes[1] < priors.MAX_SHAPE:
        return replace(state, heading=-heading)

    log_scales = ggd.log_scale_from_std(shapes, stds, dimensions)
    is_moved = np.arange(all_stds.size) == label
    classes = Classes(
        np.where(is_moved, shapes[1], state.classes.shape),
        np.where(is_moved, log_scales[1], state.classes.log_scale),
    )
    proposal = replace(state, trf=state.trf.copy(), classes=classes, heading=heading)
    energies = special.gammainccinv(dimensions / shapes[:, None], KNOT_SHARES)
    old, new = (energies ** (1 / shapes[:, None]) * np.exp(log_scales / shapes)[:, None]).astype(np.float32)
    # Pixels whose patterns overlap would wait for each other, so the next in turn lies two patterns further on.
    apart = 2 * NEIGHBOURHOOD[1]
    order = np.concatenate([places[first::apart] for first in range(apart)])
    order = order if step > 0 else order[::-1].copy()
    log_jacobian = step + carry_pixels(proposal.trf, order, pattern, old, new, dimensions)

    change = proposal.trf - trf
    contracted = block.contraction(change)
    # The rise of ‖y − Hx‖² / 2, over the block's bound. HᵀH is the bound times I − A.
    misfit = (np.vdot(change - contracted, trf + change / 2) - np.vdot(change, block.pull)).real
    of_class = places.size * ggd.log_normaliser(shapes, log_scales, dimensions)
    of_class += (np.log(stds) / priors.LOG_STD_SPREAD) ** 2 / 2
    rise = _energy(proposal) - _energy(state) + of_class[1] - of_class[0]
    if not log_jacobian - rise - misfit * block.bound / state.noise_variance > -rng.exponential():
        return replace(state, heading=-heading)
    # The reflection kernel's velocity must stay, so its image moves as m̄(x) does.
    return replace(
        proposal,
        auxiliary=state.auxiliary and replace(state.auxiliary, image=state.auxiliary.image + contracted),
    )


def large_classes(state: State) -> list[int]:
    """The classes that are large enough for the sampler to be tuned to them."""
    least = LEAST_CLASS_SHARE * state.labels.size
    return [
        label for label in range(state.classes.shape.size) if np.count_nonzero(state.labels == label) >= least
    ]


def _least_noticed(eigenvalues: Array, eigenvectors: Array, snr: float) -> tuple[Array, float]:
    """The pattern u with 1 at its centre that minimises ‖u‖² + snr ‖Hu‖², and its cost: that minimum less 1."""
    centre = len(eigenvalues) // 2
    weights = eigenvectors @ (eigenvectors[centre].conj() / (1 + float(snr) * eigenvalues))
    pattern = (weights / weights[centre]).reshape(NEIGHBOURHOOD)
    return pattern, max(1 / float(weights[centre].real) - 1, 0) + LEAST_COST


def _energy(state: State) -> float:
    return prior_energy(np.abs(state.trf).reshape(-1), *prior_of_each_pixel(state))
