"""The gain's products against its terms, written out as the columns of a matrix."""

import numpy as np
import pytest

from sonobayes.core.scanner.gain import gain_terms

SHAPES = pytest.mark.parametrize("shape", [(1, 1), (2, 9), (41, 17)])


def columns(gain):
    terms = zip(gain.rows, gain.lines, gain.spreads, strict=True)
    return np.array(
        [spread * np.outer(gain.along[:, row], gain.across[:, line]) for row, line, spread in terms]
    )


@SHAPES
def test_the_field_is_the_sum_of_its_terms(shape):
    gain = gain_terms(shape)
    coefficients = np.random.default_rng(0).standard_normal(gain.spreads.size)
    expected = np.tensordot(coefficients, columns(gain), 1)
    np.testing.assert_allclose(gain.field(coefficients), expected, atol=1e-5)
    assert gain.at_middle(coefficients) == pytest.approx(expected[shape[0] // 2].mean(), abs=1e-5)


@SHAPES
def test_projecting_is_the_adjoint_of_the_field_also_for_a_stack(shape):
    gain, rng = gain_terms(shape), np.random.default_rng(0)
    coefficients, images = rng.standard_normal(gain.spreads.size), rng.standard_normal((3, *shape))
    expected = np.sum(images * gain.field(coefficients), axis=(1, 2))
    np.testing.assert_allclose(gain.project(images) @ coefficients, expected, atol=1e-4)


@SHAPES
def test_the_gram_matrix_weighs_each_pair_of_terms(shape):
    gain, weight = gain_terms(shape), np.random.default_rng(0).random(shape)
    terms = columns(gain)
    np.testing.assert_allclose(
        gain.gram(weight), np.einsum("irl,rl,jrl->ij", terms, weight, terms), atol=1e-4
    )


def test_no_term_is_constant_as_that_is_the_levels_job():
    assert np.ptp(columns(gain_terms((41, 17))), axis=(1, 2)).min() > 0.01


def test_a_gain_that_is_not_fitted_is_flat():
    np.testing.assert_array_equal(gain_terms((5, 4), is_fitted=False).field(np.empty(0)), np.zeros((5, 4)))
