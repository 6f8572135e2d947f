"""One reader for each format. A file's first bytes say which it needs, or else its suffix does."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import h5py

from sonobayes.core.errors import InputError
from sonobayes.io.failures import reading
from sonobayes.io.read import variables
from sonobayes.io.read.conventions import must, own_export, picmus, uff, verasonics, zea
from sonobayes.io.read.flat import RawLayout, read_raw
from sonobayes.io.read.formats import clarius, hdf5, matlab, metaimage, nrrd, numpy, octave, text, tiff
from sonobayes.io.read.formats.packed import is_zip
from sonobayes.io.read.formats.picture import read_picture
from sonobayes.io.read.formats.ultrasonix import read_ultrasonix
from sonobayes.io.read.stored import Contents
from sonobayes.io.store.layout import RESULT_FORMAT, SERIES_FORMAT
from sonobayes.io.store.reading import format_of

Reader = Callable[[Path], Contents] | str  # A text says why the file is refused.

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
RAW_SUFFIXES = (".raw", ".bin", ".dat")
# The suffixes of files that can be read without being told their layout.
SCAN_SUFFIXES = (
    *(".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".uff", ".tif", ".tiff"),
    *(".mha", ".mhd", ".nrrd", ".nhdr", ".rf", *TEXT_SUFFIXES),
)
HEAD_BYTES = 4096
BY_START: dict[bytes, Reader] = {
    rb"MATLAB 5|.{124}(\x00\x01IM|\x01\x00MI)": matlab.read_matlab,
    rb"\x93NUMPY": numpy.read_npy,
    rb"II[*+]\x00|MM\x00[*+]": tiff.read_tiff,
    rb"NRRD000": nrrd.read_nrrd,
    rb"\x89PNG|\xff\xd8\xff[\xdb-\xef]|GIF8[79]a|BM.{4}\x00{4}|RIFF.{4}WEBP": read_picture,
    octave.TEXT_SIGNATURE: octave.read_octave_text,
    rb"Octave-1-[LB]": "It is in Octave's own binary format (save -binary). Save it again with save -v7.",
    rb".{128}DICM": "It is a DICOM file, which holds B-mode pictures and no RF. Export the RF or IQ samples.",
    rb"\x1f\x8b\x08": "It is compressed with gzip, as by Octave's save -zip. Unpack it, or use save -v7.",
    rb"version https://git-lfs": "It is a Git LFS pointer, not the data. Fetch the data with `git lfs pull`.",
}
BY_SUFFIX: dict[tuple[str, ...], Reader] = {
    (".mha", ".mhd"): metaimage.read_metaimage,
    # Ultrasonix keeps B-modes and raw channels under the header that it uses for RF.
    (".rf", ".b8", ".b32", ".bpr"): read_ultrasonix,
    (".pkl", ".pickle", ".joblib"): numpy.PICKLE_REFUSAL,
}


def read_contents(path: Path, layout: RawLayout | None = None) -> Contents:
    """The arrays of a file of any format, with their samples left unread where the format allows."""
    if layout and layout.dtype and path.suffix.lower() not in set(SCAN_SUFFIXES) - {".rf"}:
        return read_raw(path, layout)
    if isinstance(reader := _find_reader(path), str):
        raise InputError(reader)
    contents = reader(path)
    variables.join_named_parts(contents.arrays)
    contents.arrays |= variables.cell_stacks(contents.arrays)
    for convention in (verasonics, picmus, zea, uff, must, own_export):
        convention.mark(contents)
    variables.refuse_named_channels(contents.arrays)
    return contents


def files_of(path: Path) -> list[Path]:
    """A file and, if it is a detached header, the files of its samples."""
    if module := {".nhdr": nrrd, ".mhd": metaimage}.get(path.suffix.lower()):
        with suppress(InputError), reading(path) as file:  # Damage is reported when the scan is read.
            return [path, *(samples for samples in module.read_header(file)[1] if samples != file)]
    return [path]


def _find_reader(path: Path) -> Reader:
    suffix, is_zipped = path.suffix.lower(), is_zip(path)
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if is_zipped or head[257:262] == b"ustar" or path.name.lower().endswith((".tar.gz", ".tgz")):
        if suffix != ".npz" and clarius.is_clarius_archive(path):
            return clarius.read_clarius_archive
        return numpy.read_npz if is_zipped else "It is a tar archive, with no Clarius raw data. Unpack it."
    if clarius.is_clarius_file(path):
        return clarius.read_clarius_file
    if ".nii" in map(str.lower, path.suffixes[-2:]) and suffix in (".nii", ".gz"):
        return "It is a NIfTI file, which is not read. Save it as .nrrd or .mha."
    readers = [reader for start, reader in BY_START.items() if re.match(start, head, re.DOTALL)]
    if not readers and (head.startswith(b"MATLAB 7") or h5py.is_hdf5(path)):
        if (own := format_of(path)) == SERIES_FORMAT:
            return "It is a series of results, not a scan. Give the file that it was made from."
        return own_export.read_result if own == RESULT_FORMAT else hdf5.read_hdf5
    if readers := readers or [reader for suffixes, reader in BY_SUFFIX.items() if suffix in suffixes]:
        return readers[0]
    if suffix not in RAW_SUFFIXES and re.match(rb"\x80[\x02-\x05]", head):
        return numpy.PICKLE_REFUSAL
    if suffix == ".yml" and b"samples per line" in head:
        return f"These are the settings of Clarius raw data. Open {path.stem}.raw."
    if suffix in TEXT_SUFFIXES or text.looks_like_text(head):
        return text.read_text
    if suffix == ".mat":  # Version 4 has no signature.
        return matlab.read_matlab
    if suffix in SCAN_SUFFIXES:
        return f"It does not start as a {suffix} file does, so it is damaged or misnamed. Export it again."
    if headers := [header for header in path.parent.glob("*.[mMnN][hH][dD]*") if path in files_of(header)]:
        return f"These are the samples that {headers[0].name} describes. Open that file."
    raise InputError(
        "Its format is not known. If it is raw binary, give its `shape` and `dtype` (in Python, in a RawLayout). "
        f"Known formats: {', '.join(SCAN_SUFFIXES)}, and Clarius raw data.",
        "layout",
    )
