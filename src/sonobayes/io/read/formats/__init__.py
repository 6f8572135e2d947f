"""One reader for each format. A file's first bytes say which it needs, or else its suffix does."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py

from sonobayes.core.errors import InputError
from sonobayes.io.failures import reading
from sonobayes.io.read.choice import with_conventions
from sonobayes.io.read.conventions.own_export import read_result
from sonobayes.io.read.flat import RawLayout, read_raw
from sonobayes.io.read.formats import clarius, metaimage, nrrd, numpy, octave, text, uff
from sonobayes.io.read.formats.archive import TAR_SIGNATURE, ZIP_SIGNATURE
from sonobayes.io.read.formats.hdf5 import read_hdf5
from sonobayes.io.read.formats.matlab import read_matlab
from sonobayes.io.read.formats.picture import read_picture
from sonobayes.io.read.formats.tiff import read_tiff
from sonobayes.io.read.formats.ultrasonix import read_ultrasonix
from sonobayes.io.read.stored import Contents
from sonobayes.io.store.layout import RESULT_FORMAT, SERIES_FORMAT
from sonobayes.io.store.reading import format_of

Reader = Callable[[Path], Contents]

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
RAW_SUFFIXES = (".raw", ".bin", ".dat")
# The suffixes of files that can be read without being told their layout.
SCAN_SUFFIXES = (
    *(".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".uff", ".tif", ".tiff"),
    *(".mha", ".mhd", ".nrrd", ".nhdr", ".rf", *TEXT_SUFFIXES),
)
# Ultrasonix keeps B-modes and raw channels under the header that it uses for RF.
ULTRASONIX_SUFFIXES = (".rf", ".b8", ".b32", ".bpr")
HEAD_BYTES = 4096
SIGNATURES: tuple[tuple[bytes, Reader], ...] = (
    (rb"MATLAB 5|.{124}(\x00\x01IM|\x01\x00MI)", read_matlab),
    (octave.TEXT_SIGNATURE, octave.read_octave_text),
    (rb"\x93NUMPY", numpy.read_npy),
    (rb"II[*+]\x00|MM\x00[*+]", read_tiff),
    (rb"NRRD000", nrrd.read_nrrd),
    (rb"\x89PNG|\xff\xd8\xff[\xdb-\xef]|GIF8[79]a|BM.{4}\x00{4}|RIFF.{4}WEBP", read_picture),
)
REFUSED = {
    rb"Octave-1-[LB]": "It is in Octave's own binary format (save -binary). Save it again with save -v7.",
    rb".{128}DICM": "It is a DICOM file, which holds B-mode pictures and no RF. Export the RF or IQ samples.",
    rb"\x1f\x8b\x08": "It is compressed with gzip, as by Octave's save -zip. Unpack it, or use save -v7.",
    rb"version https://git-lfs": "It is a Git LFS pointer, not the data. Fetch the data with `git lfs pull`.",
}


def read_contents(path: Path, layout: RawLayout | None = None) -> Contents:
    """The arrays of a file of any format, with their samples left unread where the format allows."""
    if layout and layout.dtype and path.suffix.lower() not in set(SCAN_SUFFIXES) - {".rf"}:
        return read_raw(path, layout)
    contents = _find_reader(path)(path)
    return replace(contents, arrays=with_conventions(contents.arrays))


def files_of(path: Path) -> list[Path]:
    """A file and, if it is a detached header, the files of its samples."""
    with suppress(InputError), reading(path) as file:  # A damaged header is reported when the scan is read.
        if file.suffix.lower() == ".nhdr":
            return [path, *nrrd.nrrd_data_files(file)]
        if file.suffix.lower() == ".mhd" and (samples := metaimage.metaimage_data_file(file)):
            return [path] if samples == file else [path, samples]
    return [path]


def _find_reader(path: Path) -> Reader:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    is_zip = re.match(ZIP_SIGNATURE, head)
    if is_zip or re.match(TAR_SIGNATURE, head, re.DOTALL) or path.name.lower().endswith((".tar.gz", ".tgz")):
        if suffix != ".npz" and clarius.is_clarius_archive(path):
            return clarius.read_clarius_archive
        if not is_zip:
            raise InputError("It is a tar archive, with no Clarius raw data. Unpack it, and open the scan.")
        return numpy.read_npz
    if clarius.is_clarius_file(path):
        return clarius.read_clarius_file
    for signature, reader in SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return reader
    if head.startswith(b"MATLAB 7") or h5py.is_hdf5(path):
        if (own := format_of(path)) == SERIES_FORMAT:
            raise InputError("It is a series of results, not a scan. Give the file that it was made from.")
        return read_result if own == RESULT_FORMAT else uff.read_uff if uff.is_uff(path) else read_hdf5
    if suffix in (".mha", ".mhd"):
        return metaimage.read_metaimage
    if suffix in ULTRASONIX_SUFFIXES:
        return read_ultrasonix
    is_pickle = suffix not in RAW_SUFFIXES and re.match(rb"\x80[\x02-\x05]", head)
    if is_pickle or suffix in (".pkl", ".pickle", ".joblib"):
        raise InputError(numpy.PICKLE_REFUSAL)
    if ".nii" in map(str.lower, path.suffixes):
        raise InputError("It is a NIfTI file, which is not read. Save it as .nrrd or .mha.")
    for signature, refusal in REFUSED.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(refusal)
    if suffix == ".yml" and b"samples per line" in head:
        raise InputError(f"These are the settings of Clarius raw data. Open {path.stem}.raw.")
    if suffix in TEXT_SUFFIXES or text.looks_like_text(head):
        return text.read_text
    if suffix == ".mat":  # Version 4 has no signature.
        return read_matlab
    if suffix in SCAN_SUFFIXES:
        raise InputError(
            f"It does not start as a {suffix} file does, so it is damaged or misnamed. Export it again."
        )
    headers = [header.name for header in path.parent.glob("*.[mMnN][hH][dD]*") if path in files_of(header)]
    if headers:
        raise InputError(f"These are the samples that {headers[0]} describes. Open that file.")
    raise InputError(
        "Its format is not known. If it is raw binary, give its shape and type with "
        f"layout=RawLayout(shape, dtype) (--shape and --dtype). Known formats: {', '.join(SCAN_SUFFIXES)}, "
        "and Clarius raw data.",
        "layout",
    )
