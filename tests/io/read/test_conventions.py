"""What each format's own writers mean: units, axes, byte orders and grids."""

import gzip
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import SimpleITK
import tifffile
from scipy import io, signal

from sonobayes import InputError, Scan, measure_psf, read_scan
from sonobayes.core.errors import Doubt
from sonobayes.io.read.formats.matlab import read_matlab
from sonobayes.io.read.scan_file import ReadingWarning, list_arrays

pytestmark = pytest.mark.filterwarnings("ignore::sonobayes.io.read.scan_file.ReadingWarning")


def metaimage(path, data, separator=" = ", **fields):
    sizes = " ".join(map(str, data.shape[::-1]))
    fields = {
        "NDims": data.ndim,
        "DimSize": sizes,
        "ElementType": "MET_SHORT",
        **fields,
        "ElementDataFile": "LOCAL",
    }
    header = "".join(f"{key}{separator}{value}\n" for key, value in fields.items())
    path.write_bytes(header.encode() + data.astype("<i2").tobytes())
    return path


def nrrd(path, data, *fields, encoding="utf-8"):
    sizes = " ".join(map(str, data.shape[::-1]))
    lines = [
        "NRRD0004",
        "type: int16",
        f"dimension: {data.ndim}",
        f"sizes: {sizes}",
        "endian: little",
        "encoding: raw",
    ]
    path.write_bytes("\n".join([*lines, *fields, "", ""]).encode(encoding) + data.astype("<i2").tobytes())
    return path


def test_ultrasonix_rf_that_plus_marks_as_i_and_q_lines_is_rf(tmp_path, rf):
    marks = {"UltrasoundImageType": "RF_I_LINE_Q_LINE", "UltrasoundImageOrientation": "FM"}
    for lines in (rf, rf[:, :39], np.random.default_rng(0).permutation(rf, axis=1)):
        np.testing.assert_array_equal(
            read_scan(metaimage(tmp_path / "a.mha", lines.T[None], **marks)).data, lines
        )
    late = rf.copy()  # Real recordings have every other line late, by nearly a quarter of a period.
    late[:, 1::2] = np.roll(rf, 1, axis=0)[:, 1::2]
    np.testing.assert_array_equal(read_scan(metaimage(tmp_path / "a.mha", late.T[None], **marks)).data, late)
    by_default = marks | {"UltrasoundImageOrientation": "MF"}
    np.testing.assert_array_equal(read_scan(metaimage(tmp_path / "a.mha", rf.T[None], **by_default)).data, rf)
    analytic = signal.hilbert(rf, axis=0).round()
    for iq in (analytic, (analytic * np.exp(-0.4j * np.pi * np.arange(96))[:, None]).round()):
        pairs = np.stack([iq.real.T, iq.imag.T], axis=1).reshape(1, 80, 96)
        np.testing.assert_array_equal(read_scan(metaimage(tmp_path / "a.mha", pairs, **marks)).data, iq)


def test_plus_marks_hold_beside_an_axis_of_one_and_with_frames_first(tmp_path, make_rf):
    pairs = np.array([make_rf(seed=seed).T for seed in range(3)])
    expected = (pairs[..., ::2] + 1j * pairs[..., 1::2]).transpose(0, 2, 1)
    marks = {"UltrasoundImageType": "RF_IQ_LINE", "UltrasoundImageOrientation": "FM"}
    fields = ["kinds: list domain domain domain", *(f"{key}:={value}" for key, value in marks.items())]
    for path in (
        metaimage(tmp_path / "a.mha", pairs[:, None], **marks),
        nrrd(tmp_path / "a.nrrd", pairs.transpose(1, 2, 0)[None], *fields),
    ):
        np.testing.assert_array_equal(read_scan(path).data, expected)


@pytest.mark.parametrize(
    "fields",
    [
        {"separator": ": "},
        {"DimSize": "40.0 96.0 1"},
        {"ElementByteOrderMSB": True, "BinaryDataByteOrderMSB": False},
    ],
)
def test_a_metaimage_is_read_as_itk_reads_it(tmp_path, rf, fields):
    path = metaimage(tmp_path / "a.mha", rf, **fields)
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)), rf)
    np.testing.assert_array_equal(read_scan(path).data, rf)


