"""The classes' law against SciPy's beta prime, and its fit against the truth of cells that follow it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from sonobayes.core.classes import law as laws
from sonobayes.core.classes.fit import ClassFit, climbed, drift_evidence
from sonobayes.core.classes.law import Law
from sonobayes.core.echo.gain import SIZES, smooth_terms
from sonobayes.core.loops.law_moves import leapfrog

SHAPE, LOOKS = (70, 70), 1.2
SMOOTH = smooth_terms(SHAPE, 0.0, has_gain=False, has_drift=True)
LABELS = (np.hypot(*np.indices(SHAPE) - 30) < 20).astype(np.uint8)
LEVELS, TAILS = np.array([-0.5, 2.0]), np.array([0.05, 0.6])


def density(level, tail):
    return stats.betaprime(LOOKS, 1 / tail, scale=np.exp(level) / (LOOKS * tail))


def drawn(drift_size):
    rng = np.random.default_rng(0)
    law = Law(LEVELS, TAILS, rng.normal(0, np.sqrt(SMOOTH.variances(drift_size))))
    power = density(LEVELS[LABELS] + SMOOTH.terms.field(law.smooth), TAILS[LABELS]).rvs((2, *SHAPE), rng)
    weight, held = np.ones(SHAPE, np.float32), np.zeros(SHAPE, np.uint8)
    log_power = np.log(power, dtype=np.float32)
    return law, SimpleNamespace(
        log_power=log_power, speckles=LOOKS, weight=weight, smooth=SMOOTH, held=held, continuum=1
    )


def test_the_energies_are_those_of_a_beta_prime_density_of_the_log_power():
    law, cells = drawn(0.3)
    means = LEVELS[:, None, None, None] + SMOOTH.terms.field(law.smooth)
    expected = density(means, TAILS[:, None, None, None]).logpdf(np.exp(cells.log_power)) + cells.log_power
    np.testing.assert_allclose(
        laws.under_each_class(cells, law)[0], -expected.sum(axis=1), rtol=1e-4, atol=1e-4
    )


def test_the_information_is_the_variance_of_the_slope():
    law, cells = drawn(0.0)
    slopes = laws.under_each_class(cells, law)[1]
    variances = [slopes[label][label == LABELS].var() for label in range(2)]
    assert laws.information(cells, law).ravel() == pytest.approx(variances, rel=0.1)


def test_plain_speckle_has_a_shape_of_two_and_a_tail_lowers_it():
    law = Law(np.zeros(2), np.array([laws.LEAST_TAIL, 1.0]), np.empty(0))
    assert law.shapes[0] == 2 and law.shapes[1] < 0.6
    np.testing.assert_allclose(laws.tails_of(law.shapes), law.tails)


@pytest.mark.parametrize(("size", "low", "high"), [(0.0, 0.0, 0.03), (0.4, 0.15, 0.45)])
def test_the_fit_finds_the_labels_the_classes_and_whether_there_is_a_drift(size, low, high):
    law, cells = drawn(size)
    start = np.float32([np.roll(LABELS, 4) == label for label in range(2)])
    first = Law(np.array([0.0, 1.0]), np.full(2, 0.25), 0 * law.smooth)
    fit = climbed(cells, ClassFit(start, first, (SIZES[8], 0), np.empty(0)), 15)
    assert np.mean(fit.probability.argmax(axis=0) == LABELS) > 0.98
    assert np.diff(fit.law.levels) == pytest.approx(2.5, abs=0.25)
    assert fit.law.tails == pytest.approx(TAILS, rel=0.25), "About one step of their grid."
    assert low <= fit.drift[0] <= high
    assert np.std(SMOOTH.terms.field(fit.law.smooth - law.smooth)) < 0.2, "Half of the larger drift."


@pytest.mark.parametrize("waves", [1, 2, 30])
def test_the_drifts_evidence_is_that_of_dense_algebra(waves):
    rng = np.random.default_rng(0)
    root, pull = 10 * rng.standard_normal((waves, max(waves // 2, 1))), rng.standard_normal(waves)
    matrices = np.eye(waves) + SIZES[:, None, None] ** 2 * (root @ root.T)
    expected = SIZES**2 * (np.linalg.inv(matrices) @ pull @ pull) - 4 * np.linalg.slogdet(matrices)[1]
    np.testing.assert_allclose(drift_evidence(root @ root.T, pull, 4), expected, rtol=1e-9)


def test_the_leapfrog_follows_the_energy_and_can_be_reversed():
    (law, cells), rng = drawn(0.3), np.random.default_rng(1)
    prior = laws.Prior(0 * law.point, np.r_[1, 1, 1 / SMOOTH.variances(0.3)])
    members = np.float32([label == LABELS for label in range(2)])
    root = laws.curvature_root(cells, prior, members * laws.information(cells, law)).T.copy()
    target = laws.flat(cells), LABELS.ravel(), TAILS, prior.mean, prior.precision, root, 0.05, 20

    def energy(point):
        moved = law.at(point)
        return np.sum(members * laws.under_each_class(cells, moved)[0], dtype=float) + prior.energy(moved)

    point, momentum = law.point, (first := rng.standard_normal(len(root))).copy()
    rise = leapfrog(*target, point, momentum)
    assert rise == pytest.approx(energy(point) - energy(law.point), abs=0.05)
    assert rise == pytest.approx((first @ first - momentum @ momentum) / 2, abs=0.05)
    assert np.linalg.norm(root.T @ (point - law.point)) > np.linalg.norm(first) / 2
    leapfrog(*target, point, -momentum)
    np.testing.assert_allclose(point, law.point, atol=1e-4)
