"""The terms' products against the columns of a matrix, and the drift's prior against its stated covariance."""

import pickle

import numpy as np
import pytest

from sonobayes.core.echo.gain import LEAST_REACH, smooth_terms

SHAPES = pytest.mark.parametrize("shape", [(1, 1), (2, 9), (41, 17)])


def smooth(shape, **terms):
    return smooth_terms(shape, 0.0, **{"has_gain": True, "has_drift": True} | terms)


def columns(terms):
    pairs = zip(terms.rows, terms.lines, strict=True)
    return np.array([np.outer(terms.along[:, row], terms.across[:, line]) for row, line in pairs])


@SHAPES
def test_the_field_is_the_sum_of_its_terms(shape):
    terms = smooth(shape).terms
    coefficients = np.random.default_rng(0).standard_normal(terms.rows.size)
    np.testing.assert_allclose(
        terms.field(coefficients), np.tensordot(coefficients, columns(terms), 1), atol=1e-4
    )


@SHAPES
def test_projecting_is_the_adjoint_of_the_field_also_for_a_stack(shape):
    terms, rng = smooth(shape).terms, np.random.default_rng(0)
    coefficients, images = rng.standard_normal(terms.rows.size), rng.standard_normal((3, *shape))
    expected = np.sum(images * terms.field(coefficients), axis=(1, 2))
    np.testing.assert_allclose(terms.project(images) @ coefficients, expected, atol=1e-4)


@SHAPES
def test_the_gram_matrix_weighs_each_pair_of_terms_also_after_a_journey(shape):
    terms, weight = smooth(shape).terms, np.random.default_rng(0).random(shape)
    expected = np.einsum("irl,rl,jrl->ij", columns(terms), weight, columns(terms))
    np.testing.assert_allclose(terms.gram(weight), expected, atol=1e-4)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(terms)).gram(weight), terms.gram(weight))


def test_no_term_is_constant_as_that_is_the_levels_job():
    assert np.ptp(columns(smooth((41, 17)).terms), axis=(1, 2)).min() > 0.01


def test_a_gain_that_is_not_fitted_is_flat():
    without = smooth((30, 20), has_gain=False)
    np.testing.assert_array_equal(without.gain(np.ones(without.terms.rows.size)), np.zeros((30, 20)))


def test_the_drift_has_its_size_and_reach():
    drift = smooth((70, 70), has_gain=False)
    waves = columns(drift.terms)[:, 35]
    covariance = (drift.variances(2.0) * waves[:, 35]) @ waves[:, 35:50]
    np.testing.assert_allclose(covariance, 4 * np.exp(-((np.arange(15) / LEAST_REACH) ** 2) / 2), atol=0.35)


def test_a_step_between_tissues_is_not_taken_for_gain():
    gain, depth = smooth((80, 40)), np.linspace(0, 1, 80, dtype=np.float32)[:, None] * np.ones(40, np.float32)
    found = gain.terms.field(gain.within_regions(-2 * depth + 3 * (depth > 0.5), depth >= 0, 0))
    assert np.std(found + 2 * depth) < 0.1
