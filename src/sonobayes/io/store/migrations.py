"""Upgrades what is loaded from earlier formats to today's. Each version had these traits:

1. Text has variable length. There is no echogenicity, and geometry given in napari is only among its notes.
2. At first, variables do not name their axes. ``shared`` lies beside the settings.
3. Lines may have no common apex. A series may end in the record of a change that a kill cut short.
4. The trace's axis ``label`` is ``tissue``, ``shared`` is among the settings, and frames tell their recording.
"""

import hashlib
import json
import math
import os
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from scipy import ndimage

from sonobayes import __version__
from sonobayes.core.echo.envelope import FLOOR_DB
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.measure.levels import SPECKLE_BIAS_DB, SPECKLE_VARIANCE, scan_level_db, speckle_size
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.store.layout import FORMAT_VERSION, PARTS, VARIABLES, VIEW_ATTRIBUTE

TRACE_AXES = ("chain", "draw", "label")
NOTE_KINDS = {"Beamformed": "beamformed"}  # Before format 4, a note's kind showed only in its first word.
SECTOR_FIELDS = ("shape", "radius_mm", "depth_step_mm", "first_angle", "angle_step")
MILLIMETRES = {"micrometer": 1e-3, "millimeter": 1.0, "centimeter": 10.0, "meter": 1e3}
# Fields of a scan that may be missing before format 4.
UNTOLD = "origin_mm first_depth_mm demodulation_frequency voxels"
SMOOTHING_SPECKLES = 1.5  # The width of the Gaussian that makes up a missing echogenicity, in speckles.
SMOOTHED = "Its file had no echogenicity, so that is the scan's level, smoothed within each class."
# Series format 3 logged each change at the file's end, as a record of numbered pages. The record's trailer has
# the file's size, the number of pages, their hash, and the mark.
RECORD_PAGE, RECORD_TRAILER = struct.Struct("<Q4096s"), struct.Struct("<QQ32s16s")
RECORD_MARK = b"sonobayes record"


def require_known_version(attributes: dict[str, Any]) -> None:
    if (version := attributes["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, which is newer than the {FORMAT_VERSION} that SonoBayes "
            f"{__version__} reads. Upgrade SonoBayes."
        )


def variable_axes(name: str, count: int) -> tuple[str, ...] | None:
    """The axes of a variable that does not name them."""
    return (*VARIABLES[name][0], PARTS)[:count] if name in VARIABLES else None


def trace_axes(name: str, count: int) -> tuple[str, ...]:
    """The axes of a variable of the trace that does not name them."""
    return (name,) if name in (*TRACE_AXES, "tissue") else TRACE_AXES[:count]


def upgraded_attributes(stored: dict[str, Any]) -> dict[str, Any]:
    require_known_version(stored)
    if stored["format_version"] >= 4:
        return stored
    settings = json.loads(stored["settings"]) | {"shared": json.loads(stored.get("shared", "[]"))}
    given = json.loads(stored.get("given", "{}"))
    # A rerun must not count what the older format could not store as a difference from this result.
    untold = UNTOLD + " first_frame" * (bool(settings["shared"]) and "first_frame" not in given)
    given = {"left_open": "refine_psf burn_in", "untold": untold} | given
    if given.get("first_frame"):
        given["recording"] = given["first_frame"]
    kinds = [
        next((kind for start, kind in NOTE_KINDS.items() if note.startswith(start)), "")
        for note in json.loads(stored["scan_notes"])
    ]
    changed = {"settings": settings, "given": given, "scan_note_kinds": kinds, "unknown": [], "flips": []}
    return {"objects": "[]"} | stored | {name: json.dumps(value) for name, value in changed.items()}


def upgraded_trace(trace: xr.Dataset) -> xr.Dataset:
    return trace.rename(label="tissue") if "label" in trace.dims else trace


def upgraded_result(result: Restoration, dataset: xr.Dataset) -> Restoration:
    attributes = dataset.attrs
    if attributes["format_version"] == 1:
        view = json.loads(attributes.get(VIEW_ATTRIBUTE, "{}"))
        result = replace(result, scan=_as_viewed(result.scan, view))
    # A result of format 1 that was saved again has a later format, and still no echogenicity.
    return result if "echogenicity" in dataset else _with_echogenicity(result)


def recorded_changes(file: BinaryIO) -> list[tuple[int, bytes]]:
    """The places and bytes that a killed writer of series format 3 had yet to write."""
    end = file.seek(max(file.seek(0, os.SEEK_END) - RECORD_TRAILER.size, 0))
    _, count, digest, mark = RECORD_TRAILER.unpack(file.read().ljust(RECORD_TRAILER.size))
    if mark != RECORD_MARK or count * RECORD_PAGE.size > end:
        return []
    file.seek(end - count * RECORD_PAGE.size)
    if hashlib.sha256(record := file.read(count * RECORD_PAGE.size)).digest() != digest:
        return []
    return [(number * len(page), page) for number, page in RECORD_PAGE.iter_unpack(record)]


def _with_echogenicity(result: Restoration) -> Restoration:
    levels = scan_level_db(result) + SPECKLE_BIAS_DB
    speckle = np.array(speckle_size(levels, result.labels > 0))
    widths = SMOOTHING_SPECKLES * speckle
    level, spread = np.full(levels.shape, FLOOR_DB, np.float32), np.zeros(levels.shape, np.float32)
    for label in np.setdiff1d(result.labels, 0):
        own = result.labels == label
        total, share = (ndimage.gaussian_filter(image, widths, output=float) for image in (levels * own, own))
        level[own] = total[own] / share[own]
        # How many speckles the Gaussian averages.
        speckles = np.maximum(4 * np.pi * SMOOTHING_SPECKLES**2 * share[own], 1)
        spread[own] = np.sqrt(SPECKLE_VARIANCE / speckles)
    return replace(result, echogenicity=level, echogenicity_std=spread, warnings=(*result.warnings, SMOOTHED))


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
    """Rebuild a fan, which may be a crop. The whole fan was symmetric, and just filled the stored picture."""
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
