"""A scan's geometry in the result file."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from sonobayes.core.geometry.sector import Sector
from sonobayes.core.geometry.voxels import Voxels
from sonobayes.core.scan import Scan, require_fitting_sector
from sonobayes.io.limits import check_frames

SAME_SIZE_WITHIN = 1e-4  # Of a size. Headers round them.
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
    """What is stored as JSON."""
    parts = {"sector": scan.sector, "voxels": scan.voxels}
    return {name: asdict(part) for name, part in parts.items() if part}


def with_saved_geometry(scan: Scan, dataset: xr.Dataset) -> Scan:
    """The scan with the fan, the voxels and the place in its series that the file tells."""
    attributes = dataset.attrs
    if "sector" in attributes:
        scan = replace(scan, sector=_sector(json.loads(attributes["sector"])))
    require_fitting_sector(scan.sector, scan.data.shape)
    return replace(
        scan,
        voxels=Voxels(**json.loads(attributes["voxels"])) if "voxels" in attributes else None,
        slice_mm=dataset["slice_mm"].item() if "slice_mm" in dataset else None,
        frame_times_s=(dataset["frame_time_s"].item(),) if "frame_time_s" in dataset else None,
    )


def other_geometry(scan: Scan, other: Scan) -> str | None:
    """In what two frames differ that those of one series have in common."""
    if scan.sector != other.sector:
        return "another fan"
    for name, words in (("spacing_mm", "another pixel size"), ("slice_mm", "another step between slices")):
        own, others = (np.asarray(getattr(each, name) or 0) for each in (scan, other))
        if not np.allclose(own, others, rtol=SAME_SIZE_WITHIN, atol=0):
            return words
    return None


def _sector(fields: dict[str, Any]) -> Sector:
    check_frames(1, tuple(fields["shape"]))
    whole: dict[str, Any] = {"whole": fields["whole"] and _sector(fields["whole"])}
    return Sector(**fields | whole)
