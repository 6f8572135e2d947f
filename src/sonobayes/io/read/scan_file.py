"""Reads a scan from a file of any format."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.beamforming.beamformer import SPEED_RANGE
from sonobayes.core.beamforming.checks import within
from sonobayes.core.errors import Doubt, InputError, kind_of
from sonobayes.core.scan import Scan
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.limits import check_frames
from sonobayes.io.read import doubts
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.channel_scan import bare_channels, beamformed, checked_geometry, describes_channels
from sonobayes.io.read.choice import choose_scan, plausible_images
from sonobayes.io.read.flat import RawLayout
from sonobayes.io.read.formats import read_contents
from sonobayes.io.read.image_scan import describe_image
from sonobayes.io.read.orientation import LazyFrames, checked_axis, oriented
from sonobayes.io.read.stored import join_interleaved

LAZY_FROM_BYTES = 2**24  # A smaller stack is more use as a plain array than the memory that laziness saves.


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
    given = checked_geometry(geometry or {})
    given |= checked_geometry({"sound_speed": sound_speed, "f_number": f_number})
    if "sound_speed" in given:
        within(given["sound_speed"], "sound_speed", *SPEED_RANGE, "such as 1540 m/s")
    says_channels = describes_channels(given)
    if assume_rf and says_channels:
        raise InputError("`assume_rf` reads the samples as they are. Leave it out to beamform them.")
    with reading(path) as file:
        contents = read_contents(file, layout)
        name, array = choose_scan(contents, variable, layout, says_channels)
        acquisition = Acquisition(contents.arrays, name, array.notes)
        depth = checked_axis(array, depth_axis, "depth_axis")
        frame = checked_axis(array, frame_axis, "frame_axis")
        pairs = checked_axis(array, iq_axis, "iq_axis")
        channels = array.channels() if array.channels and not assume_rf else None
        if array.refusal and not (channels or says_channels or assume_rf):
            raise InputError(f"{array.refusal} {doubts.OVERRIDE}", kind_of(array.refusal) or "assume_rf")
        # A complex array with one entry along that axis was joined by its format.
        if pairs is not None and not channels and not (array.is_complex and array.shape[pairs] == 1):
            join_interleaved(array, pairs, f"I and Q alternate along axis {pairs}, as asked.")
        if says_channels and not channels:
            channels = bare_channels(array, given, acquisition, depth, frame)
        if channels:
            frames, scan = beamformed(channels, given)
        else:
            frames = oriented(array, depth, frame, acquisition.depth_count(), contents.column_major)
            check_frames(len(frames), frames.shape[1:])
            if frame is None and array.frame_axis is None:
                doubts.refuse_possible_iq(frames)
            scan = (describe_image if assume_rf else _checked_image)(frames, acquisition, given)
        frames.path = file.resolve()
        scan = replace(scan, data=_samples(frames))
        array.note(*doubts.variable_notes(acquisition, array.used_names, scan, bool(channels)))
        array.note(*doubts.unreadable_notes(contents, name, variable))
    for note in array.notes:
        if isinstance(note, Doubt):
            warnings.warn(f"{file}: {note}", ReadingWarning, stacklevel=2)
    return replace(scan, notes=tuple(array.notes))


def list_arrays(path: FilePath) -> dict[str, tuple[int, ...]]:
    """The names and stored shapes of the arrays that could be the scan, for `read_scan`'s ``variable``."""
    with reading(path) as file:
        return {name: array.shape for name, array in plausible_images(read_contents(file).arrays).items()}


def _checked_image(frames: LazyFrames, acquisition: Acquisition, given: Mapping[str, Any]) -> Scan:
    """`describe_image`, with the checks that ``assume_rf`` skips."""
    doubts.refuse_envelope(frames)
    array, scan = frames.array, describe_image(frames, acquisition, given)
    if array.depth_axis is None and (doubt := doubts.no_image_doubt(frames, acquisition, scan)):
        array.notes[:] = *map(str, array.notes), doubt  # Other doubts matter little if it is no image.
    return scan


def _samples(frames: LazyFrames) -> Any:
    """One image, or a stack, which stays in its file if it is large."""
    count = len(frames)
    is_lazy = count > 1 and frames.size * frames.dtype.itemsize >= LAZY_FROM_BYTES
    if frames.array.is_complex:
        # A large stack is judged by three frames, unless those are blank.
        seen = sorted({0, count // 2, count - 1}) if is_lazy else range(count)
        is_real = not any(frames.read(index).imag.any() for index in seen)
        if is_real and (not is_lazy or any(frames.read(index).any() for index in seen)):
            frames.drops_imaginary = True
            frames.array.note("The imaginary part is zero, so this is RF.")
    return frames if is_lazy else np.asarray(frames) if count > 1 else frames.read()
