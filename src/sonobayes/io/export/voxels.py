"""Writes labels as NRRD, on the voxels of the scan's own file, for ITK and 3D Slicer."""

from io import BytesIO
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.voxels import FRAME, Voxels
from sonobayes.core.scan import Scan
from sonobayes.io.limits import check_loaded_bytes


def picture(scan: Scan, image: Array) -> Array:
    """An image of a scan, or a stack of them, on a rectangular grid. Only a fan needs scan conversion for that."""
    if scan.sector is None:
        return image
    return scan.sector.convert(image) if image.ndim == 2 else np.array([*map(scan.sector.convert, image)])


def picture_voxels(scan: Scan) -> Voxels:
    """Where `picture` lies in the scan's own millimetres."""
    if sector := scan.sector:
        return Voxels.upright(sector.frame.corner_mm, (sector.frame.pixel_mm, sector.frame.pixel_mm))
    return Voxels.upright((scan.spacing_mm and scan.origin_mm) or (0, 0), scan.spacing_mm)


def is_drawn_as_fan(scan: Scan) -> bool:
    """Whether a fan's labels are scan-converted for export. They are not if the scan's file has a voxel grid."""
    return bool(scan.sector and not scan.voxels)


def label_voxels(scan: Scan) -> Voxels:
    """Where a scan's labels lie in ITK: on the voxels of its file if it has any, whatever geometry the user gave."""
    return scan.voxels or picture_voxels(scan)


def write_labels(
    path: Path,
    layers: list[Array],
    scan: Scan,
    fields: dict[str, str] | None = None,
    frame: int = 0,
    *,
    is_segmentation: bool = False,
) -> None:
    """Each layer is ``(depth, line)``, or a stack that starts with ``scan``, which is the series' ``frame``.

    ``fields`` are added to the header. A segmentation has three axes of space whatever its source has.
    """
    voxels, is_stack = label_voxels(scan), layers[0].shape[:-2] not in ((), (1,))
    if FRAME not in voxels.axes and (is_segmentation or (is_stack and (scan.slice_mm or not scan.voxels))):
        voxels = voxels.solid(scan.slice_mm).part((frame, 0, 0))
    # An NRRD axis of the kind "list" has no origin, so it must start with frame 0.
    elif FRAME not in voxels.axes and is_stack:
        check_loaded_bytes((frame + len(layers[0])) * layers[0][0].nbytes)
        layers = [np.pad(layer, ((frame, 0), (0, 0), (0, 0))) for layer in layers]
    images = (layer if is_stack else layer.reshape(layer.shape[-2:]) for layer in layers)
    laid = [voxels.laid(picture(scan, image) if is_drawn_as_fan(scan) else image) for image in images]
    (values, origin), count = laid[0], len(voxels.origin)
    steps = [*voxels.steps, *[[np.nan] * count] * (values.ndim - len(voxels.steps))]
    if len(layers) > 1:
        values, steps = np.stack([layer for layer, _ in laid], axis=-1), [[np.nan] * count, *steps]
    header: dict[str, Any] = {"kinds": ["list" if np.isnan(step[0]) else "domain" for step in steps]}
    if scan.spacing_mm or scan.voxels or count == 3:
        header |= {"space": "left-posterior-superior"} if count == 3 else {"space dimension": count}
        header |= {"space units": list(voxels.units)} if voxels.units else {}
        header |= {"space directions": np.array(steps), "space origin": origin}
    fields = dict(fields or {})
    if is_segmentation:  # Slicer complains of a segment without an extent.
        extent = " ".join(f"0 {size - 1}" for size in laid[0][0].shape[::-1])
        fields |= {f"{key[:-2]}Extent": extent for key in fields if key.endswith("_ID")}
    nrrd.write(content := BytesIO(), np.ascontiguousarray(values), header, index_order="C")
    # pynrrd writes only ASCII, and Slicer reads names as UTF-8.
    head, _, samples = content.getvalue().partition(b"\n\n")
    pairs = "".join(f"\n{key}:={value}" for key, value in fields.items())
    path.write_bytes(head + pairs.encode(errors="replace") + b"\n\n" + samples)
