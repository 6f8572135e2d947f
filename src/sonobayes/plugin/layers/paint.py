"""Finding the user's strokes by comparing pixels, since napari announces no undo and no script's change."""

import numpy as np

from sonobayes import Restoration, Sector
from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_values, pixel_centres
from sonobayes.core.measure.edits import UNPAINTED, paint_of, with_paint, without_paint


def new_paint(result: Restoration, shown: Array, sector: Sector | None) -> Array | None:
    """The paint that makes a result's labels look as they are ``shown``, or ``None`` if they do already."""

    def picture(labels: Array) -> Array:
        return sector.convert(labels) if sector else labels

    def samples(image: Array) -> Array:
        return nearest_values(image, sector.to_picture(pixel_centres(sector.shape))) if sector else image

    differs = shown != picture(result.labels)
    if not (differs.any() and (differs := samples(differs)).any()):
        return None
    unedited = without_paint(result)
    strokes = np.where(samples(shown == picture(unedited.labels)), UNPAINTED, samples(shown).astype(np.int64))
    paint = np.where(differs, strokes, paint_of(result))
    return None if np.array_equal(paint, paint_of(result)) else paint_of(with_paint(unedited, paint))
