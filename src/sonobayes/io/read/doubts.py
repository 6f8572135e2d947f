"""What may be wrong with a reading: a recording that only passes for an image, and variables that were left out."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sonobayes.core.beamforming.recognition import LIKE_NEIGHBOURS, is_unfocused, neighbour_likeness
from sonobayes.core.errors import Doubt
from sonobayes.core.scan import Scan
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.choice import GIVE_GEOMETRY, MOST_LISTED, SCAN_WORDS, shortened
from sonobayes.io.read.orientation import Axes, middle_plane
from sonobayes.io.read.stored import Contents, StoredArray
from sonobayes.io.read.vocabulary import (
    FAN_WORDS,
    GEOMETRY_SYMBOLS,
    GEOMETRY_WORDS,
    START_NAME,
    WAVE_WORDS,
    is_named,
    name_words,
    plain_name,
)

MOST_DOUBTED = 3  # Variables that a warning names.
IF_AN_IMAGE = "If it is an image, set assume_rf (--assume-rf)."
CHANNEL_DOUBT = Doubt(
    "Its echoes are not focused, so it looks like raw channel data, which must not be restored as an image. "
    f"{GIVE_GEOMETRY} {IF_AN_IMAGE}",
    "channels",
)
M_MODE_DOUBT = Doubt(
    "It looks like M-mode, which is one line over time. Its columns are then no places, and neither the "
    f"restoration across them nor areas mean anything. Open a B-mode's RF instead. {IF_AN_IMAGE}"
)
M_MODE_NAME = re.compile(r"(?<![a-z])m[_-]?mode", re.IGNORECASE)
# Correlations of neighbouring columns: images reach 0.95. The second is enough beside a rate of pulses.
SAME_LINE, SAME_LINE_IF_TIMED = 0.995, 0.975


def not_image_doubts(array: StoredArray, axes: Axes, acquisition: Acquisition, scan: Scan) -> tuple[str, ...]:
    """A doubt, if the samples and the variables beside them suggest that this is no image."""
    if array.depth_axis is not None:
        return ()
    shape, plane = axes.frame_shape(array), middle_plane(array, axes.depth, axes.line)
    likeness = neighbour_likeness(plane)
    if not (scan.spacing_mm or scan.sector):
        limit = SAME_LINE_IF_TIMED if acquisition.named("pulse_rate") else SAME_LINE
        if likeness > limit or M_MODE_NAME.search(acquisition.name):
            return (M_MODE_DOUBT,)
    # Focusing does not sharpen even speckle or flat layers, so the file's own words count too.
    is_named_so = "raw" in name_words(acquisition.name) or acquisition.quiet().number("elements") == shape[1]
    is_loose = is_named_so and likeness < LIKE_NEIGHBOURS and not acquisition.has_grid(shape)
    return (CHANNEL_DOUBT,) if is_loose or is_unfocused(plane) else ()


def unused_notes(
    acquisition: Acquisition, array: StoredArray, scan: Scan, is_beamformed: bool
) -> Iterator[str]:
    """Names the variables that nothing has used. Only those that would move the echoes are a doubt."""
    names, lines = acquisition.unused(array.explained), scan.data.shape[-1]
    if is_beamformed:
        moving = [name for name in names if is_named(name, WAVE_WORDS)]
        cure = "If the waves or the array differ from what the notes say, give them (--angles, --radius and so on)."
    else:
        # Lines are taken to be parallel, unless the file places them.
        is_assumed = not (scan.sector or "line spacing" in acquisition.sources)
        moving = [name for name in names if is_assumed and is_named(name, FAN_WORDS)]
        if "pitch" not in acquisition.sources:  # Then only a value for each line tells of a fan.
            moving = [name for name in moving if getattr(acquisition.arrays.get(name), "size", 0) == lines]
        cure = "If its lines are a fan, give that (--sector)."
    if moving:
        yield Doubt(f"Not used: {shortened(moving, MOST_DOUBTED)}. {cure}")
    if rest := [name for name in names if name not in moving]:
        yield f"Not used, though named like geometry or timing: {shortened(rest)}."


def with_doubtful_depth(scan: Scan, acquisition: Acquisition, array: StoredArray) -> Scan:
    """A scan is taken to start at the probe, but not beside a start that could not be used, as for want of a unit."""
    is_placed = scan.sector or (scan.origin_mm or (0,))[0] or scan.first_depth_mm is not None
    names = () if is_placed else acquisition.unused(array.explained)
    if not (start := next((n for n in names if START_NAME.fullmatch(plain_name(n).split(".")[-1])), None)):
        return scan
    note = f"{start} is not understood, so the depth under the probe is unknown. Give it (--first-depth)."
    return replace(scan, unknown=(*scan.unknown, "first_depth_mm"), notes=(*scan.notes, note))


def unreadable_notes(contents: Contents, chosen: str, variable: str | None) -> Iterator[str]:
    """A variable that cannot be read is a doubt if it may be the scan, or tell of it."""
    is_sure = variable is not None or bool(name_words(chosen) & SCAN_WORDS)
    for name, why in list(contents.unreadable.items())[:MOST_LISTED]:
        note = f"{name} cannot be read ({why}), and is passed over."
        matters = name_words(name) & SCAN_WORDS or is_named(name, GEOMETRY_WORDS, GEOMETRY_SYMBOLS)
        cure = "If that is the scan or describes it, save the file again."
        yield note if is_sure and not matters else Doubt(f"{note} {cure}")
