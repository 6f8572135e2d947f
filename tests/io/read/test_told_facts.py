"""Times, units, grids and gains are what the formats' own sources say they are, or absent."""

import h5py
import numpy as np
import pytest
from scipy import io, signal

from sonobayes import InputError, RawLayout, read_scan
from sonobayes.io.read.formats import files_of
from sonobayes.io.read.scan_file import ReadingWarning

pytestmark = pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")
Z, X = np.meshgrid(0.01 + 3.85e-5 * np.arange(96), 2e-4 * (np.arange(40) - 19.5), indexing="ij")


@pytest.fixture
def read_hdf5(tmp_path):
    def written_and_read(variables):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.update(variables)
            if "b" in file:
                file["b"].attrs["class"] = "uff.beamformed_data"
        return read_scan(tmp_path / "a.h5")

    return written_and_read


def uff(frames):
    pixels = np.transpose(frames, (0, 2, 1)).reshape(len(frames), 1, 1, -1)
    return {"b/data": pixels, "b/scan/z_axis": Z[:, 0], "b/scan/x_axis": X[0]}


def zea(values, coordinates=None, **others):
    coordinates = np.stack([X, 0 * X, Z], axis=-1) if coordinates is None else coordinates
    members = {"values": values, "coordinates": coordinates, **others}
    return {f"tracks/track_0/data/beamformed_data/{name}": value for name, value in members.items()}


@pytest.mark.parametrize("rate", [1, 25])
def test_a_playback_rate_is_no_frame_rate(read_hdf5, rf, rate):
    assert read_hdf5(uff([rf] * 3) | {"b/frame_rate": rate}).frame_times_s is None


@pytest.mark.parametrize(("field", "move"), [("pitch", np.exp(0.3j)), ("1/origo/distance", 1)])
def test_a_uff_grid_lies_where_its_transform_puts_it(read_hdf5, rf, field, move):
    places = (Z + 1j * X) * move + 0.002 * (move == 1)
    moved = uff([rf]) | {f"b/scan/transform/{field}": 0.3}
    scan = read_hdf5(moved | {"b/scan/z": places.real.T.ravel(), "b/scan/x": places.imag.T.ravel()})
    assert scan.position_mm([[0, 0], [95, 39]]) @ [1, 1j] == pytest.approx(1e3 * places[[0, -1], [0, -1]])
    unplaced = read_hdf5(moved)
    assert np.isnan(unplaced.depth_under_probe_mm(0)) and "transform" in " ".join(unplaced.notes)


@pytest.mark.parametrize("parts", [(), (1,)])
def test_a_zea_loop_has_its_timestamps(read_hdf5, rf, parts):
    scan = read_hdf5(zea(np.reshape([rf] * 3, (3, 96, 40, *parts)), timestamps=[0, 0.02, 0.05]))
    assert scan.frame_times_s == (0, 0.02, 0.05)


@pytest.mark.parametrize("is_iq", [False, True])
def test_a_zea_volume_is_a_stack_of_slices(read_hdf5, make_rf, is_iq):
    slices = np.array([signal.hilbert(make_rf(seed=seed), axis=0) for seed in range(5)])
    values = np.stack([slices.real, slices.imag][: 1 + is_iq], axis=-1).transpose(1, 2, 0, 3)[None]
    coordinates = np.stack([np.stack([X, 0 * X + 5e-4 * plane, Z], axis=-1) for plane in range(5)], axis=2)
    scan = read_hdf5(zea(values, coordinates))
    np.testing.assert_array_equal(scan.data, slices if is_iq else slices.real)
    assert (scan.slice_mm, *scan.spacing_mm) == pytest.approx((0.5, 0.0385, 0.2))
    with pytest.raises(InputError, match="loop of volumes"):
        read_hdf5(zea(values.repeat(2, axis=0), coordinates))


def test_a_zea_image_has_the_gain_of_its_channels(read_hdf5, rf):
    curve = {"tracks/track_0/scan/tgc_gain_curve": 10 ** (np.arange(600) / 400)}  # 1 dB in 20 samples.
    image = zea(rf[None, ..., None]) | curve
    timing = {"tracks/track_0/scan/sampling_frequency": 20e6, "tracks/track_0/scan/initial_times": [2e-6]}
    np.testing.assert_allclose(
        read_hdf5(image | timing).gain_db, (2 * Z[:, 0] / 1540 - 2e-6) * 1e6, atol=0.01
    )
    assert read_hdf5(image).unknown == ("gain_db",)


