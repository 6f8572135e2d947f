"""The result file: NetCDF-4 with all of a `Restoration` but the chains' state. See docs/result-file.md."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from sonobayes import __version__
from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.measures.class_summary import class_numbers
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Preparation, Restoration
from sonobayes.core.scan import Scan, require_fitting_sector
from sonobayes.core.settings import PreparationSteps, Settings
from sonobayes.io.failures import FilePath, as_path, reading
from sonobayes.io.hdf5_trial import require_readable_text, text_attribute
from sonobayes.io.limits import check_loaded_bytes
from sonobayes.io.netcdf import Groups, netcdf_bytes
from sonobayes.io.result_geometry import (
    GEOMETRY_VARIABLES,
    VIEW_ATTRIBUTE,
    geometry_texts,
    geometry_values,
    with_saved_geometry,
)
from sonobayes.io.result_objects import OBJECT_VARIABLES, object_values, objects_text, stored_objects
from sonobayes.io.writing import write_bytes

FORMAT_NAME, SERIES_FORMAT_NAME = "sonobayes result", "sonobayes series"
FORMAT_VERSION = 3
IMAGE = ("depth", "line")
SCAN_UNITS = "scan units"
# NetCDF has no complex type that MATLAB and xarray both read, so the parts lie along an axis of this name.
PARTS = "part"

# name: (axes, units, description)
VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "trf": (IMAGE, SCAN_UNITS, "Posterior mean of the tissue reflectivity function, given the labels"),
    "trf_std": (IMAGE, SCAN_UNITS, "Posterior standard deviation of the tissue reflectivity function"),
    "labels": (IMAGE, "1", "Marginal MAP class of each pixel; 0 where there is no data"),
    "label_probability": (("label", *IMAGE), "1", "Posterior probability of each class"),
    "bmode": (IMAGE, "dB", "Envelope of the tissue reflectivity function"),
    "echogenicity": (IMAGE, "dB", "Local echo level, free of speckle and of the instrument's gain"),
    "echogenicity_std": (IMAGE, "dB", "Posterior standard deviation of the echogenicity"),
    "label_draws": (
        ("label_draw", "draw_depth", "draw_line"),
        "1",
        "Posterior draws of the labels, on a grid that covers the scan evenly",
    ),
    "edited": (IMAGE, "1", "1 where the user painted the label, or else 0"),
    "class_shape": (("label",), "1", "Shape (xi) of each class's generalised Gaussian"),
    "class_std": (("label",), SCAN_UNITS, "Standard deviation of each class at the reference row"),
    "class_scale": (("label",), f"({SCAN_UNITS})^class_shape", "Scale (gamma) of each class"),
    "noise_variance": ((), f"({SCAN_UNITS})^2", "Variance of the noise at the reference row"),
    "psf": (("kernel", "psf_depth", "psf_line"), "1", "Point spread function, centred at shape // 2"),
    "psf_rows": (("kernel",), "pixel", "Row of the scan, from 0, at which each kernel holds"),
    "beta": (("direction",), "1", "Potts granularity: one value, or one along depth and one across lines"),
    "converged": ((), "1", "1 if the chains agree, or else 0"),
    "sweeps": ((), "1", "Sweeps that each chain has made"),
    "progress": ((), "1", "Share of the run that is done"),
    "class_scores": (("candidate",), "1", "Score of each candidate number of classes; the highest wins"),
    "scan": (IMAGE, SCAN_UNITS, "The input samples"),
    **GEOMETRY_VARIABLES,
    "sampling_frequency": ((), "Hz", "Sampling frequency along depth"),
    "center_frequency": ((), "Hz", "Centre frequency of the pulse"),
    "sound_speed": ((), "m/s", "Speed of sound"),
    "gain_db": (("depth",), "dB", "Gain that the scanner is known to have applied at each row"),
    "gain": (IMAGE, "1", "The instrument's gain at each pixel, as a factor of amplitude"),
    "depth_gain": (("depth",), "1", "Level at each row, relative to the reference row"),
    "reference_row": ((), "pixel", "Row, from 0, at which class_std and noise_variance are stated"),
    "line_delays": (("line",), "pixel", "Samples by which each line was late"),
    **OBJECT_VARIABLES,
}
SCAN_FACTS = ("spacing_mm", "sampling_frequency", "center_frequency", "sound_speed")
PLAIN_ARRAYS = (
    "trf",
    "trf_std",
    "labels",
    "label_probability",
    "bmode",
    "class_shape",
    "class_std",
    "class_scale",
)
OPTIONAL_ARRAYS = ("echogenicity", "echogenicity_std", "label_draws")
PREPARATION_ARRAYS = ("depth_gain", "line_delays", "gain")


def save_result(result: Restoration, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a restoration to a NetCDF-4 file, whole or not at all."""
    save_with_view(result, path, None, overwrite=overwrite)


