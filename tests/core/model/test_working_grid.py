"""The working grid, smoothing and speckle, against closed forms and simulated speckle."""

import numpy as np
import pytest
from scipy import fft, ndimage

from sonobayes.core.model.baseband import Baseband, faded_analytic, plan_baseband, spectrum_at
from sonobayes.core.model.smoothing import local_mean, smoothed
from sonobayes.core.model.speckle import analytic_side, speckle_of, whitening

SHAPE, CARRIER = (400, 90), 0.17
GRIDS = pytest.mark.parametrize(
    "baseband",
    [
        Baseband(SHAPE, (100, 50), True, CARRIER),
        Baseband(SHAPE, (101, 90), False, CARRIER),
        Baseband(SHAPE, (400, 45), True),
    ],
    ids=["RF", "IQ", "RF that stays real"],
)


def pulse(*, is_rf, widths=(9, 3), carrier=CARRIER):
    """Off its centre and with a phase, so that a mirrored or conjugated spectrum shows."""
    time, line = np.ogrid[-44:45, -16:17]
    envelope = np.exp(-(((time - 2) / widths[0]) ** 2 + ((line + 1) / widths[1]) ** 2) / 2)
    kernel = envelope * np.exp(2j * np.pi * carrier * time + 0.6j)
    return kernel.real if is_rf else kernel


def echoes(kernel):
    """Of scatterers that lie so far inside the scan that its edges are silent."""
    trf = np.pad(np.random.default_rng(0).standard_normal((280, 50)), ((60,), (20,)))
    return fft.ifft2(fft.fft2(trf) * spectrum_at(kernel, *map(fft.fftfreq, SHAPE)))


def scan_of(baseband):
    image = echoes(pulse(is_rf=baseband.is_rf))
    return image.real if baseband.is_rf else image


def assert_close(image, expected, share):
    assert np.linalg.norm(image - expected) < share * np.linalg.norm(expected)


