"""The refined kernel, against the one that made the scan."""

import numpy as np
import pytest
from scipy import fft, ndimage, signal
from tools import cases, scores

from sonobayes.core.model import ggd
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.refinement import carried_trf, refine_kernel

TIME = np.arange(-10, 11)[:, None]
ENVELOPE = np.exp(-0.5 * (TIME / 2.5) ** 2 - 0.5 * (np.arange(-4, 5) / 1.1) ** 2)
NOISE_VARIANCE = 0.01


def pulse(chirp, is_complex, width=1.0):
    """IQ is sampled at half the rate of RF."""
    kernel = ENVELOPE**width * np.exp(1j * (1.3 * TIME + chirp * TIME**2))
    return kernel[::2] if is_complex else kernel.real


def match(estimate, truth):
    return np.abs(signal.correlate(estimate, truth)).max() / np.linalg.norm(estimate) / np.linalg.norm(truth)


def scene(kernel):
    """A cyclic scan of two classes, their labels and standard deviations, and the TRF."""
    rng = np.random.default_rng(0)
    dimensions = 2 if np.iscomplexobj(kernel) else 1
    labels = (np.indices((128, 128))[1] > 80).astype(int)
    shape, std = np.array([0.5, 1.2])[labels], np.array([1.0, 3.0])[labels]
    trf = ggd.draw(rng, shape, ggd.scale_from_std(shape, std, dimensions), dimensions)
    noise = np.tensordot([1, 1j][:dimensions], rng.normal(size=(dimensions, *trf.shape)), 1)
    return ndimage.convolve(trf, kernel, mode="wrap") + NOISE_VARIANCE**0.5 * noise, labels, std, trf


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_phase_and_magnitude_are_both_mended(is_complex):
    truth, start = pulse(0.06, is_complex), pulse(0, is_complex, width=1.3)
    observed, labels, std, _ = scene(truth)
    kernel = refine_kernel(start, observed, labels, std, NOISE_VARIANCE)
    assert match(start, truth) < 0.97 < 0.99 < match(kernel, truth)
    assert kernel.shape == start.shape
    assert np.abs(fft.fft2(kernel, (512, 256))).max() == pytest.approx(1, abs=2e-3)
    assert kernel.flat[np.abs(kernel).argmax()] == pytest.approx(np.abs(kernel).max())
    assert ndimage.center_of_mass(np.abs(kernel) ** 2) == pytest.approx(np.array(kernel.shape) // 2, abs=0.5)


@pytest.mark.slow
def test_units_and_the_kernels_gain_do_not_matter():
    observed, labels, std, _ = scene(pulse(0.06, False))
    plain = refine_kernel(pulse(0, False), observed, labels, std, NOISE_VARIANCE)
    scaled = refine_kernel(
        -50 * pulse(0, False), 1e6 * observed, labels, 1e6 * std / 50, 1e12 * NOISE_VARIANCE
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rings", [False, True])
def test_the_blind_estimate_of_a_reference_case_improves(rings):
    case = cases.make("two256", 2, cases.ringing_psf() if rings else None)
    start = estimate_from_samples(case.scan.data).at(0)
    gain = np.abs(fft.fft2(case.psf.at(0), (256, 256))).max()
    std = gain * ggd.std_from_scale(case.class_shape, case.class_scale)[case.labels - 1]
    kernel = refine_kernel(start, case.scan.data, case.labels, std, case.scan.data.var() / 1000)
    assert scores.psf_match(kernel, case.psf.at(0)) > max(0.995, scores.psf_match(start, case.psf.at(0)))


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_carried_trf_gives_the_same_echoes(is_complex):
    old, new = pulse(0, is_complex), -np.roll(pulse(0.03, is_complex), 1, axis=0)
    *_, trf = scene(old)
    (carried,) = carried_trf(trf[None], old, new, NOISE_VARIANCE)
    change = ndimage.convolve(carried, new, mode="wrap") - ndimage.convolve(trf, old, mode="wrap")
    assert np.mean(np.abs(change) ** 2) < NOISE_VARIANCE / 10
    np.testing.assert_allclose(carried_trf(trf, old, old, NOISE_VARIANCE), trf, atol=1e-9)


def test_a_block_of_noise_leaves_the_kernel_as_it_was():
    noise = np.random.default_rng(0).normal(size=(24, 24))
    start = pulse(0, False)
    kernel = refine_kernel(start, noise, np.zeros(noise.shape, int), np.full(noise.shape, 0.01), 1.0)
    np.testing.assert_allclose(kernel / kernel.max(), start, atol=1e-12)
