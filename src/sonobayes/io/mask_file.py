"""Writes the masks of a series as one volume, for 3D Slicer and ITK."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, Track, outline_tracks, require_object
from sonobayes.core.restoration import Restoration
from sonobayes.io.exports import LABELS_SUFFIX
from sonobayes.io.failures import FilePath
from sonobayes.io.segment_file import segment_fields
from sonobayes.io.series import each_frame, tracks_of
from sonobayes.io.voxel_file import write_labels
from sonobayes.io.writing import check_output, writing


def export_masks(
    results: Mapping[int, Restoration],
    path: FilePath,
    *,
    tracks: Track | Iterable[Track] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the tracks of a series as one ``.nrrd`` volume that lies on the scan's own file in 3D Slicer and ITK.

    The tracks count from 1, and by default they are the series' own. Without any, the classes are written.
    """
    if Path(path).suffix.lower() != LABELS_SUFFIX:
        raise InputError(f"Masks cannot be written to {path}. End the name in {LABELS_SUFFIX}.")
    check_output(path, overwrite=overwrite)
    if not isinstance(results, Mapping):
        raise InputError("Give the results by frame, as in dict(restore_many(stack)) or load_series(path).")
    given = tracks_of(results, tracks)
    outlined = outline_tracks(given)
    if given and not outlined:
        raise InputError(
            "The track of a caliper has no masks. Follow an outline, or give tracks=() for the classes."
        )
    volume, overlap = None, 0
    for frame, result in each_frame(results):
        if volume is None:
            first, scan = frame, result.scan
            volume = np.zeros(
                (max(results) + 1 - first, *result.labels.shape), np.min_scalar_type(len(outlined))
            )
        volume[frame - first] = 0 if outlined else result.labels
        found = {number: track.objects.get(frame) for number, track in enumerate(outlined, 1)}
        masks = {number: it.mask for number, it in found.items() if isinstance(it, Outline)}
        for number, mask in sorted(masks.items(), key=lambda item: -item[1].sum()):
            require_object(found[number], result.labels.shape)
            overlap += int(np.count_nonzero(volume[frame - first][mask]))
            volume[frame - first][mask] = number
    assert volume is not None
    if missing := len(volume) - len(results):
        warnings.warn(
            f"{missing} of the {len(volume)} frames have no result, and are empty in {path}.", stacklevel=2
        )
    if overlap:
        warnings.warn(f"Tracks overlap in {overlap} pixels, which {path} gives to the smaller.", stacklevel=2)
    with writing(path, overwrite=overwrite) as scratch:
        write_labels(scratch, volume, scan, segment_fields(track.name for track in outlined))
