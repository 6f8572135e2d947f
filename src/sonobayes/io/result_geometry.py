"""A scan's geometry in the result file."""

import json
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from sonobayes.core.geometry.sector import Sector
from sonobayes.core.geometry.voxels import Voxels
from sonobayes.core.scan import Scan, require_fitting_sector

VIEW_ATTRIBUTE = "napari_layers"
SECTOR_FIELDS = ("shape", "radius_mm", "depth_step_mm", "first_angle", "angle_step")
MILLIMETRES = {"micrometer": 1e-3, "millimeter": 1.0, "centimeter": 10.0, "meter": 1e3}
GEOMETRY_VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "spacing_mm": (("axis",), "mm", "Size of a pixel along depth and across lines"),
    "origin_mm": (("axis",), "mm", "Position of the first sample along depth and across lines"),
    "sector_radius_mm": (("depth",), "mm", "Distance of each row from the apex of the fan"),
    "sector_angle": (("line",), "radian", "Angle of each line, from straight down and towards the right"),
    "line_start_mm": (("line", "axis"), "mm", "Depth and lateral position of each line's first sample"),
    "frame_time_s": ((), "s", "When the frame was taken, from the first of its loop"),
    "slice_mm": ((), "mm", "Distance between the slices of the frame's volume"),
}


def geometry_values(scan: Scan) -> dict[str, Any]:
    """A fan has no one spacing, and another program would draw a rectangle from it. It gets polar axes instead."""
    times = scan.frame_times_s or ()
    series = {"slice_mm": scan.slice_mm, "frame_time_s": times[0] if len(times) == 1 else None}
    if (sector := scan.sector) is None:
        return {"spacing_mm": scan.spacing_mm, "origin_mm": scan.origin_mm, **series}
    if sector.line_starts:
        lines = np.array(sector.line_starts)[: sector.shape[1]]
        return {"spacing_mm": None, "line_start_mm": lines[:, :2], "sector_angle": lines[:, 2], **series}
    return {
        "spacing_mm": None,
        "sector_radius_mm": sector.radius_mm + sector.depth_step_mm * np.arange(sector.shape[0]),
        "sector_angle": sector.first_angle + sector.angle_step * np.arange(sector.shape[1]),
        **series,
    }


def geometry_texts(scan: Scan) -> dict[str, Any]:
    """What is stored as JSON. An ordinary fan is stored without ``line_starts``, which format 2 does not know."""

    def told(fields: list[tuple[str, Any]]) -> dict[str, Any]:
        return {name: value for name, value in fields if name != "line_starts" or value}

    parts = {"sector": scan.sector, "voxels": scan.voxels}
    return {name: asdict(part, dict_factory=told) for name, part in parts.items() if part}


def with_saved_geometry(scan: Scan, dataset: xr.Dataset) -> Scan:
    """The scan with the fan, the voxels and the place in its series that the file tells."""
    attributes = dataset.attrs
    if "sector" in attributes:
        scan = replace(scan, sector=_sector(json.loads(attributes["sector"])))
    elif attributes["format_version"] == 1:
        scan = _as_viewed(scan, json.loads(attributes.get(VIEW_ATTRIBUTE, "{}")))
    require_fitting_sector(scan.sector, scan.data.shape)
    return replace(
        scan,
        voxels=Voxels(**json.loads(attributes["voxels"])) if "voxels" in attributes else None,
        slice_mm=dataset["slice_mm"].item() if "slice_mm" in dataset else None,
        frame_times_s=(dataset["frame_time_s"].item(),) if "frame_time_s" in dataset else None,
    )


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
