"""Each tuned loop against its plain NumPy formula."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from sonobayes.core.loops import cells, classes, fourier, pixels, potts, reflecting, tally
from sonobayes.core.loops.lanes import LANES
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

    reflect = reflecting.reflect_real if dimensions == 1 else reflecting.reflect_complex
    reflect(
        *(image.view(f32) for image in (trf, auxiliary, contracted, pull)),
        shape,
        rate,
        variance,
        2.0,
        1.0,
        key,
    )
    assert 0.1 < accepted.mean() < 0.9
    np.testing.assert_allclose(auxiliary, mirrored, atol=1e-5)
    np.testing.assert_allclose(trf, expected, atol=1e-4)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 8, 45, 64, 250, 1080])
def test_the_fft_of_a_strip_is_numpys_and_its_inverse_undoes_it(rng, size):
    signals, plan = (
        rng.standard_normal((size, 2, LANES), f32),
        (fourier.radices(size), fourier.roots_of_unity(size)),
    )
    strip = signals.copy()
    fourier.transform(strip.reshape(-1), *plan, False)
    expected = np.fft.fft(signals[:, 0] + 1j * signals[:, 1].astype(float), axis=0)[
        fourier.frequency_order(size)
    ]
    np.testing.assert_allclose(strip[:, 0] + 1j * strip[:, 1], expected, atol=2e-6 * size**0.5)
    fourier.transform(strip.reshape(-1), *plan, True)
    np.testing.assert_allclose(strip / size, signals, atol=3e-6)


def test_pixel_priors_follow_class_and_level(rng):
    labels, log2_level = rng.integers(3, size=COUNT, dtype=np.uint8), rng.standard_normal(COUNT, f32)
    shape, rate = pixels.pixel_priors(labels, log2_level, SHAPES, LOG2_SCALES)
    np.testing.assert_allclose(shape, SHAPES[labels], rtol=1e-6)
    np.testing.assert_allclose(rate, 2 ** (SHAPES[labels] * log2_level - LOG2_SCALES[labels]), rtol=1e-5)


def test_log2_magnitudes_include_the_level(rng):
    magnitude, level = rng.lognormal(0, 3, (2, COUNT)).astype(f32)
    np.testing.assert_allclose(
        pixels.log2_magnitudes(magnitude, np.log2(level)), np.log2(magnitude * level), atol=1e-5
    )


def test_the_smoothed_curvature_is_the_gradient_over_x(rng):
    x, shape, rate = rng.uniform(0.3, 3, (3, COUNT)).astype(f32)
    above, below = (rate * ((x.astype(float) + step) ** 2 + 0.5**2) ** (shape / 2) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(
        x * pixels.smoothed_curvature(x, shape, rate, 0.5), (above - below) / 2e-5, rtol=1e-5
    )


def test_grouping_keeps_order_and_allows_an_empty_class(rng):
    labels, values = rng.choice(np.uint8([0, 2, 3]), COUNT), rng.standard_normal(COUNT, f32)
    grouped, bounds = classes.group_by_class(labels, values, 5)
    np.testing.assert_array_equal(grouped, values[np.argsort(labels, kind="stable")])
    np.testing.assert_array_equal(np.diff(bounds), np.bincount(labels, minlength=5))


def test_class_sums_and_energies_are_powers_of_the_magnitudes(rng):
    logarithms, offsets = 3 * rng.standard_normal(COUNT, f32), np.array([0.1, 1.0, 2.0])
    powers = np.exp2(logarithms, dtype=float) ** SHAPES[:, None]
    np.testing.assert_allclose(
        [classes.power_sum(logarithms, s) for s in SHAPES], powers.sum(axis=1), rtol=1e-5
    )
    energies = classes.class_energies(logarithms, SHAPES, LOG2_SCALES, offsets)
    np.testing.assert_allclose(energies, powers / 2 ** LOG2_SCALES[:, None] + offsets[:, None], rtol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (7, 1), (17, 59), (40, 64)])
def test_each_colour_is_drawn_from_its_conditional_and_then_moved_half_way_round(rng, shape):
    labels, free = rng.integers(4, size=shape, dtype=np.uint8), rng.random(shape) < 0.8
    energies, keys = 500 + rng.standard_normal((4, *shape), f32), random_keys(rng, 4)
    rows, lines = np.indices(shape)
    places, expected = (rows + 1) * (shape[1] + 1 | 1) + lines, labels
    for index, key in enumerate(keys):
        same = (np.pad(expected, 1, constant_values=potts.OUTSIDE) == np.arange(4)[:, None, None]) * 1.0
        bonds = 1.5 * (same[:, :-2, 1:-1] + same[:, 2:, 1:-1]) + 0.25 * (
            same[:, 1:-1, :-2] + same[:, 1:-1, 2:]
        )
        weights, position = (
            special.softmax(bonds - energies, axis=0),
            uniforms(key, places.max() + 1)[places // 2],
        )
        ends = weights.cumsum(axis=0)
        if index >= 2:
            own = expected, rows, lines
            position = (ends[own] - (1 - position) * weights[own] + 0.5) % 1
        expected = np.where(free & (places % 2 == index % 2), np.sum(ends < position, axis=0), expected)
    drawn = potts.potts_passes(labels, energies, free, (np.exp(1.5), np.exp(0.25)), keys)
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


def test_cell_energies_and_their_sums_slopes_and_curvatures(rng):
    power, leak, weight = rng.exponential(size=(3, 5, 37)).astype(f32)
    labels, own = rng.integers(2, size=power.shape, dtype=np.uint8), rng.lognormal(size=(2, 5))
    textures, offsets, looks, step = np.array([1.5, 30.0]), np.array([0.3, -2.0]), 2.5, 1e-3

    def energy(log_factor):
        mean, texture = leak + own[..., None] * np.exp(log_factor), textures[:, None, None]
        return weight * (
            looks * np.log(mean) + (texture + looks) * np.log1p(looks * power / (texture * mean))
        )

    energies = cells.cell_energies(power, leak, weight, own, textures, offsets, looks)
    np.testing.assert_allclose(energies, energy(0) + weight * offsets[:, None, None], atol=1e-4)

    member = labels == np.arange(2)[:, None, None]
    sums = cells.row_statistics(power, leak, weight, labels, own, textures, looks)
    slope, share = (energy(step) - energy(-step)) / (2 * step), own[..., None] / (leak + own[..., None])
    # The curvature is that in the logarithm of the mean, which is positive, carried over by the chain rule.
    curvature = (energy(step) - 2 * energy(0) + energy(-step)) / step**2 - (1 - share) * slope
    expected = [np.sum(member * values, axis=2) for values in (energy(0), slope, curvature, weight)]
    np.testing.assert_allclose(sums, expected, atol=1e-3)
