"""Reads the map of a tissue that is to be simulated."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.phantoms.maps import levels_of
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.read.choice import listing
from sonobayes.io.read.formats import read_contents

OTHER_MAPS: tuple[str, ...] = ("labels", "scatterers")
GIVE_LEVELS = "Give the `levels` in dB: one for each of its values, or for the lowest and the highest."


def read_tissue_map(
    path: FilePath, levels_db: Sequence[float] = (), spacing_mm: Sequence[float] = ()
) -> dict[str, Any]:
    """The arguments of `phantoms.scan`: from arrays of their names, or from the file's one image.

    With ``levels_db``, the image is a picture or a label map, as in `levels_of`.
    """
    with reading(path) as file:
        contents = read_contents(file)
        arrays = contents.arrays
        images = {name: array for name, array in arrays.items() if len(array.long_axes) > 1}
        names = [name for name in images if name not in OTHER_MAPS] or list(images)[:1]
        name = "level_db" if "level_db" in images else "labels" if levels_db and "labels" in images else None
        if name is None and len(names) != 1:
            raise InputError(f"It holds {listing(arrays)}. Save one map, or name the map level_db.")
        array = images[name := name or names[0]]
        if len(array.long_axes) > 2:
            raise InputError("It holds a stack or colours. Save one grey image as the map.")

        def read(name: str) -> Array:
            return np.squeeze(arrays[name].read())

        # Values that cannot be negative are seldom decibels.
        is_picture = contents.format.endswith("picture") or array.dtype.kind in "ub"
        if not levels_db and name != "level_db" and (is_picture or name in OTHER_MAPS):
            raise InputError(f"It holds a picture or labels, and no decibels. {GIVE_LEVELS}")
        told = [array.steps_mm.get(axis, math.nan) for axis in array.long_axes]
        spacing = spacing_mm or (read("spacing_mm") if "spacing_mm" in arrays else told)
        if np.isnan(spacing).any():
            raise InputError("It does not tell the size of its pixels. Give the `spacing` in mm.")
        beside = {other: read(other) for other in OTHER_MAPS if other in arrays and other != name}
        level_db = levels_of(read(name), levels_db) if levels_db else read(name)
        return {"level_db": level_db, "spacing_mm": spacing, **beside}
