"""Nothing that a file tells is dropped without a word, and what only looks like an image is named."""

import zipfile

import h5py
import numpy as np
import pytest
from scipy import io, ndimage, signal, sparse

from sonobayes import InputError, read_scan
from sonobayes.core.scan import as_scan
from sonobayes.io.read import scan_file
from sonobayes.io.read.scan_file import ReadingWarning

pytestmark = pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning")
DEPTHS, LINES = 0.008 + 3.85e-5 * np.arange(96), -0.002 + 1e-4 * np.arange(40)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(options=None, **variables):
        io.savemat(tmp_path / "a.mat", variables)
        return read_scan(tmp_path / "a.mat", **options or {})

    return saved_and_read


@pytest.mark.parametrize(
    "variables",
    [
        {"z_im": DEPTHS, "x_im": LINES},
        {"scanZ_mm": 1e3 * DEPTHS, "scanX_mm": 1e3 * LINES},
        {"z": -DEPTHS, "x": LINES},
        {"t0": 2 * DEPTHS[0] / 1540, "fs": 20e6, "x": LINES},
        {"t_us": 2e6 * DEPTHS / 1540, "x": LINES},
        {"spacing_mm": (0.0385, 0.1), "origin_mm": (8, -2)},
    ],
)
def test_the_images_own_grid_gives_its_origin(read, rf, variables):
    scan = read(rf=rf, tilt=0, radius=np.inf, gain=3, **variables)
    assert (*scan.spacing_mm, *scan.origin_mm) == pytest.approx((0.0385, 0.1, 8, -2))
    np.testing.assert_array_equal(scan.data, rf)


@pytest.mark.parametrize(
    "extra",
    [{"x": 3 * LINES}, {"theta": LINES}, {"probeRadius": 0.04}, {"TXangle": 0.2}, {"t0": 1e-6}, {"PRF": 500}],
)
def test_geometry_that_is_not_used_is_named(read, rf, extra):
    scan = read(rf=rf, info={"z_im": DEPTHS, "x_im": LINES, **extra})
    assert scan.notes[-1] == f"Not used, though named like geometry or timing: info.{next(iter(extra))}."
    assert scan.spacing_mm[1] == pytest.approx(0.1)


def test_of_many_settings_only_those_that_may_bend_the_lines_warn(read, rf):
    settings = {f"{word}_{number}": 1.5 for word in ("focus_depth", "rate", "delay") for number in range(60)}
    assert "and 168 more" in read(rf=rf, fs=2e7, pitch=3e-4, settings=settings).notes[-1]
    for bending in ({"pitch": 3e-4, "probeRadius": 0.04}, {"z": DEPTHS, "theta": LINES}):
        with pytest.warns(ReadingWarning, match=r"Not used: (probeRadius|theta)\. .*`sector`"):
            read(rf=rf, fs=2e7, settings=settings, **bending)


def test_an_image_beside_a_steering_angle_is_not_beamformed(read, make_rf):
    with pytest.warns(ReadingWarning, match="Not used.*TXangle"):
        assert read(rf=make_rf((300, 64)), param={"fs": 2e7, "pitch": 3e-4, "TXangle": 0.1}).data.shape == (
            300,
            64,
        )


def test_another_scans_variables_raise_no_doubt(read, rf):
    scans = {"a": {"rf": rf, "fs": 2e7}, "b": {"rf": rf, "fs": 4e7, "angle": 0.2}}
    assert read({"variable": "a.rf"}, **scans).sampling_frequency == 2e7


def test_a_pitch_is_doubted_where_lines_are_not_elements(read, rf):
    with pytest.warns(ReadingWarning, match="40 lines but 128 elements"):
        read(rf=rf, fs=2e7, pitch=3e-4, Nelements=128)


def test_one_unreadable_variable_costs_no_other(tmp_path, rf):
    io.savemat(
        tmp_path / "a.mat",
        {"s": {"keep": sparse.eye(5).tocsc(), "rf": rf}, "junk": np.eye(30)},
        do_compression=True,
    )
    content = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(content[:-30] + bytes(30))
    np.savez(tmp_path / "a.npz", rf=rf)
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        archive.writestr("junk.npy", b"\x93NUMPY?")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"rf": rf, "junk/value": 1})
        file["junk"].attrs["OCTAVE_NEW_FORMAT"] = 1
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.update({"rf": rf, "junk": 1})
        header = h5py.h5o.get_info(file["junk"].id).addr
    with (tmp_path / "b.h5").open("r+b") as file:
        file.seek(header)
        file.write(b"????")
    for name in ("a.mat", "a.npz", "a.h5", "b.h5"):
        scan = read_scan(tmp_path / name)
        assert np.array_equal(np.sort(scan.data, None), np.sort(rf, None))
        assert "cannot be read" in scan.notes[-1]
    with pytest.raises(InputError, match="junk is truncated or damaged"):
        read_scan(tmp_path / "a.npz", variable="junk")


@pytest.mark.parametrize(("readable", "damaged"), [("image", "junk"), ("rf", "iq"), ("rf", "fs")])
def test_an_unreadable_variable_warns_if_it_may_be_the_scan_or_tell_of_it(tmp_path, rf, readable, damaged):
    np.savez(tmp_path / "a.npz", **{readable: rf})
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        archive.writestr(f"{damaged}.npy", b"\x93NUMPY?")
    with pytest.warns(ReadingWarning, match=f"{damaged} cannot be read.*save the file again"):
        read_scan(tmp_path / "a.npz")


def test_one_line_over_time_is_named(read, make_rf):
    line, beat = make_rf((200, 1))[:, 0], 2 * np.sin(np.arange(90) / 9)
    moving = np.column_stack([ndimage.shift(line, by, mode="wrap") for by in beat])
    for variables in ({"rf": moving, "PRF": 500}, {"rf": moving[:, :1].repeat(90, 1)}, {"mmode": make_rf()}):
        with pytest.warns(ReadingWarning) as caught:
            read(**variables)
        assert "M-mode" in str(caught[0].message)


def test_channels_that_focusing_does_not_sharpen_are_named(read, make_rf):
    loose = np.random.default_rng(0).permutation(make_rf((300, 64)), axis=1)
    for variables in ({"raw_data": loose}, {"data": loose, "N_active": 64}):
        with pytest.warns(ReadingWarning, match="raw channel data"):
            read(**variables)
    read(raw_data=make_rf((300, 64)), N_active=64)


@pytest.mark.parametrize("sign", [1, -1])
def test_real_and_imaginary_parts_are_not_taken_for_frames(read, rf, sign):
    parts = np.dstack([rf, sign * signal.hilbert(rf, axis=0).imag])
    with pytest.raises(InputError, match="`iq_axis`"):
        read(data=parts)
    assert read({"frame_axis": 2}, data=parts).frame_count == 2
    assert read(data=np.dstack([rf, 0.9 * rf])).frame_count == 2


def test_an_imaginary_part_of_zero_is_rf(tmp_path, rf, monkeypatch):
    assert as_scan(rf.astype(complex)).data.dtype == float
    monkeypatch.setattr(scan_file, "LAZY_FROM_BYTES", 0)
    np.save(tmp_path / "a.npy", np.array([rf, rf * 1j, rf, rf, rf]))
    scan = read_scan(tmp_path / "a.npy")
    np.testing.assert_array_equal(scan.data[0], rf, strict=True)
    with pytest.raises(InputError, match="Only some of its frames"):
        scan.frame(1)
