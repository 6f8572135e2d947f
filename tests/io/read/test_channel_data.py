"""Files of channel data are beamformed with the geometry that they tell, or that the user gives."""

import h5py
import hdf5plugin
import numpy as np
import pytest
import pyuff_ustb as uff
from scipy import io, ndimage, signal
from skimage.filters import threshold_otsu

from sonobayes import InputError, read_scan
from sonobayes.io.read.scan_file import ReadingWarning

pytestmark = pytest.mark.filterwarnings("ignore::sonobayes.io.read.scan_file.ReadingWarning")

POINTS = [(-0.003, 0.009), (0.0005, 0.015), (0.0035, 0.023)]
ANGLES = np.deg2rad([-8, 0, 8])
START = 2e-6


@pytest.fixture(scope="module")
def linear(echoes):
    return echoes.array(3e-4)


@pytest.fixture(scope="module")
def planes(echoes, linear):
    return echoes.record(linear, [echoes.plane(linear, angle) for angle in ANGLES], POINTS, START)


@pytest.fixture(scope="module")
def late_planes(echoes, linear):
    """With time counted from the first element's firing, and the delays."""
    delays = np.array([echoes.plane(linear, angle) for angle in ANGLES])
    delays -= delays.min(axis=1, keepdims=True)
    return echoes.record(linear, delays, POINTS, START), delays


def xyz(elements):
    return np.insert(elements, 1, 0, axis=1)


def point(x, z):
    return uff.Point(distance=float(np.hypot(x, z)), azimuth=float(np.arctan2(x, z)), elevation=0.0)


@pytest.mark.parametrize(
    "kind",
    [
        "plane",
        "iq",
        "diverging",
        "focused",
        "phased",
        "convex",
        "elements",
        "phased, saved again",
        "two zones",
    ],
)
@pytest.mark.slow
def test_uff(echoes, linear, tmp_path, kind):
    elements, probe = linear, uff.LinearArray(N=48, pitch=3e-4, element_width=3e-4, element_height=5e-3)
    steps, fan = np.linspace(-0.0045, 0.0045, 7), np.linspace(-0.35, 0.35, 15)
    sources = {
        "diverging": [(x, -0.01) for x in (-0.002, 0.003)],
        "focused": [(x, 0.015) for x in steps],
        "phased": [(0.02 * np.sin(a), 0.02 * np.cos(a)) for a in fan],
        "convex": [(0.035 * np.sin(a / 2), 0.035 * np.cos(a / 2) - 0.02) for a in fan],
        "elements": linear[::5],
        "two zones": [(x, z) for z in (0.009, 0.02) for x in steps],
    }.get(kind.removesuffix(", saved again"))
    if kind == "convex":
        elements = echoes.array(3e-4, radius=0.02)
        probe = uff.CurvilinearArray(N=48, pitch=3e-4, radius=0.02, element_width=3e-4, element_height=5e-3)
    if sources is None:
        delays = [echoes.plane(elements, angle) for angle in ANGLES]
        waves = [(uff.Wavefront.plane, uff.Point(distance=np.inf, azimuth=a, elevation=0.0)) for a in ANGLES]
    else:
        delays = [echoes.spherical(elements, source) for source in sources]
        waves = [(uff.Wavefront.spherical, point(*source)) for source in sources]
    if kind == "elements":
        delays = np.where(np.eye(48), abs(elements[:, 0]) / 1540, np.nan)[::5]
    # Each record starts at its own time after its wave has passed the origin.
    lags, mixer = 1e-7 * np.arange(len(waves)), 4e6 if kind == "iq" else None
    channels = echoes.record(elements, delays - lags[:, None], POINTS, START, mixer=mixer)
    uff.ChannelData(
        data=np.stack([channels.transpose(1, 2, 0)] * 2, axis=-1),
        sampling_frequency=16e6,
        initial_time=START,
        sound_speed=1540.0,
        modulation_frequency=mixer or 0.0,
        probe=probe,
        sequence=[
            # USTB puts an origin under each focus when it reads a file.
            uff.Wave(wavefront=w, source=s, delay=lag, origin=point(float(s.x) if "again" in kind else 0, 0))
            for (w, s), lag in zip(waves, lags, strict=True)
        ],
    ).write(str(tmp_path / "a.uff"), "channel_data", ignore_missing_compulsory_fields=True)
    scan = read_scan(tmp_path / "a.uff")
    echoes.assert_sharp(scan, POINTS)
    assert (scan.frame_count, scan.sector is not None) == (2, kind.startswith(("phased", "convex")))
    assert "UFF's layout" in " ".join(scan.notes)


