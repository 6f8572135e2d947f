"""The blind estimate, against the kernels that simulated scans were made with."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import fft, ndimage, signal
from tools import cases, points, scores

from sonobayes import InputError, estimate_psf, measure_psf, phantoms
from sonobayes.core.psf.denoising import denoise_log_spectrum
from sonobayes.core.psf.estimate import estimate_from_samples

TIME = np.arange(-16, 17)
BEAM = np.exp(-0.5 * (np.arange(-5, 6) / 1.3) ** 2)


def pulse(frequency=0.2, width=3.0):
    return np.outer(np.exp(-0.5 * (TIME / width) ** 2) * np.cos(2 * np.pi * frequency * TIME), BEAM)


def ringing(carrier):
    return np.outer(
        np.exp(-np.abs(TIME + 2) / 4) * (TIME >= -2) * carrier(2 * np.pi * 0.2 * (TIME + 2)), BEAM
    )


def speckle(kernel, shape=(256, 128), *, seed=0, noise=0.01, sparse=False):
    rng = np.random.default_rng(seed)

    def white(shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if np.iscomplexobj(kernel) else 0)

    larger = tuple(np.add(shape, kernel.shape) - 1)  # So that the scan does not wrap around.
    echoes = signal.fftconvolve(
        white(larger) * (rng.exponential(size=larger) if sparse else 1), kernel, "valid"
    )
    return echoes + noise * echoes.std() * white(shape)


def decibels(kernel):
    magnitude = np.abs(fft.fft2(kernel, (256, 128)))
    return 20 * np.log10(magnitude / magnitude.max() + 1e-9)


def error_db(estimate, truth, down_to=-20):
    band = decibels(truth) > down_to
    return np.std((decibels(estimate) - decibels(truth))[band])


def match(estimate, truth):
    correlation = signal.correlate(estimate, truth)
    return np.abs(correlation).max() / np.linalg.norm(estimate) / np.linalg.norm(truth)


def deepening(sparse=False, carrier=np.cos):
    """A scan whose centre frequency falls from 0.26 to 0.16 cycles a sample."""
    kernels = [
        np.outer(np.exp(-np.abs(TIME) / 4) * (TIME >= 0) * carrier(2 * np.pi * frequency * TIME), BEAM)
        if sparse
        else pulse(frequency)
        for frequency in np.linspace(0.26, 0.16, 12)
    ]
    return np.vstack([speckle(k, (64, 128), seed=seed, sparse=sparse) for seed, k in enumerate(kernels)])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two256", "three256"])
@pytest.mark.parametrize("rings", [False, True])
def test_reference_cases_give_one_kernel_close_to_the_truth(name, rings):
    case = cases.make(name, 11, cases.ringing_psf() if rings else None)
    (kernel,) = estimate_psf(case.scan.data).kernels
    assert scores.psf_match(kernel, case.psf.at(0)) > 0.985


def test_magnitude_follows_two_lobes_and_leaks_nothing_into_the_tails():
    truth = pulse(0.14, 6) + 0.5 * pulse(0.25, 5)
    kernel = estimate_psf(speckle(truth, (512, 192), noise=0.003)).at(0)
    assert error_db(kernel, truth, down_to=-30) < 1
    assert decibels(kernel)[decibels(truth) < -60].max() < -38


def test_white_noise_is_taken_off():
    kernel = estimate_psf(speckle(pulse(), (512, 128), noise=0.5)).at(0)  # A floor 17 dB under the peak.
    assert error_db(kernel, pulse(), down_to=-12) < 1
    assert np.median(decibels(kernel)[decibels(pulse()) < -50]) < -33


def test_a_region_of_electronic_noise_is_left_out():
    scan = speckle(pulse(), (256, 256))
    scan[:, 110:] = 0.5 * speckle(pulse(0.3)[:, 5:6], (256, 146), seed=1)
    assert error_db(estimate_psf(scan).at(0), pulse()) < 1


def test_a_bright_surface_does_not_rule_the_spectrum():
    scan = speckle(pulse(), (256, 192))
    rows, lines = np.indices(scan.shape)
    surface = ndimage.convolve((rows == 80 + lines // 4).astype(float), pulse())
    assert error_db(estimate_psf(scan + 30 * surface, depth_bands=1).at(0), pulse()) < 1.5


def test_samples_without_data_are_ignored():
    scan = speckle(pulse(), (384, 160))
    rows, lines = np.indices(scan.shape)
    has_data = np.abs(lines - 80) < rows / 4
    psf = estimate_from_samples(np.where(has_data, scan, 1e6), has_data)
    assert error_db(psf.at(0), pulse()) < 1


@pytest.mark.parametrize("seed", range(3))
def test_gaussian_speckle_gives_one_kernel_of_zero_phase(seed):
    (kernel,) = estimate_psf(speckle(ringing(np.sin), (384, 128), seed=seed)).kernels
    np.testing.assert_allclose(kernel, kernel[::-1, ::-1], atol=1e-5)


@pytest.mark.parametrize("carrier", [np.sin, lambda angle: np.exp(-1.5j * angle)], ids=["rf", "iq"])
def test_sparse_tissue_reveals_a_ringing_pulse(carrier):
    truth = ringing(carrier)
    assert match(estimate_psf(speckle(truth, (192, 128), sparse=True)).at(0), truth) > 0.99


@pytest.mark.parametrize("frequency", [0, -0.2, 0.47])
def test_iq_keeps_its_one_sided_spectrum(frequency):
    truth = pulse(0) * np.exp(2j * np.pi * frequency * TIME)[:, None]
    assert match(estimate_psf(speckle(truth)).at(0), truth) > 0.99


def test_kernels_follow_a_falling_centre_frequency():
    psf = estimate_psf(deepening())
    for row in (160, 384, 608):
        expected = np.interp(row, (32, 736), (0.26, 0.16))
        assert measure_psf(psf.at(row)).center_cycles == pytest.approx(expected, abs=0.006)


def test_a_band_without_tissue_borrows_from_its_neighbours():
    scan = speckle(pulse(), (640, 128))
    scan[:256] = 0.02 * np.random.default_rng(1).normal(size=(256, 128))
    psf = estimate_psf(scan, depth_bands=5)
    assert psf.rows == pytest.approx(np.arange(5) * 128 + 63.5)
    assert error_db(psf.at(0), pulse()) < 1


@pytest.mark.parametrize(
    "carrier", [np.sin, np.cos, lambda angle: np.exp(1j * angle)], ids=["sin", "cos", "iq"]
)
def test_kernels_keep_the_conventions_and_can_be_interpolated(carrier):
    psf = estimate_psf(deepening(sparse=True, carrier=carrier))
    assert len(psf.rows) > 2
    for kernel in psf.kernels:
        assert np.abs(fft.fft2(kernel, (1024, 256))).max() == pytest.approx(1, abs=2e-3)
        assert kernel.flat[np.abs(kernel).argmax()] == pytest.approx(np.abs(kernel).max())
        centre = ndimage.center_of_mass(np.abs(kernel) ** 2)
        assert centre == pytest.approx(np.array(kernel.shape) // 2, abs=0.55)
        assert kernel.real.max() > 0 and not np.allclose(kernel, kernel[::-1, ::-1].conj(), atol=1e-3)
    for above, below in pairwise(psf.rows):
        assert np.abs(fft.fft2(psf.at((above + below) / 2), (256, 64))).max() > 0.9


@pytest.mark.parametrize("scale", [1e-30, 3e-6, 1e30])
def test_units_do_not_matter(scale):
    scan = speckle(ringing(np.sin), (128, 96), sparse=True)
    np.testing.assert_allclose(estimate_psf(scan * scale).kernels, estimate_psf(scan).kernels, atol=1e-4)


def test_the_support_follows_the_pulse():
    short, long = (estimate_psf(speckle(pulse(width=width))).at(0) for width in (2, 6))
    assert len(short) < len(long) <= 65


@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (3, 5), (1, 90), (300, 1), (31, 7), (32, 2), (65, 17)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_small_images_get_a_kernel_that_fits(shape, unit):
    kernel = estimate_from_samples(speckle(pulse() * unit, shape)).at(0)
    assert np.less_equal(kernel.shape, shape).all()
    assert np.abs(fft.fft2(kernel, (512, 256))).max() == pytest.approx(1, abs=5e-3)


def test_a_region_is_used_alone_and_rows_stay_the_scans():
    scan = np.vstack([speckle(pulse(0.3)), speckle(pulse(0.15))])
    psf = estimate_psf(scan, region=np.s_[256:, :])
    assert psf.rows == (383.5,)
    assert measure_psf(psf.at(0)).center_cycles == pytest.approx(0.15, abs=0.005)


def test_denoising_resists_the_spikes_of_a_log_periodogram():
    frequency = fft.fftfreq(128)[:, None], fft.fftfreq(64)
    truth = 4 * np.cos(2 * np.pi * frequency[0]) + 2 * np.cos(4 * np.pi * frequency[1])
    noisy = truth + np.log(np.random.default_rng(0).exponential(size=truth.shape))
    noisy[::17, ::13] -= 30
    assert np.std(denoise_log_spectrum(noisy, np.pi**2 / 6) - truth) < 0.2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "guess"}, "method"),
        ({"depth_bands": 0}, "depth_bands"),
        ({"depth_bands": 2.5}, "depth_bands"),
        ({"depth_bands": 99}, "depth_bands"),
        ({"region": (1, 2)}, "two slices"),
        ({"region": np.s_[500:600, :]}, "cover part"),
        ({"region": np.s_[::2, :]}, "no step"),
        ({"region": np.s_[:8, :]}, "no echoes"),
        ({"position": (5, 5)}, "wire"),
        ({"method": "wire", "position": (500, 5)}, "outside"),
        ({"method": "wire", "position": (np.nan, 5)}, "two numbers"),
        ({"method": "wire", "depth_bands": 2}, "one kernel"),
        ({"method": "wire"}, "No echo stands"),
    ],
)
def test_unusable_options_are_named(options, cause):
    scan = speckle(pulse(), (96, 48))
    scan[:8] = 0
    with pytest.raises(InputError, match=cause):
        estimate_psf(scan, **options)


def test_layers_show_that_a_pulse_rings_down():
    truth, rng = ringing(np.sin), np.random.default_rng(0)
    level = 1 + 12 * (np.indices((512, 128)).T @ [1, 0.2] % 45 < 1).T
    scan = signal.fftconvolve(level * rng.normal(size=level.shape), truth, "same")
    kernel = estimate_psf(scan + 0.01 * scan.std() * rng.normal(size=scan.shape), depth_bands=3).at(256)
    power = np.abs(signal.hilbert(kernel, axis=0)[:, kernel.shape[1] // 2]) ** 2
    lags = np.arange(len(power)) - np.average(np.arange(len(power)), weights=power)
    assert np.average(lags**3, weights=power) / np.average(lags**2, weights=power) ** 1.5 > 0.5


def test_a_band_that_fills_the_spectrum_is_not_taken_for_noise():
    truth = np.outer([0.19, 1, 0.19], [0.19, 1, 0.19]) + 0j
    assert error_db(estimate_psf(speckle(truth)).at(0), truth, down_to=-12) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed", "least"), [("anatomy", 4, 0.96), ("sheets", 7, 0.97), ("needle", 12, 0.97)]
)
def test_a_phantoms_ringing_and_defocus_are_found(name, seed, least):
    phantom = phantoms.make(name, seed)
    truth = points.true_psf(phantom.scanner, seed)
    assert points.sharpened_match(estimate_from_samples(phantom.scan.data), truth) > least


def test_dim_clutter_does_not_colour_the_spectrum():
    scan = speckle(pulse(), (256, 256))
    scan[:, 100:] = 0.02 * speckle(pulse(0.3), (256, 156), seed=1)
    assert error_db(estimate_psf(scan, depth_bands=1).at(0), pulse()) < 1


@pytest.mark.parametrize("times", [4, 7])
def test_a_finely_sampled_scan_gives_its_pulse_at_that_rate(times):
    scan = signal.resample(speckle(pulse(), (384, 128)), times * 384, axis=0)
    kernel = estimate_psf(scan).at(times * 192)
    assert error_db(kernel, signal.resample(pulse(), times * len(TIME), axis=0)) < 1
