"""The label step against exact enumeration."""

import numpy as np
from scipy import special

from sonobayes.core.gibbs.labels import sample_labels, sample_potts
from sonobayes.core.gibbs.state import Classes, Problem, State, make_block


def test_labels_agree_with_enumeration(dimensions, white, potts_table, errors_in_sigmas):
    rng, shape, beta = np.random.default_rng(0), (3, 3), (0.9, 0.3)
    shapes, scales, trf = np.array([2.0, 1.1, 0.7]), np.array([1.0, 1.3, 0.8]), white(rng, shape, dimensions)
    free, labels = np.ones(shape, bool), np.full(shape, 2, np.uint8)
    free[0, 1] = False

    order = dimensions / shapes
    log_density = (
        -(np.abs(trf)[..., None] ** shapes) / scales - order * np.log(scales) - special.gammaln(1 + order)
    )
    maps, log_prior = potts_table(shape, 3, beta)
    log_likelihood = log_density[(*np.indices(shape), maps)].sum(axis=(1, 2))
    mass = special.softmax(np.where(maps[:, 0, 1] == 2, log_prior + log_likelihood, -np.inf))

    def statistics(maps):
        """Each free pixel's class, and whether each pair of neighbours is alike."""
        events = (
            maps[:, free, None] == np.arange(3),
            maps[:, 1:] == maps[:, :-1],
            maps[..., 1:] == maps[..., :-1],
        )
        return np.hstack([event.reshape(len(maps), -1) for event in events])

    problem = Problem(make_block(trf, np.ones((1, 1))), free)
    magnitudes, draws = np.log2(np.abs(trf)).astype(np.float32).ravel(), [labels]
    for _ in range(12_000):
        state = State(trf, draws[-1], Classes(shapes, np.log(scales)), 1.0)
        draws.append(sample_labels(rng, problem, state, magnitudes, beta))

    sigmas, error = errors_in_sigmas(statistics(np.array(draws[30:])), mass @ statistics(maps))
    assert np.abs(sigmas).max() < 4.3
    assert error.max() < 0.01
    assert (np.array(draws)[:, 0, 1] == 2).all()


def test_moves_half_way_round_agree_with_enumeration(potts_table, errors_in_sigmas):
    rng, shape, beta = np.random.default_rng(0), (2, 3), (0.9, 0.3)
    energies, (maps, log_prior) = rng.standard_normal((3, *shape), np.float32), potts_table(shape, 3, beta)
    mass = special.softmax(log_prior - energies[(maps, *np.indices(shape))].sum(axis=(1, 2)))

    def statistics(maps):
        events = maps[..., None] == np.arange(3), maps[:, 1:] == maps[:, :-1], maps[..., 1:] == maps[..., :-1]
        return np.hstack([event.reshape(len(maps), -1) for event in events])

    draws = [np.zeros(shape, np.uint8)]
    for _ in range(12_000):
        draws.append(sample_potts(rng, draws[-1], energies, np.ones(shape, bool), beta, passes=4))
    sigmas, error = errors_in_sigmas(statistics(np.array(draws[30:])), mass @ statistics(maps))
    assert np.abs(sigmas).max() < 4.3
    assert error.max() < 0.01
