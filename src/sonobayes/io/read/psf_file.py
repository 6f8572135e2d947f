"""Reads a PSF from any format that a scan can have."""

import warnings

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.preparation.carrier import is_sideways_kernel
from sonobayes.core.psf.kernels import Psf
from sonobayes.io.export.arrays import ROWS_NAME
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.limits import MAX_MEMBERS, check_count, check_frames, describe_shape
from sonobayes.io.read.choice import choose, look_up
from sonobayes.io.read.flat import RawLayout, unflatten
from sonobayes.io.read.formats import read_contents
from sonobayes.io.read.scan_file import ReadingWarning
from sonobayes.io.read.stored import StoredArray
from sonobayes.io.read.vocabulary import name_words


def read_psf(
    path: FilePath,
    *,
    variable: str | None = None,
    depth_axis: int | None = None,
    layout: RawLayout | None = None,
) -> Psf:
    """Read a PSF, with its values as they are stored. A result file gives the PSF of its run.

    Among several arrays, the one with "psf" in its name is taken. A stack of kernels needs a vector
    ``psf_rows`` beside it. A kernel whose carrier runs along its second axis is transposed, with a warning,
    unless ``depth_axis`` (0 or 1) says which axis is depth. The other options are as in `read_scan`.
    """
    if depth_axis not in (None, 0, 1):
        raise InputError(f"The PSF's depth axis must be 0 or 1, not {depth_axis!r}.")
    with reading(path) as file:
        arrays = read_contents(file, layout).arrays
        array = arrays[_choose_psf(arrays) if variable is None else look_up(arrays, variable)]
        if layout and len(array.long_axes) == 1:
            array = unflatten(array, layout)
        check_frames(1, array.shape)
        kernels = array.read()
        rows = tuple(arrays[ROWS_NAME].read().ravel().tolist()) if ROWS_NAME in arrays else ()
        if kernels.ndim == 3 and len(kernels) == len(rows):
            check_count(len(rows), MAX_MEMBERS, "kernels")  # No result could be saved with more.
            return Psf(kernels, rows)
        kernel = kernels if kernels.ndim == 2 else np.squeeze(kernels)
        kernel = kernel[:, None] if kernel.ndim == 1 else kernel
        if kernel.ndim != 2:
            raise InputError(
                f"A PSF has 2 axes, but this array is {describe_shape(array.shape)}. Kernels for several "
                f"depths are stored as (kernel, depth, line), beside a vector {ROWS_NAME} of their rows."
            )
        psf = Psf(kernel)
    if depth_axis is None and is_sideways_kernel(psf.kernels[0]):
        depth_axis = 1
        note = "The PSF is transposed, as its carrier runs along axis 1; `psf_depth_axis` overrules that."
        warnings.warn(f"{file}: {note}", ReadingWarning, stacklevel=2)
    return Psf(kernel.T) if depth_axis == 1 else psf


def _choose_psf(arrays: dict[str, StoredArray]) -> str:
    usable = {name: array for name, array in arrays.items() if name != ROWS_NAME and array.long_axes}
    images = {name: array for name, array in usable.items() if len(array.long_axes) >= 2} or usable
    named = {name: array for name, array in images.items() if "psf" in name_words(name)}
    return choose(arrays, named or images, "psf_variable")