def save_with_view(
    result: Restoration, path: FilePath, view: dict[str, Any] | None, *, overwrite: bool
) -> None:
    """`save_result`, with what `saved_view` is to give back."""
    write_bytes(netcdf_bytes(result_groups(result, view)), path, overwrite=overwrite)


def result_groups(result: Restoration, view: dict[str, Any] | None = None) -> Groups:
    """All that is stored of a result, in its own file or as a frame of a series."""
    require_fitting_sector(result.scan.sector, result.labels.shape)
    dataset = _as_dataset(result).assign_attrs({VIEW_ATTRIBUTE: json.dumps(view)} if view else {})
    return {"": dataset, "trace": _described_trace(result.trace)}


def result_from(groups: Groups) -> Restoration:
    """The inverse of `result_groups`."""
    return _from_dataset(groups[""], groups["trace"])


def load_result(path: FilePath) -> Restoration:
    """Read a restoration that `save_result` wrote. It has no chains' state, so it cannot be resumed."""
    with reading(path) as file:
        _check_format(file)
        require_readable_text(file)
        with xr.open_dataset(file, engine="h5netcdf") as dataset:
            check_loaded_bytes(dataset.nbytes)
            return _from_dataset(dataset, xr.load_dataset(file, group="trace", engine="h5netcdf"))


def saved_view(path: FilePath) -> dict[str, Any]:
    """What the viewer noted about the layers of a result that was saved from it; else nothing."""
    with reading(path) as file, h5py.File(file, "r") as stored:
        return dict(json.loads(text_attribute(stored, VIEW_ATTRIBUTE) or "{}"))


def is_result_file(path: FilePath) -> bool:
    """Whether ``path`` is a result file, of this format version or another."""
    try:
        return _format_name(as_path(path)) == FORMAT_NAME
    except Exception:  # h5py raises errors of several types on damaged files.
        return False


def named_values(result: Restoration) -> dict[str, Array]:
    """The result's numbers under the names of `VARIABLES`, without those that are unknown."""
    values = {
        **{name: getattr(result, name) for name in (*PLAIN_ARRAYS, *OPTIONAL_ARRAYS)},
        **{name: getattr(result, name) for name in ("noise_variance", "beta", "sweeps", "progress")},
        **{name: getattr(result.scan, name) for name in SCAN_FACTS},
        **{name: getattr(result.preparation, name) for name in ("reference_row", *PREPARATION_ARRAYS)},
        "gain_db": result.scan.gain_db,
        "psf": result.psf.kernels,
        "psf_rows": result.psf.rows,
        "converged": np.int8(result.converged),
        "class_scores": list(result.class_scores.values()),
        "scan": result.scan.data,
        "edited": None if result.edited is None else result.edited.astype(np.uint8),
        **geometry_values(result.scan),
        **object_values(result.objects.values()),
    }
    return {name: _portable(np.asarray(value)) for name, value in values.items() if value is not None}


def named_texts(result: Restoration) -> dict[str, str]:
    """The rest of the result, as text. What has a structure is JSON."""
    structured = {
        "warnings": result.warnings,
        "settings": {name: value for name, value in asdict(result.settings).items() if name != "shared"},
        "shared": result.settings.shared,  # Apart, since an older reader refuses a setting that it does not know.
        "given": result.given,
        "preparation": result.preparation.steps,
        "scan_notes": result.scan.notes,
        **geometry_texts(result.scan),
    }
    texts = {name: json.dumps(value) for name, value in structured.items()}
    texts["objects"] = objects_text(result.objects.values())
    return {"sonobayes_version": result.sonobayes_version, "status": result.status, **texts}


