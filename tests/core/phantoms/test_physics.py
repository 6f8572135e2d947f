"""Positions, widths, spectra and speckle, against closed forms. Lengths are in wavelengths."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

import sonobayes
from sonobayes import phantoms
from sonobayes.core.loops.scattering import FINE_SAMPLES, impulse_trains
from sonobayes.core.phantoms.channels import record
from sonobayes.phantoms import Scanner

IDEAL = Scanner(angles=(0,), attenuation=0, noise_db=-math.inf, overhang=0.6, shape=(256, 48))
DEEP = replace(IDEAL, first_depth_mm=12)
FINE = replace(IDEAL, sampling_frequency=16 * 7.5e6, line_step_mm=0.1 * IDEAL.wavelength_mm, shape=(256, 121))


def envelope(rf):
    return abs(signal.hilbert(rf, axis=0))


def point_image(scanner, pixel):
    depth, lateral = scanner.corner + scanner.steps * pixel
    channels = record(scanner, np.array([[depth], [lateral], [1.0]]), np.random.default_rng(0))
    return sonobayes.beamform(channels, **scanner.geometry).data


def width(profile, step):
    return np.sum(ndimage.zoom(profile, 20, grid_mode=True, mode="nearest") > profile.max() / 2) * step / 20


def test_the_compiled_loop_is_its_formula():
    rng = np.random.default_rng(0)
    depth, lateral, strength, sent = np.float32(
        rng.uniform([1, -20, -1, -9], [20, 20, 1, 30], (3000, 4)).T.copy("C")
    )
    elements, delays = np.float32([[-3, 0, 7], [0, 0.3, -0.2]])
    trains = impulse_trains(depth, lateral, strength, sent, elements, delays, np.float32(2.7), 1200)
    for train, place, delay in zip(trains, elements, delays, strict=True):
        distance = np.hypot(depth, lateral - place)
        echo = strength * np.sinc(2.7 * (lateral - place) / distance) * depth / distance**1.5
        time = (sent + distance + delay) * FINE_SAMPLES
        shares = np.maximum(1 - abs(np.arange(1200)[:, None] - time), 0) * ((time >= 0) & (time < 1199))
        np.testing.assert_allclose(train, shares @ echo, atol=3e-4)


@pytest.mark.parametrize(
    "scanner",
    [
        IDEAL,
        replace(IDEAL, angles=(-10, 0, 10), speed_error=0.03, attenuation=0.7),
        replace(IDEAL, center_frequency=3e6, pitch_mm=0.3, angles=(12,)),
        # Steered waves reach the far corners long before, and long after, they pass the array's middle.
        replace(IDEAL, angles=(20,), first_depth_mm=1, overhang=2, shape=(128, 700)),
    ],
)
@pytest.mark.parametrize("shares", [(0.25, 0.1), (0.8, 0.9)])
def test_a_point_shows_where_it_is(scanner, shares):
    pixel = np.multiply(shares, scanner.shape)
    image = envelope(point_image(scanner, pixel))
    middle = ndimage.center_of_mass(np.maximum(image - image.max() / 2, 0))
    assert np.linalg.norm((middle - pixel) * scanner.steps) < 0.25


@pytest.mark.parametrize("f_number", [2, 3])
def test_a_point_is_as_wide_as_its_aperture_makes_it(f_number):
    scanner = replace(FINE, f_number=f_number, pitch_mm=0.4 * FINE.wavelength_mm, bandwidth=0.3)
    image = envelope(point_image(scanner, (128, 60)))
    # An even aperture gives 1.207 λ F, and the taper takes an eighth off its width.
    assert width(image.max(axis=0), 0.1) == pytest.approx(1.207 * f_number * 8 / 7, rel=0.06)


@pytest.mark.parametrize("bandwidth", [0.4, 0.8])
def test_the_pulse_has_the_transducer_s_band_and_the_length_that_goes_with_it(bandwidth):
    scanner = replace(FINE, bandwidth=bandwidth, f_number=4)
    line = point_image(scanner, (128, 60))[:, 60]
    spectrum = abs(np.fft.rfft(line, 16_000))
    low, high = np.flatnonzero(spectrum > spectrum.max() / 2)[[0, -1]] / 1000
    assert (low, high) == pytest.approx((1 - bandwidth / 2, 1 + bandwidth / 2), abs=0.03)
    # A flat band B lasts 1.207 / B at half its height, and a Gaussian one 0.883 / B. The echo goes there and back.
    assert 0.883 < 2 * width(envelope(line), scanner.steps[0]) * bandwidth < 1.207


def test_attenuation_takes_its_decibels_from_each_frequency():
    def spectrum_db(attenuation):
        scanner = replace(IDEAL, attenuation=attenuation, f_number=6)
        return 20 * np.log10(abs(np.fft.rfft(point_image(scanner, (128, 24))[:, 24], 400)[[80, 100, 120]]))

    path_cm = 2 * (30 + 16) * IDEAL.wavelength_mm / 10
    megahertz = 7.5 * (np.array([0.8, 1, 1.2]) - 2 / 3)  # The gain makes up for two thirds at the centre.
    assert spectrum_db(0) - spectrum_db(0.6) == pytest.approx(0.6 * path_cm * megahertz, abs=0.15)


@pytest.mark.slow
def test_the_noise_is_as_far_under_the_tissue_as_was_asked():
    def channels(noise_db, seed):
        return phantoms.make(
            "uniform", seed, scanner=replace(IDEAL, noise_db=noise_db), channels=True
        ).channels[0]

    ratios = []
    for seed in range(6):  # Speckle makes each seed's ratio uncertain by 0.6 dB.
        echoes = channels(-math.inf, seed)
        middle = echoes.shape[1] // 2
        ratios.append(
            (channels(-15, seed) - echoes).std() / echoes[4 * 70 : 4 * 94, middle - 5 : middle + 5].std()
        )
    assert 20 * np.log10(ratios).mean() == pytest.approx(-15, abs=0.7)


def intensity(level_db=((0,),), scanner=DEEP, **options):
    spacing = np.divide((10, 20), np.shape(level_db))
    return envelope(phantoms.scan(level_db, spacing, scanner=scanner, seed=0, **options).scan.data)[8:-8] ** 2


@pytest.mark.slow
def test_dense_scatterers_give_rayleigh_s_speckle(once):
    power = once(intensity)
    assert np.sqrt(power).mean() / np.sqrt(power).std() == pytest.approx(
        math.sqrt(math.pi / (4 - math.pi)), rel=0.03
    )
    assert (10 * np.log10(power)).std() == pytest.approx(10 / math.log(10) * math.pi / math.sqrt(6), rel=0.03)


@pytest.mark.slow
def test_few_scatterers_keep_the_level_and_lengthen_the_tail_by_campbell_s_theorem(once):
    spot = envelope(point_image(DEEP, (195, 24))) ** 2
    in_a_mm2, pixel_mm2 = 15, np.prod(IDEAL.spacing_mm)
    # Gaussian strengths have a kurtosis of 3.
    expected = 2 + 3 * np.sum(spot**2) / spot.sum() ** 2 / (in_a_mm2 * pixel_mm2)
    sparse = intensity(scatterers=in_a_mm2)
    assert expected > 3.5 and np.mean(sparse**2) / sparse.mean() ** 2 == pytest.approx(expected, rel=0.15)
    assert sparse.mean() == pytest.approx(once(intensity).mean(), rel=0.12)


@pytest.mark.slow
def test_levels_come_out_as_they_went_in():
    # With elements a wavelength apart, grating lobes would bring the bright band into the dark one.
    power = intensity([[-12, 0, 6]], replace(DEEP, pitch_mm=0.1))
    dark, usual, bright = (part[:, 8:-8].mean() for part in np.array_split(power, 3, axis=1))
    assert 10 * np.log10([dark / usual, bright / usual]) == pytest.approx([-12, 6], abs=0.7)