@pytest.mark.parametrize("suffix", [".mha", ".nrrd", ".tif"])
def test_two_values_in_a_pixel_are_i_and_q(tmp_path, rf, suffix):
    iq, path = signal.hilbert(rf, axis=0).astype(np.complex64), tmp_path / f"a{suffix}"
    parts = np.stack([iq.real, iq.imag], axis=-1)
    if suffix == ".tif":
        tifffile.imwrite(path, parts, photometric="minisblack", planarconfig="contig")
    else:
        SimpleITK.WriteImage(SimpleITK.GetImageFromArray(parts, isVector=True), path)
    for options in ({}, {"iq_axis": 2}):
        np.testing.assert_array_equal(read_scan(path, **options).data, iq)


def test_lengths_are_in_the_unit_that_the_header_names(tmp_path, rf):
    def imagej(name, resolution, **units):
        tifffile.imwrite(tmp_path / name, rf.astype("f4"), imagej=True, resolution=resolution, metadata=units)
        return tmp_path / name

    directions = ["space dimension: 2", "space directions: (0.2,0) (0,20)"]
    for path in (
        nrrd(tmp_path / "a.nrrd", rf, "spacings: 200 20", 'units: "µm" "μm"'),
        nrrd(tmp_path / "b.nrrd", rf, "spacings: 200 0.002", 'units: "µm" "cm"', encoding="latin-1"),
        nrrd(tmp_path / "c.nrrd", rf, *directions, 'space units: "mm" "micron"'),
        metaimage(tmp_path / "d.mha", rf, ElementSpacing="200 20", DistanceUnits="um"),
        imagej("e.tif", (5, 0.05), unit="mm", yunit="micron"),
        imagej("f.tif", (0.005, 0.05), unit="\\u00B5m"),
    ):
        assert read_scan(path).spacing_mm == pytest.approx((0.02, 0.2)), path.name
    unknown = read_scan(nrrd(tmp_path / "g.nrrd", rf, "spacings: 0.2 0.025", 'units: "mm" "us"'))
    assert unknown.spacing_mm is None
    assert "'us', which is no known length" in unknown.notes[0]


def test_the_file_says_which_axis_is_time(tmp_path, make_rf):
    stack = np.array([make_rf((96, 12), seed) for seed in range(20)], np.int16)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TYX"})
    nrrd(tmp_path / "a.nrrd", stack.transpose(2, 1, 0)[None], "kinds: list domain domain domain")
    for name in ("a.tif", "a.nrrd"):
        np.testing.assert_array_equal(read_scan(tmp_path / name).data, stack)


def test_frame_times_and_slice_steps_are_read_and_never_guessed(store, tmp_path, make_rf):
    stack, times = np.array([make_rf(seed=seed) for seed in range(3)]), (0, 0.05, 0.1)
    stamps = {f"Seq_Frame{n:04}_Timestamp": 116 + time for n, time in enumerate(times)}
    slices = ["space: RAS", "space directions: (0.2,0,0) (0,0.02,0) (0.3,0,0.4)"]
    sequence = ["kinds: domain domain list", 'labels: "" "" "time"', "axis 2 index values:=2 2.05 2.1"]

    def imagej(name, axes, **metadata):
        metadata |= {"axes": axes, "unit": "mm"}
        tifffile.imwrite(
            tmp_path / name, stack.astype("f4"), imagej=True, resolution=(5, 50), metadata=metadata
        )
        return tmp_path / name

    store.ultrasonix(tmp_path / "a.rf", stack)
    with (tmp_path / "a.rf").open("r+b") as file:
        file.seek(64)
        file.write(struct.pack("<i", 20))
    np.savez(tmp_path / "a.npz", rf=stack, frame_rate=20)
    np.savez(tmp_path / "b.npz", rf=stack, slice_spacing=4e-4)
    for path, expected in (
        (metaimage(tmp_path / "a.mha", stack, ElementSpacing="0.2 0.02 0.4", **stamps), (times, None)),
        (
            nrrd(tmp_path / "a.nrrd", stack, *(f"{key}:={time}" for key, time in stamps.items())),
            (times, None),
        ),
        (nrrd(tmp_path / "b.nrrd", stack, "spacings: 0.2 0.02 50", 'units: "mm" "mm" "ms"'), (times, None)),
        (nrrd(tmp_path / "c.nrrd", stack, *sequence), (times, None)),
        (imagej("a.tif", "TYX", finterval=50, tunit="ms"), (times, None)),
        (tmp_path / "a.rf", (times, None)),
        (tmp_path / "a.npz", (times, None)),
        (metaimage(tmp_path / "b.mha", stack, ElementSpacing="0.2 0.02 0.4"), (None, 0.4)),
        (nrrd(tmp_path / "d.nrrd", stack, *slices), (None, 0.4)),
        (imagej("b.tif", "ZYX", spacing=0.4), (None, 0.4)),
        (tmp_path / "b.npz", (None, 0.4)),
        (metaimage(tmp_path / "c.mha", stack, ElementSpacing="0.2 0.02 1"), (None, None)),
        (metaimage(tmp_path / "d.mha", stack[:, None], ElementSpacing="0.2 0.02 1 0.4"), (None, None)),
        (metaimage(tmp_path / "e.mha", stack, **stamps | {"Seq_Frame0002_Timestamp": 3}), (None, None)),
        (nrrd(tmp_path / "e.nrrd", stack, "spacings: 0.2 0.02 0.4", "kinds: space space time"), (None, None)),
    ):
        scan = read_scan(path)
        assert (scan.frame_times_s, scan.slice_mm) == tuple(e and pytest.approx(e) for e in expected), (
            path.name
        )
        assert scan.frame(2).frame_times_s == (expected[0] and pytest.approx((0.1,)))


