"""The blur, the filters and the tiles, against direct convolution."""

import numpy as np
import pytest
from scipy import ndimage

from sonobayes.core.gibbs.noise import residual_energy
from sonobayes.core.gibbs.state import make_block
from sonobayes.core.loops import reflecting
from sonobayes.core.loops.vector_math import random_keys
from sonobayes.core.model import blur, filters
from sonobayes.core.model.filters import convolution, identity_minus_gram
from sonobayes.core.model.tiles import plan_tiles

SIZES = pytest.mark.parametrize(
    ("shape", "size"),
    [
        *(
            ((16, 12), (5, 3)),
            ((15, 9), (4, 2)),
            ((37, 23), (7, 4)),
            ((32, 13), (6, 5)),
            ((13, 17), (13, 17)),
        ),
        *(((1, 1), (1, 1)), ((1, 7), (1, 3)), ((50, 64), (3, 3)), ((77, 50), (8, 9))),
    ],
)


def single(image):
    return image.astype(np.complex64 if np.iscomplexobj(image) else np.float32)


def convolved(image, kernel):
    """The definition, with the kernel's centre at ``shape // 2``."""
    centre = np.array(kernel.shape) // 2
    return sum(tap * np.roll(image, index - centre, (0, 1)) for index, tap in np.ndenumerate(kernel))


@SIZES
def test_the_blur_is_cyclic_convolution_about_the_centre(shape, size, dimensions, white):
    rng = np.random.default_rng(0)
    image, kernel = white(rng, shape, dimensions), white(rng, size, dimensions)
    blurred = blur.convolve(image, blur.transfer_function(kernel, shape, real=dimensions == 1))
    np.testing.assert_allclose(blurred, convolved(image, kernel), atol=1e-10)


@SIZES
def test_operators_pass_the_dot_product_test(shape, size, dimensions, white):
    rng = np.random.default_rng(0)
    (u, v), kernel = white(rng, (2, *shape), dimensions), white(rng, size, dimensions)
    transfer, block = blur.transfer_function(kernel, shape, real=dimensions == 1), make_block(v, kernel)
    forward = np.vdot(v, blur.convolve(u, transfer))
    assert np.vdot(blur.convolve(v, transfer.conj()), u) == pytest.approx(forward, rel=1e-10)
    assert np.vdot(block.bound * block.pull, u) == pytest.approx(forward, rel=1e-4)
    contracted_u, contracted_v = block.contraction(single(u)), block.contraction(single(v))
    assert np.vdot(v, contracted_u) == pytest.approx(np.vdot(contracted_v, u), rel=1e-4)


@SIZES
def test_the_contraction_equals_direct_filtering_at_fast_and_prime_sizes(shape, size, dimensions, white):
    rng = np.random.default_rng(0)
    image, kernel = white(rng, shape, dimensions), white(rng, size, dimensions)
    weight = 0.1 / kernel.size
    gram = ndimage.correlate(ndimage.convolve(image, kernel, mode="wrap"), kernel, mode="wrap")
    given = single(image)
    filtered = identity_minus_gram(kernel, weight, shape, real=dimensions == 1)(given)
    np.testing.assert_allclose(filtered, image - weight * gram, atol=1e-5)
    np.testing.assert_array_equal(given, single(image))
    assert filtered.dtype == given.dtype


@SIZES
def test_the_fast_blur_is_cyclic_convolution_about_the_centre(shape, size, dimensions, white):
    rng = np.random.default_rng(0)
    image, kernel = white(rng, shape, dimensions), white(rng, size, dimensions)
    blurred = convolution(kernel, shape, real=dimensions == 1)(single(image))
    np.testing.assert_allclose(blurred, convolved(image, kernel), atol=1e-5 * np.linalg.norm(kernel))


@pytest.mark.parametrize(
    "shape", [(8, 16), (9, 18), (30, 50), (75, 54), (108, 288), (14, 32), (16, 15), (1, 1)]
)
def test_a_filter_of_any_spectrum_is_that_of_numpys_fft(shape, dimensions, white):
    image, kernel = white(np.random.default_rng(0), (2, *shape), dimensions)
    gain = np.fft.fft2(kernel, norm="ortho")
    filtered = filters.spectral(gain, real=dimensions == 1)(single(image))
    np.testing.assert_allclose(filtered, np.fft.ifft2(np.fft.fft2(image) * gain), atol=1e-5)


