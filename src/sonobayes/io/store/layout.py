"""A `Restoration` as named variables and attributes, and back: all but the chains' state."""

import json
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Note, kind_of
from sonobayes.core.measure.class_summary import class_numbers
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Preparation, Restoration
from sonobayes.core.scan import Scan, require_fitting_sector
from sonobayes.core.settings import PreparationSteps, Settings
from sonobayes.io.store.geometry import (
    GEOMETRY_VARIABLES,
    geometry_texts,
    geometry_values,
    with_saved_geometry,
)
from sonobayes.io.store.netcdf import Groups
from sonobayes.io.store.objects import (
    OBJECT_VARIABLES,
    as_tuples,
    object_values,
    objects_text,
    stored_objects,
)

RESULT_FORMAT = "sonobayes result"
SERIES_FORMAT = "sonobayes series"
FORMAT_VERSION = 4
VIEW_ATTRIBUTE = "napari_layers"
IMAGE = ("depth", "line")
SCAN_UNITS = "scan units"
# NetCDF has no complex type that MATLAB and xarray both read, so the parts lie along an axis of this name.
PARTS = "part"

# name: (axes, units, description)
VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "trf": (IMAGE, SCAN_UNITS, "Posterior mean of the tissue reflectivity function, given the labels"),
    "trf_std": (IMAGE, SCAN_UNITS, "Posterior standard deviation of the tissue reflectivity function"),
    "trf_draws": (("trf_draw", *IMAGE), SCAN_UNITS, "Posterior draws of the tissue reflectivity function"),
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
    "demodulation_frequency": ((), "Hz", "By how much IQ was shifted down; 0 if it keeps its carrier"),
    "first_depth_mm": ((), "mm", "Depth of the first row under the probe's face"),
    "sound_speed": ((), "m/s", "Speed of sound"),
    "gain_db": (("depth",), "dB", "Gain that the scanner is known to have applied at each row"),
    "gain": (IMAGE, "1", "The instrument's gain at each pixel, as a factor of amplitude"),
    "depth_gain": (("depth",), "1", "Level at each row, relative to the reference row"),
    "reference_row": ((), "pixel", "Row, from 0, at which class_std and noise_variance are stated"),
    "line_delays": (("line",), "pixel", "Samples by which each line was late"),
    **OBJECT_VARIABLES,
}
SCAN_FACTS = (
    "spacing_mm",
    "sampling_frequency",
    "center_frequency",
    "demodulation_frequency",
    "sound_speed",
    "first_depth_mm",
)
SCAN_LISTS = ("unknown", "flips")
SCAN_VARIABLES = frozenset({"scan", "gain_db", *SCAN_FACTS, *GEOMETRY_VARIABLES})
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
# Old files lack these. `migrations` makes up for the echogenicity.
OPTIONAL_ARRAYS = ("echogenicity", "echogenicity_std", "label_draws", "trf_draws")
PREPARATION_ARRAYS = ("depth_gain", "line_delays", "gain")


def result_groups(result: Restoration, view: dict[str, Any] | None = None) -> Groups:
    """All that is stored of a result, in its own file or as a frame of a series."""
    require_fitting_sector(result.scan.sector, result.labels.shape)
    dataset = _as_dataset(result).assign_attrs({VIEW_ATTRIBUTE: json.dumps(view)} if view else {})
    return {"": dataset, "trace": _described_trace(result.trace)}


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
    return {name: portable(np.asarray(value)) for name, value in values.items() if value is not None}


def named_texts(result: Restoration) -> dict[str, str]:
    """The rest of the result, as text. What has a structure is JSON."""
    structured = {
        "warnings": result.warnings,
        "settings": asdict(result.settings),
        "given": result.given,
        "preparation": result.preparation.steps,
        "scan_notes": result.scan.notes,
        "scan_note_kinds": [kind_of(note) for note in result.scan.notes],
        **{name: getattr(result.scan, name) for name in SCAN_LISTS},
        **geometry_texts(result.scan),
    }
    texts = {name: json.dumps(value) for name, value in structured.items()}
    texts["objects"] = objects_text(result.objects.values())
    return {"sonobayes_version": result.sonobayes_version, "status": result.status, **texts}


