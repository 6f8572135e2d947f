"""Points come out sharp and in their places, whatever the array, the waves and the sampling."""

import numpy as np
import pytest
from scipy import signal

from sonobayes import InputError, beamform, read_scan
from sonobayes.core.beamforming.recognition import is_unfocused

POINTS = [(-0.003, 0.009), (0.0005, 0.015), (0.0035, 0.023)]
FANNED = [(-0.005, 0.012), (0.0005, 0.015), (0.009, 0.021)]
ANGLES = np.deg2rad([-8, 0, 8])
LINEAR = {"sampling_frequency": 16e6, "pitch": 3e-4}


def sequence(echoes, name):
    """The elements, their firing times, the points, and the same waves as `beamform` takes them."""
    linear, phased, convex = echoes.array(3e-4), echoes.array(1.9e-4), echoes.array(3e-4, radius=0.02)
    steps, fan = np.linspace(-0.0045, 0.0045, 16), np.deg2rad(np.linspace(-30, 30, 25))

    def ray(angle):
        return np.array([np.sin(angle), np.cos(angle)])

    def near(elements, origin):
        return np.where(np.linalg.norm(elements - origin, axis=1) < 0.0026, 0, np.nan)

    match name:
        case "linear plane":
            return (
                linear,
                [echoes.plane(linear, a) for a in ANGLES],
                POINTS,
                {"pitch": 3e-4, "angles": ANGLES},
            )
        case "linear focused":
            delays = [echoes.spherical(linear, (x, 0.015), (x, 0)) + near(linear, (x, 0)) for x in steps]
            return linear, delays, POINTS, {"pitch": 3e-4, "origins": steps, "focus": 0.015}
        case "linear single elements":
            delays = np.where(np.eye(48), 0, np.nan)[::4]
            return linear, delays, POINTS, {"pitch": 3e-4, "origins": linear[::4, 0], "focus": 0}
        case "phased diverging":
            delays = [echoes.spherical(phased, -0.006 * ray(a)) for a in ANGLES]
            return phased, delays, FANNED, {"pitch": 1.9e-4, "angles": ANGLES, "focus": -0.006}
        case "phased focused":
            delays = [echoes.spherical(phased, 0.02 * ray(a)) for a in fan]
            return phased, delays, FANNED, {"pitch": 1.9e-4, "angles": fan, "focus": 0.02}
        case "convex diverging":
            return convex, np.zeros((1, 48)), FANNED, {"pitch": 3e-4, "radius": 0.02, "focus": -0.02}
        case "convex plane":
            delays = [echoes.plane(convex, a) for a in ANGLES]
            return convex, delays, POINTS, {"pitch": 3e-4, "radius": 0.02, "angles": ANGLES}
        case "convex focused":
            starts, foci = ([radius * ray(a / 2) - (0, 0.02) for a in fan] for radius in (0.02, 0.035))
            delays = [
                echoes.spherical(convex, f, o) + near(convex, o) for f, o in zip(foci, starts, strict=True)
            ]
            return (
                convex,
                delays,
                FANNED,
                {"pitch": 3e-4, "radius": 0.02, "origins": np.array(starts)[:, 0], "focus": 0.015},
            )


@pytest.mark.parametrize(
    "name",
    [
        *("linear plane", "linear focused", "linear single elements", "phased diverging", "phased focused"),
        *("convex diverging", "convex plane", "convex focused"),
    ],
)
@pytest.mark.slow
def test_points_are_sharp_and_in_place(echoes, name):
    elements, delays, points, geometry = sequence(echoes, name)
    channels = echoes.record(elements, delays, points, start=2e-6)
    for told in (geometry, {"elements": elements, "transmit_delays": delays}):
        scan = beamform(channels, sampling_frequency=16e6, start_time=2e-6, **told)
        echoes.assert_sharp(scan, points)
        assert (scan.sector is None) == name.startswith("linear")
        assert name.split()[0] in scan.notes[0]
        assert scan.center_frequency == pytest.approx(4e6, rel=0.1)
        assert scan.sampling_frequency == pytest.approx(4 * scan.center_frequency)


@pytest.mark.parametrize(
    ("rate", "mixer"), [(16e6 / 3, None), (3.2e6, None), (3e6, 4e6), (4e6, 3.6e6), (16e6, 1e-9)]
)
def test_every_sampling_gives_the_same_image(echoes, rate, mixer):
    elements, delays, points, geometry = sequence(echoes, "linear plane")

    def image(rate, mixer):
        channels = echoes.record(elements, delays, points, 3.1e-6, rate, bandwidth=0.2, mixer=mixer)
        told = {
            "center_frequency": 4e6,
            "demodulation_frequency": mixer and round(mixer),
            "start_time": 3.1e-6,
        }
        return beamform(channels, sampling_frequency=rate, depths=(0.005, 0.026), **told, **geometry).data

    expected = image(16e6, None)
    assert np.linalg.norm(image(rate, mixer) - expected) < 0.05 * np.linalg.norm(expected)


