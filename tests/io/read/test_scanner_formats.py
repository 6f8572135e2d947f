"""What the headers of MetaImage, NRRD, Ultrasonix and UFF files tell."""

import bz2
import gzip
import tracemalloc

import h5py
import nrrd
import numpy as np
import pytest
import pyuff_ustb as uff
import SimpleITK

from sonobayes import InputError, read_scan
from sonobayes.io.read import stored
from sonobayes.io.read.formats import files_of

ITK_SUFFIXES = [".mha", ".mhd", ".nrrd", ".nhdr"]


@pytest.mark.parametrize("suffix", ITK_SUFFIXES)
def test_spacing_follows_the_depth_axis(store, tmp_path, rf, suffix):
    path = tmp_path / f"a{suffix}"
    for data, spacing in ((rf.T, (0.02, 0.3)), (rf, (0.3, 0.02))):
        store.itk(path, data, spacing=spacing)
        assert read_scan(path).spacing_mm == pytest.approx((0.02, 0.3))
    store.itk(path, rf)
    assert read_scan(path).spacing_mm is None


@pytest.mark.parametrize("suffix", [".mha", ".nrrd"])
@pytest.mark.parametrize("kind", ["RF_REAL", "RF_IQ_LINE", "RF_I_LINE_Q_LINE"])
@pytest.mark.parametrize("orientation", ["FM", "NM"])
def test_plus_sequences_are_unpacked(store, tmp_path, make_rf, suffix, kind, orientation):
    i, q = (np.array([make_rf(seed=seed + frame).T for frame in range(2)], np.int16) for seed in (0, 5))
    lines = {
        "RF_REAL": i,
        "RF_IQ_LINE": np.stack([i, q], axis=3).reshape(2, 40, 192),
        "RF_I_LINE_Q_LINE": np.stack([i, q], axis=2).reshape(2, 80, 96),
    }[kind]
    path = tmp_path / f"a{suffix}"
    store.itk(path, lines, marks={"UltrasoundImageType": kind, "UltrasoundImageOrientation": orientation})
    expected = (i if kind == "RF_REAL" else i + 1j * q).transpose(0, 2, 1)
    np.testing.assert_array_equal(read_scan(path).data, expected[:, :: 1 if orientation == "FM" else -1])


def test_a_plus_brightness_image_is_refused(store, tmp_path, rf):
    store.itk(tmp_path / "a.mha", rf, marks={"UltrasoundImageType": "BRIGHTNESS"})
    with pytest.raises(InputError, match=r"marks it as a B-mode.*`assume_rf`"):
        read_scan(tmp_path / "a.mha")


@pytest.mark.parametrize("spooled_from", [0, 2**24])
def test_damaged_compressed_samples_are_never_returned(store, tmp_path, make_rf, monkeypatch, spooled_from):
    monkeypatch.setattr(stored, "SPOOLED_FROM_BYTES", spooled_from)
    stack = np.array([make_rf(seed=seed) for seed in range(4)], np.int16)
    path = store(tmp_path, "packed.mha", stack)
    np.testing.assert_array_equal(read_scan(path).data, stack)
    whole = path.read_bytes()
    for damaged in (
        whole[:-900] + b"\0\1\2" + whole[-897:],
        *(whole.replace(b"96 4", n) for n in (b"96 3", b"96 5")),
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"truncated|damaged"):
            read_scan(path)


def header(**fields):
    fields = {"ObjectType": "Image", "NDims": 2, "DimSize": "40 96", "ElementType": "MET_SHORT", **fields}
    return "".join(f"{key} = {value}\r\n" for key, value in fields.items()).encode()


def test_a_detached_header_written_by_hand(tmp_path, rf):
    (tmp_path / "a.mhd").write_bytes(
        header(ElementByteOrderMSB=True, HeaderSize=-1, ElementDataFile="b c.raw")
    )
    with pytest.raises(InputError, match=r"b c\.raw, which is missing"):
        read_scan(tmp_path / "a.mhd")
    (tmp_path / "b c.raw").write_bytes(b"preamble" + rf.astype(">i2").tobytes())
    np.testing.assert_array_equal(read_scan(tmp_path / "a.mhd").data, rf)
    with pytest.raises(InputError, match=r"a\.mhd describes"):
        read_scan(tmp_path / "b c.raw")


@pytest.mark.parametrize("files", ["LIST\n1.raw\n2.raw", "LIST 2D\n1.raw\n2.raw\n", "%d.raw", "%d.raw 1 2 1"])
def test_a_metaimage_in_several_files_is_read_as_itk_reads_it(tmp_path, rf, files):
    for name, frame in (("1.raw", rf), ("2.raw", -rf)):
        frame.astype("<i2").tofile(tmp_path / name)
    (path := tmp_path / "a.mhd").write_bytes(
        header(NDims=3, DimSize="40 96 2", ElementDataFile=files).replace(b"\r", b"")
    )
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)), [rf, -rf])
    np.testing.assert_array_equal(read_scan(path).data, [rf, -rf])
    assert len(files_of(path)) == 3


