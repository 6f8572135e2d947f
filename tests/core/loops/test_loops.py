"""Each tuned loop against its plain NumPy formula."""

import numba
import numpy as np
import pytest
from scipy import signal, special, stats

from sonobayes.core.loops import cells, classes, field, pairs, pixels, potts, reflecting, tally, windows
from sonobayes.core.loops.vector_math import exp2, log2, random_keys, rough_power, uniform

f32 = np.float32
COUNT = 1003  # No multiple of a vector's width, so the loops' remainders run too.
SHAPES, LOG2_SCALES = np.array([0.3, 1.0, 2.9]), np.array([-2.0, 0.5, 3.0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@numba.njit
def uniforms(key, count):
    result = np.empty(count)
    for counter in range(count):
        result[counter] = uniform(key, counter)
    return result


@numba.njit
def logarithm_and_power(value):
    return log2(value), exp2(value)


@numba.njit
def rough_powers(values, exponents):
    return [rough_power(values[i], exponents[i]) for i in range(values.size)]


def test_log2_and_exp2_are_as_good_as_float32():
    values, powers = np.geomspace(1e-37, 1e38, 4001).astype(f32), np.linspace(-100, 100, 4001).astype(f32)
    np.testing.assert_allclose(
        [logarithm_and_power(v)[0] for v in values], np.log2(values, dtype=float), rtol=2e-7, atol=3e-7
    )
    np.testing.assert_allclose(
        [logarithm_and_power(p)[1] for p in powers], np.exp2(powers, dtype=float), rtol=5e-7
    )
    assert logarithm_and_power(f32(0))[0] == -127
    assert [logarithm_and_power(f32(p))[1] for p in (-1e9, 1e9)] == pytest.approx(
        [2.0**-100, 2.0**100], rel=1e-6, abs=0
    )


def test_hashed_numbers_are_uniform_and_independent_between_pixels_and_keys(rng):
    first, second = (uniforms(random_keys(rng, 1)[0], 2**18) for _ in range(2))
    assert 0 < first.min() < first.max() < 1
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    for other in (second, *(np.roll(first, lag) for lag in (1, 2, 256, 2**16))):
        assert stats.chisquare(np.histogram2d(first, other, 32)[0].ravel()).pvalue > 1e-3


def test_normal_numbers_are_normal_and_unrelated(rng):
    first, second = np.empty((2, 2**19), f32)
    for key, out in zip(random_keys(rng, 2), (first, second), strict=True):
        reflecting.fill_normal(key, out)
    assert stats.kstest(first, "norm").pvalue > 1e-3
    assert np.mean(abs(first) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.1)
    for other in (second, np.roll(first, 1), np.roll(first, 256)):
        assert stats.chisquare(np.histogram2d(*stats.norm.cdf([first, other]), 32)[0].ravel()).pvalue > 1e-3


@pytest.mark.parametrize(("lines", "first"), [(6, 0), (6, 5), (7, 3)])
def test_pairs_are_split_and_shifted_cyclically(rng, lines, first, dimensions, white):
    kind = f32 if dimensions == 1 else np.complex64
    image, shift = (white(rng, (3, count), dimensions).astype(kind) for count in (lines, 3))
    turned = np.roll(image, -first, axis=1)
    np.testing.assert_array_equal(pairs.split_pairs(image, first), [turned[:, :6:2], turned[:, 1:6:2]])
    pairs.shift_pairs(image, first, shift)
    turned[:, :6:2] += shift / np.sqrt(2)
    turned[:, 1:6:2] -= shift / np.sqrt(2)
    np.testing.assert_allclose(image, np.roll(turned, first, axis=1), atol=1e-6)


def test_a_reflection_mirrors_the_auxiliary_image_and_then_each_pixel(rng, dimensions, white):
    kind, variance, key = f32 if dimensions == 1 else np.complex64, 0.3, random_keys(rng, 1)[0]
    trf, auxiliary, contracted, pull = white(rng, (4, COUNT), dimensions).astype(kind)
    shape, rate = rng.uniform(0.3, 3, (2, COUNT)).astype(f32)

    mirrored = 2 * (contracted + pull) - auxiliary
    squared, exponent = abs(mirrored) ** 2 + variance, shape / 2 - 1
    power = np.array(rough_powers(squared, exponent))
    np.testing.assert_allclose(power, squared**exponent, rtol=0.12)
    centre = mirrored / (1 + variance * shape * rate * power)
    old, new = (
        abs(x - mirrored) ** 2 / (2 * variance) + rate * abs(x) ** shape for x in (trf, 2 * centre - trf)
    )
    accepted = np.log(uniforms(key, COUNT)) < old - new
    expected = np.where(accepted, 2 * centre - trf, trf)

    images = (image.view(f32) for image in (trf, auxiliary, contracted, pull))
    scratch = np.empty(reflecting.SCRATCH_SHAPE, f32)
    reflecting.reflect(*images, shape, rate, variance, (2.0, 1.0), key, scratch)
    assert 0.1 < accepted.mean() < 0.9
    np.testing.assert_allclose(auxiliary, mirrored, atol=1e-5)
    np.testing.assert_allclose(trf, expected, atol=1e-4)


def test_pixel_priors_follow_the_class(rng):
    labels, rates = rng.integers(3, size=COUNT, dtype=np.uint8), 2**-LOG2_SCALES
    np.testing.assert_allclose(
        pixels.pixel_priors(labels, SHAPES, rates), [SHAPES[labels], rates[labels]], rtol=1e-6
    )


def test_the_smoothed_curvature_is_the_gradient_over_x(rng):
    x, shape, rate = rng.uniform(0.3, 3, (3, COUNT)).astype(f32)
    above, below = (rate * ((x.astype(float) + step) ** 2 + 0.5**2) ** (shape / 2) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(
        x * pixels.smoothed_curvature(x, shape, rate, 0.5), (above - below) / 2e-5, rtol=1e-5
    )


def test_class_sums_and_energies_are_powers_of_the_magnitudes(rng):
    logarithms, offsets = 3 * rng.standard_normal(COUNT, f32), np.array([0.1, 1.0, 2.0])
    powers = np.exp2(logarithms, dtype=float) ** SHAPES[:, None]
    np.testing.assert_allclose(
        [classes.power_sum(logarithms, s) for s in SHAPES], powers.sum(axis=1), rtol=1e-5
    )
    energies = classes.class_energies(logarithms, SHAPES, LOG2_SCALES, offsets)
    np.testing.assert_allclose(energies, powers / 2 ** LOG2_SCALES[:, None] + offsets[:, None], rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "count"),
    [((1, 1), 4), ((1, 6), 4), ((7, 1), 4), ((40, 64), 4), *(((17, 59), n) for n in (2, 3, 6, 11))],
)
@pytest.mark.parametrize("has_edges", [False, True])
def test_each_colour_is_drawn_from_its_conditional_and_then_moved_half_way_round(
    rng, shape, count, has_edges
):
    labels, free = rng.integers(count, size=shape, dtype=np.uint8), rng.random(shape) < 0.8
    energies, keys = 500 + rng.standard_normal((count, *shape), f32), random_keys(rng, 4)
    betas = 2 * rng.random((2, *shape) if has_edges else (2, 1, 1), f32)
    rows, lines = np.indices(shape)
    places, expected = (rows + 1) * (shape[1] + 1 | 1) + lines, labels
    for index, key in enumerate(keys):
        same = (np.pad(expected, 1, constant_values=potts.OUTSIDE) == np.arange(count)[:, None, None]) * 1.0
        down, right = np.pad(np.broadcast_to(betas, (2, *shape)), ((0, 0), (1, 0), (1, 0)))
        bonds = down[:-1, 1:] * same[:, :-2, 1:-1] + down[1:, 1:] * same[:, 2:, 1:-1]
        bonds += right[1:, :-1] * same[:, 1:-1, :-2] + right[1:, 1:] * same[:, 1:-1, 2:]
        weights, position = (
            special.softmax(bonds - energies, axis=0),
            uniforms(key, places.max() + 1)[places // 2],
        )
        ends = weights.cumsum(axis=0)
        if index >= 2:
            own = expected, rows, lines
            position = (ends[own] - (1 - position) * weights[own] + 0.5) % 1
        expected = np.where(free & (places % 2 == index % 2), np.sum(ends < position, axis=0), expected)
    drawn = potts.potts_passes(labels, energies, free, np.exp(betas), keys)
    np.testing.assert_array_equal(drawn, expected)


def test_a_draw_is_added_to_the_sums_of_its_class(rng, dimensions, white):
    labels = rng.integers(3, size=COUNT, dtype=np.uint8)
    trf = white(rng, COUNT, dimensions).astype(f32 if dimensions == 1 else np.complex64)
    visits, sums, squares = np.ones((3, COUNT), f32), np.ones((3, COUNT), trf.dtype), np.ones(COUNT, f32)
    tally.add_draw(labels, trf, visits, sums, squares)
    member = labels == np.arange(3)[:, None]
    np.testing.assert_array_equal(visits, 1 + member)
    np.testing.assert_allclose(sums, 1 + member * trf, atol=1e-6)
    np.testing.assert_allclose(squares, 1 + np.abs(trf) ** 2, rtol=1e-6)


def test_a_separable_blur_is_a_correlation_with_the_taps_product(rng):
    framed, along, across = (rng.standard_normal(shape, f32) for shape in ((15, 90), 7, 3))
    out = np.empty((9, 88), f32)
    field.blur_separably(framed, along, across, np.empty(90, f32), out)
    np.testing.assert_allclose(out, signal.correlate(framed, np.outer(along, across), "valid"), atol=1e-4)


def test_the_cells_misfits_and_their_slopes(rng):
    log_power, mean, looks = 2 * rng.standard_normal((2, COUNT), f32), rng.standard_normal(COUNT, f32), 1.3
    tail = rng.choice(f32([0.005, 0.3, 3]), COUNT)

    def cost(shift):
        excess = log_power - (mean.astype(float) + shift)
        return np.sum((looks + 1 / tail) * np.log1p(looks * tail * np.exp(excess)) - looks * excess, axis=0)

    costs, slopes = np.ones((2, COUNT), f32)
    cells.add_misfits(log_power, mean, tail, looks, costs, slopes)
    np.testing.assert_allclose(costs, 1 + cost(0), rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(slopes, 1 + (cost(1e-5) - cost(-1e-5)) / 2e-5, rtol=1e-5, atol=1e-4)


def test_relaxed_labels_solve_the_mean_field_equations(rng):
    energies, framed = rng.standard_normal((3, 9, 21), f32), np.zeros((3, 11, 23), f32)
    down, right = bonds = rng.random((2, 11, 23), f32)
    cells.relax_labels(framed, energies, bonds, 200, np.empty((3, 23), f32), np.empty((2, 23), f32))
    around = down[1:-1, 1:-1] * framed[:, 2:, 1:-1] + down[:-2, 1:-1] * framed[:, :-2, 1:-1]
    around += right[1:-1, 1:-1] * framed[:, 1:-1, 2:] + right[1:-1, :-2] * framed[:, 1:-1, :-2]
    odds = np.exp(around - energies)
    np.testing.assert_allclose(framed, np.pad(odds / odds.sum(axis=0), ((0, 0), (1, 1), (1, 1))), atol=1e-4)


def test_a_cell_far_above_a_class_has_a_huge_but_finite_energy():
    costs, slopes = np.zeros((2, 2), f32)
    cells.add_misfits(f32([[20, 60]]), f32([0, 0]), f32([0.005, 0.005]), 1.0, costs, slopes)
    assert (costs > 2e3).all() and (costs < 2e4).all() and np.isfinite(slopes).all()


def test_a_windows_misfit_is_that_of_exponential_speckle_about_a_floored_mean(rng):
    power, least = rng.exponential(size=(2, COUNT)).astype(f32)
    level, misfit = 1 + rng.standard_normal((2, COUNT), f32)
    mean = np.maximum(level, least)
    windows.window_misfit(power, least, level, misfit)
    np.testing.assert_allclose(level, np.log(mean), atol=1e-5)
    np.testing.assert_allclose(misfit, -stats.expon.logpdf(power, scale=mean), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("scale", [2.0, 300.0])
def test_windows_are_averaged_under_the_softmax_of_their_evidence(rng, scale):
    (levels, misfits), price = rng.standard_normal((2, 5, COUNT), f32), rng.random(COUNT, f32)
    freedoms, sums = rng.random(5), np.zeros((4, COUNT), f32)
    sums[0] = np.inf
    for level, misfit, freedom in zip(levels, misfits, freedoms, strict=True):
        windows.add_window(level, misfit, scale, price, freedom, *sums)
    weights = special.softmax(-scale * (misfits + price * freedoms[:, None]), axis=0)
    expected = [np.sum(weights * levels**power, axis=0) for power in (1, 2)]
    np.testing.assert_allclose(sums[2:] / sums[1], expected, atol=2e-4)


@pytest.mark.parametrize("steps", [(1, 9, 67), (1, 9, 11)])
def test_a_fields_tension_and_its_solver_are_those_of_the_dense_matrix(rng, steps):
    count = 67
    bonds, precision = rng.random((3, count), f32), 0.1 + rng.random(count, f32)
    differences = [(np.eye(count) - np.eye(count, k=step))[: count - step] for step in steps]
    tension = sum(rows.T * bond[: len(rows)] @ rows for rows, bond in zip(differences, bonds, strict=True))
    image, out = rng.standard_normal(count, f32), np.ones(count, f32)
    field.add_tension(image, bonds, steps, out)
    np.testing.assert_allclose(out, 1 + tension @ image, atol=1e-5)

    def solved(right, rounds):
        solution, *scratch = np.full((3, count), np.nan, f32)
        diagonal = matrix.diagonal().astype(f32)
        field.solve_field(bonds, steps, precision, diagonal, right.copy(), rounds, solution, *scratch)
        return solution

    matrix = tension + np.diag(precision)
    np.testing.assert_allclose(solved(image, 20), np.linalg.solve(matrix, image), atol=1e-4)
    assert not solved(0 * image, 20).any()
