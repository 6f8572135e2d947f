"""Which array is the scan, which way up it is, and what is known about it."""

import h5py
import numpy as np
import pytest
from scipy import io, signal

from sonobayes import InputError, RawLayout, read_psf, read_scan
from sonobayes.io.read.orientation import oriented
from sonobayes.io.read.scan_file import ReadingWarning, list_arrays
from sonobayes.io.read.stored import StoredArray


@pytest.fixture(params=["v5", "v7.3"])
def matlab(request, store, tmp_path):
    def as_v5(value):
        if isinstance(value, list):
            cells = np.empty(len(value), object)
            cells[:] = [None] * len(value)
            for index, item in enumerate(value):
                cells[index] = as_v5(item)
            return cells
        return {key: as_v5(item) for key, item in value.items()} if isinstance(value, dict) else value

    def write(**variables):
        path = tmp_path / "scan.mat"
        io.savemat(path, as_v5(variables)) if request.param == "v5" else store.v73(path, variables)
        return path

    return write


@pytest.fixture
def npz(tmp_path):
    def write(**arrays):
        np.savez(tmp_path / "scan.npz", **arrays)
        return tmp_path / "scan.npz"

    return write


def test_the_only_plausible_image_is_taken(matlab, rf):
    grid_z, grid_x = np.indices(rf.shape) * 1e-4
    envelope = abs(signal.hilbert(rf, axis=0))
    path = matlab(a={"b": rf, "note": "liver"}, Z=grid_z, X=grid_x, shown=envelope, pose=np.eye(4), gain=3.0)
    scan = read_scan(path)
    np.testing.assert_array_equal(scan.data, rf)
    assert "The scan is a.b" in scan.notes[0]
    assert scan.spacing_mm == pytest.approx((0.1, 0.1))


def test_several_images_are_listed_with_their_shapes(matlab, rf):
    path = matlab(before=rf, study={"after": [rf[:64], "text"]})
    with pytest.raises(InputError, match=r"before \(96×40\), study.after.0 \(64×40\).*`variable`"):
        read_scan(path)
    assert list_arrays(path) == {"before": (96, 40), "study.after.0": (64, 40)}
    for spelling in ("study.after.0", "study/after[0]", "study.after", "study"):
        np.testing.assert_array_equal(read_scan(path, variable=spelling).data, rf[:64])
    with pytest.raises(InputError, match=r"no array of numbers named 'rf'.*before"):
        read_scan(path, variable="rf")


def test_cells_of_equal_images_are_frames(matlab, make_rf):
    frames = [make_rf(seed=seed) for seed in range(12)]
    path = matlab(loop=frames)
    np.testing.assert_array_equal(read_scan(path).data, frames)
    np.testing.assert_array_equal(read_scan(path, variable="loop.10").data, frames[10])


def test_an_array_of_structs_counts_from_zero(tmp_path, rf):
    structs = np.array([(rf, 20e6), (-rf, 40e6)], [("rf", object), ("fs", object)])
    io.savemat(tmp_path / "a.mat", {"scans": structs})
    scan = read_scan(tmp_path / "a.mat", variable="scans.1.rf")
    np.testing.assert_array_equal(scan.data, -rf)
    assert scan.sampling_frequency == 40e6


def test_matlab_version_4_and_ascii_files_open(tmp_path, rf):
    io.savemat(tmp_path / "old.mat", {"rf": rf}, format="4")
    np.savetxt(tmp_path / "ascii.mat", rf, "%16.7e")
    for name in ("old.mat", "ascii.mat"):
        np.testing.assert_array_equal(read_scan(tmp_path / name).data, rf)


def test_truth_beside_a_simulated_scan_is_passed_over(npz, rf):
    kernel = np.outer(np.hanning(13) * np.cos(np.arange(13)), np.hanning(9))
    path = npz(rf=rf, psf=kernel, trf=rf[::-1], labels=1 + (rf > 0))
    np.testing.assert_array_equal(read_scan(path).data, rf)
    np.testing.assert_array_equal(read_psf(path).at(0), kernel)