def _portable(values: Array) -> Array:
    """In native byte order, and in single or double precision if inexact: NetCDF and MATLAB have no other."""
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
    if values.dtype.kind == "c":
        return values.astype(np.complex64 if values.itemsize <= 8 else np.complex128, copy=False)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _as_dataset(result: Restoration) -> xr.Dataset:
    variables = {}
    for name, values in named_values(result).items():
        axes, units, description = VARIABLES[name]
        axes = axes if values.ndim else ()
        if np.iscomplexobj(values):
            axes, values = (*axes, PARTS), np.stack([values.real, values.imag], axis=-1)
            description += " (real and imaginary parts)"
        variables[name] = (axes, values, {"units": units, "long_name": description})
    coordinates = {
        "label": ("label", class_numbers(result), {"units": "1", "long_name": "Number of the class"}),
        "candidate": (
            "candidate",
            np.array(list(result.class_scores), int),
            {"units": "1", "long_name": "Candidate number of classes"},
        ),
    }
    version = FORMAT_VERSION if "line_start_mm" in variables else 2  # The oldest whose readers get it right.
    attributes = {"format": FORMAT_NAME, "format_version": version, **named_texts(result)}
    return xr.Dataset(variables, coordinates, attributes)


def _described_trace(trace: xr.Dataset) -> xr.Dataset:
    described = trace.copy().drop_encoding()
    for name in set(map(str, trace.data_vars)) & set(VARIABLES):
        _, units, description = VARIABLES[name]
        described[name].attrs = {"units": units, "long_name": f"Draws: {description}", **trace[name].attrs}
    return described


def _format_name(file: Path) -> str:
    if not h5py.is_hdf5(file):
        return ""
    with h5py.File(file, "r") as stored:
        return text_attribute(stored, "format")


def _check_format(file: Path) -> None:
    if (name := _format_name(file)) == SERIES_FORMAT_NAME:
        raise InputError("It holds a series, not one result. Open it with load_series, or give --frame.")
    if name != FORMAT_NAME:
        raise InputError(
            "It is not a SonoBayes result file. Give one that `sonobayes run` or save_result wrote."
        )
    with h5py.File(file, "r") as stored:
        require_known_version(stored.attrs["format_version"])


def require_known_version(stored: Any) -> None:
    if (version := np.asarray(stored).item()) > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, which is newer than the {FORMAT_VERSION} that SonoBayes "
            f"{__version__} reads. Upgrade SonoBayes."
        )


def _from_dataset(dataset: xr.Dataset, trace: xr.Dataset) -> Restoration:
    def array(name: str) -> Array:
        values = dataset[name].to_numpy()
        if PARTS not in dataset[name].dims:
            return values
        return np.ascontiguousarray(values).view(np.result_type(values, np.complex64))[..., 0]

    def plain(name: str) -> Any:
        value = array(name).tolist() if name in dataset else None
        return tuple(value) if isinstance(value, list) else value

    def optional(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: array(name) for name in names if name in dataset}

    def parsed(name: str) -> Any:
        return json.loads(dataset.attrs[name])

    settings = parsed("settings") | {"shared": json.loads(dataset.attrs.get("shared", "[]"))}
    prepared = optional(PREPARATION_ARRAYS) | {"reference_row": plain("reference_row")}
    facts = {name: plain(name) for name in (*SCAN_FACTS, "origin_mm", "gain_db")}
    scan = with_saved_geometry(Scan(array("scan"), **facts, notes=tuple(parsed("scan_notes"))), dataset)
    return Restoration(
        **{name: array(name) for name in PLAIN_ARRAYS},
        **optional(OPTIONAL_ARRAYS),
        edited=array("edited") != 0 if "edited" in dataset else None,
        noise_variance=plain("noise_variance"),
        psf=Psf(array("psf"), plain("psf_rows")),
        beta=plain("beta"),
        trace=trace,
        converged=bool(plain("converged")),
        status=dataset.attrs["status"],
        warnings=tuple(parsed("warnings")),
        scan=scan,
        settings=Settings(**{**settings, "prepare": PreparationSteps(**settings["prepare"])}),
        preparation=Preparation(parsed("preparation"), **prepared),
        class_scores=dict(zip(plain("candidate"), plain("class_scores"), strict=True)),
        sweeps=plain("sweeps"),
        progress=plain("progress"),
        given=json.loads(dataset.attrs.get("given", "{}")),
        sonobayes_version=dataset.attrs["sonobayes_version"],
        objects={},
    ).with_objects(*stored_objects(dataset.attrs.get("objects", "[]"), dataset))
