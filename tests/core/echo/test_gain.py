"""The terms' products against the columns of a matrix, and the gain that slopes suggest."""

import pickle

import numpy as np
import pytest

from sonobayes.core.echo.gain import gain_model

SHAPES = pytest.mark.parametrize("shape", [(1, 1), (2, 9), (41, 17)])


def model(shape, **terms):
    return gain_model(shape, 0.0, **{"has_gain": True} | terms)


def columns(terms):
    pairs = zip(terms.rows, terms.lines, strict=True)
    return np.array([np.outer(terms.along[:, row], terms.across[:, line]) for row, line in pairs])


@SHAPES
def test_the_field_is_the_sum_of_its_terms(shape):
    terms = model(shape).terms
    coefficients = np.random.default_rng(0).standard_normal(terms.rows.size)
    np.testing.assert_allclose(
        terms.field(coefficients), np.tensordot(coefficients, columns(terms), 1), atol=1e-4
    )


@SHAPES
def test_projecting_is_the_adjoint_of_the_field_also_for_a_stack(shape):
    terms, rng = model(shape).terms, np.random.default_rng(0)
    coefficients, images = rng.standard_normal(terms.rows.size), rng.standard_normal((3, *shape))
    expected = np.sum(images * terms.field(coefficients), axis=(1, 2))
    np.testing.assert_allclose(terms.project(images) @ coefficients, expected, atol=1e-4)


@SHAPES
def test_the_gram_matrix_weighs_each_pair_of_terms_also_after_a_journey(shape):
    terms, weight = model(shape).terms, np.random.default_rng(0).random(shape)
    expected = np.einsum("irl,rl,jrl->ij", columns(terms), weight, columns(terms))
    np.testing.assert_allclose(terms.gram(weight), expected, atol=1e-4)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(terms)).gram(weight), terms.gram(weight))


def test_no_term_is_constant_as_that_is_the_levels_job():
    assert np.ptp(columns(model((41, 17)).terms), axis=(1, 2)).min() > 0.01


def test_a_gain_that_is_not_fitted_is_flat():
    without = model((30, 20), has_gain=False, has_offset=True)
    np.testing.assert_array_equal(without.gain(np.ones(without.terms.rows.size)), np.zeros((30, 20)))


def test_uneven_tissue_stiffens_the_wide_terms_and_spares_the_narrow():
    even, uneven = (gain_model((80, 40), unevenness, has_gain=True) for unevenness in (0.0, 0.2))
    kept = np.sqrt(uneven.variances / even.variances)
    assert (kept[0], kept.max()) == pytest.approx((1 / 5, 8 / 9))


def test_a_step_between_tissues_is_not_taken_for_gain():
    gain, depth = model((80, 40)), np.linspace(0, 1, 80, dtype=np.float32)[:, None] * np.ones(40, np.float32)
    found = gain.terms.field(gain.from_slopes(-2 * depth + 3 * (depth > 0.5), depth >= 0))
    assert np.std(found + 2 * depth) < 0.1