@pytest.mark.slow
def test_the_sum_is_the_plain_formula(echoes):
    elements = echoes.array(3e-4)
    channels = echoes.record(elements, np.zeros(48), POINTS, rate=256e6, depth=0.02)[0]
    z, x = np.linspace(0.008, 0.016, 161), np.linspace(-0.004, 0.004, 21)
    across = x[:, None] - elements[:, 0]
    times = (z[:, None, None] + np.hypot(z[:, None, None], across)) / 1540
    weights = np.clip(4 * (1 - 2 * 2.0 * abs(across) / z[:, None, None]), 0, 1)
    heard = channels[np.rint(times * 256e6).astype(int), np.arange(48)]
    expected = (weights * heard).sum(axis=2) / np.sqrt((weights**2).sum(axis=2))
    scan = beamform(channels[::16], **LINEAR, f_number=2, depths=z, lines=x)
    assert np.linalg.norm(scan.data - expected) < 0.04 * np.linalg.norm(expected)
    assert (*scan.origin_mm, *scan.spacing_mm) == pytest.approx((8, -4, 0.05, 0.4))


def test_frames_give_a_stack_and_the_input_is_kept(echoes):
    channels = echoes.record(echoes.array(3e-4), np.zeros(48), POINTS)
    frames = np.array([channels, -channels])
    scan = beamform(frames, **LINEAR)
    np.testing.assert_array_equal(scan.data, np.multiply.outer([1, -1], beamform(channels, **LINEAR).data))
    np.testing.assert_array_equal(frames[0], channels)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pitch": None}, "needs `pitch`"),
        ({"pitch": 0.3}, "pitch must be"),
        ({"sampling_frequency": 16}, "such as 20e6 Hz"),
        ({"angles": None}, "3 waves. Tell them apart"),
        ({"angles": [-8, 0, 8]}, "radians"),
        ({"angles": [0, 0.1]}, "2 values of angles"),
        ({"start_time": 5}, "seconds"),
        ({"sound_speed": 1.54}, "1540 m/s"),
        ({"depths": (10, 20)}, "in m"),
        ({"depths": (0.5, 0.51)}, "No pixel"),
        ({"elements": np.zeros(5)}, "48 channels"),
        ({"transmit_delays": np.zeros((3, 48))}, "not both"),
        ({"angles": None, "transmit_delays": np.arange(144).reshape(3, 48) % 2 * 1e-6}, "not those of one"),
    ],
)
def test_a_wrong_geometry_is_named(change, cause):
    channels = np.random.default_rng(0).standard_normal((3, 200, 48))
    with pytest.raises(InputError, match=cause):
        beamform(channels, **LINEAR | {"angles": ANGLES} | change)


def test_unusable_samples_are_named():
    noise = np.random.default_rng(0).standard_normal((200, 48))
    for channels, cause in (
        (noise[0], "wave, sample"),
        (noise * np.nan, "NaN"),
        (0 * noise, "no echoes"),
        (1j * noise, "center_frequency"),
    ):
        with pytest.raises(InputError, match=cause):
            beamform(channels, **LINEAR)
    with pytest.raises(InputError, match="no echoes"):
        beamform(0j * noise, **LINEAR, center_frequency=5e6)


@pytest.mark.slow
def test_channels_are_told_from_their_image(echoes):
    points = np.random.default_rng(0).uniform((-0.007, 0.004), (0.007, 0.029), (60, 2))
    channels = echoes.record(echoes.array(3e-4), np.zeros(48), points)
    image = beamform(channels, **LINEAR).data
    assert is_unfocused(channels[0])
    assert not is_unfocused(image)
    assert not is_unfocused(image[:, ::2])


@pytest.mark.slow
def test_the_channels_of_tissue_with_bright_walls_are_told_from_their_image():
    rng, elements = np.random.default_rng(1), 1.9e-4 * (np.arange(96) - 47.5)
    x, z = rng.uniform((-0.01, 0.002), (0.01, 0.03), (5000, 2)).T
    strengths = rng.normal(size=len(x)) * (abs(z - 0.017) > 0.0035)
    along = np.arange(-0.01, 0.01, 8e-5)
    for depth in (0.005, 0.009, 0.0135, 0.0205, 0.026):
        x, z = np.r_[x, along], np.r_[z, depth + 0.05 * along + 2e-4 * np.sin(300 * along)]
        strengths = np.r_[strengths, np.full(len(along), 2)]
    ways = np.hypot(x - elements[:, None], z)
    arrivals, heard = ((z + ways) / 1540 * 160e6).astype(int), strengths * (z / ways) ** 3
    spikes = np.array([np.bincount(at, echo, 8000) for at, echo in zip(arrivals, heard, strict=True)])
    pulse = signal.gausspulse(np.arange(-200, 201) / 160e6, 5e6, 0.65)
    channels = signal.fftconvolve(spikes, pulse[None], "same").T[:6400:8]
    assert is_unfocused(channels)
    assert not is_unfocused(beamform(channels, sampling_frequency=20e6, pitch=1.9e-4).data)


@pytest.mark.parametrize("noise", [0.002, 0.05])
def test_wires_under_one_rocking_element_are_an_image(noise):
    rng, (row, line) = np.random.default_rng(0), np.indices((1000, 112))
    image = noise * rng.normal(size=row.shape)
    for depth, place in zip(range(100, 950, 70), rng.uniform(25, 87, 13), strict=True):
        late = row - depth - 0.04 * (line - place) ** 2
        image += np.exp(-((late / 7) ** 2) - ((line - place) / 9) ** 2) * np.cos(1.2 * late)
    assert not is_unfocused(image)


def test_a_narrow_crop_of_a_noisy_image_is_an_image(data_folder):
    image = read_scan(data_folder / "scans" / "Bladder.mat").data.astype(float)
    assert not any(is_unfocused(image[:, first : first + 32]) for first in (16, 64, 112))
