"""The classes' law on cells, against SciPy's generalized gamma distribution."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from sonobayes.core.scanner import classes
from sonobayes.core.scanner.classes import Law, Powers
from sonobayes.core.scanner.gain import gain_terms

LOOKS, EMPHASIS, USUAL_GAIN = 2.5, 3.0, 0.4


def power_law(level, exponent):
    """The density ∝ P^(L−1) exp(−L (P/s)^a) whose mean is exp(level)."""
    shapes = LOOKS / exponent, exponent
    return stats.gengamma(*shapes, scale=np.exp(level) / stats.gengamma.mean(*shapes))


def drawn(shape):
    """Cells of two classes under a gain, with uneven weights of which some are 0."""
    rng, gain = np.random.default_rng(0), gain_terms(shape)
    law = Law(np.array([-1.0, 0.7]), np.array([0.4, 0.8]), 0.3 * rng.standard_normal(gain.spreads.size))
    labels, weight = rng.integers(2, size=shape, dtype=np.uint8), np.maximum(rng.uniform(-0.2, 1.5, shape), 0)
    power = power_law(law.levels[labels] + gain.field(law.gain), law.exponents[labels]).rvs(random_state=rng)
    powers = Powers(
        np.log(power, dtype=np.float32),
        weight.astype(np.float32),
        LOOKS,
        gain,
        EMPHASIS,
        usual_gain=USUAL_GAIN,
    )
    return powers, labels, law


def cell_costs(powers, labels, law):
    """Minus each cell's weighted log density of its log power."""
    density = power_law(law.levels[labels] + powers.gain.field(law.gain), law.exponents[labels])
    return -powers.weight * (density.logpdf(np.exp(powers.log_power, dtype=float)) + powers.log_power)


def test_energies_are_the_weighted_log_density_under_the_gain():
    powers, labels, law = drawn((9, 7))
    expected = [cell_costs(powers, np.full_like(labels, label), law) for label in range(2)]
    np.testing.assert_allclose(classes.energies(powers, law), expected, rtol=1e-4, atol=1e-4)
    total = cell_costs(powers, labels, law).sum() + EMPHASIS * np.sum((law.gain - USUAL_GAIN) ** 2) / 2
    assert classes.energy(powers, labels, law) == pytest.approx(total, rel=1e-4)


def test_the_information_is_the_variance_of_the_score_plus_the_priors_precision():
    powers, labels, law = drawn((9, 7))
    quantiles, rates = (np.arange(20_000) + 0.5) / 20_000, []
    for exponent in law.exponents:
        power = power_law(0, exponent).ppf(quantiles)
        above, below = (power_law(step, exponent).logpdf(power) for step in (1e-4, -1e-4))
        rates.append(np.var((above - below) / 2e-4))
    terms = np.array([labels == 0, labels == 1, *map(powers.gain.field, np.eye(law.gain.size))])
    expected = np.einsum("irl,rl,jrl->ij", terms, powers.weight * np.array(rates)[labels], terms)
    expected += np.diag([classes.LEVEL_SPREAD**-2] * 2 + [EMPHASIS] * law.gain.size)

    root = classes.information_root(powers, labels, law)
    np.testing.assert_allclose(root.T @ root, expected, rtol=2e-3, atol=0.01)
    mean, precision = classes.anchored(powers, labels, law, 2.0).anchor
    np.testing.assert_array_equal(mean, [*law.levels, *law.gain])
    np.testing.assert_allclose(precision, 2 * expected, rtol=2e-3, atol=0.02)


def test_improving_ends_where_an_optimiser_does():
    powers, labels, truth = drawn((40, 30))
    gain = powers.gain
    powers = replace(
        powers, gain=replace(gain, rows=gain.rows[:2], lines=gain.lines[:2], spreads=gain.spreads[:2])
    )

    def cost(point):
        law = Law(*point.reshape(3, 2))
        prior = (
            EMPHASIS * np.sum((law.gain - USUAL_GAIN) ** 2)
            + law.levels @ law.levels / classes.LEVEL_SPREAD**2
        )
        return cell_costs(powers, labels, law).sum() + prior / 2

    start = [*truth.levels, *truth.exponents, 0, 0]
    best = optimize.minimize(
        cost,
        start,
        bounds=[(-3, 3)] * 2 + [(0.15, 1.4)] * 2 + [(-3, 3)] * 2,
        jac="3-point",
        options={"finite_diff_rel_step": 1e-3},
    )
    law = Law(np.zeros(2), np.ones(2), np.zeros(2))
    for _ in range(15):
        law = classes.improved(powers, labels, law)
    np.testing.assert_allclose([*law.levels, *law.exponents, *law.gain], best.x, atol=0.01)


def test_moments_find_the_law_that_the_cells_were_drawn_from():
    powers, labels, truth = drawn((300, 200))
    law = classes.by_moments(powers, labels, Law(np.zeros(2), np.ones(2), truth.gain))
    np.testing.assert_allclose(law.levels, truth.levels, atol=0.05)
    np.testing.assert_allclose(law.exponents, truth.exponents, rtol=0.08)
