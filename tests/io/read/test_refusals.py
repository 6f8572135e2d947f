"""What is refused, and why."""

import pickle
import struct
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import io, signal

from sonobayes import InputError, read_psf, read_scan


@pytest.fixture
def bmode(rf):
    decibels = 20 * np.log10(abs(signal.hilbert(rf, axis=0)))
    return np.clip(6 * decibels, 0, 255).astype(np.uint8)


def test_an_envelope_is_refused_unless_the_user_insists(store, tmp_path, bmode):
    path = store(tmp_path, "c.npy", bmode)
    with pytest.raises(InputError, match=r"envelope or B-mode.*`assume_rf`"):
        read_scan(path)
    np.testing.assert_array_equal(read_scan(path, assume_rf=True, depth_axis=0).data, bmode)


@pytest.mark.parametrize("name", ["a.png", "a.JPG", "a.bmp", "misnamed.mat"])
def test_a_screenshot_is_refused(tmp_path, bmode, name):
    Image.fromarray(bmode).convert("RGB").save(tmp_path / name, "PNG" if name.endswith("mat") else None)
    with pytest.raises(InputError, match=r"picture.*B-mode"):
        read_scan(tmp_path / name)
    assert read_scan(tmp_path / name, assume_rf=True, depth_axis=0).data.shape == bmode.shape


def test_colour_arrays_are_refused(tmp_path, bmode):
    picture = np.stack([bmode] * 3, axis=-1)
    tifffile.imwrite(tmp_path / "a.tif", picture)
    np.save(tmp_path / "film.npy", [picture] * 5)
    for name in ("a.tif", "film.npy"):
        with pytest.raises(InputError, match="RGB"):
            read_scan(tmp_path / name)


@pytest.mark.parametrize("name", ["RcvData", "channel_data", "data/raw_data"])
def test_raw_channels_without_their_geometry_are_refused(tmp_path, rf, name):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file[name], file["scan/probe_geometry"] = rf, np.ones((40, 3))
    with pytest.raises(InputError, match="raw channel data") as refusal:
        read_scan(tmp_path / "a.h5")
    assert refusal.value.option == (None if "/" in name else "pitch")


class Marker:
    """Leaves a file behind if it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(tmp_path, rf):
    objects = np.array([Marker(tmp_path / "loaded")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", rf=objects)
    for name in ("a.pkl", "misnamed.npy"):
        (tmp_path / name).write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "a.npz", "a.pkl", "misnamed.npy"):
        with pytest.raises(InputError, match="pickled"):
            read_scan(tmp_path / name, assume_rf=True)
    np.savez(tmp_path / "b.npz", rf=rf, settings=objects)
    np.testing.assert_array_equal(read_scan(tmp_path / "b.npz").data, rf)
    assert not (tmp_path / "loaded").exists()


def write_false_claims(folder):
    huge = {"descr": "<f8", "fortran_order": False, "shape": (20_000, 20_000)}
    with (folder / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, huge)
    with zipfile.ZipFile(folder / "a.npz", "w") as archive:
        archive.write(folder / "a.npy", "rf.npy")
    for name, shape in (("wide.h5", (10**6, 10**6)), ("long.h5", (10**7, 64, 32))):
        with h5py.File(folder / name, "w") as file:
            file.create_dataset("rf", shape, "f4", chunks=True)
    (folder / "a.rf").write_bytes(struct.pack("<19i", 16, 9000, 4000, 4000, 16, *[0] * 14))
    fields = "NDims = 3\nDimSize = 4000 4000 90\nElementType = MET_INT\nElementDataFile = LOCAL\n"
    (folder / "a.mha").write_text(fields)
    (folder / "packed.mha").write_text("CompressedData = True\n" + fields)
    (folder / "a.nrrd").write_text(
        "NRRD0004\ntype: float\ndimension: 2\nsizes: 900000 900000\nendian: big\nencoding: gzip\n\n"
    )
    io.savemat(folder / "a.mat", {"s": {"rf": np.ones((3, 5))}})
    one_by_one = struct.pack("<4i", 5, 8, 1, 1)
    (folder / "a.mat").write_bytes(
        (folder / "a.mat").read_bytes().replace(one_by_one, struct.pack("<4i", 5, 8, 30_000, 30_000))
    )


def test_a_headers_claims_are_checked_before_allocating(tmp_path):
    write_false_claims(tmp_path)
    for path in tmp_path.iterdir():
        tracemalloc.start()
        with pytest.raises(InputError, match=r"over|truncated"):
            read_scan(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**27, path.name


def test_nesting_has_a_limit(store, tmp_path, rf):
    nested = rf
    for _ in range(40):
        nested = {"a": nested}
    io.savemat(tmp_path / "v5.mat", nested)
    store.v73(tmp_path / "v73.mat", nested)
    with h5py.File(tmp_path / "cycle.h5", "w") as file:
        group = file.create_group("a")
        group["a"] = group
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="nested over 32 deep"):
            read_scan(path)


def test_an_unknown_matlab_type_code_is_an_error_and_no_crash(tmp_path, rf):
    io.savemat(tmp_path / "a.mat", {"rf": rf})
    doubles, unknown = (struct.pack("<2i", code, rf.nbytes) for code in (9, 200))
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes().replace(doubles, unknown))
    with pytest.raises(InputError, match="unknown type 200"):
        read_scan(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"version https://git-lfs.example/spec/v1\n", "Git LFS"),
        (bytes(128) + b"DICM", "DICOM"),
        (bytes(range(200)), "damaged or misnamed"),
    ],
)
def test_files_that_hold_no_scan(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.npy").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_scan(tmp_path / "a.npy")


def test_the_counts_of_a_voxel_file_and_of_a_psf_have_limits(tmp_path):
    head = "NRRD0004\ntype: {}\ndimension: 3\nsizes: {}\nendian: little\nencoding: raw\n"
    (tmp_path / "long.nrrd").write_text(head.format("double", "1000 1000 1200").replace("raw", "gzip") + "\n")
    (tmp_path / "wide.nrrd").write_text(head.format("double", "1000 1000 600").replace("raw", "text") + "\n")
    segments = "".join(f"Segment{number}_Name:=a\n" for number in range(10_001))
    (tmp_path / "a.seg.nrrd").write_text(head.format("uint8", "2 2 1") + segments + "\nabcd")
    np.savez(tmp_path / "psf.npz", psf=np.ones((1001, 3, 3)), psf_rows=np.arange(1001))
    for read, name, cause in (
        (read_scan, "wide.nrrd", "4,800,000,000 bytes"),
        (read_scan, "long.nrrd", "9,600,000,000 bytes"),
        (read_scan, "a.seg.nrrd", "10,001 segments"),
        (read_psf, "psf.npz", "1,001 kernels"),
    ):
        with pytest.raises(InputError, match=f"{cause}.*over the limit"):
            read(tmp_path / name)
