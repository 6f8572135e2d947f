"""Writes outlines and tracks as NRRD: a segmentation for 3D Slicer, or a label image with a number for each object."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, Track, outline_tracks, require_object
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.export.voxels import write_labels
from sonobayes.io.failures import FilePath
from sonobayes.io.limits import check_frames, check_loaded_bytes
from sonobayes.io.store.keeping import replacing
from sonobayes.io.store.series import each_frame, require_by_frame, tracks_of
from sonobayes.io.writing import check_output, checked_suffix

LABELS_SUFFIX = ".nrrd"  # Such a file holds only labels, so it cannot replace the result file.
SEGMENTS_SUFFIX = ".seg.nrrd"
COLOURS = ("0 0.9 1", "1 0.43 0.78", "0.49 1 0.42", "1 0.66 0.3", "0.76 0.65 1")

Segment = tuple[str, dict[int, Outline]]  # An object's name, and its outline in each frame.


def export_masks(
    results: Mapping[int, Restoration],
    path: FilePath,
    *,
    tracks: Track | Iterable[Track] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the objects of a series as one ``.nrrd`` volume that lies on the scan's own file in 3D Slicer and ITK.

    They count from 1: the tracks, by default the series' own, and then the frames' outlines by name. Without any,
    the classes are written. A name that ends in ``.seg.nrrd`` keeps objects that overlap, in layers.
    """
    checked_suffix(path, [LABELS_SUFFIX], "Masks")
    check_output(path, overwrite=overwrite)
    require_by_frame(results)
    given, labels = tracks_of(results, tracks), dict[int, Array]()
    outlines: dict[str, dict[int, Outline]] = {}
    for frame, result in each_frame(results):
        if not labels:
            scan = result.scan
        labels[frame] = result.labels.astype(np.uint8)
        for name, found in result.objects.items():
            if isinstance(found, Outline):
                outlines.setdefault(name, {})[frame] = found
    segments = [
        _segment(track, number, labels, path) for number, track in enumerate(outline_tracks(given), 1)
    ]
    segments += outlines.items()
    if given and not segments:
        raise InputError(
            "The track of a caliper has no masks. Follow an outline, or give tracks=() for the classes."
        )
    count = max(labels) + 1 - min(labels)
    if missing := count - len(labels):
        warnings.warn(
            f"{missing} of the {count} frames have no result, and are empty in {path}.", stacklevel=2
        )
    if (voxels := scan.voxels) and result.scan.voxels:
        scan = replace(scan, voxels=voxels.reaching(result.scan.voxels.origin, count - 1))
    with replacing(path, overwrite) as scratch:
        write_masks(scratch, Path(path).name, scan, labels, segments)


def write_masks(path: Path, name: str, scan: Scan, labels: dict[int, Array], segments: list[Segment]) -> None:
    """Write the segments, or without any the class ``labels`` by frame. The file's final ``name`` chooses the form."""
    first, is_layered = min(labels), name.lower().endswith(SEGMENTS_SUFFIX)
    shape = max(labels) + 1 - first, *labels[first].shape
    check_frames(shape[0], shape[1:])
    check_loaded_bytes(int(np.prod(shape)))
    layers = [np.zeros(shape, np.min_scalar_type(len(segments)))]
    if not segments:
        layers[0][np.subtract(list(labels), first)] = list(labels.values())
        classes = [(f"class {number}", 0) for number in range(1, int(layers[0].max()) + 1)]
        write_labels(
            path, layers, scan, _fields(classes if is_layered else []), first, is_segmentation=is_layered
        )
        return
    layer_of, overlap = {}, 0
    # The largest go first, so that on one layer the smaller lie on top.
    for number, (_, outlines) in sorted(enumerate(segments, 1), key=lambda pair: -_size(pair[1])):
        pixels = _pixels(outlines, first, shape)
        chosen = next(
            (index for index, layer in enumerate(layers) if not layer.flat[pixels].any()), len(layers)
        )
        layer_of[number] = chosen = chosen if is_layered else 0
        if chosen == len(layers):
            layers.append(np.zeros_like(layers[0]))
        overlap += int(np.count_nonzero(layers[chosen].flat[pixels]))
        layers[chosen].flat[pixels] = number
    if overlap:
        cure = f"To keep both, end the name in {SEGMENTS_SUFFIX}."
        warnings.warn(
            f"Objects overlap in {overlap} pixels, which {name} gives to the smaller. {cure}", stacklevel=3
        )
    fields = _fields([(title, layer_of[number]) for number, (title, _) in enumerate(segments, 1)])
    write_labels(path, layers, scan, fields, first, is_segmentation=is_layered)


def _segment(track: Track, number: int, frames: Mapping[int, Array], path: FilePath) -> Segment:
    name = track.name or f"object {number}"
    if lacking := [frame for frame in frames if frame not in track.objects]:
        warnings.warn(
            f"{name} was not followed through {len(lacking)} of the frames, from {lacking[0]} on, so it is absent "
            f"from them in {path}. Follow it again to fill them.",
            stacklevel=3,
        )
    found = {frame: each for frame, each in track.objects.items() if frame in frames}
    return name, {frame: each for frame, each in found.items() if isinstance(each, Outline)}


def _size(segment: Segment) -> int:
    return sum(int(np.count_nonzero(found.patch > 0.5)) for found in segment[1].values())


def _pixels(outlines: dict[int, Outline], first: int, shape: tuple[int, ...]) -> Array:
    """The flat indices of the outlines' pixels, in a stack that starts at the frame ``first``."""
    indices = [np.zeros(0, np.intp)]
    for frame, found in outlines.items():
        require_object(found, shape[1:])
        indices.append((frame - first) * shape[1] * shape[2] + np.flatnonzero(found.mask))
    return np.concatenate(indices)


def _fields(segments: list[tuple[str, int]]) -> dict[str, str]:
    """The header's entries for the name and the layer of each of the labels 1, 2, ..."""
    fields: dict[str, str] = {}
    for index, (name, layer) in enumerate(segments):
        one_line = " ".join(name.split()).replace("\\", "\\\\")
        facts = {"ID": f"Segment_{index + 1}", "Name": one_line, "LabelValue": index + 1, "Layer": layer}
        facts["Color"] = COLOURS[index % len(COLOURS)]
        fields |= {f"Segment{index}_{key}": str(value) for key, value in facts.items()}
    return fields
