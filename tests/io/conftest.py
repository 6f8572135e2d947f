"""A simulated scan, and writers that store an array as other people's software does."""

import struct
from functools import cache

import h5py
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
from scipy import io, ndimage


def simulate_rf(shape=(96, 40), seed=0, cycles=0.2):
    """Speckle with a carrier along the first axis, at 16-bit levels."""
    return shared_rf(tuple(shape), seed, cycles).copy()


@cache
def shared_rf(shape, seed, cycles):
    depth, line = np.ogrid[-12:13, -3:4]
    pulse = np.exp(-0.5 * (depth * cycles / 0.6) ** 2 - 0.5 * (line / 1.2) ** 2) * np.cos(
        2 * np.pi * cycles * depth
    )
    echoes = ndimage.convolve(np.random.default_rng(seed).standard_normal(shape), pulse, mode="wrap")
    return np.round(echoes / abs(echoes).max() * 100)


def put_matlab(group, name, value):
    """Store a variable as MATLAB v7.3 does: axes reversed, complex numbers compound, cells by reference."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, item in value.items():
            put_matlab(node, key, item)
    elif isinstance(value, list):
        store = group.file.require_group("#refs#")
        references = [[put_matlab(store, f"r{len(store)}", item).ref] for item in value]
        node, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
    else:
        stored = np.atleast_2d(value).T
        if np.iscomplexobj(stored):
            stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
        node, kind = group.create_dataset(name, data=stored, compression="gzip"), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def write_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put_matlab(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path, data):
    with h5py.File(path, "w") as file:
        file["study/rf"] = data


def write_itk(path, data, compress=False, spacing=None, marks=None):
    image = SimpleITK.GetImageFromArray(data.astype(data.dtype.newbyteorder("=")), isVector=False)
    if spacing:
        image.SetSpacing(spacing)
    for key, value in (marks or {}).items():
        image.SetMetaData(key, value)
    written = path.with_suffix(path.suffix.lower())
    SimpleITK.WriteImage(image, written, compress)
    written.rename(path)


def write_ultrasonix(path, data, tag=b"", kind=16):
    frames = data.reshape(-1, *data.shape[-2:])
    header = [
        kind,
        len(frames),
        frames.shape[2],
        frames.shape[1],
        16,
        *[0] * 9,
        5_000_000,
        40_000_000,
        0,
        0,
        0,
    ]
    path.write_bytes(
        struct.pack("<19i", *header) + b"".join(tag + f.T.astype("<i2").tobytes() for f in frames)
    )


def write_uff(path, data):
    """As MATLAB does: pixels line after line, and the axes [pixel, channel, wave, frame] reversed."""

    def put(group, name, value):
        if np.iscomplexobj(value):
            node = group.create_group(name)
            node["real"], node["imag"] = value.real, value.imag
        else:
            node = group.create_dataset(name, data=value)
        node.attrs.update({"class": np.bytes_("single"), "complex": int(np.iscomplexobj(value))})

    frames = data.reshape(-1, *data.shape[-2:])
    with h5py.File(path, "w") as file:
        top, grid = file.create_group("b_data"), file.create_group("b_data/scan")
        for group, kind in ((top, "uff.beamformed_data"), (grid, "uff.linear_scan")):
            group.attrs.update({"class": np.bytes_(kind), "array": [0], "size": [1, 1]})
        put(top, "data", frames.transpose(0, 2, 1).reshape(len(frames), 1, 1, -1))
        put(top, "sampling_frequency", np.array([[30e6]]))
        put(grid, "z_axis", 5e-3 + 2.5e-5 * np.arange(frames.shape[1])[None])
        put(grid, "x_axis", 1e-4 * np.arange(frames.shape[2])[None])


def through_stream(save):
    """NumPy would add a suffix of its own to a name in upper case."""

    def write(path, data):
        with path.open("wb") as stream:
            save(stream, data)

    return write


def write_tiff_pages(path, data):
    with tifffile.TiffWriter(path) as file:
        for frame in data.reshape(-1, *data.shape[-2:]):
            file.write(frame)


# The part of a name after its last dot is the suffix.
WRITERS = {
    "v5.mat": lambda path, data: io.savemat(path, {"s": {"rf": data, "name": "a"}, "n": 1}, appendmat=False),
    "v7.mat": lambda path, data: io.savemat(path, {"rf": data}, appendmat=False, do_compression=True),
    "v73.mat": lambda path, data: write_v73(path, {"s": {"loop": [data], "name": "a"}, "n": 1.0}),
    "c.npy": through_stream(np.save),
    "fortran.npy": through_stream(lambda stream, data: np.save(stream, np.asfortranarray(data))),
    "plain.npz": through_stream(np.savez),
    "packed.npz": through_stream(np.savez_compressed),
    "plain.h5": write_hdf5,
    "plain.tif": lambda path, data: tifffile.imwrite(path, data, photometric="minisblack"),
    "packed.tif": lambda path, data: tifffile.imwrite(
        path, data, photometric="minisblack", compression="zlib"
    ),
    "pages.tiff": write_tiff_pages,
    "plain.mha": write_itk,
    "packed.mha": lambda path, data: write_itk(path, data, compress=True),
    "detached.mhd": write_itk,
    "itk.nrrd": write_itk,
    "packed.nrrd": lambda path, data: nrrd.write(str(path), data, index_order="C"),
    "sonix.rf": write_ultrasonix,
    "tagged.rf": lambda path, data: write_ultrasonix(path, data, tag=b"\x01\x02\x03\x04"),
    "ustb.uff": write_uff,
    "commas.csv": lambda path, data: np.savetxt(path, data, "%g", ","),
}


# A test that takes one of these arguments runs for every form but those with these suffixes.
FORM_ARGUMENTS = {
    "form": (),
    "stack_form": (".csv",),
    "psf_form": (".rf", ".uff"),
    "complex_form": (".rf", ".mha", ".mhd", ".nrrd", ".csv"),
}


def pytest_generate_tests(metafunc):
    for argument, unsuited in FORM_ARGUMENTS.items():
        if argument in metafunc.fixturenames:
            metafunc.parametrize(argument, [form for form in WRITERS if not form.endswith(unsuited)])


@pytest.fixture(scope="session")
def store():
    """``store(folder, form, data, **options)`` writes ``data`` in one of the forms and returns the path."""

    def write(folder, form, data, name=None):
        path = folder / (name or form)
        WRITERS[form](path, data)
        return path

    write.v73, write.itk, write.ultrasonix = write_v73, write_itk, write_ultrasonix
    return write


@pytest.fixture(scope="session")
def make_rf():
    return simulate_rf


@pytest.fixture
def rf():
    return simulate_rf()
