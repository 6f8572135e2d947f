"""From a scan or a PSF to a layer, and from any image layer to a scan or a PSF."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.measures.envelope import bmode
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan, pixel_proportions
from sonobayes.plugin.layers.content import Content, Role, content_of, map_frames, samples_of, sector_of
from sonobayes.plugin.layers.looks import contrast_for, visible_part
from sonobayes.plugin.layers.placement import origin_mm, spacing_mm
from sonobayes.plugin.runs.stored import geometry_code, geometry_of

AXES = ("frame", "depth", "line")


def scan_content(scan: Scan, code: str | None = None, shown: int | None = None) -> Content:
    """A scan shown as its B-mode. A stack's frames are read only when they are looked at."""
    image = map_frames(forgiving_bmode, scan.data, scan.data.shape[-2:], np.float32)
    middle = tuple(size // 2 for size in image.shape[:-2])
    contrast = contrast_for(Role.SCAN, np.asarray(image[middle if shown is None else shown]))
    return Content(
        Role.SCAN,
        image,
        origin=(0,) * image.ndim,
        sector=scan.sector,
        scan=scan,
        code=code,
        contrast=contrast,
    )


def scan_placement(scan: Scan) -> dict[str, Any]:
    """The scan's own millimetres where it tells them, and else a guess at its proportions."""
    leading, sector = scan.data.ndim - 2, scan.sector
    corner = sector.corner_mm if sector else (scan.spacing_mm and scan.origin_mm) or (0, 0)
    return {
        "scale": (1,) * leading + ((sector.pixel_mm,) * 2 if sector else pixel_proportions(scan)),
        "translate": (0,) * leading + tuple(corner),
        "units": ("pixel",) * leading + ("mm" if scan.spacing_mm else "pixel",) * 2,
        "axis_labels": (*(f"axis {axis}" for axis in range(leading - 1)), *AXES[-scan.data.ndim :]),
    }


def psf_content(psf: Psf, row: float, family: str, sector: Sector | None, code: str | None) -> Content:
    """A PSF, shown by its kernel at one row."""
    kernel = visible_part(psf.at(row))
    part = sector and sector.part((0, 0), (kernel.shape[0], kernel.shape[1]))
    return Content(Role.PSF, kernel, family, sector=part, psf=psf, code=code)


def scan_of(layer: Layer | None) -> Scan:
    """The samples behind an image layer, not yet read if they are lazy."""
    if layer is None:
        raise InputError(
            "There is no scan yet. Open an RF or IQ file, or try File > Open Sample > SonoBayes."
        )
    refuse_colour(layer)
    content = content_of(layer)
    return as_placed(content.scan if content and content.scan else Scan(samples_of(layer)), layer)


def as_placed(scan: Scan, layer: Layer) -> Scan:
    """``scan`` with the geometry that the viewer shows its layer in. It is the same object if that is its own."""
    if sector := sector_of(layer):
        placed = replace(scan, sector=sector, origin_mm=None)
    elif spacing := spacing_mm(layer):
        placed = replace(scan, spacing_mm=spacing, origin_mm=origin_mm(layer), sector=None)
    else:
        return scan
    return scan if geometry_of(placed) == geometry_of(scan) else placed


def frame_of(scan: Scan, index: tuple[int, ...]) -> Scan:
    """One frame, in memory. The index is empty for a single image."""
    return scan.frame(*index) if len(index) == 1 else replace(scan, data=np.asarray(scan.data[index or ...]))


def scan_at_row(scan: Scan, row: float) -> Scan:
    """``scan`` with the spacing that holds at a row: the lines of a sector spread with depth."""
    return scan.with_spacing(*pixel_proportions(scan, row)) if scan.sector else scan


def scan_code(layer: Layer) -> str:
    """A Python expression for `scan_of`."""
    content, scan = content_of(layer), scan_of(layer)
    if content and content.scan and content.code:
        return content.code if scan is content.scan else f"replace({content.code}, {geometry_code(scan)})"
    found = f"viewer.layers[{layer.name!r}]"
    data = '.metadata["sonobayes"].scan.data' if content else ".data[0]" if layer.multiscale else ".data"
    return f"sonobayes.Scan({found}{data}, {geometry_code(scan)})"


def psf_of(layer: Layer) -> Psf:
    """The kernels behind one of our PSF layers, or any other image as one kernel."""
    if (content := content_of(layer)) and content.psf:
        return content.psf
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
