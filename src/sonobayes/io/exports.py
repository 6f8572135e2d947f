"""Exports a restoration for programs that do not read NetCDF."""

from pathlib import Path
from typing import Any

import nrrd
import numpy as np
import tifffile
from scipy.io import savemat

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, require_fitting_sector
from sonobayes.io.failures import FilePath
from sonobayes.io.result_file import named_texts, named_values
from sonobayes.io.writing import writing

EXPORT_SUFFIXES = (".mat", ".tif", ".tiff")
LABELS_SUFFIX = ".nrrd"  # It holds the labels alone, so it is no stand-in for the result file.


def export_result(result: Restoration, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a restoration for another program, which the name's ending chooses.

    ``.mat`` holds MATLAB variables, ``.tif`` the images as named channels for ImageJ, and ``.nrrd`` the labels for
    3D Slicer. The last two hold a fan as it lies in the body, in square pixels.
    """
    writers = {".mat": _write_matlab, ".tif": _write_tiff, ".tiff": _write_tiff, LABELS_SUFFIX: _write_labels}
    if (write := writers.get(Path(path).suffix.lower())) is None:
        raise InputError(
            f"A result cannot be exported to {path}. End the name in .mat or .tif, or in .nrrd for its labels."
        )
    require_fitting_sector(result.scan.sector, result.labels.shape)
    with writing(path, overwrite=overwrite) as scratch:
        write(result, scratch)


def _write_matlab(result: Restoration, path: Path) -> None:
    variables: dict[str, Any] = {**named_values(result), **named_texts(result)}
    variables["candidate"] = np.array(list(result.class_scores), float)
    variables["trace"] = {str(name): draws.to_numpy() for name, draws in result.trace.data_vars.items()}
    savemat(path, variables, do_compression=True)


def _write_tiff(result: Restoration, path: Path) -> None:
    trf = result.trf
    channels = {
        **({"trf_real": trf.real, "trf_imag": trf.imag} if np.iscomplexobj(trf) else {"trf": trf}),
        "trf_std": result.trf_std,
        "labels": result.labels,
        "bmode": result.bmode,
        **{f"label_probability_{label}": image for label, image in enumerate(result.label_probability, 1)},
    }
    optional = {
        "echogenicity": result.echogenicity,
        "echogenicity_std": result.echogenicity_std,
        "edited": None if result.edited is None else result.edited.astype(np.uint8),
    }
    channels |= {name: image for name, image in optional.items() if image is not None}
    spacing = _picture_spacing(result.scan)
    metadata = {"axes": "CYX", "mode": "grayscale", "Labels": list(channels), "status": result.status}
    tifffile.imwrite(
        path,
        np.array([_picture(result.scan, image) for image in channels.values()], np.float32),
        imagej=True,
        resolution=(1 / spacing[1], 1 / spacing[0]) if spacing else None,
        metadata={**metadata, "unit": "mm"} if spacing else metadata,
    )


def _write_labels(result: Restoration, path: Path) -> None:
    scan, header = result.scan, {"encoding": "gzip", "kinds": ["domain", "domain"]}
    geometry: dict[str, Any] = {}
    if spacing := _picture_spacing(scan):
        origin = scan.sector.corner_mm if scan.sector else scan.origin_mm or (0, 0)
        # NRRD lists the fastest axis first, which is across the lines.
        geometry = {"space dimension": 2, "space units": ["mm", "mm"]}
        geometry |= {
            "space directions": np.diag(spacing[::-1]),
            "space origin": np.array(origin[::-1], float),
        }
    nrrd.write(str(path), _picture(scan, result.labels.astype(np.uint8)), header | geometry, index_order="C")


def _picture(scan: Scan, image: Array) -> Array:
    return scan.sector.convert(image) if scan.sector else image


def _picture_spacing(scan: Scan) -> tuple[float, float] | None:
    return (scan.sector.pixel_mm,) * 2 if scan.sector else scan.spacing_mm
