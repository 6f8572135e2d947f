"""Reads a scan from a file of any format."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes.core.beamforming.beamformer import SPEED_RANGE
from sonobayes.core.beamforming.checks import within
from sonobayes.core.beamforming.recognition import is_unfocused
from sonobayes.core.errors import InputError
from sonobayes.core.preparation.carrier import CLEAR_CARRIER, carrier_strengths, is_colour_picture, require_rf
from sonobayes.core.scan import Scan
from sonobayes.io.acquisition import TISSUE_SOUND_SPEED, Acquisition
from sonobayes.io.channel_scan import bare_channels, beamformed, checked_geometry, describes_channels
from sonobayes.io.choice import (
    CHANNEL_NAME,
    GIVE_GEOMETRY,
    choose,
    likeliest,
    listing,
    look_up,
    plausible_images,
)
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.flat import RawLayout, unflatten
from sonobayes.io.formats import read_contents
from sonobayes.io.frames import LazyFrames
from sonobayes.io.limits import check_frames, describe_shape
from sonobayes.io.orientation import FRAME_OPTION, Axes, checked_axis, find_axes, middle_plane, read_frame
from sonobayes.io.placement import with_placement
from sonobayes.io.stored import Channels, StoredArray, join_interleaved

LAZY_FROM_BYTES = 2**24  # A smaller stack is more use as a plain array than the memory that laziness saves.
IQ_OPTION = "iq_axis (--iq-axis)"
CHANNEL_DOUBT = (
    "Its echoes are not focused, so it looks like raw channel data, which must not be restored as an image. "
    f"{GIVE_GEOMETRY} If it is an image, set assume_rf (--assume-rf)."
)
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
        name, array = _choose_scan(contents.arrays, variable, layout, describes_channels(given))
        acquisition = Acquisition(contents.arrays, name)
        if not assume_rf and array.channels:
            return _read_channels(file, array, array.channels(), given)
        if array.refusal and not assume_rf and not describes_channels(given):
            raise InputError(f"{array.refusal} {OVERRIDE}")
        array = _with_iq_joined(array, iq_axis)
        if describes_channels(given):
            channels = bare_channels(array, given, acquisition, (depth_axis, frame_axis))
            return _read_channels(file, array, channels, given)
        if len(array.long_axes) == 4 and array.shape[-1] in (3, 4) and array.dtype == np.uint8:
            raise InputError(
                "This is a colour (RGB) film, not RF data. Export the beamformed RF or IQ samples."
            )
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
        scan = _read_image(file, array, axes, acquisition, given)
        doubts = [axes.doubt] if axes.doubt else []
        if (
            not assume_rf
            and array.depth_axis is None
            and is_unfocused(middle_plane(array, axes.depth, axes.line))
        ):
            doubts.append(CHANNEL_DOUBT)
            scan = replace(scan, notes=(*scan.notes, CHANNEL_DOUBT))
    for doubt in doubts:
        warnings.warn(f"{file}: {doubt}", ReadingWarning, stacklevel=2)
    return scan


def list_arrays(path: FilePath) -> dict[str, tuple[int, ...]]:
    """The names and stored shapes of the arrays that could be the scan, for `read_scan`'s ``variable``."""
    with reading(path) as file:
        return {name: array.shape for name, array in plausible_images(read_contents(file).arrays).items()}


def _choose_scan(
    arrays: dict[str, StoredArray], variable: str | None, layout: RawLayout | None, wants_channels: bool
) -> tuple[str, StoredArray]:
    if variable is not None:
        name = look_up(arrays, variable)
    else:
        known = abs(math.prod(layout.shape)) if layout else math.inf
        flat = {n: a for n, a in arrays.items() if len(a.long_axes) == 1 and a.size >= known}
        marked = {
            n: a
            for n, a in arrays.items()
            if wants_channels and (a.channels or CHANNEL_NAME.search(n.lower()))
        }
        name = choose(arrays, flat or likeliest(plausible_images(marked) or plausible_images(arrays)))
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


def _read_image(
    file: Path, array: StoredArray, axes: Axes, acquisition: Acquisition, given: Mapping[str, Any]
) -> Scan:
    shape = axes.frame_shape(array)
    rate = given.get("sampling_frequency") or acquisition.sampling_frequency(shape[0])
    center = given.get("center_frequency") or acquisition.center_frequency()
    speed = given.get("sound_speed") or acquisition.sound_speed()
    is_as_marked = axes.depth == array.depth_axis
    sector = array.sector if is_as_marked and array.sector and array.sector.shape == shape else None
    down, across = _stored_steps(array, axes)
    if sector:
        down = sector.depth_step_mm
    elif not ((down and across) or (is_as_marked and array.spacing_mm)):
        down, across = acquisition.steps_mm(shape, axes.depth > axes.line)
    if down and "sampling_frequency" not in given:
        rate = acquisition.rate_of_rows(rate, down, speed)
    notes = [*array.notes, *axes.notes, *acquisition.notes]
    if across and rate and not down:
        down = 1e3 * (speed or TISSUE_SOUND_SPEED) / (2 * rate)
        notes.append(
            f"The depth spacing follows from the sampling frequency at {speed or TISSUE_SOUND_SPEED:g} m/s."
        )
    if unused := given.keys() - {"sampling_frequency", "center_frequency", "sound_speed"}:
        notes.append(f"It is beamformed already, so {', '.join(sorted(unused))} is not used.")
    spacing = (down, across) if down and across else None
    origin = array.origin_mm if is_as_marked and spacing else None
    scan = Scan(None, spacing, rate, center, speed, tuple(notes), sector, origin)
    return _with_frames(with_placement(scan, array, axes), file, array, axes)


def _with_frames(scan: Scan, file: Path, array: StoredArray, axes: Axes) -> Scan:
    frames = LazyFrames(file.resolve(), array, axes)
    if axes.frame is not None and array.size * array.dtype.itemsize >= LAZY_FROM_BYTES:
        return replace(scan, data=frames)
    data = read_frame(array, axes, 0) if axes.frame is None else np.asarray(frames)
    if data.dtype.kind == "c" and not data.imag.any():
        return replace(
            scan, data=data.real.copy(), notes=(*scan.notes, "The imaginary part is zero, so this is RF.")
        )
    return replace(scan, data=data)


def _stored_steps(array: StoredArray, axes: Axes) -> tuple[float | None, float | None]:
    steps = array.spacing_mm and (array.spacing_mm[axes.depth], array.spacing_mm[axes.line])
    if not steps or steps == (1, 1):
        return None, None
    down, across = (float(step) if 0 < step < math.inf else None for step in steps)
    return down, across
