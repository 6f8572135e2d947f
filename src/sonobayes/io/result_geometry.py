"""A scan's geometry in the result file."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.geometry.sector import Sector
from sonobayes.core.scan import Scan, require_fitting_sector

VIEW_ATTRIBUTE = "napari_layers"
SECTOR_FIELDS = ("shape", "radius_mm", "depth_step_mm", "first_angle", "angle_step")
MILLIMETRES = {"micrometer": 1e-3, "millimeter": 1.0, "centimeter": 10.0, "meter": 1e3}


def geometry_values(scan: Scan) -> dict[str, Any]:
    """A fan has no one spacing, and another program would draw a rectangle from it. It gets polar axes instead."""
    if (sector := scan.sector) is None:
        return {"spacing_mm": scan.spacing_mm, "origin_mm": scan.origin_mm}
    return {
        "spacing_mm": None,
        "sector_radius_mm": sector.radius_mm + sector.depth_step_mm * np.arange(sector.shape[0]),
        "sector_angle": sector.first_angle + sector.angle_step * np.arange(sector.shape[1]),
    }


def with_saved_geometry(scan: Scan, attributes: Mapping[Any, Any]) -> Scan:
    """The scan with the fan that the file's attributes tell."""
    if "sector" in attributes:
        scan = replace(scan, sector=_sector(json.loads(attributes["sector"])))
    elif attributes["format_version"] == 1:
        scan = _as_viewed(scan, json.loads(attributes.get(VIEW_ATTRIBUTE, "{}")))
    require_fitting_sector(scan.sector, scan.data.shape)
    return scan


def _sector(fields: dict[str, Any]) -> Sector:
    whole: dict[str, Any] = {"whole": fields["whole"] and _sector(fields["whole"])}
    return Sector(**fields | whole)


def _as_viewed(scan: Scan, view: dict[str, Any]) -> Scan:
    """Format 1 has the geometry that was given in the viewer only among its notes on the layers."""
    if fields := view.get("sector"):
        return replace(scan, sector=_format_1_sector(fields))
    where = view.get("placement", {})
    factors = [MILLIMETRES.get(unit) for unit in where.get("units", [None, None])[-2:]]
    if None in factors:
        return scan
    (down, across), (depth, lateral) = (
        np.multiply(where[name][-2:], np.array(factors)).tolist() for name in ("scale", "translate")
    )
    return replace(
        scan, spacing_mm=(abs(down), abs(across)), origin_mm=(depth, lateral) if depth or lateral else None
    )


def _format_1_sector(fields: dict[str, Any]) -> Sector:
    """It may be a part of a fan, which was symmetric and just filled the picture whose size is stored."""
    shape, radius, step, first_angle, angle_step = (fields[name] for name in SECTOR_FIELDS)
    (top, left), pixel = fields["corner_mm"], fields["pixel_mm"]
    reach = top + (fields["picture_shape"][0] - 1) * pixel  # To within half a pixel.
    half = math.asin(min(-left / reach, 1))
    lines_before = max(round((first_angle + half) / angle_step), 0)
    half = lines_before * angle_step - first_angle
    reach = -left / math.sin(half)
    rows_above = round((radius - top / math.cos(half)) / step) if top > pixel else 0
    whole_radius = max(radius - rows_above * step, 0)
    whole_shape = round((reach - whole_radius) / step) + 1, round(2 * half / angle_step) + 1
    whole = Sector(whole_shape, whole_radius, step, -half, angle_step)
    return whole.part((rows_above, lines_before), tuple(shape))
