"""The labels' sweep as a run takes it, with weights, a gain, an anchor and a held label, against its posterior.

That is summed over every label map and integrated over the parameters, with SciPy's density for the cells.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.scanner import classes, labelling
from sonobayes.core.scanner.cells import Grains
from sonobayes.core.scanner.classes import Law, Powers
from sonobayes.core.scanner.gain import Gain, gain_terms

f32 = np.float32
BETA, EXPONENTS, HELD = (0.9, 0.3), np.array([0.45, 0.8]), np.uint8([[0, 0, 2], [0, 0, 0]])
TILT = np.outer([-1, 1], [0.5, 1, 1.5]) * 0.4  # The gain's one term.
POOLED = Powers(
    log_power=f32([[-1.4, 0.1, -0.5], [-0.6, 1.2, 0.9]]),
    weight=f32([[0.6, 1.7, 1.0], [0.0, 0.4, 2.0]]),
    looks=2.5,
    gain=Gain(f32([[-1], [1]]), f32([[0.5], [1], [1.5]]), np.array([0]), np.array([0]), np.array([0.4])),
    emphasis=3.0,
    usual_gain=np.array([-0.4]),
    anchor=(np.array([-0.8, 0.6, 0.3]), np.array([[3.0, 0.5, 1.0], [0.5, 2.0, -0.7], [1.0, -0.7, 2.0]])),
)
GRAINS = Grains(
    Powers(
        np.log(np.random.default_rng(0).exponential(size=(2, 12)) ** [[1.6], [1]], dtype=f32),
        np.linspace(0, 1, 24, dtype=f32).reshape(12, 2).T.copy(),
        1.0,
        gain_terms((2, 12), is_fitted=False),
    ),
    np.uint8([[0] * 12, [1] * 12]),
)
SWEEPS, MOST_SIGMAS = 5000, 4.0


def log_likelihood(powers, cell, level, exponent):
    shapes = powers.looks / exponent, exponent
    scale = np.exp(level) / stats.gengamma.mean(*shapes)
    return powers.weight[cell] * stats.gengamma.logpdf(np.exp(powers.log_power[cell]), *shapes, scale=scale)


def label_statistics(labels):
    along, across = labels[..., 0, :] == labels[..., 1, :], labels[..., 1:] == labels[..., :-1]
    return [*labels[..., HELD == 0].T, along.mean(axis=-1), across.mean(axis=(-2, -1))]


def law_statistics(dim, bright, gain):
    return [dim, bright, gain, (dim + 0.8) ** 2, (bright - 0.6) ** 2, gain**2, bright * gain]


def grain_statistics(level, exponent):
    return [level, np.abs(level), exponent, np.log(exponent)]


@pytest.fixture(scope="module")
def exact(potts_table):
    maps, log_potts = potts_table(HELD.shape, 2, BETA)
    allowed = (maps[:, HELD > 0] == HELD[HELD > 0] - 1).all(axis=1)
    point = np.reshape(np.meshgrid(*[np.linspace(-3.6, 3.6, 31)] * 3), (3, -1))
    away = point - POOLED.anchor[0][:, None]
    log_prior = -np.sum(away * (POOLED.anchor[1] @ away), axis=0) / 2
    log_prior += stats.norm.logpdf(point[2], POOLED.usual_gain, POOLED.emphasis**-0.5)
    log_mass = (
        log_potts[allowed, None]
        + log_prior
        + stats.norm.logpdf(point[:2], 0, classes.LEVEL_SPREAD).sum(axis=0)
    )
    for cell in np.ndindex(HELD.shape):
        by_class = log_likelihood(POOLED, cell, point[:2] + point[2] * TILT[cell], EXPONENTS[:, None])
        log_mass += by_class[maps[allowed][:, *cell]]
    mass = special.softmax(log_mass)
    means = [*label_statistics(maps[allowed]) @ mass.sum(axis=1), *law_statistics(*point) @ mass.sum(axis=0)]

    edges = np.linspace(*GRAINS.powers.exponents, 41)
    level, exponent = np.reshape(np.meshgrid(np.linspace(-5, 8, 131), (edges[1:] + edges[:-1]) / 2), (2, -1))
    for row in range(2):
        log_mass = sum(log_likelihood(GRAINS.powers, (row, line), level, exponent) for line in range(12))
        mass = special.softmax(log_mass + stats.norm.logpdf(level, 0, classes.LEVEL_SPREAD))
        means += [*grain_statistics(level, exponent) @ mass]
    return np.array(means)


@pytest.fixture
def worst_error(exact, errors_in_sigmas):
    def measure(sweeps, pooled=POOLED, beta=BETA):
        cells, labels = SimpleNamespace(pooled=pooled, held=HELD), HELD // 2
        law, grain = Law(np.zeros(2), EXPONENTS, np.zeros(1)), Law(np.zeros(2), np.ones(2) / 2, np.empty(0))
        roots = (
            classes.information_root(pooled, labels, law),
            classes.information_root(GRAINS.powers, GRAINS.labels, grain),
        )
        draw, rng, rows = (
            labelling.Draw(labels, law, grain, roots, 2.0, np.zeros(2)),
            np.random.default_rng(0),
            [],
        )
        target = labelling.Labelling(cells, GRAINS, 2, False, 1.0, np.zeros(2), np.zeros(2))
        for _ in range(sweeps):
            draw, _ = target.sweep(rng, draw, Tuning(beta), None)
            assert draw.labels[0, 2] == 1
            rows.append(
                (draw.labels, [*draw.law.levels, *draw.law.gain], draw.grain.levels, draw.grain.exponents)
            )
        labels, point, levels, exponents = map(np.array, zip(*rows[50:], strict=True))
        statistics = label_statistics(labels) + law_statistics(*point.T)
        for row in range(2):
            statistics += grain_statistics(levels[:, row], exponents[:, row])
        sigmas, error = errors_in_sigmas(np.transpose(statistics), exact)
        return np.abs(sigmas).max(), error.max()

    return measure


def test_the_sweep_samples_its_posterior(worst_error):
    sigmas, error = worst_error(SWEEPS)
    assert sigmas < MOST_SIGMAS
    assert error < 0.1, "A chain that wanders widely enough passes for any posterior."


@pytest.mark.parametrize(
    "fault",
    [
        {"pooled": replace(POOLED, anchor=None)},
        {"pooled": replace(POOLED, usual_gain=0.0)},
        {"pooled": replace(POOLED, weight=np.sign(POOLED.weight))},
        {"beta": BETA[::-1]},
    ],
    ids=["no anchor", "gain off centre", "no weights", "β transposed"],
)
def test_the_same_test_fails_for_another_model(worst_error, fault):
    assert worst_error(SWEEPS // 3, **fault)[0] > MOST_SIGMAS


def test_the_same_test_fails_without_the_normalising_constant(worst_error, monkeypatch):
    monkeypatch.setattr(classes, "_normalisers", lambda powers, law: 0 * law.exponents)
    assert worst_error(SWEEPS // 10)[0] > MOST_SIGMAS


def test_the_same_test_fails_without_the_density_of_the_way_back(worst_error, monkeypatch):
    monkeypatch.setattr(classes, "blas", SimpleNamespace(dtrmv=lambda root, step: 0 * step))
    assert worst_error(SWEEPS // 3)[0] > MOST_SIGMAS