def test_the_gain_of_zea_channels_can_be_taken_out_of_their_image(read_hdf5, echoes):
    elements = echoes.array(3e-4)
    channels = echoes.record(elements, np.zeros(48), [(0, 0.008), (0.003, 0.022)])[None, ..., None]
    geometry = {
        "probe/probe_geometry": np.insert(elements, 1, 0, axis=1),
        "scan/sampling_frequency": echoes.RATE,
        "scan/center_frequency": echoes.FREQUENCY,
        "scan/t0_delays": np.zeros((1, 48)),
    }
    curve = np.geomspace(1, 30, channels.shape[2])
    plain = read_hdf5(geometry | {"data/raw_data": channels})
    gained = read_hdf5(
        geometry | {"data/raw_data": channels * curve[:, None, None], "scan/tgc_gain_curve": curve}
    )
    assert np.ptp(gained.gain_db) == pytest.approx(28, abs=1.5)
    undone = gained.data / 10 ** (gained.gain_db[:, None] / 20)
    np.testing.assert_allclose(undone, plain.data, atol=1e-3 * abs(plain.data).max())


def test_a_headers_impossible_step_is_not_believed(store, tmp_path, rf):
    store.itk(tmp_path / "metres.mha", np.array([rf] * 3), spacing=(2e-4, 4e-5, 5e-4))
    scan = read_scan(tmp_path / "metres.mha")
    assert (*scan.spacing_mm, scan.slice_mm) == pytest.approx((0.04, 0.2, 0.5))
    store.itk(tmp_path / "microns.nrrd", rf, spacing=(200, 40))
    with pytest.warns(ReadingWarning, match="cannot be 40 mm apart.*`spacing`"):
        assert read_scan(tmp_path / "microns.nrrd").spacing_mm is None


def test_a_depth_vector_alone_gives_depths(tmp_path, rf):
    np.savez(tmp_path / "a.npz", rf=rf, z=Z[:, 0])
    scan = read_scan(tmp_path / "a.npz")
    assert scan.position_mm([[0, 0], [95, 0]])[:, 0] == pytest.approx(1e3 * Z[[0, -1], 0])


def test_a_square_matlab_vector_runs_down_its_columns(tmp_path):
    image = np.random.default_rng(0).normal(size=(64, 64))  # It has no carrier to go by.
    io.savemat(tmp_path / "a.mat", {"image": image.reshape(-1, 1, order="F")})
    np.testing.assert_array_equal(read_scan(tmp_path / "a.mat", layout=RawLayout((64, 64))).data, image)


@pytest.mark.parametrize(
    "files", ["LIST\nä0.raw\nä1.raw\nä2.raw", "LIST 2\nä0.raw\nä1.raw\nä2.raw\n", "ä%d.raw 0 2 1"]
)
def test_a_nrrd_in_several_files_is_read(tmp_path, make_rf, files):
    frames = np.array([make_rf(seed=seed) for seed in range(3)], "<f4")
    for number, frame in enumerate(frames):
        frame.tofile(tmp_path / f"ä{number}.raw")
    header = "NRRD0005\ntype: float\ndimension: 3\nsizes: 40 96 3\nendian: little\nencoding: raw\ndata file: "
    (tmp_path / "a.nhdr").write_text(header + files, encoding="utf-8")
    np.testing.assert_array_equal(read_scan(tmp_path / "a.nhdr").data, frames)
    assert len(files_of(tmp_path / "a.nhdr")) == 4
    (tmp_path / "ä1.raw").unlink()
    with pytest.raises(InputError, match=r"ä1\.raw, which is missing"):
        read_scan(tmp_path / "a.nhdr")


@pytest.mark.parametrize(
    ("unit", "size_mm"), [("cm", 10), ("micrometres", 1e-3), ("[mm]", 1), ("wavelengths", None)]
)
def test_a_unit_in_an_attribute_goes_before_a_guess(tmp_path, rf, unit, size_mm):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"rf": rf, "z": Z[:, 0] * 1e3 / (size_mm or 1), "dx": 0.2 / (size_mm or 1), "c": 1.48})
        for name in ("z", "dx"):
            file[name].attrs["units"] = np.bytes_(unit)
        file["c"].attrs["unit"] = "km/s"
    scan = read_scan(tmp_path / "a.h5")
    assert scan.sound_speed == 1480
    assert scan.spacing_mm == (size_mm and pytest.approx((0.0385, 0.2)))
    assert scan.origin_mm == (size_mm and pytest.approx((10, 0)))


@pytest.mark.parametrize(
    ("told", "depth_mm"),
    [
        ({"StartDepth": 0.01}, np.nan),
        ({"t0": 13}, np.nan),
        ({"StartDepth": 0}, 0),
        ({"depth_offset_mm": 12}, 12),
        ({"t0_us": 10}, 7.7),
    ],
)
def test_a_start_that_is_not_understood_is_not_taken_for_the_probe(tmp_path, rf, told, depth_mm):
    io.savemat(tmp_path / "a.mat", {"rf": rf, "fs": 40e6, "pitch": 3e-4, **told})
    assert read_scan(tmp_path / "a.mat").depth_under_probe_mm(0) == pytest.approx(depth_mm, nan_ok=True)
