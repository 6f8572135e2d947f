"""From a scan or a PSF to a layer, and from any image layer to a scan or a PSF."""

from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
from napari.layers import Layer

from sonobayes import InputError, Psf
from sonobayes.core.arrays import Array
from sonobayes.core.echo.envelope import bmode
from sonobayes.core.scan import Scan, pixel_proportions
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.geometry import geometry_code
from sonobayes.plugin.document.lazy import frame_in, lazy_frames
from sonobayes.plugin.layers.content import Content, Role, content_of, samples_of
from sonobayes.plugin.layers.looks import contrast_for, visible_part
from sonobayes.plugin.layers.placement import origin_mm, spacing_mm

AXES = ("frame", "depth", "line")


def scan_content(document: Document) -> Content:
    """A scan shown as its B-mode. A stack's frames are read only when they are looked at."""
    scan = document.scan

    def frame(index: int) -> Array:
        return forgiving_bmode(frame_in(scan.data, index))

    image = lazy_frames(frame, document.leading, scan.data.shape[-2:], np.float32)
    shown = document.look.get("shown_frame", scan.frame_count // 2) if document.leading else 0
    contrast = contrast_for(Role.SCAN, frame_in(image, shown))
    return Content(Role.SCAN, image, document, scan.sector, contrast=contrast)


def scan_placement(document: Document) -> dict[str, Any]:
    """Millimetres along each axis for which the scan tells them. Without the lines', its proportions are a guess."""
    scan, leading, step = document.scan, len(document.leading), document.scan.depth_step_mm
    if scan.sector:
        scale, corner = (scan.sector.frame.pixel_mm,) * 2, scan.sector.frame.corner_mm
    else:
        down, across = pixel_proportions(scan)
        scale = scan.spacing_mm or (step or down, across * (step or down) / down)
        corner = np.nan_to_num(scan.position_mm((0, 0))).tolist()
    return {
        "scale": (1,) * leading + tuple(scale),
        "translate": (0,) * leading + tuple(corner),
        "units": ("pixel",) * leading + ("mm" if step else "pixel", "mm" if scan.spacing_mm else "pixel"),
        "axis_labels": (*(f"axis {axis}" for axis in range(leading - 1)), *AXES[-leading - 2 :]),
    }


def psf_content(psf: Psf, row: float, document: Document | None, code: str | None) -> Content:
    """A PSF, shown by its kernel at one row."""
    kernel, sector = visible_part(psf.at(row)), document.scan.sector if document else None
    part = sector and sector.part((0, 0), (kernel.shape[0], kernel.shape[1]))
    return Content(
        Role.PSF, kernel, document, part, psf=psf, code=code, contrast=contrast_for(Role.PSF, kernel)
    )


def plain_document(layer: Layer) -> Document:
    """That of an image layer from elsewhere, whose samples are not read yet if they are lazy."""
    data = samples_of(layer)
    frames = dask.array.asarray(data).reshape(-1, *data.shape[-2:]) if layer.ndim > 3 else data
    document = Document(layer.name, as_placed(Scan(frames), layer))
    document.leading = tuple(data.shape[: layer.ndim - 2])
    return document


def as_placed(scan: Scan, layer: Layer) -> Scan:
    """``scan`` with the geometry that the viewer shows its layer in. It is the same object if that is its own."""
    spacing, origin = spacing_mm(layer), origin_mm(layer) if spacing_mm(layer) else None
    if scan.sector or spacing is None:
        return scan
    if np.allclose([spacing, origin or (0, 0)], [scan.spacing_mm or (0, 0), scan.origin_mm or (0, 0)]):
        return scan
    # Moving a layer does not move the tissue under the probe.
    first = float(scan.depth_under_probe_mm(0))
    scan = replace(scan, first_depth_mm=first) if np.isfinite(first) else scan
    return replace(scan, spacing_mm=spacing, origin_mm=origin)


def scan_code(document: Document, layer: Layer) -> str:
    """A Python expression for the scan that ``layer`` shows."""
    if document.code:
        return document.code
    found, shape = f"viewer.layers[{layer.name!r}]", document.scan.data.shape
    if content_of(layer):
        return f'{found}.metadata["sonobayes"].scan'
    data = f"{found}.data{'[0]' * layer.multiscale}"
    data = f"np.reshape({data}, {shape})" if layer.ndim > 3 else data
    return f"sonobayes.Scan({data}, {geometry_code(document.scan)})"


def psf_of(layer: Layer) -> Psf:
    """The kernels behind one of our PSF layers, or any other image as one kernel."""
    if psf := content_of(layer).psf:
        return psf
    refuse_colour(layer)
    if layer.ndim != 2:
        raise InputError(f"A PSF is one small image, but “{layer.name}” is a stack. Choose another layer.")
    return Psf(np.asarray(samples_of(layer)))


def refuse_colour(layer: Layer) -> None:
    """Raise for an RGB layer."""
    if layer.rgb:
        raise InputError(
            f"“{layer.name}” is a colour picture, which has lost the echoes' phase. Open the scanner's RF or "
            "IQ export."
        )


def forgiving_bmode(frame: Array) -> Array:
    """A frame with NaN must still show, because napari draws stacks where no message can be given."""
    return bmode(np.where(np.isfinite(frame), frame, 0))
