"""The user's outlines, calipers and tracks, as they are stored."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Caliper, Marked, Outline, Track, has_marks
from sonobayes.io.limits import MAX_OBJECTS, check_count

OUTLINE_FACTS = ("name", "coherence", "inside", "outside", "box", "along", "warnings")


def object_values(objects: Iterable[Marked]) -> dict[str, Array]:
    """The outlines' images, under the names of their variables."""
    outlines = [found for found in objects if isinstance(found, Outline)]
    values = {"outline_probability": np.stack([found.probability for found in outlines])} if outlines else {}
    if any(found.painted is not None for found in outlines):
        blank = np.zeros(outlines[0].shape, np.int8)
        values["outline_painted"] = np.stack([blank if o.painted is None else o.painted for o in outlines])
    return values


def objects_text(objects: Iterable[Marked]) -> str:
    """All of the objects but their images, as JSON."""
    facts = [_facts(found) for found in objects]
    check_count(len(facts), MAX_OBJECTS, "objects in one frame")
    return json.dumps(facts)


def stored_objects(dataset: xr.Dataset) -> list[Marked]:
    """The objects that `objects_text` and `object_values` stored, in their order."""
    listed = json.loads(dataset.attrs["objects"])
    check_count(len(listed), MAX_OBJECTS, "objects in one frame")
    probabilities = iter(np.asarray(dataset.get("outline_probability", ())))
    strokes = iter(np.asarray(dataset.get("outline_painted", ())))
    objects: list[Marked] = []
    for stored in listed:
        facts = {name: as_tuples(value) for name, value in stored.items()}
        if facts.pop("kind") == "caliper":
            facts["length_mm"] = facts["length_mm"] or np.nan
            objects.append(Caliper(**facts))
            continue
        painted = np.array(next(strokes, 0), np.int8)
        objects.append(Outline.of(next(probabilities), painted=painted if painted.any() else None, **facts))
    return objects


def is_same(first: Marked | Track, second: Marked | Track) -> bool:
    """Whether two would be stored alike. A caliper's millimetres do not count, since they follow from the scan."""
    if isinstance(first, Track) and isinstance(second, Track):
        return track_facts(first) == track_facts(second) and all(
            is_same(found, second.objects[frame]) for frame, found in first.objects.items()
        )
    if isinstance(first, Track) or isinstance(second, Track):
        return False
    if len({json.dumps(_facts(found) | {"length_mm": None}) for found in (first, second)}) > 1:
        return False
    if isinstance(first, Caliper) or isinstance(second, Caliper):
        return True
    return np.array_equal(first.probability, second.probability) and _has_paint_of(first, second)


def has_marks_of(own: Marked | Track, stored: Marked | Track) -> bool:
    """Whether ``own`` has all the marks of ``stored``, as when a script is run again or a click is added."""
    if isinstance(own, Track) and isinstance(stored, Track):
        return bool(stored.marked) and all(
            frame in own.marked and _has_marks_in_frame(own.objects[frame], stored.objects[frame])
            for frame in stored.marked
        )
    if isinstance(own, Track) or isinstance(stored, Track):
        return False
    return has_marks(stored.marks) and _has_marks_in_frame(own, stored)


def _has_marks_in_frame(own: Marked, stored: Marked) -> bool:
    if isinstance(own, Caliper) or isinstance(stored, Caliper):
        return type(own) is type(stored) and own.marks == stored.marks
    return (
        # An object without marks is one that the user called absent.
        has_marks(own.marks) == has_marks(stored.marks)
        and set(stored.inside) <= set(own.inside)
        and set(stored.outside) <= set(own.outside)
        and (stored.box, stored.along) == (own.box, own.along)
        and _has_paint_of(own, stored)
    )


def _has_paint_of(first: Outline, second: Outline) -> bool:
    own, other = (0 if found.painted is None else found.painted for found in (first, second))
    return not np.any(own != other)


def track_facts(track: Track) -> dict[str, Any]:
    """A track's name and lists of frames, without its objects."""
    frames = {"objects": track.frames, "marked": track.marked, "doubtful": track.doubtful}
    return {"name": track.name} | {name: tuple(map(int, listed)) for name, listed in frames.items()}


def _facts(found: Marked) -> dict[str, Any]:
    if isinstance(found, Outline):
        return {"kind": "outline"} | {name: getattr(found, name) for name in OUTLINE_FACTS}
    length = None if np.isnan(found.length_mm) else found.length_mm  # JSON has no NaN.
    return {"kind": "caliper"} | asdict(found) | {"length_mm": length}


def as_tuples(value: Any) -> Any:
    """Turn JSON's nested lists back into tuples."""
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value
