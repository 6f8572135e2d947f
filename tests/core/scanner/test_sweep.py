"""The labels' sweep as a run takes it, with weights, a gain and a held label, against its posterior.

That is summed over every label map and integrated over the parameters, with SciPy's density for the cells. Then data
are drawn from the prior, and the truth must rank evenly among the draws.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from sonobayes.core.classes import law as laws
from sonobayes.core.classes.edges import Edges
from sonobayes.core.classes.law import Law, Prior
from sonobayes.core.echo.gain import Terms
from sonobayes.core.scanner import labelling
from sonobayes.core.scanner.labelling import Draw

f32 = np.float32
BETA, SPECKLES, HELD = (0.9, 0.3), 1.5, np.uint8([[0, 0, 2], [0, 0, 0]])
TERMS = Terms(f32([[-1], [1]]), f32([[0.5], [1], [1.5]]), np.array([0]), np.array([0]))
TILT, WEIGHT = TERMS.field(np.ones(1)), f32([[0.6, 1.7, 1.0], [0.0, 0.4, 2.0]])
LOG_POWER = f32([[[-1.4, 0.1, -0.5], [-0.6, 1.2, 0.9]], [[-0.2, -1.9, 2.4], [0.3, 0.2, 3.5]]])
PRIOR, GAIN = Prior(np.array([-0.8, 0.6]), np.array([3.0, 2.0])), np.array([-0.6])
SPAN = np.log(
    np.array([laws.LEAST_TAIL, laws.MOST_TAIL]) + 1 / SPECKLES
)  # On which the tails' prior is flat.
SWEEPS, MOST_SIGMAS = 5000, 4.0
EVEN = Edges(0, np.ones((2, 1, 1), np.float32), np.zeros(HELD.shape))


def cells_of(log_power=LOG_POWER, weight=WEIGHT, held=HELD):
    model = SimpleNamespace(terms=TERMS)
    return SimpleNamespace(
        log_power=log_power,
        speckles=SPECKLES,
        weight=weight,
        held=held,
        gain_model=model,
        emphasis=1,
        edges=EVEN,
    )


def density(mean, tail):
    return stats.betaprime(SPECKLES, 1 / tail, scale=np.exp(mean) / (SPECKLES * tail))


def label_statistics(labels):
    along, across = labels[..., 0, :] == labels[..., 1, :], labels[..., 1:] == labels[..., :-1]
    return [*labels[..., HELD == 0].T, along.mean(axis=-1), across.mean(axis=(-2, -1))]


def law_statistics(dim, bright, *tails):
    return [dim, bright, (dim + 0.8) ** 2, (bright - 0.6) ** 2, bright * tails[1], *tails]


@pytest.fixture(scope="module")
def exact(potts_table):
    maps, log_potts = potts_table(HELD.shape, 2, BETA)
    allowed = (maps[:, HELD > 0] == HELD[HELD > 0] - 1).all(axis=1)
    axes = list(PRIOR.mean[:, None] + np.linspace(-4.5, 4.5, 15) / np.sqrt(PRIOR.precision[:, None]))
    nodes, masses = np.polynomial.legendre.leggauss(7)
    tails = np.exp(SPAN.mean() + nodes * np.ptp(SPAN) / 2) - 1 / SPECKLES
    point = np.reshape(np.meshgrid(*axes, tails, tails, indexing="ij"), (4, -1))
    log_prior = np.resize(np.log(np.outer(masses, masses)), point.shape[1])
    log_mass = log_potts[allowed, None] + log_prior - PRIOR.precision @ (point[:2].T - PRIOR.mean).T ** 2 / 2
    for cell in np.ndindex(HELD.shape):
        law = density(point[:2] + GAIN * TILT[cell], point[2:])
        by_class = WEIGHT[cell] * sum(law.logpdf(np.exp(part[cell])) for part in LOG_POWER)
        log_mass += by_class[maps[allowed][:, *cell]]
    mass = special.softmax(log_mass)
    return np.r_[
        label_statistics(maps[allowed]) @ mass.sum(axis=1), law_statistics(*point) @ mass.sum(axis=0)
    ]


def chain(rng, sweeps, cells, prior=PRIOR, beta=BETA, gain=GAIN):
    draw, rows = Draw(cells.held // 2, Law(np.zeros(2), np.full(2, 0.5), gain)), []
    for _ in range(sweeps):
        draw = labelling.sweep(rng, cells, prior, draw, beta)
        rows.append((draw.labels, np.r_[draw.law.levels, draw.law.tails]))
    return map(np.array, zip(*rows, strict=True))


@pytest.fixture
def worst_error(exact, errors_in_sigmas):
    def measure(sweeps, weight=WEIGHT, **model):
        labels, laws = chain(np.random.default_rng(0), sweeps, cells_of(weight=weight), **model)
        assert (labels[:, 0, 2] == 1).all()
        sigmas, error = errors_in_sigmas(
            np.transpose(label_statistics(labels) + law_statistics(*laws.T))[50:], exact
        )
        return np.abs(sigmas).max(), error.max()

    return measure


def test_the_sweep_samples_its_posterior(worst_error):
    sigmas, error = worst_error(SWEEPS)
    assert sigmas < MOST_SIGMAS
    assert error < 0.1, "A chain that wanders widely enough passes for any posterior."


@pytest.mark.parametrize(
    "fault",
    [
        {"prior": replace(PRIOR, precision=PRIOR.precision / 2)},
        {"gain": 0 * GAIN},
        {"weight": np.sign(WEIGHT)},
        {"beta": BETA[::-1]},
    ],
    ids=["prior too wide", "no gain", "no weights", "β transposed"],
)
def test_the_same_test_fails_for_another_model(worst_error, fault):
    assert worst_error(SWEEPS // 3, **fault)[0] > MOST_SIGMAS


def test_the_same_test_fails_without_the_normalising_constant(worst_error, monkeypatch):
    monkeypatch.setattr(laws, "normalisers", lambda speckles, tails: np.zeros(tails.size, f32))
    assert worst_error(SWEEPS)[0] > MOST_SIGMAS


def test_a_redrawn_gain_leaves_the_fits_gaussian_as_it_is():
    rng = np.random.default_rng(0)
    root = np.triu(rng.uniform(-1, 1, (5, 5))) + 2 * np.eye(5)
    covariance, centre = (
        np.linalg.inv(root.T @ root),
        Law(np.array([1.0, 2.0]), np.ones(2), np.array([3.0, 4, 5])),
    )
    doubt = labelling.GainDoubt.of(centre, root)
    before = rng.multivariate_normal(centre.point, covariance, 20_000)
    after = np.array([doubt.redrawn(rng, centre.at(point)).point for point in before])
    np.testing.assert_allclose(after.mean(axis=0), centre.point, atol=0.02)
    np.testing.assert_allclose(np.cov(after.T), covariance, atol=0.02)
    assert abs(np.corrcoef(before[:, -1], after[:, -1])[0, 1]) < 0.03


@pytest.mark.parametrize(("weight", "is_calibrated"), [(1, True), (4, False)])
def test_a_truth_from_the_prior_ranks_evenly_among_the_draws(potts_table, weight, is_calibrated):
    (maps, log_potts), rng, ranks = potts_table(HELD.shape, 2, BETA), np.random.default_rng(1), []
    for _ in range(150 if is_calibrated else 60):
        labels = rng.choice(maps, p=special.softmax(log_potts))
        point, tails = (
            rng.normal(PRIOR.mean, PRIOR.precision**-0.5),
            np.exp(rng.uniform(*SPAN, 2)) - 1 / SPECKLES,
        )
        power = density(point[labels] + GAIN * TILT, tails[labels]).rvs((2, *HELD.shape), rng)
        cells = cells_of(np.log(power).astype(f32), np.full(HELD.shape, weight, f32), 0 * HELD)
        _, drawn = chain(rng, 30, cells)
        ranks.append(np.sum(drawn[9::5] < np.r_[point, tails], axis=0))
    counts = np.array([np.bincount(each, minlength=6) for each in np.transpose(ranks)])
    least = min(stats.chisquare(counts, axis=1).pvalue.min(), stats.chisquare(counts.sum(axis=0)).pvalue)
    assert (least > 0.002) == is_calibrated
