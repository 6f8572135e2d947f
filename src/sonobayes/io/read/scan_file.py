"""Reads a scan from a file of any format."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes.core.beamforming.beamformer import SPEED_RANGE
from sonobayes.core.beamforming.checks import within
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.preparation.carrier import (
    CLEAR_CARRIER,
    carrier_strengths,
    coherence,
    is_colour_picture,
    require_rf,
)
from sonobayes.core.scan import Scan
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.limits import check_frames, describe_shape
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.channel_scan import bare_channels, beamformed, checked_geometry, describes_channels
from sonobayes.io.read.choice import (
    CHANNEL_NAME,
    choose,
    likeliest,
    listing,
    look_up,
    plausible_images,
)
from sonobayes.io.read.conventions.variables import with_records
from sonobayes.io.read.doubts import not_image_doubts, unreadable_notes, unused_notes, with_doubtful_depth
from sonobayes.io.read.flat import RawLayout, unflatten
from sonobayes.io.read.formats import read_contents
from sonobayes.io.read.image_scan import describe_image
from sonobayes.io.read.orientation import (
    FRAME_OPTION,
    Axes,
    LazyFrames,
    checked_axis,
    find_axes,
    middle_plane,
    read_frame,
)
from sonobayes.io.read.stored import Channels, Contents, StoredArray, flipped, join_interleaved, real_part

LAZY_FROM_BYTES = 2**24  # A smaller stack is more use as a plain array than the memory that laziness saves.
IQ_OPTION = "iq_axis (--iq-axis)"
# Two frames are never so nearly a quarter of a period apart throughout, except by motion.
CLEAR_QUADRATURE = 0.8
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
    sound_speed: float | None = None,
    f_number: float | None = None,
    geometry: Mapping[str, Any] | None = None,
) -> Scan:
    """Read RF or IQ data as ``(depth, line)`` or ``(frame, depth, line)``. Channel data are beamformed.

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
        Read the samples as they are, even if they look like an envelope, or are marked as channel data or as
        something else that is not beamformed RF.
    sound_speed, f_number
        For beamforming, in place of the file's speed in m/s and the default f-number.
    geometry
        Fields of `ChannelGeometry`, such as ``{"pitch": 3e-4, "angles": [-0.1, 0, 0.1]}``. They overrule what the
        file tells. Any that describes the probe or the waves says that the array is channel data.
    """
    given = checked_geometry(geometry or {}) | checked_geometry(
        {"sound_speed": sound_speed, "f_number": f_number}
    )
    if "sound_speed" in given:
        within(given["sound_speed"], "sound_speed", *SPEED_RANGE, "such as 1540 m/s")
    if assume_rf and describes_channels(given):
        raise InputError(
            "assume_rf (--assume-rf) reads the samples as they are. Leave it out to beamform them."
        )
    with reading(path) as file:
        contents = read_contents(file, layout)
        with _naming_unreadable(contents):
            name, array = _choose_scan(contents, variable, layout, describes_channels(given))
        acquisition = Acquisition(contents.arrays, name)
        is_beamformed = describes_channels(given) or bool(array.channels and not assume_rf)
        if array.channels and not assume_rf:
            scan = _read_channels(file, array, array.channels(), given)
        elif describes_channels(given):
            array = _with_iq_joined(array, iq_axis)
            channels = bare_channels(array, given, acquisition, (depth_axis, frame_axis))
            scan = _read_channels(file, array, channels, given)
        elif array.refusal and not assume_rf:
            raise InputError(f"{array.refusal} {OVERRIDE}", "assume_rf")
        else:
            array = _with_iq_joined(array, iq_axis)
            axes = _image_axes(array, (depth_axis, frame_axis), acquisition, contents.column_major)
            if not assume_rf:
                _require_rf(array, axes)
            array, scan = describe_image(array, axes, acquisition, given)
            scan = with_doubtful_depth(scan, acquisition, array)
            doubts = () if assume_rf else not_image_doubts(array, axes, acquisition, scan)
            # What is doubtful about an image matters little if it is none.
            notes = (*map(str, scan.notes), *doubts) if doubts else scan.notes
            scan = _with_frames(replace(scan, notes=notes), file, array, axes)
        unused = unused_notes(acquisition, array, scan, is_beamformed)
        scan = replace(scan, notes=(*scan.notes, *unused, *unreadable_notes(contents, name, variable)))
    for note in scan.notes:
        if isinstance(note, Doubt):
            warnings.warn(f"{file}: {note}", ReadingWarning, stacklevel=2)
    return scan


def list_arrays(path: FilePath) -> dict[str, tuple[int, ...]]:
    """The names and stored shapes of the arrays that could be the scan, for `read_scan`'s ``variable``."""
    with reading(path) as file:
        return {name: array.shape for name, array in plausible_images(read_contents(file).arrays).items()}


@contextmanager
def _naming_unreadable(contents: Contents) -> Iterator[None]:
    """Where no scan is found, it may be the variable that could not be read."""
    try:
        yield
    except InputError as error:
        if not contents.unreadable:
            raise
        name, cause = next(iter(contents.unreadable.items()))
        raise InputError(
            f"{error} But {name} is truncated or damaged ({cause}), and may be the scan.", error.option
        ) from error


