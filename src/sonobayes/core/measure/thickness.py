"""A layer's thickness, at right angles to it and along its course."""

import numpy as np
import pandas as pd

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import linear_values
from sonobayes.core.geometry.plane import Plane
from sonobayes.core.marked import Outline, require_object
from sonobayes.core.measure.class_summary import TAIL
from sonobayes.core.measure.echoes import echoes_of
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, pixel_proportions, plane_of

STATIONS = 64  # Cross-sections along the layer.
STEPS = 512  # Samples in each cross-section.
# An outline ends squarely to the stroke, which may lie askew in the layer. A cross-section within this share of the
# thickness from an end could leave through that end, and come out too short.
END_MARGIN = 0.25
THINNEST = 1.3  # The least thickness that can be measured, in speckles. Any thinner layer looks this thick.
UNRESOLVED = "The layer is thinner than the pulse can resolve, so it has no thickness. Mark a thicker one."


def layer_thickness(result: Restoration, layer: Outline) -> pd.DataFrame:
    """The thickness of a layer at even steps along the stroke that marked it, short of its two ends.

    Returns
    -------
    pandas.DataFrame
        ``along_mm`` from the stroke's start, the layer's middle there as ``row`` and ``line``, and
        ``thickness_mm`` with its 95% interval. Where the spacing is not known, those in mm are NaN, and the same
        follow in ``pixels``. A layer that is thinner than the pulse can resolve has NaN for a thickness.
    """
    require_object(layer, result.labels.shape)
    if not (isinstance(layer, Outline) and layer.along):
        raise InputError("Only a layer has a thickness. Mark one with outline(result, along=...).")
    return _profile(layer, result.scan, echoes_of(result).speckle)


def mean_thickness(layer: Outline, scan: Scan, speckle: tuple[float, float]) -> float:
    """The layer's mean thickness in the scan's `length_unit`, or NaN if the pulse cannot resolve it."""
    return float(_profile(layer, scan, speckle)[f"thickness_{length_unit(scan)}"].mean())


def length_unit(scan: Scan) -> str:
    """The unit of lengths and thicknesses, with which the names of their columns end."""
    return "mm" if scan.spacing_mm else "pixels"


def _profile(layer: Outline, scan: Scan, speckle: tuple[float, float]) -> pd.DataFrame:
    plane, probability = plane_of(scan) if scan.spacing_mm else Plane((1, 1)), layer.probability
    course, normals, distances = plane.course(np.array(layer.along), STATIONS)
    pixel = np.prod(pixel_proportions(scan, layer.window[0].stop)) if scan.spacing_mm else 1
    rough_thickness = np.count_nonzero(probability) * pixel / distances[-1]
    margin = min(END_MARGIN * rough_thickness + max(plane.steps), distances[-1] / 4)
    inner = np.linspace(margin, distances[-1] - margin, STATIONS)
    course, normals = (
        np.transpose([np.interp(inner, distances, axis) for axis in values.T]) for values in (course, normals)
    )
    offsets = np.linspace(-1, 1, STEPS) * 3 * max(rough_thickness, max(plane.steps))

    def sections(course: Array, normals: Array) -> tuple[Array, Array]:
        places = plane.samples(course[:, None] + offsets[:, None] * normals[:, None])
        return places, np.nan_to_num(linear_values(probability, places.reshape(-1, 2))).reshape(STATIONS, -1)

    # The stroke wavers within the layer, so the right angle is taken to the layer's own middle.
    inside = _nearest_run(sections(course, normals)[1] > 0.5)
    middle = course + (inside @ offsets / np.maximum(inside.sum(axis=1), 1))[:, None] * normals
    places, values = sections(middle, plane.normals(middle))
    counts = {
        end: _nearest_run(values > least).sum(axis=1)
        for end, least in (("", 0.5), ("_low", 1 - TAIL), ("_high", TAIL))
    }
    unit, centres = length_unit(scan), places[:, STEPS // 2]
    speckles = counts[""] * np.linalg.norm((places[:, STEPS // 2 + 1] - centres) / speckle, axis=1)
    step = offsets[1] - offsets[0] if speckles.mean() >= THINNEST else np.nan
    columns = {"along_mm": np.nan, "row": centres[:, 0], "line": centres[:, 1]}
    columns |= {f"thickness_mm{end}": np.nan for end in counts} | {f"along_{unit}": inner}
    return pd.DataFrame(columns | {f"thickness_{unit}{end}": count * step for end, count in counts.items()})


def _nearest_run(inside: Array) -> Array:
    """In each section, the stretch nearest to its middle. A layer that bends may cross a section twice."""
    runs = np.cumsum(np.diff(inside, axis=1, prepend=False), axis=1)
    nearest = np.where(inside, abs(np.arange(STEPS) - STEPS / 2), np.inf).argmin(axis=1)
    return np.asarray(inside & (runs == runs[np.arange(len(runs)), nearest][:, None]))
