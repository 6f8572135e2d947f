"""Writes labels as NRRD, on the voxels of the scan's own file, for ITK and 3D Slicer."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.voxels import FRAME, Voxels
from sonobayes.core.scan import Scan


def picture(scan: Scan, image: Array) -> Array:
    """An image of a scan, or a stack of them, on an even grid: itself, unless the lines are a fan."""
    if scan.sector is None:
        return image
    return scan.sector.convert(image) if image.ndim == 2 else np.array([*map(scan.sector.convert, image)])


def picture_voxels(scan: Scan) -> Voxels:
    """Where `picture` lies in the scan's own millimetres."""
    if sector := scan.sector:
        return Voxels.upright(sector.corner_mm, (sector.pixel_mm, sector.pixel_mm))
    return Voxels.upright((scan.spacing_mm and scan.origin_mm) or (0, 0), scan.spacing_mm)


def export_voxels(scan: Scan) -> Voxels:
    """Where `picture` lies in ITK: on the scan's file, if that has voxels."""
    return (
        scan.voxels.with_spacing(scan.spacing_mm) if scan.voxels and not scan.sector else picture_voxels(scan)
    )


def write_labels(path: Path, labels: Array, scan: Scan, fields: dict[str, Any] | None = None) -> None:
    """``labels`` is ``(depth, line)``, or ``(frame, depth, line)`` from the frame ``scan`` on.

    ``fields`` are added to the header.
    """
    voxels, labels = export_voxels(scan), labels[0] if labels.shape[:-2] == (1,) else labels
    if labels.ndim == 3 and scan.slice_mm:
        voxels = _with_slices(voxels, scan.slice_mm)
    values, origin = voxels.laid(picture(scan, labels))
    is_listed, count = values.ndim > len(voxels.steps), len(origin)
    header: dict[str, Any] = {
        "encoding": "gzip",
        "kinds": ["domain"] * len(voxels.steps) + ["list"] * is_listed,
    }
    if scan.spacing_mm or scan.voxels:
        header |= {"space": "left-posterior-superior"} if count == 3 else {"space dimension": count}
        header |= {"space units": list(voxels.units)} if voxels.units else {}
        header["space directions"] = np.array([*voxels.steps, *[[np.nan] * count] * is_listed])
        header["space origin"] = origin
    nrrd.write(str(path), np.ascontiguousarray(values), header | (fields or {}), index_order="C")


def _with_slices(voxels: Voxels, slice_mm: float) -> Voxels:
    """Frames that the file gives no place lie parallel to the first."""
    if FRAME in voxels.axes and voxels.spacing_mm and voxels.units not in ((), ("mm",) * 3):
        return voxels
    plane = [number for number, axis in enumerate(voxels.axes) if axis not in (None, FRAME)]
    steps = np.zeros((3, 3))
    steps[: len(voxels.steps), : len(voxels.origin)] = voxels.steps
    (across,) = {0, 1, 2} - set(plane)
    normal = np.cross(*steps[plane])
    normal /= np.linalg.norm(normal)
    way = steps[across] if steps[across].any() else normal
    steps[across] = way * slice_mm / abs(way @ normal)
    return replace(
        voxels,
        origin=(*voxels.origin, 0.0)[:3],
        steps=tuple(map(tuple, steps)),
        axes=tuple(voxels.axes[number] if number in plane else FRAME for number in range(3)),
        strides=(*voxels.strides, 1)[:3],
        units=(voxels.units * 2)[:3],
    )
