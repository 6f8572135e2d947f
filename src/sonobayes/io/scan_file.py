"""Reads a scan from a file of any format."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.preparation.carrier import CLEAR_CARRIER, carrier_strengths, is_colour_picture, require_rf
from sonobayes.core.scan import Scan
from sonobayes.io.acquisition import Acquisition
from sonobayes.io.choice import choose, listing, look_up, plausible_images
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.flat import RawLayout, unflatten
from sonobayes.io.formats import read_contents
from sonobayes.io.frames import LazyFrames
from sonobayes.io.limits import check_frames, describe_shape
from sonobayes.io.orientation import FRAME_OPTION, Axes, checked_axis, find_axes, middle_plane, read_frame
from sonobayes.io.stored import StoredArray, join_interleaved

LAZY_FROM_BYTES = 2**24  # A smaller stack is more use as a plain array than the memory that laziness saves.
IQ_OPTION = "iq_axis (--iq-axis)"
OVERRIDE = "If you know better, set assume_rf (--assume-rf)."


class ReadingWarning(UserWarning):
    """A file was read in a way that the user should check."""


def read_scan(
    path: FilePath,
    *,
    variable: str | None = None,
    depth_axis: int | None = None,
    frame_axis: int | None = None,
    iq_axis: int | None = None,
    layout: RawLayout | None = None,
    assume_rf: bool = False,
) -> Scan:
    """Read beamformed RF or IQ data as ``(depth, line)`` or ``(frame, depth, line)``.

    ``Scan.notes`` says what was chosen and why. A large stack stays in its file until frames are indexed.

    Parameters
    ----------
    variable
        The array to read where the file holds several, such as ``"a.b"``. Cells count from 0: ``"loop.0"``.
    depth_axis, frame_axis
        Axes of the array as it is stored, counted from 0. They overrule what would be chosen.
    iq_axis
        The axis along which I and Q alternate, where they are stored as real numbers.
    layout
        The shape and type of a raw binary file, or the shape of a flat vector.
    assume_rf
        Read the data even if it looks like an envelope or is marked as something other than beamformed RF.
    """
    with reading(path) as file:
        contents = read_contents(file, layout)
        name, array = _choose_scan(contents.arrays, variable, layout)
        if array.refusal and not assume_rf:
            raise InputError(f"{array.refusal} {OVERRIDE}")
        if (iq_axis := checked_axis(array, iq_axis, IQ_OPTION)) is not None:
            array = join_interleaved(array, iq_axis).noting(
                f"I and Q alternate along axis {iq_axis}, as asked."
            )
        if len(array.long_axes) == 4 and array.shape[-1] in (3, 4) and array.dtype == np.uint8:
            raise InputError(
                "This is a colour (RGB) film, not RF data. Export the beamformed RF or IQ samples."
            )
        acquisition = Acquisition(contents.arrays, name)
        axes = find_axes(
            array,
            depth_axis=depth_axis,
            frame_axis=frame_axis,
            depth_count=acquisition.depth_count(),
            column_major=contents.column_major,
        )
        check_frames(axes.frame_count(array), axes.frame_shape(array))
        if frame_axis is None and array.frame_axis is None:
            _refuse_possible_iq_pair(array, axes)
        if not assume_rf:
            _require_rf(array, axes)
        scan = _assemble(file, array, axes, acquisition)
    if axes.doubt:
        warnings.warn(f"{file}: {axes.doubt}", ReadingWarning, stacklevel=2)
    return scan


def list_arrays(path: FilePath) -> dict[str, tuple[int, ...]]:
    """The names and stored shapes of the arrays that could be the scan, for `read_scan`'s ``variable``."""
    with reading(path) as file:
        return {name: array.shape for name, array in plausible_images(read_contents(file).arrays).items()}


def _choose_scan(
    arrays: dict[str, StoredArray], variable: str | None, layout: RawLayout | None
) -> tuple[str, StoredArray]:
    if variable is not None:
        name = look_up(arrays, variable)
    else:
        known = abs(math.prod(layout.shape)) if layout else math.inf
        flat = {n: a for n, a in arrays.items() if len(a.long_axes) == 1 and a.size >= known}
        name = choose(arrays, flat or plausible_images(arrays))
    array = arrays[name]
    if array.size == 0:
        raise InputError(f"The array {name} is empty: its shape is {describe_shape(array.shape)}.")
    if layout and len(array.long_axes) == 1:
        array = unflatten(array, layout)
    elif layout and layout.shape_for(array.size) != array.shape:
        raise InputError(f"It has a shape of its own, {describe_shape(array.shape)}. Leave the shape out.")
    others = {
        n: a for n, a in arrays.items() if name not in (n, n.rpartition(".")[0]) and len(a.long_axes) >= 2
    }
    if variable is None and others:
        array = array.noting(f"The scan is {name}; passed over: {listing(others)}.")
    return name, array


def _refuse_possible_iq_pair(array: StoredArray, axes: Axes) -> None:
    if axes.frame_count(array) != 2 or array.dtype.kind == "c":
        return
    plane = middle_plane(array, axes.depth, axes.line)
    if (plane < 0).any() and (plane > 0).any() and max(carrier_strengths(plane)) < CLEAR_CARRIER:
        raise InputError(
            f"Axis {axes.frame} of the {describe_shape(array.shape)} array may hold I and Q, or two frames. "
            f"Say which by setting {IQ_OPTION} or {FRAME_OPTION} to {axes.frame}."
        )


def _require_rf(array: StoredArray, axes: Axes) -> None:
    plane = middle_plane(array, axes.depth, axes.line)
    has_channels = axes.frame == len(array.shape) - 1
    channels = np.broadcast_to(plane[..., None], (*plane.shape, array.shape[-1]))
    try:
        require_rf(channels if has_channels and is_colour_picture(channels) else plane)
    except InputError as error:
        raise InputError(f"{error} {OVERRIDE}") from None


def _assemble(file: Path, array: StoredArray, axes: Axes, acquisition: Acquisition) -> Scan:
    shape = axes.frame_shape(array)
    sampling_frequency = acquisition.sampling_frequency(shape[0])
    center_frequency = acquisition.center_frequency()
    sound_speed = acquisition.sound_speed()
    spacing = _stored_spacing(array, axes) or acquisition.spacing_mm(
        shape, axes.depth > axes.line, sampling_frequency, sound_speed
    )
    notes = (*array.notes, *axes.notes, *acquisition.notes)
    scan = Scan(
        LazyFrames(file.resolve(), array, axes),
        spacing,
        sampling_frequency,
        center_frequency,
        sound_speed,
        notes,
    )
    if axes.frame is not None and array.size * array.dtype.itemsize >= LAZY_FROM_BYTES:
        return scan
    data = read_frame(array, axes, 0) if axes.frame is None else np.asarray(scan.data)
    if data.dtype.kind == "c" and not data.imag.any():
        return replace(
            scan, data=data.real.copy(), notes=(*notes, "The imaginary part is zero, so this is RF.")
        )
    return replace(scan, data=data)


def _stored_spacing(array: StoredArray, axes: Axes) -> tuple[float, float] | None:
    if array.spacing_mm is None:
        return None
    depth, line = array.spacing_mm[axes.depth], array.spacing_mm[axes.line]
    is_told = 0 < depth < math.inf and 0 < line < math.inf and (depth, line) != (1, 1)
    return (float(depth), float(line)) if is_told else None