def portable(values: Array) -> Array:
    """In native byte order, and in single or double precision if inexact: NetCDF and MATLAB have no other."""
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
    if values.dtype.kind == "c":
        return values.astype(np.complex64 if values.itemsize <= 8 else np.complex128, copy=False)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def described(values: dict[str, Array]) -> dict[str, Any]:
    """Each array with its axes, units and description, as xarray takes them."""
    variables = {}
    for name, array in values.items():
        axes, units, description = VARIABLES[name]
        axes = axes if array.ndim else ()
        if np.iscomplexobj(array):
            axes, array = (*axes, PARTS), np.stack([array.real, array.imag], axis=-1)
            description += " (real and imaginary parts)"
        variables[name] = (axes, array, {"units": units, "long_name": description})
    return variables


def _as_dataset(result: Restoration) -> xr.Dataset:
    coordinates = {
        "label": ("label", class_numbers(result), {"units": "1", "long_name": "Number of the class"}),
        "candidate": (
            "candidate",
            np.array(list(result.class_scores), int),
            {"units": "1", "long_name": "Candidate number of classes"},
        ),
    }
    attributes = {"format": RESULT_FORMAT, "format_version": FORMAT_VERSION, **named_texts(result)}
    return xr.Dataset(described(named_values(result)), coordinates, attributes)


def _described_trace(trace: xr.Dataset) -> xr.Dataset:
    copy = trace.copy().drop_encoding()
    for name in set(map(str, trace.data_vars)) & set(VARIABLES):
        _, units, description = VARIABLES[name]
        copy[name].attrs = {"units": units, "long_name": f"Draws: {description}", **trace[name].attrs}
    return copy


def _array(dataset: xr.Dataset, name: str) -> Array:
    stored = dataset.variables[name]
    if PARTS not in stored.dims:
        return stored.values
    return np.ascontiguousarray(stored.values).view(np.result_type(stored.dtype, np.complex64))[..., 0]


def _plain(dataset: xr.Dataset, name: str) -> Any:
    return as_tuples(_array(dataset, name).tolist()) if name in dataset else None


def scan_from(dataset: xr.Dataset) -> Scan:
    """It needs only `SCAN_VARIABLES`."""
    facts = {name: _plain(dataset, name) for name in (*SCAN_FACTS, "origin_mm", "gain_db")}
    facts |= {name: tuple(json.loads(dataset.attrs[name])) for name in SCAN_LISTS}
    notes = tuple(map(Note, *(json.loads(dataset.attrs[name]) for name in ("scan_notes", "scan_note_kinds"))))
    return with_saved_geometry(Scan(_array(dataset, "scan"), **facts, notes=notes), dataset)


def result_from(dataset: xr.Dataset, trace: xr.Dataset) -> Restoration:
    """The inverse of `result_groups`."""
    array, plain = partial(_array, dataset), partial(_plain, dataset)

    def optional(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: array(name) for name in names if name in dataset}

    def parsed(name: str) -> Any:
        return json.loads(dataset.attrs[name])

    images: dict[str, Any] = {name: array(name) for name in PLAIN_ARRAYS}
    images |= dict.fromkeys(OPTIONAL_ARRAYS) | optional(OPTIONAL_ARRAYS)
    settings = parsed("settings")
    prepared = optional(PREPARATION_ARRAYS) | {"reference_row": plain("reference_row")}
    return Restoration(
        **images,
        edited=array("edited") != 0 if "edited" in dataset else None,
        noise_variance=plain("noise_variance"),
        psf=Psf(array("psf"), plain("psf_rows")),
        beta=plain("beta"),
        trace=trace,
        converged=bool(plain("converged")),
        status=dataset.attrs["status"],
        warnings=tuple(parsed("warnings")),
        scan=scan_from(dataset),
        settings=Settings(**{**settings, "prepare": PreparationSteps(**settings["prepare"])}),
        preparation=Preparation(parsed("preparation"), **prepared),
        class_scores=dict(zip(plain("candidate"), plain("class_scores"), strict=True)),
        sweeps=plain("sweeps"),
        progress=plain("progress"),
        given=parsed("given"),
        sonobayes_version=dataset.attrs["sonobayes_version"],
    ).with_objects(*stored_objects(dataset))
