"""Exports a restoration for programs that do not read NetCDF."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import xarray as xr
from scipy.io import savemat

from sonobayes.core.arrays import Array
from sonobayes.core.echo.envelope import DISPLAY_RANGE_DB
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import pixel_centres
from sonobayes.core.marked import Outline
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import as_floats, require_fitting_sector
from sonobayes.io.export.masks import LABELS_SUFFIX as LABELS_SUFFIX
from sonobayes.io.export.masks import SEGMENTS_SUFFIX, write_masks
from sonobayes.io.export.voxels import picture, picture_voxels
from sonobayes.io.failures import FilePath
from sonobayes.io.store.keeping import replacing
from sonobayes.io.store.layout import named_texts, named_values
from sonobayes.io.writing import checked_suffix

EXPORT_SUFFIXES = (".mat", ".tif", ".tiff")
WHITE_PERCENTILE = 99.5  # Not the maximum, since a few bright echoes would leave the rest black.


def export_result(
    result: Restoration, path: FilePath, *, overwrite: bool = False, maps: xr.Dataset | None = None
) -> None:
    """Write a restoration for another program, which the name's ending chooses.

    ``.mat`` holds MATLAB variables, ``.tif`` the images as named channels for ImageJ, and ``.nrrd`` the labels for
    3D Slicer, on the voxels of the scan's own file. The last two hold a fan as it lies in the body, in square pixels.
    The first two hold the outlines too, and a name that ends in ``.seg.nrrd`` gets them in place of the labels.
    ``maps``, from `tissue_maps`, are added to the first two under their own names.
    """
    images = _checked_maps(result, path, maps)
    suffix = checked_suffix(path, (*EXPORT_SUFFIXES, LABELS_SUFFIX), "An export")
    require_fitting_sector(result.scan.sector, result.labels.shape)
    with replacing(path, overwrite) as scratch:
        if suffix == LABELS_SUFFIX:
            outlines = (
                _outlines(result) if (name := Path(path).name).lower().endswith(SEGMENTS_SUFFIX) else []
            )
            segments = [(str(found.name), {0: found}) for found in outlines]
            write_masks(scratch, name, result.scan, {0: result.labels.astype(np.uint8)}, segments)
        else:
            (_write_matlab if suffix == ".mat" else _write_tiff)(result, scratch, images)


def _checked_maps(result: Restoration, path: FilePath, maps: xr.Dataset | None) -> dict[str, Array]:
    if maps is None:
        return {}
    if not isinstance(maps, xr.Dataset) or any(image.shape != result.labels.shape for image in maps.values()):
        raise InputError("maps must be those of this result: tissue_maps(result).")
    if Path(path).suffix.lower() == LABELS_SUFFIX:
        raise InputError(f"{path} can hold only labels. For the tissue's maps, end the name in .mat or .tif.")
    return {str(name): image.to_numpy() for name, image in maps.items()}


def _write_matlab(result: Restoration, path: Path, maps: dict[str, Array]) -> None:
    variables: dict[str, Any] = {
        name: _as_double(values) for name, values in (named_values(result) | maps).items()
    }
    variables |= named_texts(result)
    variables["trace"] = {
        str(name): _as_double(draws.to_numpy()) for name, draws in result.trace.data_vars.items()
    }
    if sector := result.scan.sector:
        starts = sector.to_mm(pixel_centres((1, sector.shape[1])))[0]
        variables |= {"line_start_mm": starts, "depth_step_mm": sector.depth_step_mm}
    savemat(path, variables, do_compression=True)


def _as_double(values: Array) -> Array:
    """MATLAB rounds arithmetic with an integer, and keeps that with a single in single precision."""
    return values if values.dtype == bool else as_floats(values)


def _write_tiff(result: Restoration, path: Path, maps: dict[str, Array]) -> None:
    trf = result.trf
    channels = {
        **({"trf_real": trf.real, "trf_imag": trf.imag} if np.iscomplexobj(trf) else {"trf": trf}),
        "trf_std": result.trf_std,
        "labels": result.labels,
        "bmode": result.bmode,
        **{f"label_probability_{label}": image for label, image in enumerate(result.label_probability, 1)},
        "echogenicity": result.echogenicity,
        "echogenicity_std": result.echogenicity_std,
        **({} if result.edited is None else {"edited": result.edited.astype(np.uint8)}),
    }
    channels |= {f"mask of {found.name}": found.mask.astype(np.uint8) for found in _outlines(result)}
    channels |= maps
    voxels = picture_voxels(result.scan)
    metadata = {
        "axes": "CYX",
        "mode": "grayscale",
        "Labels": list(channels),
        "Ranges": tuple(end for name, image in channels.items() for end in _display_range(name, image)),
        "status": result.status,
    }
    if spacing := voxels.spacing_mm:  # ImageJ's origin is the pixel at which the coordinates are 0.
        across, down = -np.divide(voxels.origin, spacing[::-1])
        metadata |= {"unit": "mm", "xorigin": str(across), "yorigin": str(down)}
    tifffile.imwrite(
        path,
        np.array([picture(result.scan, image) for image in channels.values()], np.float32),
        imagej=True,
        resolution=(1 / spacing[1], 1 / spacing[0]) if spacing else None,
        metadata=metadata,
    )


def _display_range(name: str, image: Array) -> tuple[float, float]:
    """What ImageJ shows as black and as white. Without them, it gives all channels the range of the first."""
    values = image[np.isfinite(image)]
    if name in ("bmode", "echogenicity"):
        return DISPLAY_RANGE_DB
    if name.startswith("label_probability") or not values.any():
        return 0.0, 1.0
    if values.dtype.kind in "iub":
        return 0.0, float(values.max())
    top = float(np.percentile(abs(values[values != 0]), WHITE_PERCENTILE))
    return -top if values.min() < 0 else 0.0, top


def _outlines(result: Restoration) -> list[Outline]:
    return [found for found in result.objects.values() if isinstance(found, Outline)]
