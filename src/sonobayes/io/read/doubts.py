"""Warns of what may be wrong with a reading: samples that only look like an image, and variables that went unused."""

import re
from collections.abc import Iterator

import numpy as np

from sonobayes.core.beamforming.recognition import IMAGE_CORRELATION, is_unfocused, neighbour_correlation
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.preparation import carrier
from sonobayes.core.scan import Scan
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.choice import MOST_LISTED, SCAN_WORDS, shortened
from sonobayes.io.read.orientation import LazyFrames, middle_plane
from sonobayes.io.read.stored import Contents
from sonobayes.io.read.variables import GIVE_GEOMETRY
from sonobayes.io.read.vocabulary import FAN_WORDS, WAVE_WORDS, is_geometry, is_named, name_words

MOST_NAMES_IN_WARNING = 3
OVERRIDE = "If you know better, set `assume_rf`."
CHANNEL_DOUBT = Doubt(
    "Its echoes are not focused, so it looks like raw channel data, which must not be restored as an image. "
    f"{GIVE_GEOMETRY} {OVERRIDE}",
    "pitch",
)
M_MODE_DOUBT = Doubt(
    "It looks like M-mode, which is one line over time. Its columns are then no places, and neither the "
    f"restoration across them nor areas mean anything. Open a B-mode's RF instead. {OVERRIDE}"
)
M_MODE_NAME = re.compile(r"(?<![a-z])m[_-]?mode", re.IGNORECASE)
# Neighbouring columns that correlate above these are M-mode; in images they reach 0.95. The lower limit holds
# if the file gives a pulse repetition rate.
M_MODE_CORRELATION, M_MODE_CORRELATION_WITH_PRF = 0.995, 0.975
# Two planes whose coherence has a larger imaginary part are a quarter of a period apart, as I and Q are.
CLEAR_QUADRATURE = 0.8


def refuse_possible_iq(frames: LazyFrames) -> None:
    """Ask the user if two real planes, which nothing marks as frames, may be I and Q."""
    if len(frames) != 2 or frames.array.is_complex:
        return
    first, second = (middle_plane(frames.array, frames.depth, frames.line, at=index) for index in (0, 1))
    is_signed = (first < 0).any() and (first > 0).any()
    is_baseband = is_signed and max(carrier.carrier_strengths(first)) < carrier.CLEAR_CARRIER
    if is_baseband or abs(carrier.coherence(first, second).imag) > CLEAR_QUADRATURE:
        raise InputError(
            f"Axis {frames.frame} of the {describe_shape(frames.array.shape)} array may hold I and Q, or two "
            f"frames. Say which by setting `iq_axis` or `frame_axis` to {frames.frame}.",
            "iq_axis",
        )


def refuse_envelope(frames: LazyFrames) -> None:
    """Refuse an envelope, or a colour picture whose channels were taken for frames."""
    plane, shape = frames.middle(), frames.array.shape
    channels = np.broadcast_to(plane[..., None], (*plane.shape, shape[-1]))
    is_picture = frames.frame == len(shape) - 1 and carrier.is_colour_picture(channels)
    try:
        carrier.require_rf(channels if is_picture else plane)
    except InputError as error:
        raise InputError(f"{error} {OVERRIDE}", "assume_rf") from None


def no_image_doubt(frames: LazyFrames, acquisition: Acquisition, scan: Scan) -> Doubt | None:
    """A warning if the samples and the variables beside them suggest M-mode or channel data."""
    shape, plane = frames.shape[1:], frames.middle()
    likeness = neighbour_correlation(plane)
    limit = M_MODE_CORRELATION_WITH_PRF if acquisition.named("pulse_rate") else M_MODE_CORRELATION
    if not scan.spacing_mm and (likeness > limit or M_MODE_NAME.search(acquisition.name)):
        return M_MODE_DOUBT
    # `is_unfocused` cannot tell in uniform speckle or flat layers, so the file's names count too.
    is_named_so = "raw" in name_words(acquisition.name) or acquisition.quiet().number("elements") == shape[1]
    has_unlike_columns = is_named_so and likeness < IMAGE_CORRELATION and not acquisition.has_grid(shape)
    return CHANNEL_DOUBT if has_unlike_columns or is_unfocused(plane) else None


def variable_notes(
    acquisition: Acquisition, used_names: str, scan: Scan, is_channel_data: bool
) -> Iterator[str]:
    """Notes on which variables were used. An unused one is a warning only if it would move the echoes."""
    yield from (f"The {title} is from {source}." for title, source in acquisition.sources.items())
    names, lines = acquisition.unused(used_names), scan.data.shape[-1]
    if is_channel_data:
        moving = [name for name in names if is_named(name, WAVE_WORDS)]
        cure = "If the waves or the array differ from what the notes say, give `angles`, `radius` and so on."
    else:
        # Lines are taken to be parallel, unless the file places them.
        is_assumed = not (scan.sector or "line spacing" in acquisition.sources)
        moving = [name for name in names if is_assumed and is_named(name, FAN_WORDS)]
        # Then only a variable with a value for each line suggests a fan.
        if "pitch" not in acquisition.sources:
            moving = [name for name in moving if getattr(acquisition.arrays.get(name), "size", 0) == lines]
        cure = "If its lines are a fan, give the `sector`."
    if moving:
        yield Doubt(f"Not used: {shortened(moving, MOST_NAMES_IN_WARNING)}. {cure}")
    if rest := [name for name in names if name not in moving]:
        yield f"Not used, though named like geometry or timing: {shortened(rest)}."


def unreadable_notes(contents: Contents, chosen: str, variable: str | None) -> Iterator[str]:
    """Notes on the unreadable variables. One that may be the scan, or may describe it, is a warning."""
    is_sure = variable is not None or bool(name_words(chosen) & SCAN_WORDS)
    for name, why in list(contents.unreadable.items())[:MOST_LISTED]:
        note = f"{name} cannot be read ({why}), and is passed over."
        matters = not is_sure or name_words(name) & SCAN_WORDS or is_geometry(name)
        yield Doubt(f"{note} If that is the scan or describes it, save the file again.") if matters else note