def test_ome_tiff_tells_its_sizes_and_times(tmp_path, make_rf):
    stack = np.array([make_rf(seed=seed) for seed in range(3)], np.int16)

    def read(**metadata):
        tifffile.imwrite(tmp_path / "a.ome.tif", stack, photometric="minisblack", metadata=metadata)
        return read_scan(tmp_path / "a.ome.tif")

    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeXUnit": "mm", "PhysicalSizeY": 20}  # The default unit is µm.
    volume = read(axes="ZYX", PhysicalSizeZ=400, **sizes)
    assert (*volume.spacing_mm, volume.slice_mm) == pytest.approx((0.02, 0.2, 0.4))
    loop = read(axes="TYX", TimeIncrement=50, TimeIncrementUnit="ms", **sizes)
    assert (*loop.spacing_mm, *loop.frame_times_s) == pytest.approx((0.02, 0.2, 0, 0.05, 0.1))
    for unknown in ({}, {"PhysicalSizeX": 1, "PhysicalSizeY": 1}):
        assert read(axes="TYX", **unknown).spacing_mm is None


def numbers_in(name, value):
    """The arrays of numbers in what SciPy loads, by our names."""
    if type(value) not in (np.ndarray, io.matlab.MatlabObject):
        return {}
    if value.dtype.kind in "biufc":
        return {name: value} if value.size else {}
    found = {}
    for index, item in enumerate(value.ravel("F") if value.dtype.hasobject else ()):
        owner = name if value.size == 1 and value.dtype.names else f"{name}.{index}"
        for field in value.dtype.names or [None]:
            found |= numbers_in(f"{owner}.{field}", item[field]) if field else numbers_in(owner, item)
    return found


def test_files_that_matlab_wrote_give_what_scipy_reads():
    """SciPy ships files of MATLAB 4 to 7.4, of both byte orders."""
    if not (paths := list(Path(io.matlab.__file__).parent.glob("tests/data/test*_[4-7].*_*.mat"))):
        pytest.skip("this SciPy has no sample files")
    for path in (path for path in paths if "hdf5" not in path.name):
        expected, contents = {}, read_matlab(path)
        for name, value in io.loadmat(path).items():
            expected |= {} if name.startswith("__") else numbers_in(name, value)
        assert not contents.unreadable, path.name
        found = {name: array.read() for name, array in contents.arrays.items() if array.size}
        np.testing.assert_equal(found, expected, path.name)


def octave_text(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "", "", ""])