def test_a_metaimage_may_be_text(tmp_path, rf):
    text = " ".join(map(str, rf.astype(int).flat)).encode()
    (tmp_path / "a.mha").write_bytes(header(BinaryData=False, ElementDataFile="LOCAL") + text)
    np.testing.assert_array_equal(read_scan(tmp_path / "a.mha").data, rf.astype(np.int16), strict=True)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_a_nrrd_of_any_type_comes_back(tmp_path, rf, encoding):
    for dtype in ("i1", "u1", ">i2", "<u2", "<i4", ">u4", "<i8", "<u8", ">f4", "<f8"):
        samples = (rf + 128 * ("u" in dtype)).astype(dtype)
        nrrd.write(str(tmp_path / "a.nrrd"), samples, {"encoding": encoding}, index_order="C")
        scan = read_scan(tmp_path / "a.nrrd", assume_rf=True, depth_axis=0)
        np.testing.assert_array_equal(scan.data, samples.astype(dtype[-2:]), strict=True)


def nrrd_header(encoding, *fields):
    lines = ["NRRD0004", "type: short", "dimension: 2", "sizes: 40 96", "endian: little", *fields]
    return "\n".join([*lines, f"encoding: {encoding}", "", ""]).encode()


def test_a_nrrd_skips_lines_before_unpacking_and_bytes_after(tmp_path, rf):
    samples = b"abc" + rf.astype("<i2").tobytes()
    for content in (
        nrrd_header("gz", "line skip: 2", "byte skip: 3") + b"one\ntwo\n" + gzip.compress(samples),
        nrrd_header("raw", "lineskip: 1", "byteskip: 3") + b"one\n" + samples,
        nrrd_header("raw", "byte skip: -1") + samples,
    ):
        (tmp_path / "a.nrrd").write_bytes(content)
        np.testing.assert_array_equal(read_scan(tmp_path / "a.nrrd").data, rf)
    (tmp_path / "a.nrrd").write_bytes(nrrd_header("raw") + samples)
    with pytest.raises(InputError, match="more samples than the header claims"):
        read_scan(tmp_path / "a.nrrd")


@pytest.mark.parametrize(("encoding", "compress"), [("gzip", gzip.compress), ("bzip2", bz2.compress)])
def test_a_nrrd_is_never_unpacked_beyond_its_header(tmp_path, encoding, compress):
    (tmp_path / "a.nrrd").write_bytes(nrrd_header(encoding) + compress(bytes(2**24), 1))
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks to more than the 7,680 bytes"):
        read_scan(tmp_path / "a.nrrd")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


def test_an_ultrasonix_header_gives_the_frequencies(store, tmp_path, rf):
    scan = read_scan(store(tmp_path, "sonix.rf", rf))
    assert (scan.sampling_frequency, scan.center_frequency, scan.spacing_mm) == (40e6, 5e6, None)
    store.ultrasonix(tmp_path / "b.rf", rf, kind=4)
    with pytest.raises(InputError, match="data type 4, not RF"):
        read_scan(tmp_path / "b.rf")


def test_a_uff_grid_gives_the_spacing(store, tmp_path, rf):
    scan = read_scan(store(tmp_path, "ustb.uff", rf))
    assert (*scan.spacing_mm, scan.sampling_frequency) == pytest.approx((0.025, 0.1, 30e6))


@pytest.mark.parametrize("is_sector", [False, True])
def test_uff_from_the_python_toolbox(tmp_path, rf, is_sector):
    depths, across = 0.01 + np.arange(96) * 2e-5, np.arange(40) * 1e-3
    if is_sector:
        grid = uff.SectorScan(
            depth_axis=depths, azimuth_axis=across, origin=uff.Point(distance=0.0, azimuth=0.0, elevation=0.0)
        )
    else:
        grid = uff.LinearScan(z_axis=depths, x_axis=across)
    # The toolbox's own coordinates say where each stored pixel lies.
    depth, line = (np.hypot(grid.x, grid.z), np.arctan2(grid.x, grid.z)) if is_sector else (grid.z, grid.x)
    pixels = rf[np.rint((depth - 0.01) / 2e-5).astype(int), np.rint(line / 1e-3).astype(int)]
    frames = np.stack([pixels, -pixels], axis=-1)[:, None, None]
    uff.BeamformedData(scan=grid, data=frames).write(str(tmp_path / "a.uff"), "b_data")
    np.testing.assert_array_equal(read_scan(tmp_path / "a.uff").data, [rf, -rf])


def test_damaged_text_in_a_uff_file_is_an_error_and_no_crash(store, tmp_path, rf):
    path = store(tmp_path, "ustb.uff", rf)
    with h5py.File(path, "r+") as file:
        file["b_data"].attrs["class"] = "uff.beamformed_data"
    variable_string = b"class\0\0\0\x19\x01"
    path.write_bytes(path.read_bytes().replace(variable_string, variable_string[:-1] + b"\xe7"))
    with pytest.raises(InputError, match="damaged"):
        read_scan(path)


def test_uff_channel_data_without_a_probe_is_refused_or_passed_over(store, tmp_path, rf):
    channels = uff.ChannelData(data=rf, sampling_frequency=2e7)
    channels.write(str(tmp_path / "a.uff"), "acquired", ignore_missing_compulsory_fields=True)
    with pytest.raises(InputError, match=r"lacks acquired\.probe"):
        read_scan(tmp_path / "a.uff")
    both = store(tmp_path, "ustb.uff", -rf)
    channels.write(str(both), "acquired", ignore_missing_compulsory_fields=True)
    np.testing.assert_array_equal(read_scan(both).data, -rf)