def test_steps_filter_reflect_and_add_their_shares(dimensions, white):
    rng = np.random.default_rng(0)
    kind, size, variance = np.float32 if dimensions == 1 else np.complex64, (10, 9), 0.3
    trf, auxiliary, pull = white(rng, (3, *size), dimensions).astype(kind)
    shape, rate = rng.uniform(0.5, 2, (2, trf.size)).astype(np.float32)
    keys, shares = random_keys(rng, 4), np.float32([0.1, 0, 0.6, 0.3])
    gain = abs(np.fft.fft2(white(rng, (2, 2), dimensions) / 4, size)) ** 2

    scratch = np.empty(reflecting.SCRATCH_SHAPE, np.float32)
    x, m, path = trf.copy(), auxiliary.copy(), []
    for key, weights in zip(keys, [(1.7, 0.7), (2.0, 1.0), (2.0, 1.0), (2.0, 1.0)], strict=True):
        contracted = np.fft.ifft2(np.fft.fft2(x) * gain)
        contracted = (contracted.real if dimensions == 1 else contracted).astype(kind)
        images = map(filters.components, (x, m, contracted, pull))
        reflecting.reflect(*images, shape, rate, variance, weights, key, scratch)
        path.append(x.copy())

    total, squares = np.ones_like(trf), np.ones(size, np.float32)
    images, sums = (map(filters.components, part) for part in ((trf, auxiliary, pull), (total, squares)))
    steps = reflecting.Steps(*images, shape, rate, variance, (1.7, 0.7), keys, shares, *sums)
    filters.spectral(gain, real=dimensions == 1).take_steps(trf, steps)
    np.testing.assert_allclose([trf, auxiliary], [x, m], atol=1e-3)
    np.testing.assert_allclose(total, 1 + np.tensordot(shares, path, 1), atol=1e-3)
    np.testing.assert_allclose(squares, 1 + np.tensordot(shares, np.abs(path) ** 2, 1), rtol=1e-3)


@pytest.mark.parametrize("image", [np.ones((8, 8)), np.ones((8, 9), "f4"), np.ones((8, 16), "f4")[:, ::2]])
def test_a_filter_refuses_an_image_that_it_was_not_made_for(image):
    with pytest.raises(ValueError, match="contiguous float32"):
        convolution(np.ones((3, 3)), (8, 8), real=True)(image)


@SIZES
def test_the_residual_energy_is_the_sum_of_squares(shape, size, dimensions, white):
    rng = np.random.default_rng(0)
    (trf, observed), kernel = white(rng, (2, *shape), dimensions), white(rng, size, dimensions)
    expected = np.sum(np.abs(observed - convolved(trf, kernel)) ** 2)
    assert residual_energy(make_block(observed, kernel), single(trf)) == pytest.approx(expected, rel=1e-5)


def test_the_wiener_estimate_solves_its_normal_equations(dimensions, white):
    rng = np.random.default_rng(0)
    observed, kernel = white(rng, (9, 8), dimensions), white(rng, (3, 3), dimensions)
    trf = blur.wiener(observed, blur.transfer_function(kernel, observed.shape, real=dimensions == 1), 0.3)
    pulled = ndimage.correlate(observed - convolved(trf, kernel), kernel, mode="wrap")
    np.testing.assert_allclose(pulled, 0.3 * trf, atol=1e-10)


@pytest.mark.parametrize("shape", [(8, 8), (299, 31), (301, 40), (1021, 17), (2000, 9)])
@pytest.mark.parametrize("reach", [(0, 0), (9, 3), (40, 11)])
def test_tiles_blend_to_the_identity_and_own_each_pixel_once(shape, reach, dimensions, white):
    image = white(np.random.default_rng(0), shape, dimensions)
    tiling = plan_tiles(shape, reach)
    tiles = tiling.faded(tiling.spread(image))
    assert tiles.shape[1:] == tiling.tile
    np.testing.assert_allclose(tiling.blend(tiles), image, atol=1e-5)
    np.testing.assert_allclose(tiles[tiling.owned()], image.ravel(), atol=1e-5)


@pytest.mark.parametrize("wraps", [False, True])
def test_a_tiles_margin_holds_data_only_if_the_image_wraps(wraps):
    image = np.arange(200 * 40).reshape(200, 40)
    tiling = plan_tiles(image.shape, (4, 2), wraps=wraps)
    top, left = tiling.margins
    known = tiling.known(np.ones(image.shape, bool))
    assert known[tiling.owned()].all()
    assert known[0, top - 1, left - 1] == wraps
    assert not known[:, 0].any() and not known[:, :, 0].any()
    assert tiling.spread(image)[0, top - 1, left - 1] == (image[-1, -1] if wraps else image[0, 0])