def test_octaves_text_keeps_its_variables_apart(tmp_path, rf):
    size = ["# rows: 96", "# columns: 40"]
    rows = [" ".join(f"({value:g},{-value:g})" for value in row) for row in rf]
    text = "# Created by Octave 7.3.0\n" + "".join(
        [
            octave_text("note", "string", "# elements: 1", "# length: 26", "a\n# name: c\n# type: scalar"),
            octave_text("s", "scalar struct", "# ndims: 2", " 1 1", "# length: 3").rstrip() + "\n",
            octave_text(
                "rf", "int16 matrix", "# ndims: 2", " 96 40", *(f" {v:.0f}" for v in rf.ravel("F") + 0.0)
            ),
            octave_text("fs", "scalar", "40000000"),
            octave_text("x", "double_range", "# base, limit, increment", "0 7.8 0.2"),
            octave_text("c", "cell", "# rows: 1", "# columns: 1").rstrip() + "\n",
            octave_text("<cell-element>", "float complex matrix", *size, *rows),
        ]
    )
    (tmp_path / "a.mat").write_text(text)
    scan = read_scan(tmp_path / "a.mat", variable="s.rf")
    np.testing.assert_array_equal(scan.data, rf.astype(np.int16), strict=True)
    assert (scan.sampling_frequency, scan.spacing_mm[1]) == pytest.approx((40e6, 0.2))
    np.testing.assert_array_equal(
        read_scan(tmp_path / "a.mat", variable="c", depth_axis=0).data, rf - 1j * rf
    )
    for newline in ("\r", "\r\n", " \n"):  # As editors leave it.
        (tmp_path / "a.mat").write_bytes(text.replace("\n", newline).encode("utf-8-sig"))
        assert read_scan(tmp_path / "a.mat", variable="s.rf").sampling_frequency == 40e6
    for content, cause in (
        (text[:-900].encode(), "truncated"),
        (gzip.compress(text.encode()), "save -zip.*save -v7"),
        (b"Octave-1-L\0", "save -binary.*save -v7"),
    ):
        (tmp_path / "a.mat").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_scan(tmp_path / "a.mat")


def test_octaves_hdf5_is_unwrapped_and_turned(tmp_path, rf):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        for name, kind, value in (("I", "matrix", rf.T), ("Q", "matrix", -rf.T), ("fs", "scalar", 4e7)):
            file[f"{name}/type"], file[f"{name}/value"] = np.bytes_(kind), value
            file[name].attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    scan = read_scan(tmp_path / "a.mat", depth_axis=0)
    np.testing.assert_array_equal(scan.data, rf - 1j * rf)
    assert scan.sampling_frequency == 4e7


def test_octaves_overstated_length_of_a_small_text_is_no_damage(tmp_path, rf):
    io.savemat(tmp_path / "a.mat", {"rf": rf}, do_compression=True)
    text = struct.pack("<10I", 14, 52, 6, 8, 4, 0, 5, 8, 2, 2) + b"\1\0\2\0cm\0\0" + b"\x10\0\4\0acbd"
    packed = zlib.compress(text)
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(struct.pack("<2I", 15, len(packed)) + packed)
    np.testing.assert_array_equal(read_scan(tmp_path / "a.mat").data, rf)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"Fs_MHz": 500, "fc_kHz": 200, "dx_um": 20}, (500e6, 200e3, 0.02)),
        ({"t_ns": np.arange(96) * 25, "fc_MHz": 1, "x_cm": np.arange(40) / 50}, (40e6, 1e6, 0.2)),
        ({"fs_Hz": 2e5, "fc_GHz": 0.05, "dx_mm": 1}, (2e5, 50e6, 1)),
    ],
)
def test_a_unit_in_a_name_goes_before_a_guess(tmp_path, rf, variables, expected):
    np.savez(tmp_path / "a.npz", rf=rf, **variables)
    scan = read_scan(tmp_path / "a.npz")
    assert (scan.sampling_frequency, scan.center_frequency, scan.spacing_mm[1]) == pytest.approx(expected)


def test_the_images_grid_goes_before_the_channels_sampling(tmp_path, rf):
    grid = {"x": 2e-4 * np.arange(40), "z": 0.02 + 1540 / 30e6 * np.arange(96)}
    param = {"fs": 30.4e6, "pitch": 3e-4, "Nelements": 40, "TXdelay": np.zeros(40)}
    io.savemat(tmp_path / "a.mat", {"rf": rf, "param": param, **grid})
    scan = read_scan(tmp_path / "a.mat")
    np.testing.assert_array_equal(scan.data, rf)
    assert (scan.sampling_frequency, scan.spacing_mm[1]) == pytest.approx((15e6, 0.2))