@pytest.mark.parametrize("size", [(3, 3), (4, 5)])
def test_a_kernels_spectrum_is_the_fft_about_its_centre(size, white):
    kernel = white(np.random.default_rng(0), size, 2)
    centred = np.roll(
        np.pad(kernel, [(0, 8 - count) for count in size]), [-(count // 2) for count in size], (0, 1)
    )
    np.testing.assert_allclose(
        spectrum_at(kernel, fft.fftfreq(8), fft.fftfreq(8)), fft.fft2(centred), atol=1e-5
    )


@GRIDS
def test_a_scan_keeps_its_power_on_the_grid_and_comes_back(baseband):
    scan = scan_of(baseband)
    image = baseband.down(scan)
    assert image.shape == baseband.size and np.isrealobj(image) == baseband.is_real
    assert np.mean(abs(image) ** 2) == pytest.approx(np.mean(abs(scan) ** 2), rel=1e-3)
    is_analytic = baseband.is_rf and not baseband.is_real
    assert_close(baseband.up(image), 2 * echoes(pulse(is_rf=False) / 2) if is_analytic else scan, 0.005)


@GRIDS
def test_white_noise_keeps_the_grids_share_of_its_power(baseband, white):
    noise = white(np.random.default_rng(0), SHAPE, 1 if baseband.is_rf else 2)
    kept = np.mean(abs(baseband.down(noise)) ** 2) / np.mean(abs(noise) ** 2)
    assert kept == pytest.approx(baseband.share, rel=0.04)


@GRIDS
def test_blurring_on_the_grid_is_blurring_the_scan(baseband):
    scan, kernel = scan_of(baseband), pulse(is_rf=baseband.is_rf, widths=(4, 1.5))
    blurred = ndimage.convolve(scan, kernel[26:-26, 8:-8], mode="constant")
    on_grid = fft.ifft2(fft.fft2(baseband.down(scan)) * baseband.transfer(kernel, baseband.size))
    assert_close(on_grid, baseband.down(blurred), 0.002)


@GRIDS
def test_what_the_way_back_passes_is_known(baseband, white):
    image = white(np.random.default_rng(0), baseband.size, 1 if baseband.is_real else 2)
    expected = fft.ifft2(fft.fft2(image) * baseband.passed(baseband.size))
    back = baseband.up(image)
    again = baseband.down(back.real if baseband.is_rf else back)
    assert_close(again[12:-12, 12:-12], expected[12:-12, 12:-12], 0.02)


def test_a_row_of_the_grid_lies_where_it_says():
    baseband = Baseband(SHAPE, (130, 90), False)
    bump = np.exp(-(((np.indices(SHAPE)[0] - 171.3) / 12) ** 2))
    rows = baseband.scan_rows(np.arange(130))
    np.testing.assert_allclose(baseband.down(bump)[:, 0], np.exp(-(((rows - 171.3) / 12) ** 2)), atol=1e-4)


@pytest.mark.parametrize(("is_rf", "carrier"), [(True, CARRIER), (False, -0.3), (False, 0.48)])
def test_the_planned_grid_is_smaller_and_holds_the_band(is_rf, carrier):
    kernel = pulse(is_rf=is_rf, carrier=carrier)
    baseband = plan_baseband(SHAPE, abs(fft.fft2(kernel, (128, 64)))[None] ** 2, 0.01, is_rf=is_rf)
    assert baseband.carrier == pytest.approx(carrier, abs=1e-3)
    assert baseband.share < 0.5
    scan = echoes(kernel)
    back = baseband.up(baseband.down(scan.real if is_rf else scan))
    assert_close(back.real, scan.real, 0.02)


@pytest.mark.parametrize("widths", [(1, 1), (4, 2.5), (15, 6)])
def test_smoothing_keeps_a_points_sum_and_place_and_spreads_it_by_about_its_widths(widths):
    point = np.zeros((201, 91), np.float32)
    point[97, 44] = 1
    spread = smoothed(point, widths)
    assert spread.sum() == pytest.approx(1, rel=0.01)
    for place, centre, width in zip(np.indices(point.shape), (97, 44), widths, strict=True):
        mean = np.average(place, weights=spread)
        assert abs(mean - centre) < width / 3
        assert np.sqrt(np.average((place - mean) ** 2, weights=spread)) == pytest.approx(width, rel=0.1)


def test_a_local_mean_ignores_pixels_without_data_and_is_the_plain_mean_far_from_all():
    rows = np.indices((200, 20))[0]
    image = np.select([rows < 30, rows < 60], [2.0, 4.0], 1e6).astype(np.float32)
    np.testing.assert_allclose(local_mean(image, rows < 60, (3, 3))[[5, 59, 190], 9], [2, 4, 3], rtol=1e-3)


@pytest.mark.parametrize("is_real", [True, False])
def test_whitened_speckle_has_unit_power_and_the_stated_grain(is_real, white):
    shape, rng = (384, 256), np.random.default_rng(0)
    transfer = spectrum_at(pulse(is_rf=is_real, widths=(4, 1.5), carrier=0.25), *map(fft.fftfreq, shape))
    response = whitening(transfer[None], 0.02, is_real=is_real)[0] * transfer
    np.testing.assert_allclose(response.imag, 0, atol=1e-5)
    trf = white(rng, (16, *shape), 1) if is_real else white(rng, (16, *shape), 2) / np.sqrt(2)
    power, speckle = abs(fft.ifft2(fft.fft2(trf) * response)) ** 2, speckle_of(response)
    assert power.mean() == pytest.approx(1, rel=0.02)
    # The mean of n pixels of speckle varies as that of n / area independent ones.
    assert speckle.area == pytest.approx(
        power.reshape(16, 4, 96, 4, 64).mean(axis=(2, 4)).var() * 96 * 64, rel=0.25
    )
    along, across = power.mean(axis=1).var() * shape[0], power.mean(axis=2).var() * shape[1]
    assert speckle.size == pytest.approx((along, across), rel=0.08)


def test_the_speckles_blur_and_tails_share_out_a_points_power():
    along, across = np.zeros((2, 30))
    along[[0, 1, -1, 6]], across[[0, 2]] = np.sqrt([0.5, 0.2, 0.2, 0.1]), np.sqrt([0.75, 0.25])
    speckle = speckle_of(3 * fft.fft2(np.outer(along, across)))
    np.testing.assert_allclose(
        speckle.blur, [np.array([0, 0, 2, 5, 2, 0, 0]) / 9, [0, 0, 0, 0.75, 0, 0.25, 0]], atol=1e-6
    )
    assert [speckle.tails.sum(), speckle.tails[10 + 6, 10]] == pytest.approx([0.1, 0.075])


def test_a_spikes_envelope_has_no_long_tails_and_a_carrier_keeps_its_amplitude():
    spike, carrier = np.eye(200)[:, 100:101], np.cos(2 * np.pi * 0.2 * np.arange(200))[:, None]
    envelope = np.abs(faded_analytic(spike))
    assert envelope[120:].max() < 0.01 * envelope.max()  # The Hilbert transform's tail is 3% there.
    np.testing.assert_allclose(np.abs(faded_analytic(carrier)), 1, atol=1e-3)


def test_the_analytic_side_makes_a_cosine_a_phasor():
    phase = 2 * np.pi * 11 * np.arange(50)[:, None] / 50
    analytic = 2 * fft.ifft(fft.fft(np.cos(phase), axis=0) * analytic_side(50), axis=0)
    np.testing.assert_allclose(analytic, np.exp(1j * phase), atol=1e-6)
