"""The size, place and echo of each region of a restoration."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.measure import regionprops

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.measures import connected
from sonobayes.core.measures.area_interval import area_intervals
from sonobayes.core.measures.class_summary import class_numbers
from sonobayes.core.measures.levels import level_db, scan_level_db, speckle_size
from sonobayes.core.measures.outlines import diameters, outlines
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_areas_mm2, pixel_proportions, require_fitting_sector

COLUMNS = {
    **dict.fromkeys(("region", "label", "pixels"), int),
    **dict.fromkeys(("area_mm2", "area_mm2_low", "area_mm2_high", "depth_mm", "lateral_mm"), float),
    **dict.fromkeys(("long_axis_mm", "short_axis_mm"), float),
    "touches_edge": bool,
    **dict.fromkeys(("level_db", "contrast_db", "shape", "nakagami_m", "row", "line"), float),
    "edited_pixels": int,
}
# The tissue around a region reaches this share of its radius. Its area is then about the region's own.
SURROUND = 0.5
MIXED_SPECKLES = 0.5  # On each side of a border, the beam mixes in the other for half a speckle.
SKIRT_SPECKLES = 1.0  # A fourth moment feels a bright neighbour further off.


def measure(result: Restoration, regions: ArrayLike | None = None) -> pd.DataFrame:
    """A row for each of `regions` of the result, or for each number above 0 in the caller's own image of regions.

    Returns
    -------
    pandas.DataFrame
        The columns in mm are NaN where the scan's spacing is not known.

        - ``region``, ``label``, ``pixels``: its number, its commonest class and its size.
        - ``area_mm2``, ``area_mm2_low``, ``area_mm2_high``: the area, with a 95% interval.
        - ``depth_mm``, ``lateral_mm``, and ``row``, ``line``: its centre, in the body and among the samples.
        - ``long_axis_mm``, ``short_axis_mm``: its longest diameter, and the longest across that.
        - ``touches_edge``: whether it reaches the end of the data, so that it may be larger than it shows.
        - ``level_db``, ``contrast_db``: its mean echogenicity, and by how much it is brighter than around it.
        - ``shape``, ``nakagami_m``: its class's ξ, and the Nakagami parameter of the envelope in its core.
        - ``edited_pixels``: how many of its labels the user painted.
    """
    if not isinstance(result, Restoration):
        raise InputError("measure takes a Restoration. Run restore, or open a result file with load_result.")
    shape = result.labels.shape
    require_fitting_sector(result.scan.sector, shape)
    given = connected.regions(result) if regions is None else connected.checked_regions(regions, shape)
    numbers = np.union1d(given, [0])
    numbered = np.searchsorted(numbers, given)  # Without gaps, however large the caller's numbers are.
    images = _Images.of(result)
    rows = [_size(region, images) | _echo(region, images) for region in regionprops(numbered)]
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table["region"] = numbers[1:]
    if result.scan.spacing_mm and rows:
        low, high = area_intervals(result, numbered, images.pixel_areas, images.speckle)[:, 1:]
        table["area_mm2_low"] = np.minimum(low, table["area_mm2"])  # The sums differ in their rounding.
        table["area_mm2_high"] = np.maximum(high, table["area_mm2"])
    return table.astype(COLUMNS)


def measure_loop(results: Iterable[Restoration] | Mapping[int, Restoration]) -> pd.DataFrame:
    """`measure` of each frame of a loop, with a first column ``frame``. A region keeps its number throughout.

    ``results`` are in the order of the frames, or by frame, as in ``dict(restore_many(stack))``.
    """
    frames = sorted(results.items()) if isinstance(results, Mapping) else enumerate(results)
    tracker, tables = connected.Tracker(), []
    for frame, result in frames:
        if not isinstance(result, Restoration):
            raise InputError("A loop is a list of results, or a dict of them: dict(restore_many(stack)).")
        tables.append(measure(result, tracker.follow(connected.regions(result))))
        tables[-1].insert(0, "frame", frame)
    if not tables:
        raise InputError("There is no result to measure. Give one for each frame of the loop.")
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True, eq=False)
class _Images:
    """What all the regions of one result are measured on."""

    result: Restoration
    pixel_areas: Array
    at_edge: Array
    level_db: Array
    scan_level_db: Array
    speckle: tuple[float, float]
    shape_of_label: Array

    @classmethod
    def of(cls, result: Restoration) -> "_Images":
        labels, numbers = result.labels, class_numbers(result)
        areas = np.broadcast_to(pixel_areas_mm2(result.scan, len(labels))[:, None], labels.shape)
        shapes = np.full(max(int(labels.max()), *numbers) + 1, np.nan)
        shapes[numbers] = result.class_shape
        at_edge = ~ndimage.binary_erosion(labels > 0)
        scan_level = scan_level_db(result)
        return cls(
            result, areas, at_edge, level_db(result), scan_level, speckle_size(scan_level, labels > 0), shapes
        )


def _size(region: Any, images: _Images) -> dict[str, Any]:
    result, at = images.result, tuple(region.coords.T)
    row, line = region.coords.mean(axis=0)
    sizes = {
        "pixels": region.num_pixels,
        "touches_edge": images.at_edge[at].any(),
        "row": row,
        "line": line,
        "edited_pixels": 0 if result.edited is None else result.edited[at].sum(),
    }
    if result.scan.spacing_mm is None:
        return sizes
    areas = images.pixel_areas[at]
    centre = np.average(
        result.scan.position_mm(region.coords), axis=0, weights=areas if areas.any() else None
    )
    ends = diameters([result.scan.position_mm(path + region.bbox[:2]) for path in outlines(region.image)])
    long, short = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    place = {"depth_mm": centre[0], "lateral_mm": centre[1]}
    return sizes | place | {"area_mm2": areas.sum(), "long_axis_mm": long, "short_axis_mm": short}


def _echo(region: Any, images: _Images) -> dict[str, Any]:
    labels = images.result.labels[tuple(region.coords.T)]
    at, labels = tuple(region.coords[labels > 0].T), labels[labels > 0]
    if not labels.size:
        return {"label": 0}
    return {
        "label": np.bincount(labels).argmax(),
        "level_db": images.level_db[at].mean(dtype=float),
        "contrast_db": _contrast(region, images),
        "shape": images.shape_of_label[labels].mean(),
        "nakagami_m": _nakagami(region, images),
    }


def _nakagami(region: Any, images: _Images) -> float:
    """From the moments of the region's core. Along its border, a bright neighbour's skirt would rule them."""
    inside = region.image & (images.result.labels[region.slice] > 0)
    depth = _distances(np.pad(inside, 1), np.array(images.speckle))[1:-1, 1:-1]
    core = depth >= min(SKIRT_SPECKLES, depth.max() / 2)
    power = 10 ** (images.scan_level_db[region.slice][core].astype(float) / 10)
    return float(power.mean() ** 2 / power.var()) if np.ptp(power) else np.nan


def _contrast(region: Any, images: _Images) -> float:
    """The region's core against a band around it, in the scan itself.

    The beam mixes the two sides of the border, so that is left out. The echogenicity would not do, since its
    smoothing draws a small region towards its surroundings.
    """
    result, speckle = images.result, np.array(images.speckle)
    steps = np.array(pixel_proportions(result.scan, region.centroid[0]))
    radius = np.sqrt(region.num_pixels * steps.prod() / np.pi)
    reach = np.maximum(SURROUND * radius / steps, speckle) + MIXED_SPECKLES * speckle
    margin = np.ceil(reach).astype(int)
    corner = np.maximum(region.bbox[:2] - margin, 0)
    window = tuple(map(slice, corner, region.bbox[2:] + margin))
    has_data, levels = result.labels[window] > 0, images.scan_level_db[window]
    inside = np.zeros(has_data.shape, bool)
    inside[tuple((region.coords - corner).T)] = True
    if not (band := has_data & ~inside & (_distances(~inside, reach) <= 1)).any():
        return np.nan

    def clear_of_border(part: Array, side: Array) -> float:
        depth = _distances(side, speckle)[part]
        return float(levels[part][depth >= min(MIXED_SPECKLES, depth.max() / 2)].mean(dtype=float))

    return clear_of_border(inside & has_data, inside) - clear_of_border(band, ~inside)


def _distances(mask: Array, unit: Array) -> Array:
    """From each pixel of a mask to the nearest outside it, in units of so many (samples, lines)."""
    return np.asarray(ndimage.distance_transform_edt(mask, 1 / unit))