@pytest.mark.parametrize("shift", [0, 2.4e6, 2.5e6])
def test_complex_samples_tell_their_frequency_with_or_without_their_carrier(shift):
    rows = np.arange(-20, 21)[:, None]
    kernel = np.exp(-((rows / 6) ** 2) + 2j * np.pi * (2.4e6 - shift) / 15e6 * rows) * np.hanning(7)
    scan = Scan(None, sampling_frequency=15e6, center_frequency=shift or 2.5e6)
    assert measure_psf(kernel, scan).center_hz == pytest.approx(2.4e6, rel=0.01)


def test_a_scan_of_wires_for_the_psf_is_passed_over(tmp_path, rf):
    np.savez(tmp_path / "a.npz", apsf=-rf, image_RF=rf)
    scan = read_scan(tmp_path / "a.npz")
    np.testing.assert_array_equal(scan.data, rf)
    assert "passed over: apsf" in scan.notes[0]
    assert set(list_arrays(tmp_path / "a.npz")) == {"apsf", "image_RF"}


def uff_with_grid(store, folder, rf, kind, **axes):
    """In a group of its own, beside channel data."""
    path = store(folder, "ustb.uff", rf)
    with h5py.File(path, "r+") as file:
        del file["b_data/scan"], file["b_data/sampling_frequency"]
        file.create_group("b_data/scan").attrs["class"] = np.bytes_(kind)
        file["b_data/scan"].update(axes)
        file.move("b_data", "case/one/b_data")
        file.update({"channel_data/sampling_frequency": 1e7, "channel_data/probe/pitch": 3e-4})
    return path


DEPTHS, LINES = 0.01 + 1540 / 30e6 * np.arange(96), 2e-4 * np.arange(40)


@pytest.mark.parametrize(
    ("kind", "axes"),
    [
        ("uff.linear_scan_rotated", {"z_axis": DEPTHS, "x_axis": LINES, "rotation_angle": 0.1}),
        ("uff.linear_3D_scan", {"axial_axis": DEPTHS, "radial_axis": LINES, "roll": 0.0}),
        ("uff.scan", {"z": np.tile(DEPTHS, 40), "x": np.repeat(LINES, 96)}),
    ],
)
def test_every_rectangular_uff_grid_opens_in_any_group(store, tmp_path, rf, kind, axes):
    scan = read_scan(uff_with_grid(store, tmp_path, rf, kind, **axes))
    np.testing.assert_array_equal(scan.data, rf)
    assert (scan.sampling_frequency, scan.spacing_mm[1]) == pytest.approx((15e6, 0.2))


def test_a_uff_sector_gives_its_fan_and_not_the_probes_pitch(store, tmp_path, rf):
    apex = {"apex/distance": 0.005, "apex/azimuth": np.pi}
    path = uff_with_grid(
        store, tmp_path, rf, "uff.sector_scan", depth_axis=DEPTHS, azimuth_axis=50 * LINES - 0.1, **apex
    )
    fan = read_scan(path).sector
    assert (fan.radius_mm, fan.first_angle, fan.angle_step, fan.probe_radius_mm) == pytest.approx(
        (10, -0.1, 0.01, 5)
    )


def test_uff_waves_that_were_kept_apart_are_compounded(store, tmp_path, rf):
    path = store(tmp_path, "ustb.uff", rf)
    with h5py.File(path, "r+") as file:
        del file["b_data/data"]
        file["b_data/data"] = np.multiply.outer([[1, 2, 4], [0, -1, 0]], rf.T.ravel())[:, :, None]
    np.testing.assert_array_equal(read_scan(path).data, [7 * rf, -rf])


TRANS = {"frequency": 7.7, "spacing": 1.5, "spacingMm": 0.3}  # A wavelength is 0.2 mm.


@pytest.mark.parametrize(("x_step", "z_step"), [(1.5, 0.125), (0.3, 0.025), (3e-4, 2.5e-5)])
def test_verasonics_vectors_may_be_in_wavelengths(tmp_path, rf, x_step, z_step):
    io.savemat(
        tmp_path / "a.mat",
        {"rf": rf, "Trans": TRANS, "x": x_step * np.arange(40), "z": z_step * np.arange(96)},
    )
    scan = read_scan(tmp_path / "a.mat")
    assert scan.spacing_mm == pytest.approx((0.025, 0.3))
    assert not any(isinstance(note, Doubt) for note in scan.notes)


