"""A layer's thickness, at right angles to it and along its course."""

import numpy as np
import pandas as pd

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, require_object
from sonobayes.core.measures.class_summary import TAIL
from sonobayes.core.measures.regions import linear_values
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, pixel_proportions, plane_of

STATIONS, STEPS = 64, 512  # Along the layer, and across it.


def layer_thickness(result: Restoration, layer: Outline) -> pd.DataFrame:
    """The thickness of a layer at even steps along the stroke that marked it.

    Returns
    -------
    pandas.DataFrame
        ``along_mm`` from the stroke's start, the layer's middle there as ``row`` and ``line``, and
        ``thickness_mm`` with its 95% interval. The columns in mm are NaN where the spacing is not known.
    """
    require_object(layer, result.labels.shape)
    if not (isinstance(layer, Outline) and layer.along):
        raise InputError("Only a layer has a thickness. Mark one with outline(result, along=...).")
    return _profile(layer, result.scan)


def mean_thickness_mm(layer: Outline, scan: Scan) -> float:
    return float(_profile(layer, scan)["thickness_mm"].mean())


def _profile(layer: Outline, scan: Scan) -> pd.DataFrame:
    plane, probability = plane_of(scan), layer.probability
    course, normals, distances = plane.course(np.array(layer.along), STATIONS)
    area = np.count_nonzero(probability) * np.prod(pixel_proportions(scan, layer.window[0].stop))
    offsets = np.linspace(-1, 1, STEPS) * 3 * max(area / distances[-1], max(plane.steps))

    def sections(course: Array, normals: Array) -> tuple[Array, Array]:
        places = plane.samples(course[:, None] + offsets[:, None] * normals[:, None])
        return places, np.nan_to_num(linear_values(probability, places.reshape(-1, 2))).reshape(STATIONS, -1)

    # The stroke wavers within the layer, so the right angle is taken to the layer's own middle.
    inside = _nearest_run(sections(course, normals)[1] > 0.5)
    middle = course + (inside @ offsets / np.maximum(inside.sum(axis=1), 1))[:, None] * normals
    places, values = sections(middle, plane.normals(middle))
    step = (offsets[1] - offsets[0]) * (1 if scan.spacing_mm else np.nan)
    widths = {
        f"thickness_mm{end}": _nearest_run(values > least).sum(axis=1) * step
        for end, least in (("", 0.5), ("_low", 1 - TAIL), ("_high", TAIL))
    }
    row, line = places[:, STEPS // 2].T
    along = distances if scan.spacing_mm else np.nan
    return pd.DataFrame({"along_mm": along, "row": row, "line": line, **widths})


def _nearest_run(inside: Array) -> Array:
    """In each section, the stretch nearest to its middle. A layer that bends may cross a section twice."""
    runs = np.cumsum(np.diff(inside, axis=1, prepend=False), axis=1)
    nearest = np.where(inside, abs(np.arange(STEPS) - STEPS / 2), np.inf).argmin(axis=1)
    return np.asarray(inside & (runs == runs[np.arange(len(runs)), nearest][:, None]))
