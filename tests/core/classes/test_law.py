"""The classes' law against SciPy's beta prime, and its fit against the truth of cells that follow it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from sonobayes.core.classes import law as laws
from sonobayes.core.classes.edges import Edges
from sonobayes.core.classes.fit import ClassFit, climbed
from sonobayes.core.classes.law import Law
from sonobayes.core.echo.gain import gain_model

SHAPE, SPECKLES = (70, 70), 1.2
GAIN = gain_model(SHAPE, 0.0, has_gain=True)
LABELS = (np.hypot(*np.indices(SHAPE) - 30) < 20).astype(np.uint8)
LEVELS, TAILS = np.array([-0.5, 2.0]), np.array([0.05, 0.6])
EVEN = Edges(0, np.ones((2, *SHAPE), np.float32), np.zeros(SHAPE))


def density(level, tail):
    return stats.betaprime(SPECKLES, 1 / tail, scale=np.exp(level) / (SPECKLES * tail))


def drawn(gain_size):
    rng = np.random.default_rng(0)
    law = Law(LEVELS, TAILS, gain_size * rng.normal(0, np.sqrt(GAIN.variances)))
    power = density(LEVELS[LABELS] + GAIN.terms.field(law.gain), TAILS[LABELS]).rvs((2, *SHAPE), rng)
    weight, held = np.ones(SHAPE, np.float32), np.zeros(SHAPE, np.uint8)
    log_power = np.log(power, dtype=np.float32)
    return law, SimpleNamespace(
        log_power=log_power,
        speckles=SPECKLES,
        weight=weight,
        gain_model=GAIN,
        held=held,
        emphasis=1,
        edges=EVEN,
    )


def test_the_energies_are_those_of_a_beta_prime_density_of_the_log_power():
    law, cells = drawn(0.3)
    means = LEVELS[:, None, None, None] + GAIN.terms.field(law.gain)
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
    shapes = laws.shapes_of(law.tails)
    assert shapes[0] == 2 and shapes[1] < 0.6


@pytest.mark.parametrize("gain_size", [0.0, 0.4])
def test_the_fit_finds_the_labels_the_classes_and_the_gain(gain_size):
    law, cells = drawn(gain_size)
    start = np.float32([np.roll(LABELS, 4) == label for label in range(2)])
    first = Law(np.array([0.0, 1.0]), np.full(2, 0.25), 0 * law.gain)
    fit = climbed(cells, ClassFit(start, first, np.empty(0)), 15)
    assert np.mean(fit.probability.argmax(axis=0) == LABELS) > 0.98
    assert np.diff(fit.law.levels) == pytest.approx(2.5, abs=0.25)
    assert fit.law.tails == pytest.approx(TAILS, rel=0.25), "About one step of their grid."
    assert np.std(GAIN.terms.field(fit.law.gain - law.gain)) < 0.1