@pytest.mark.parametrize("frames", [2, 3, 20, 60])
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 2, 0)])
def test_stacks_open_in_each_usual_order(npz, make_rf, frames, order):
    stack = np.array([make_rf(seed=seed) for seed in range(frames)]) + 128
    scan = read_scan(npz(rf=stack.transpose(order).astype(np.uint8)))
    np.testing.assert_array_equal(scan.data, stack)


def test_a_long_loop_is_oriented_from_one_frame(make_rf):
    frames = np.broadcast_to(make_rf((512, 64)).T, (1000, 64, 512))
    touched = set()

    def read_window(window):
        touched.update(range(1000)[window[0]])
        return frames[window]

    axes = oriented(StoredArray(frames.shape, frames.dtype, read_window))
    assert (axes.frame, axes.line, axes.depth, len(touched)) == (0, 1, 2, 1)


def test_axes_of_length_one_are_dropped(matlab, rf):
    np.testing.assert_array_equal(read_scan(matlab(rf=rf.T[None, :, None, :, None])).data, rf)


def test_the_user_overrules_the_axes(npz, make_rf):
    stack = np.array([make_rf(seed=seed) for seed in range(20)])
    scan = read_scan(npz(rf=stack), depth_axis=2, frame_axis=1)
    np.testing.assert_array_equal(scan.data, stack.transpose(1, 2, 0))
    assert "as asked" in scan.notes[0]
    for bad in ({"depth_axis": 3}, {"depth_axis": 1, "frame_axis": 1}, {"frame_axis": "last"}):
        with pytest.raises(InputError, match=r"`(depth|frame)_axis`"):
            read_scan(npz(rf=stack), **bad)


def baseband(rf):
    return signal.hilbert(rf, axis=0) * np.exp(-2j * np.pi * 0.2 * np.arange(len(rf)))[:, None]


def test_without_a_carrier_the_choice_is_never_silent(npz, rf):
    steered = baseband(rf) * np.exp(1.1j * np.arange(rf.shape[1]))
    upright = read_scan(npz(iq=steered))
    with pytest.warns(
        ReadingWarning, match="assumed. If the picture lies on its side, set `depth_axis` to 0"
    ):
        turned = read_scan(npz(iq=steered.T))
    for scan in (upright, turned):
        np.testing.assert_array_equal(scan.data, steered)
        assert "is assumed" in scan.notes[0]


def test_a_depth_vector_orients_iq_data(npz, rf):
    iq = baseband(rf)[:32]
    np.testing.assert_array_equal(read_scan(npz(iq=iq.T, z=np.arange(32) * 1e-4)).data, iq)


def test_i_and_q_stored_apart_are_joined(matlab, rf):
    iq = baseband(rf)
    for variables in ({"I": iq.real, "Q": iq.imag}, {"IData": [iq.real], "QData": [iq.imag]}):
        np.testing.assert_array_equal(read_scan(matlab(**variables), depth_axis=0).data, iq)


def test_an_axis_of_two_without_a_carrier_must_be_named(npz, rf):
    iq = baseband(rf)
    path = npz(iq=np.stack([iq.real, iq.imag], axis=-1))
    with pytest.raises(InputError, match=r"`iq_axis`.*`frame_axis`"):
        read_scan(path)
    np.testing.assert_array_equal(read_scan(path, iq_axis=2, depth_axis=0).data, iq)


def test_a_picmus_image_with_no_imaginary_part_is_rf(tmp_path, rf):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        group = file.create_group("US/US_DATASET0000")
        group["data/real"], group["data/imag"] = rf.T[None], 0 * rf.T[None]
        group["scan/z_axis"], group["scan/x_axis"] = np.arange(96) * 3e-5, np.arange(40) * 1e-4
    scan = read_scan(tmp_path / "a.hdf5")
    np.testing.assert_array_equal(scan.data, rf, strict=True)
    assert scan.spacing_mm == pytest.approx((0.03, 0.1))