def _image_axes(
    array: StoredArray, asked: tuple[int | None, int | None], acquisition: Acquisition, column_major: bool
) -> Axes:
    if len(array.long_axes) == 4 and array.shape[-1] in (3, 4) and array.dtype == np.uint8:
        raise InputError("This is a colour (RGB) film, not RF data. Export the beamformed RF or IQ samples.")
    depth_axis, frame_axis = asked
    axes = find_axes(
        array,
        depth_axis=depth_axis,
        frame_axis=frame_axis,
        depth_count=acquisition.depth_count(),
        column_major=column_major,
    )
    check_frames(axes.frame_count(array), axes.frame_shape(array))
    if frame_axis is None and array.frame_axis is None:
        _refuse_possible_iq_pair(array, axes)
    return axes


def _choose_scan(
    contents: Contents, variable: str | None, layout: RawLayout | None, wants_channels: bool
) -> tuple[str, StoredArray]:
    arrays = with_records(contents.arrays) if wants_channels else contents.arrays
    if variable is not None:
        name = look_up(arrays, variable)
    else:
        known = abs(math.prod(layout.shape)) if layout else math.inf
        flat = {n: a for n, a in arrays.items() if len(a.long_axes) == 1 and a.size >= known}
        marked = {n: a for n, a in arrays.items() if a.channels or CHANNEL_NAME.search(n.lower())}
        marked = plausible_images(marked) if wants_channels else {}
        name = choose(arrays, flat or likeliest(marked or plausible_images(arrays)))
    array = arrays[name]
    if array.size == 0:
        raise InputError(f"The array {name} is empty: its shape is {describe_shape(array.shape)}.")
    if layout and len(array.long_axes) == 1:
        array = unflatten(array, layout, contents.column_major)
    elif layout and layout.shape_for(array.size) != array.shape:
        raise InputError(f"It has a shape of its own, {describe_shape(array.shape)}. Leave the shape out.")
    others = {
        n: a for n, a in arrays.items() if name not in (n, n.rpartition(".")[0]) and len(a.long_axes) >= 2
    }
    if variable is None and others:
        array = array.noting(f"The scan is {name}; passed over: {listing(others)}.")
    return name, array


def _with_iq_joined(array: StoredArray, iq_axis: int | None) -> StoredArray:
    axis = checked_axis(array, iq_axis, IQ_OPTION)
    if axis is None or (array.dtype.kind == "c" and array.shape[axis] == 1):  # The format has joined them.
        return array
    return join_interleaved(array, axis).noting(f"I and Q alternate along axis {axis}, as asked.")


def _read_channels(file: Path, array: StoredArray, channels: Channels, given: Mapping[str, Any]) -> Scan:
    images, scan = beamformed(channels, given)
    axes = Axes(depth=1, line=2, frame=0 if channels.frame_count > 1 else None)
    return _with_frames(replace(scan, notes=(*array.notes, *scan.notes)), file, images, axes)


def _refuse_possible_iq_pair(array: StoredArray, axes: Axes) -> None:
    if axes.frame is None or axes.frame_count(array) != 2 or array.dtype.kind == "c":
        return
    plane = middle_plane(array, axes.depth, axes.line)
    is_baseband = (plane < 0).any() and (plane > 0).any() and max(carrier_strengths(plane)) < CLEAR_CARRIER
    other = middle_plane(flipped(array, axes.frame), axes.depth, axes.line)
    if is_baseband or abs(coherence(plane, other).imag) > CLEAR_QUADRATURE:
        raise InputError(
            f"Axis {axes.frame} of the {describe_shape(array.shape)} array may hold I and Q, or two frames. "
            f"Say which by setting {IQ_OPTION} or {FRAME_OPTION} to {axes.frame}.",
            "iq_axis",
        )


def _require_rf(array: StoredArray, axes: Axes) -> None:
    plane = middle_plane(array, axes.depth, axes.line)
    has_channels = axes.frame == len(array.shape) - 1
    channels = np.broadcast_to(plane[..., None], (*plane.shape, array.shape[-1]))
    try:
        require_rf(channels if has_channels and is_colour_picture(channels) else plane)
    except InputError as error:
        raise InputError(f"{error} {OVERRIDE}", "assume_rf") from None


def _with_frames(scan: Scan, file: Path, array: StoredArray, axes: Axes) -> Scan:
    is_lazy = axes.frame is not None and array.size * array.dtype.itemsize >= LAZY_FROM_BYTES
    if array.dtype.kind == "c" and _has_no_imaginary_part(array, axes, is_lazy):
        array = real_part(array)
        scan = replace(scan, notes=(*scan.notes, "The imaginary part is zero, so this is RF."))
    if axes.frame is None:
        return replace(scan, data=read_frame(array, axes, 0))
    frames = LazyFrames(file.resolve(), array, axes)
    return replace(scan, data=frames if is_lazy else np.asarray(frames))


def _has_no_imaginary_part(array: StoredArray, axes: Axes, is_lazy: bool) -> bool:
    """A large stack is judged by three frames, unless those are blank."""
    count = axes.frame_count(array)
    has_echoes = False
    for index in sorted({0, count // 2, count - 1}) if is_lazy else range(count):
        if (frame := read_frame(array, axes, index)).imag.any():
            return False
        has_echoes |= bool(frame.any())
    return has_echoes or not is_lazy
