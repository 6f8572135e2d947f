"""The Gibbs step for the labels."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import Problem, State
from sonobayes.core.loops.classes import class_energies
from sonobayes.core.loops.potts import potts_passes
from sonobayes.core.loops.vector_math import random_keys
from sonobayes.core.model import ggd

PASSES = 4  # Over the labels in a sweep. A further pass costs little, and lets the borders move further.


def sample_potts(
    rng: np.random.Generator,
    labels: Array,
    energies: Array,
    free: Array,
    beta: tuple[float, float],
    passes: int = 1,
    firmness: Array | float = 1,
) -> Array:
    """Redraw the ``free`` labels of one image, given minus their log likelihoods as ``(class, depth, line)``.

    ``firmness`` is the share of β that holds between each label and the next, along depth and across lines.
    """
    bonds = np.exp(np.reshape(beta, (2, 1, 1)) * firmness, dtype=np.float32)
    return potts_passes(labels, energies, free, bonds, random_keys(rng, 2 * passes))


def sample_labels(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    log2_magnitudes: Array,
    beta: tuple[float, float],
) -> Array:
    """Redraw the labels from their classes' densities at the TRF, and from their neighbours."""
    if problem.free is None:
        return state.labels
    shape, log_scale = state.classes.shape, state.classes.log_scale
    normalisers = ggd.log_normaliser(shape, log_scale, problem.dimensions)
    energies = class_energies(log2_magnitudes, shape, log_scale / np.log(2), normalisers)
    return sample_potts(
        rng, state.labels, energies.reshape(-1, *state.labels.shape), problem.free, beta, PASSES
    )
