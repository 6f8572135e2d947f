"""Writes a PSF, or a simulated scan with its truth, as plain arrays that `io.read` gives back."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import xarray as xr
from scipy.io import savemat

from sonobayes.core.phantoms.phantom import Phantom
from sonobayes.core.psf.kernels import Psf
from sonobayes.io.failures import FilePath
from sonobayes.io.store.keeping import replacing
from sonobayes.io.store.netcdf import netcdf_bytes
from sonobayes.io.writing import checked_suffix

ROWS_NAME = "psf_rows"
BANDED_SUFFIXES = (".npz", ".mat", ".nc", ".h5")  # These hold several kernels with their rows.
SINGLE_SUFFIXES = (".npy", ".tif", ".tiff", ".csv")
SCAN_FACTS = ("spacing_mm", "origin_mm", "sampling_frequency", "center_frequency", "sound_speed")


def check_psf_suffix(path: FilePath, kernel_count: int = 1) -> str:
    """The path's suffix in lower case. A format that cannot hold ``kernel_count`` kernels is refused."""
    if kernel_count == 1:
        return checked_suffix(path, BANDED_SUFFIXES + SINGLE_SUFFIXES, "A PSF")
    return checked_suffix(path, BANDED_SUFFIXES, f"A PSF of {kernel_count} kernels")


def check_phantom_suffix(path: Path) -> None:
    checked_suffix(path, (".npz", ".mat"), "A simulated scan")


def save_psf(psf: Psf, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a PSF in the format of the path's suffix, so that `read_psf` gives it back."""
    suffix = check_psf_suffix(path, len(psf.rows))
    kernels = psf.kernels if len(psf.rows) > 1 else psf.kernels[0]
    if suffix in (".npz", ".mat"):
        _save_named({"psf": kernels, ROWS_NAME: np.array(psf.rows)}, path, overwrite)
        return
    with replacing(path, overwrite) as scratch:
        match suffix:
            case ".nc" | ".h5":
                axes, is_iq = ("kernel", "depth", "line")[-kernels.ndim :], np.iscomplexobj(kernels)
                parts = {"real": kernels.real, "imag": kernels.imag} if is_iq else {"psf": kernels}
                variables = {name: (axes, values) for name, values in parts.items()}
                dataset = xr.Dataset({**variables, ROWS_NAME: ("kernel", np.array(psf.rows))})
                scratch.write_bytes(netcdf_bytes({"": dataset}))
            case ".npy":
                np.save(scratch, kernels)
            case ".csv":
                np.savetxt(scratch, kernels, delimiter=",")
            case _:
                tifffile.imwrite(scratch, kernels, photometric="minisblack")


def save_phantom(phantom: Phantom, path: Path, *, overwrite: bool = False) -> None:
    check_phantom_suffix(path)
    named = {"rf": phantom.scan.data, "labels": phantom.labels, "level_db": phantom.level_db}
    named |= {name: value for name in SCAN_FACTS if (value := getattr(phantom.scan, name)) is not None}
    named |= {name: points for name in ("pairs", "singles") if (points := getattr(phantom, name)).size}
    _save_named(named, path, overwrite)


def save_channels(phantom: Phantom, path: Path, *, overwrite: bool = False) -> None:
    """Write a phantom's channel data, with the other arguments of `beamform` under their names."""
    _save_named({"channels": phantom.channels, **(phantom.geometry or {})}, path, overwrite)


def _save_named(arrays: dict[str, Any], path: FilePath, overwrite: bool) -> None:
    with replacing(path, overwrite) as scratch:
        if scratch.suffix == ".mat":
            savemat(scratch, arrays, do_compression=True)
        else:
            np.savez_compressed(scratch, **arrays)
