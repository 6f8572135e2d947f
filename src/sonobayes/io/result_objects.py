"""The user's outlines and calipers in the result file."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Caliper, Marked, Outline

AXES = ("outline", "depth", "line")
# name: (axes, units, description)
OBJECT_VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "outline_probability": (
        AXES,
        "1",
        "Probability that a pixel belongs to each outline; over 0.5 in its mask",
    ),
    "outline_painted": (AXES, "1", "Where the user's brush decided: 1 in, -1 out, or else 0"),
}
OUTLINE_FACTS = ("name", "coherence", "inside", "outside", "box", "along", "warnings")


def object_values(objects: Iterable[Marked]) -> dict[str, Array]:
    """The outlines' images, under the names of `OBJECT_VARIABLES`."""
    outlines = [found for found in objects if isinstance(found, Outline)]
    values = {"outline_probability": np.stack([found.probability for found in outlines])} if outlines else {}
    if any(found.painted is not None for found in outlines):
        blank = np.zeros(outlines[0].shape, np.int8)
        values["outline_painted"] = np.stack([blank if o.painted is None else o.painted for o in outlines])
    return values


def objects_text(objects: Iterable[Marked]) -> str:
    """All but those images, as JSON."""
    return json.dumps([_facts(found) for found in objects])


def stored_objects(text: str, values: Mapping[Any, Any]) -> list[Marked]:
    """The objects that `objects_text` and `object_values` stored, in their order."""
    objects: list[Marked] = []
    for stored in json.loads(text):
        facts = {name: _tuples(value) for name, value in stored.items()}
        if facts.pop("kind") == "caliper":
            facts["length_mm"] = facts["length_mm"] or np.nan
            objects.append(Caliper(**facts))
            continue
        index = sum(isinstance(found, Outline) for found in objects)
        painted = np.asarray(values["outline_painted"][index] if "outline_painted" in values else 0, np.int8)
        probability = np.asarray(values["outline_probability"][index])
        objects.append(Outline.of(probability, painted=painted if painted.any() else None, **facts))
    return objects


def _facts(found: Marked) -> dict[str, Any]:
    if isinstance(found, Outline):
        return {"kind": "outline"} | {name: getattr(found, name) for name in OUTLINE_FACTS}
    length = None if np.isnan(found.length_mm) else found.length_mm  # JSON has no NaN.
    return {"kind": "caliper"} | asdict(found) | {"length_mm": length}


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