@pytest.mark.parametrize("mixer", [0, 4e6])
def test_picmus(echoes, linear, tmp_path, mixer):
    rate = 4e6 if mixer else 16e6
    channels = echoes.record(
        linear, [echoes.plane(linear, a) for a in ANGLES], POINTS, START, rate, 0.4, mixer=mixer
    )
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        group = file.create_group("US/US_DATASET0000")
        group["data/real"], group["data/imag"] = (
            part.transpose(0, 2, 1) for part in (channels.real, channels.imag)
        )
        group.update(
            probe_geometry=xyz(linear).T, angles=ANGLES, sampling_frequency=[rate], sound_speed=[1540]
        )
        group.update(initial_time=[START], modulation_frequency=[mixer], PRF=[100])
    scan = read_scan(tmp_path / "a.hdf5")
    echoes.assert_sharp(scan, POINTS)
    assert scan.frame_count == 1
    assert "3 plane waves, compounded" in " ".join(scan.notes)
    stored = read_scan(tmp_path / "a.hdf5", assume_rf=True, depth_axis=2)
    np.testing.assert_array_equal(stored.data, channels)


@pytest.mark.parametrize(("track", "probe"), [("", "scan"), ("tracks/track_0/", "probe")])
def test_zea(echoes, linear, late_planes, tmp_path, track, probe):
    channels, delays = late_planes
    pulse = signal.gausspulse(np.arange(-125, 300) / 250e6, 4e6)  # It peaks after half a microsecond.
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.create_dataset(f"{track}data/raw_data", data=channels[None, ..., None], **hdf5plugin.Blosc())
        file[f"{track}data/image/values"] = abs(channels[:1])
        file[f"{probe}/probe_geometry"] = xyz(linear)
        scan = file.require_group(f"{track}scan")
        scan.update(t0_delays=delays, tx_apodizations=np.ones((3, 48)), waveforms_two_way=[pulse] * 3)
        scan.update(sampling_frequency=16e6, center_frequency=4e6, initial_times=[START + 5e-7] * 3)
    echoes.assert_sharp(read_scan(tmp_path / "a.hdf5"), POINTS)


@pytest.mark.parametrize("kind", ["no pulse", "a pulse for each wave", "analytic"])
def test_zea_follows_its_own_defaults(echoes, linear, late_planes, tmp_path, kind):
    peaks = np.array([2e-7, 9e-7, 6e-7]) if "each" in kind else np.full(3, 1 / 4e6)
    channels = echoes.record(linear, late_planes[1] + peaks[:, None], POINTS, START)
    parts = [channels, signal.hilbert(channels, axis=1).imag][: 1 + (kind == "analytic")]
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.update(
            {"data/raw_data": np.stack(parts, -1)[None].repeat(2, 0), "probe/probe_geometry": xyz(linear)}
        )
        file["data/strain/values"] = channels[:1]
        scan = file.create_group("scan")
        scan.update(
            t0_delays=late_planes[1], sampling_frequency=16e6, center_frequency=4e6, demodulation_frequency=0
        )
        scan.update(initial_times=[START] * 3, time_to_next_transmit=np.full((2, 3), 1e-3))
        if "each" in kind:
            scan["waveforms_two_way"] = signal.gausspulse(np.arange(400) / 250e6 - peaks[:, None], 4e6)
    scan = read_scan(tmp_path / "a.hdf5")
    echoes.assert_sharp(scan, POINTS)
    assert scan.frame_times_s == pytest.approx((0, 3e-3))


def test_zea_channels_go_to_the_elements_that_received_them(echoes, linear, late_planes, tmp_path):
    channels, delays = late_planes
    receivers = np.random.default_rng(0).permuted(np.tile(np.arange(48), (3, 1)), axis=1)[:, :44]
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["data/raw_data"] = np.take_along_axis(channels, receivers[:, None], 2)[None, ..., None]
        scan = file.create_group("scan")
        scan.update(probe_geometry=xyz(linear), t0_delays=delays, rx_aperture_indices=receivers)
        scan.update(sampling_frequency=16e6, center_frequency=4e6, initial_times=[START] * 3, t_peak=[0] * 3)
    echoes.assert_sharp(read_scan(tmp_path / "a.hdf5"), POINTS)


