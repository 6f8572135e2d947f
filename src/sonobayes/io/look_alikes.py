"""Recordings that pass for an RF image, but are none: raw channels, and one line over time."""

import re

from sonobayes.core.beamforming.recognition import LIKE_NEIGHBOURS, is_unfocused, neighbour_likeness
from sonobayes.core.errors import Doubt
from sonobayes.core.scan import Scan
from sonobayes.io.choice import GIVE_GEOMETRY
from sonobayes.io.orientation import Axes, middle_plane
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.vocabulary import name_words
from sonobayes.io.stored import StoredArray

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


def look_alike(array: StoredArray, axes: Axes, acquisition: Acquisition, scan: Scan) -> tuple[str, ...]:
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
    is_named_so = "raw" in name_words(acquisition.name) or acquisition.aside().number("elements") == shape[1]
    is_loose = is_named_so and likeness < LIKE_NEIGHBOURS and not acquisition.has_grid(shape)
    return (CHANNEL_DOUBT,) if is_loose or is_unfocused(plane) else ()