@pytest.mark.parametrize(
    ("variables", "spacing"),
    [
        ({"fs": 40e6, "fc": 5e6, "c": 1500.0, "pitch": 3e-4}, (0.01875, 0.3)),
        ({"p": {"Fs_MHz": 40.0, "f0": 5.0, "speedOfSound": 1.5, "Pitch": 0.3}}, (0.01875, 0.3)),
        ({"t": np.arange(96) / 40e6, "Trans": {"frequency": 5.0}, "c0": 1500.0}, None),
        (
            {
                "samplingRate": 40e6,
                "centreFrequency": 5e6,
                "sos": 1500.0,
                "z": 2 + np.arange(96) / 50,
                "x": np.arange(40) / 4,
            },
            (0.02, 0.25),
        ),
    ],
)
def test_the_acquisition_is_picked_up_under_its_usual_names(matlab, rf, variables, spacing):
    scan = read_scan(matlab(rf=rf, **variables))
    assert (scan.sampling_frequency, scan.center_frequency, scan.sound_speed) == pytest.approx(
        (40e6, 5e6, 1500)
    )
    assert scan.spacing_mm == pytest.approx(spacing)


def test_what_the_file_does_not_tell_stays_unknown(npz, rf):
    path = npz(rf=rf, spacing=[1, 1], z=np.arange(96), x=np.arange(40), c=7, fc=0.2, fs=2e7, Fs=4e7)
    with pytest.warns(ReadingWarning, match="fs and Fs disagree"):
        scan = read_scan(path)
    assert (scan.spacing_mm, scan.sound_speed, scan.center_frequency, scan.sampling_frequency) == (None,) * 4
    assert "fs and Fs disagree" in " ".join(scan.notes)


def test_attributes_count_as_variables(tmp_path, rf):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rf"] = rf.T
        file["rf"].attrs["spacing_mm"] = [0.2, 0.02]
        file.attrs.update(sampling_frequency=25e6, operator="nobody")
    with pytest.warns(ReadingWarning, match="sampling_frequency does not fit rf.spacing_mm"):
        scan = read_scan(tmp_path / "a.h5")
    assert (scan.spacing_mm, scan.sampling_frequency) == ((0.02, 0.2), 25e6)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(256, 64), (200, 37), (3, 128, 40)])
def test_raw_samples_take_the_order_in_which_they_cohere(tmp_path, matlab, make_rf, shape, order):
    data = np.squeeze([make_rf(shape[-2:], seed) for seed in range(shape[0] if len(shape) == 3 else 1)])
    (tmp_path / "a.bin").write_bytes(b"header" + data.astype(">i2").tobytes(order))
    raw = read_scan(tmp_path / "a.bin", layout=RawLayout((-1, *shape[1:]), ">i2", header_bytes=6))
    flat = read_scan(matlab(v=data.ravel(order), fs=2e7), layout=RawLayout(shape))
    np.testing.assert_array_equal(raw.data, data)
    np.testing.assert_array_equal(flat.data, data)


def test_raw_samples_that_do_not_fit_or_do_not_tell_are_refused(tmp_path, npz):
    noise = np.random.default_rng(0).integers(-99, 99, 128 * 64).astype("<i2")
    noise.tofile(tmp_path / "a.dat")
    for layout, cure in (
        (None, "`shape` and `dtype`"),
        (RawLayout((100, 64), "int16"), "8,192 samples"),
        (RawLayout((128, 64), "int16", header_bytes=1), "no whole number"),
        (RawLayout((128, 64), "words"), "no type of number"),
        (RawLayout((128, 64), "int16"), "`order`"),
    ):
        with pytest.raises(InputError, match=cure):
            read_scan(tmp_path / "a.dat", layout=layout)
    with pytest.raises(InputError, match="`shape`"):
        read_scan(npz(v=noise))


def test_a_sideways_psf_is_turned_with_a_warning(npz):
    kernel = np.outer(np.hanning(13) * np.cos(1.2 * np.arange(-6, 7)), np.hanning(9))
    with pytest.warns(ReadingWarning, match="transposed"):
        np.testing.assert_array_equal(read_psf(npz(h=kernel.T)).at(0), kernel)
    np.testing.assert_array_equal(read_psf(npz(h=kernel.T), depth_axis=0).at(0), kernel.T)