def test_a_beamformed_zea_image_keeps_its_grid(tmp_path, make_rf):
    parts = np.stack([make_rf(seed=1), make_rf(seed=2)], axis=-1)
    z, x = np.meshgrid(0.005 + 5e-5 * np.arange(96), 2e-4 * np.arange(40), indexing="ij")
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["data/beamformed_data/values"] = parts[None]
        file["data/beamformed_data/coordinates"] = np.stack([x, 0 * x, z], axis=-1)
    scan = read_scan(tmp_path / "a.hdf5")
    np.testing.assert_array_equal(scan.data, parts @ [1, 1j])
    assert (*scan.spacing_mm, *scan.origin_mm) == pytest.approx((0.05, 0.2, 5, 0))


def cells(arrays):
    holder = np.empty(len(arrays), object)
    for index, array in enumerate(arrays):
        holder[index] = array
    return holder


@pytest.mark.parametrize("layout", ["rows of delays", "cells", "frames", "ragged in a struct", "angles"])
def test_must(echoes, late_planes, tmp_path, layout):
    channels, delays = late_planes
    param = {"fs": 16e6, "fc": 4e6, "pitch": 3e-4, "Nelements": 48, "t0": START, "radius": np.inf}
    variables = {
        "rows of delays": {"RF": channels.transpose(1, 2, 0), "param": param | {"TXdelay": delays}},
        "cells": {"RF": cells(channels), "txdel": cells(delays), "PARAM": param | {"TXdelay": delays[-1]}},
        "ragged in a struct": {
            "acq": {
                "RF": cells([wave[: len(wave) - 9 * n] for n, wave in enumerate(channels)]),
                "txdel": cells(delays),
                "param": param | {"TXdelay": delays[-1]},
            }
        },
        "angles": {  # As the f-k migration saves plane waves, with no centre frequency.
            "RF2": (128 + 100 * channels / channels.max()).round().astype(np.uint8).transpose(1, 2, 0),
            "param1": {"fs": 9e6, "pitch": 2e-4, "TXangle": 0},
            "param2": {
                "c": 1540,
                "fs": 16e6,
                "pitch": 3e-4,
                "t0": START,
                "passband": [0.1, 0.9],
                "TXangle": ANGLES,
            },
        },
        "frames": {"RF": np.dstack([channels[0]] * 3), "param": param | {"TXdelay": delays[0]}},
    }[layout]
    io.savemat(tmp_path / "a.mat", variables)
    scan = read_scan(tmp_path / "a.mat")
    echoes.assert_sharp(scan, POINTS)
    assert scan.frame_count == (3 if layout == "frames" else 1)
    assert scan.center_frequency == pytest.approx(4e6, rel=0.1)


@pytest.mark.parametrize(("width", "tilt"), [(60, -35), (120, 15), (170, 0)])
def test_a_diverging_wave_lights_its_tilt_and_half_its_width(echoes, tmp_path, width, tilt):
    elements, rims = echoes.array(1.9e-4), np.deg2rad([tilt - width / 2, tilt + width / 2])
    behind = np.ptp(elements[:, 0]) / np.ptp(np.tan(rims))
    delays = echoes.spherical(elements, (elements[0, 0] - behind * np.tan(rims[0]), -behind))
    points = [(0.022 * np.sin(angle), 0.022 * np.cos(angle)) for angle in rims @ [[0.8, 0.3], [0.2, 0.7]]]
    param = {"fs": 16e6, "fc": 4e6, "pitch": 1.9e-4, "TXdelay": delays}
    io.savemat(tmp_path / "a.mat", {"RF": echoes.record(elements, delays, points)[0], "param": param})
    scan = read_scan(tmp_path / "a.mat")
    assert scan.sector.angle_degrees == pytest.approx(width, abs=2)
    echoes.assert_sharp(scan, points, widest=9)


def test_lit_tissue_that_is_cut_off_is_named(echoes, linear, tmp_path):
    delays = echoes.spherical(linear, (0, -0.015))
    param = {"fs": 16e6, "fc": 4e6, "pitch": 3e-4, "TXdelay": delays}
    io.savemat(tmp_path / "a.mat", {"RF": echoes.record(linear, delays, POINTS)[0], "param": param})
    with pytest.warns(ReadingWarning, match="cuts off"):
        read_scan(tmp_path / "a.mat")


@pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")
def test_a_bare_array_takes_each_waves_start_and_the_mixer_from_its_file(echoes, linear, tmp_path):
    starts = np.array([2e-6, 3e-6, 1e-6])
    waves = [
        echoes.record(linear, echoes.plane(linear, a), POINTS, t)[0]
        for a, t in zip(ANGLES, starts, strict=True)
    ]
    io.savemat(tmp_path / "a.mat", {"rf": cells(waves), "fs": 16e6, "t0_us": 1e6 * starts})
    iq = echoes.record(linear, [echoes.plane(linear, a) for a in ANGLES], POINTS, rate=8e6, mixer=3e6)
    np.savez(tmp_path / "a.npz", iq=iq, fs=8e6, fc=4e6, demodulation_frequency=3e6)
    for name in ("a.mat", "a.npz"):
        scan = read_scan(tmp_path / name, geometry={"pitch": 3e-4, "angles": ANGLES})
        echoes.assert_sharp(scan, POINTS)
        frequency, power = signal.periodogram(scan.data.T, scan.sampling_frequency)
        assert np.average(frequency, weights=power.sum(axis=0)) == pytest.approx(4e6, rel=0.1)


def test_the_sound_speed_and_the_f_number_are_overruled(echoes, late_planes, tmp_path):
    channels, delays = late_planes
    param = {"fs": 16e6, "pitch": 3e-4, "t0": START, "c": 1400, "TXdelay": delays}
    io.savemat(tmp_path / "a.mat", {"RF": channels.transpose(1, 2, 0), "param": param})
    assert read_scan(tmp_path / "a.mat").sound_speed == 1400
    sharp, wide = (read_scan(tmp_path / "a.mat", sound_speed=1540, f_number=number) for number in (1, 4))
    echoes.assert_sharp(sharp, POINTS)
    assert echoes.spots(wide, POINTS)[1].width > 1.3 * echoes.spots(sharp, POINTS)[1].width


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (0, 2, 1)])
def test_a_bare_array_takes_the_users_geometry(echoes, planes, tmp_path, order):
    np.savez(tmp_path / "a.npz", channel_data=planes.transpose(order), fs=16e6)
    geometry = {"pitch": 3e-4, "angles": ANGLES, "start_time": START}
    echoes.assert_sharp(read_scan(tmp_path / "a.npz", geometry=geometry), POINTS)
    with pytest.raises(InputError, match=r"tells 1 wave.*`angles`.*`frame_axis`"):
        read_scan(tmp_path / "a.npz", geometry={"pitch": 3e-4})
    with pytest.raises(InputError, match="no field 'angle'"):
        read_scan(tmp_path / "a.npz", geometry={"angle": 0})
    assert read_scan(tmp_path / "a.npz", geometry={"pitch": 3e-4}, frame_axis=order.index(0)).frame_count == 3


def dark_or_bright_disc(scan, is_dark):
    """The centre and the two diameters, in mm, of the largest region beyond the middle level."""
    level = ndimage.gaussian_filter(
        np.sqrt(abs(signal.hilbert(scan.data, axis=0))), 0.6 / np.array(scan.spacing_mm)
    )
    regions, _ = ndimage.label((level > threshold_otsu(level)) != is_dark)
    disc = ndimage.binary_fill_holes(regions == np.bincount(regions.ravel())[1:].argmax() + 1)
    places = np.argwhere(disc) * scan.spacing_mm + scan.origin_mm
    return places.mean(axis=0), 4 * places.std(axis=0)


@pytest.mark.slow
def test_the_field_ii_cyst_warns_and_then_lies_in_its_place(data_folder):
    path = data_folder / "channels" / "field2_cyst.mat"
    with pytest.warns(ReadingWarning, match="looks like raw channel data"):
        read_scan(path)
    geometry = {
        "pitch": 3e-4,
        "sampling_frequency": 22e6,
        "start_time": 41e-6 - 3 / 5.5e6,
        "depths": (0.04, 0.06),
    }
    centre, _ = dark_or_bright_disc(read_scan(path, sound_speed=1460, geometry=geometry), is_dark=True)
    assert np.linalg.norm(centre - (50, -2)) < 0.2


def test_the_rotating_disc_is_round(data_folder):
    scan = read_scan(data_folder / "channels" / "PWI_disk.mat")
    assert scan.frame_count == 32
    _, (high, wide) = dark_or_bright_disc(scan.frame(0), is_dark=False)
    assert high / wide == pytest.approx(1, abs=0.05)
