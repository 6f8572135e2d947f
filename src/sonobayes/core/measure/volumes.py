"""The volume of an object, from its areas in the slices."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Z_95, Outline, Track, listed_tracks, require_object
from sonobayes.core.measure.echoes import echoes_of
from sonobayes.core.measure.frames import Results, in_order
from sonobayes.core.measure.outline_draws import Draws, area_mm2
from sonobayes.core.restoration import Restoration

VOLUMES: tuple[str, ...] = ("volume_mm3", "volume_mm3_low", "volume_mm3_high")
CUT_OFF = "It reaches the first or the last slice, so it may be larger than it shows."


def measure_volume(
    results: Results, tracks: Track | Iterable[Track] | Mapping[str, Track], *, slice_mm: float | None = None
) -> pd.DataFrame:
    """The volume of each track, from its areas in parallel and evenly spaced slices.

    ``slice_mm`` is the step from one frame to the next, by default the scan's own. A frame that is missing from
    ``results`` counts as the mean of its neighbours.

    Returns
    -------
    pandas.DataFrame
        ``name``, ``volume_mm3`` with its 95% interval, how many ``slices`` cut it, how many ``doubtful_slices``
        its track has, ``slice_mm``, and a ``warning``.
    """
    if slice_mm is not None and not (isinstance(slice_mm, Real) and 0 < slice_mm < np.inf):
        raise InputError(f"slice_mm must be the step between slices, above 0 mm, not {slice_mm!r}.")
    followed, frames, sections = listed_tracks(tracks), [], []
    for frame, result in in_order(results):
        if not (slice_mm := slice_mm or result.scan.slice_mm):
            raise InputError("The scan does not tell the step between its slices. Give it as slice_mm.")
        frames.append(frame)
        sections.append([_section(track, frame, result) for track in followed])
    widths = np.gradient(np.pad(frames, 1, constant_values=(frames[0] - 1, frames[-1] + 1)))[1:-1] * slice_mm
    rows = [
        _volume(track, np.array(cuts), widths) | {"slice_mm": slice_mm}
        for track, cuts in zip(followed, zip(*sections, strict=True), strict=True)
    ]
    return pd.DataFrame(rows, columns=["name", *VOLUMES, "slices", "doubtful_slices", "slice_mm", "warning"])


def _section(track: Track, frame: int, result: Restoration) -> tuple[float, float, float, float]:
    """The area in one slice, the ends of its interval, and the area within a speckle of its border."""
    if not isinstance(found := track.at(frame), Outline):
        raise InputError(f"The track {track.name or 'without a name'} is a caliper's, which has no volume.")
    require_object(found, result.labels.shape)
    area, low, high = area_mm2(found, result.scan, Draws.of(found))
    mask = np.pad(found.patch > 0.5, 1)
    rim = 2 * np.dot([np.diff(mask, axis=axis).sum() for axis in (0, 1)], echoes_of(result).speckle)
    return area, low, high, area * rim / max(mask.sum(), 1)


def _volume(track: Track, sections: Any, widths: Any) -> dict[str, Any]:
    """One track's row, from the `_section` and the width of each slice.

    Speckle moves a border by less than a speckle's width, and independently in each slice. A wider interval comes from
    the tissue, such as from a vague margin, and its error is the same in all slices.
    """
    areas, low, high, rims = sections.T * widths
    doubts = np.array([areas - low, high - areas])
    shared = doubts / np.maximum(np.hypot(doubts, rims), np.finfo(float).tiny)
    reach = np.sqrt(np.sum(doubts * shared, axis=1) ** 2 + np.sum(doubts**2 * (1 - shared**2), axis=1))
    # The object may end anywhere between two slices. This is the variance of Cavalieri's sum for a smooth one.
    between = Z_95**2 * np.sum(np.diff(np.pad(areas, 2), 2) ** 2) / 480
    volume, (under, over) = areas.sum(), np.sqrt(reach**2 + between)
    return {
        "name": track.name or "",
        "volume_mm3": volume,
        "volume_mm3_low": np.maximum(volume - under, 0),
        "volume_mm3_high": volume + over,
        "slices": sum(isinstance(found, Outline) and not found.is_empty for found in track.objects.values()),
        "doubtful_slices": len(track.doubtful),
        "warning": CUT_OFF if areas[0] > 0 or areas[-1] > 0 else "",
    }
