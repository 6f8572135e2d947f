import itertools
import math

import numpy as np
import pytest
from scipy import fft, ndimage, signal, stats
from skimage.metrics import structural_similarity

import sonobayes
from sonobayes import InputError, metrics

NOISE = np.random.default_rng(0).standard_normal((2, 96, 64))
LEFT = np.indices((400, 400))[1] < 200


def test_the_module_is_both_an_attribute_and_importable():
    from sonobayes.metrics import isnr

    assert sonobayes.metrics.isnr is isnr


@pytest.mark.parametrize("phase", [1, 1j])
def test_errors_follow_the_papers_definitions(phase):
    truth, observed, estimate = phase * np.array([[[3, -4]], [[3, 6]], [[3, -5]]])
    assert metrics.isnr(truth, observed, estimate) == pytest.approx(20)
    assert metrics.nrmse(truth, estimate) == pytest.approx(0.2)
    assert metrics.psnr(truth, estimate) == pytest.approx(10 * math.log10(25 / 0.5))
    assert metrics.psnr(truth, truth) == math.inf


def test_unsigned_samples_do_not_wrap():
    assert metrics.nrmse(np.uint8([[100]]), np.uint8([[150]])) == pytest.approx(0.5)


def test_mssim_is_scikit_images_over_the_truths_range():
    truth, estimate = NOISE[0], NOISE[0] + NOISE[1]
    expected = structural_similarity(truth, estimate, data_range=np.ptp(truth))
    assert metrics.mssim(truth, estimate) == pytest.approx(expected)


def test_accuracy_matches_classes_one_to_one():
    assert metrics.overall_accuracy([[1, 1, 2, 2]], [[7, 7, 1, 3]]) == 0.75
    assert metrics.overall_accuracy(LEFT, 2 - LEFT) == 1
    truth, labels = np.random.default_rng(1).integers(0, 4, (2, 20, 20))
    best = max(np.mean(np.take(numbers, labels) == truth) for numbers in itertools.permutations(range(4)))
    assert metrics.overall_accuracy(truth, labels) == pytest.approx(best)


def speckle_area(image):
    """The definition, by a plain inverse FFT of the power spectrum, padded to eighths of a pixel."""
    centred = image - image.mean(axis=0)
    power = abs(fft.fft2(centred if np.iscomplexobj(image) else signal.hilbert(centred, axis=0))) ** 2
    down, across = (fft.fftfreq(size, 1 / size).round().astype(int) for size in image.shape)
    padded = np.zeros(8 * np.array(image.shape))
    padded[np.ix_(down if np.iscomplexobj(image) else np.arange(len(image)), across)] = power
    envelope = fft.fftshift(abs(fft.ifft2(padded)))
    lobes = ndimage.label(envelope > envelope.max() * 10 ** (-3 / 20))[0]
    return np.sum(lobes == lobes.flat[envelope.argmax()]) / 64


@pytest.mark.parametrize("sharp", [NOISE[0], NOISE[0, :-1], NOISE[0] + 1j * NOISE[1]])
def test_resolution_gain_is_the_reference_measure(sharp):
    blurred = ndimage.gaussian_filter(sharp, (2, 1.5), order=(1, 0))
    expected = speckle_area(blurred) / speckle_area(sharp)
    assert metrics.resolution_gain(sonobayes.Scan(blurred), sharp) == pytest.approx(expected)


def test_resolution_gain_of_a_gaussian_spot_is_its_ratio_of_areas():
    point = np.zeros((256, 64), complex)
    point[128, 32] = 1
    carrier = np.exp(0.5j * np.pi * np.arange(256))[:, None]
    wide, narrow = (carrier * ndimage.gaussian_filter(point, width) for width in [(4, 3), (2, 2)])
    assert metrics.resolution_gain(wide, narrow) == pytest.approx(3, rel=0.03)


def test_contrast_of_two_gaussian_regions():
    image = np.random.default_rng(2).standard_normal(LEFT.shape) + 2 * LEFT
    assert metrics.cnr(image, LEFT, ~LEFT) == pytest.approx(math.sqrt(2), rel=0.01)
    found = metrics.gcnr(image, LEFT, ~LEFT)
    assert found == pytest.approx(1 - 2 * stats.norm.cdf(-1), abs=0.01)
    bins = (stats.rankdata(image).reshape(image.shape) - 1) * 64 // image.size
    assert found == pytest.approx(
        1 - sum(min(np.mean(bins[x] == at) for x in (LEFT, ~LEFT)) for at in range(64))
    )
    assert found == pytest.approx(metrics.gcnr(np.exp(image), LEFT, ~LEFT))


def test_bsnr_leaves_out_the_mean():
    assert metrics.bsnr([[4, 6]], 0.001) == pytest.approx(30)


@pytest.mark.parametrize(
    ("metric", "arguments", "cause"),
    [
        (metrics.nrmse, (NOISE[0], NOISE[0, :1]), "one shape"),
        (metrics.nrmse, (0 * NOISE[0], NOISE[0]), "zero everywhere"),
        (metrics.psnr, (NOISE[0], np.nan * NOISE[0]), "NaN"),
        (metrics.mssim, (NOISE[0, :3], NOISE[0, :3]), "7×7"),
        (metrics.overall_accuracy, tuple(NOISE), "whole numbers"),
        (metrics.resolution_gain, (NOISE[0], 0 * NOISE[0]), "constant"),
        (metrics.cnr, (NOISE[0], NOISE[0] > 0, NOISE[0] > 99), "at least one pixel"),
        (metrics.gcnr, (NOISE[0], LEFT, ~LEFT), "shape"),
        (metrics.bsnr, (NOISE[0], -1), "at least 0"),
    ],
)
def test_unusable_input_is_refused(metric, arguments, cause):
    with pytest.raises(InputError, match=cause):
        metric(*arguments)