@pytest.mark.parametrize(("x_step", "unit"), [(0.25, "wavelengths"), (0.4, "mm")])
def test_a_verasonics_step_whose_unit_the_pitch_does_not_settle_is_doubted(tmp_path, rf, x_step, unit):
    variables = {"rf": rf, "Trans": TRANS, "dz_mm": 0.025}
    io.savemat(tmp_path / "a.mat", variables | {"dx": x_step})
    with pytest.warns(ReadingWarning, match=f"taken to be in {unit}.*x_mm"):
        read_scan(tmp_path / "a.mat")
    io.savemat(tmp_path / "a.mat", variables | {"dx_mm": x_step})
    scan = read_scan(tmp_path / "a.mat")
    assert scan.spacing_mm == (0.025, x_step)
    assert not any(isinstance(note, Doubt) for note in scan.notes)


def workspace(path, **variables):
    def cell(value):
        holder = np.empty(1, object)
        holder[0] = value
        return holder

    rng = np.random.default_rng(0)
    grid = {"PDelta": [1.5, 0, 0.5], "Size": [96, 40, 1], "Origin": [-29.25, 0, 5]} | variables.pop(
        "PData", {}
    )
    buffers = {"RcvData": rng.integers(-99, 99, (512, 128, 2), np.int16), "ImgData": rng.random((96, 40))}
    buffers |= {name: variables.pop(name) for name in ("IQData", "IData", "QData") if name in variables}
    rest = {"Trans": TRANS, "PData": grid, "scratch": rng.standard_normal((64, 64)), **variables}
    io.savemat(path, {name: cell(value) for name, value in buffers.items()} | rest)
    return path


def test_a_verasonics_workspace_gives_its_iq_on_its_grid(tmp_path, make_rf):
    iq = np.array([make_rf(seed=seed) + 1j * make_rf(seed=9 + seed) for seed in range(2)])
    buffer = iq.transpose(1, 2, 0)[:, :, None, None]
    padded = np.pad(buffer, [(0, 32), (0, 24), (0, 0), (0, 0), (0, 0)])
    for variables in ({"IQData": buffer}, {"IData": buffer.real, "QData": buffer.imag}, {"IQData": padded}):
        scan = read_scan(workspace(tmp_path / "a.mat", **variables))
        np.testing.assert_array_equal(scan.data, iq)
        assert (*scan.spacing_mm, *scan.origin_mm, scan.center_frequency) == pytest.approx(
            (0.1, 0.3, 1, -5.85, 7.7e6)
        )


def test_a_flat_verasonics_buffer_takes_the_grid_that_its_recon_names(tmp_path, rf):
    grids = np.array(
        [([1.5, 0, down], [96, 40, 1]) for down in (0.5, 0.25)], [("PDelta", "O"), ("Size", "O")]
    )
    variables = {"IQData": rf + 1j, "Trans": TRANS, "PData": grids}
    io.savemat(tmp_path / "a.mat", variables | {"Recon": {"IntBufDest": [1, 1], "pdatanum": 2}})
    scan = read_scan(tmp_path / "a.mat")
    np.testing.assert_array_equal(scan.data, rf + 1j)
    assert scan.spacing_mm == pytest.approx((0.05, 0.3))


def test_a_polar_verasonics_grid_is_a_fan(tmp_path, rf):
    grid = {"Coord": "polar", "PDelta": [0.02, 0.5, 0], "Origin": [0, 0, -20]}
    fan = read_scan(workspace(tmp_path / "a.mat", IQData=rf + 1j, PData=grid)).sector
    assert (fan.depth_step_mm, fan.first_angle, fan.angle_step, fan.probe_radius_mm) == pytest.approx(
        (0.1, -0.39, 0.02, 4)
    )


@pytest.mark.parametrize(("transmits", "frame_count"), [((1, 2, 3), 1), ((1, 1, 1), 3)])
def test_verasonics_pages_are_compounded_if_their_transmits_differ(tmp_path, rf, transmits, frame_count):
    steps = np.array(list(zip(transmits, (1, 2, 3), strict=True)), [("txnum", object), ("pagenum", object)])
    pages = np.multiply.outer(rf + 1j, [[1, 2, 4]])
    scan = read_scan(workspace(tmp_path / "a.mat", IQData=pages, ReconInfo=steps))
    assert scan.frame_count == frame_count
    np.testing.assert_array_equal(scan.frame(0).data, (rf + 1j) * (7 if frame_count == 1 else 1))
