"""A `Restoration` as named variables and attributes, and back: all but the chains' state."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Note, kind_of
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.geometry.voxels import Voxels
from sonobayes.core.measure.class_summary import class_numbers
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Preparation, Restoration
from sonobayes.core.scan import Scan, require_fitting_sector
from sonobayes.core.settings import PreparationSteps, Settings
from sonobayes.io.limits import check_frames
from sonobayes.io.store.netcdf import Groups
from sonobayes.io.store.objects import as_tuples, object_values, objects_text, stored_objects

RESULT_FORMAT = "sonobayes result"
SERIES_FORMAT = "sonobayes series"
FORMAT_VERSION = 4
VIEW_ATTRIBUTE = "napari_layers"
IMAGE, OUTLINES = ("depth", "line"), ("outline", "depth", "line")
SCAN_UNITS = "scan units"
# NetCDF has no complex type that MATLAB and xarray both read, so the parts lie along an axis of this name.
PARTS = "part"

# name: (axes, units, description). A field of a result, its scan or its preparation is stored if it is named here.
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
    "spacing_mm": (("axis",), "mm", "Size of a pixel along depth and across lines"),
    "origin_mm": (("axis",), "mm", "Position of the first sample along depth and across lines"),
    "sector_radius_mm": (("depth",), "mm", "Distance of each row from the apex of the fan"),
    "sector_angle": (("line",), "radian", "Angle of each line, from straight down and towards the right"),
    "line_start_mm": (("line", "axis"), "mm", "Depth and lateral position of each line's first sample"),
    "frame_time_s": ((), "s", "When the frame was taken, from the first of its loop"),
    "slice_mm": ((), "mm", "Distance between the slices of the frame's volume"),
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
    "outline_probability": (OUTLINES, "1", "Probability of lying in each outline; over 0.5 in its mask"),
    "outline_painted": (OUTLINES, "1", "Where the user's brush decided: 1 in, -1 out, or else 0"),
    "label": (("label",), "1", "Number of the class"),
    "candidate": (("candidate",), "1", "Candidate number of classes"),
}
SCAN_LISTS = ("unknown", "flips")


def result_groups(result: Restoration, view: dict[str, Any] | None = None) -> Groups:
    """All that is stored of a result, in its own file or as a frame of a series."""
    require_fitting_sector(result.scan.sector, result.labels.shape)
    attributes = {"format": RESULT_FORMAT, "format_version": FORMAT_VERSION, **named_texts(result)}
    attributes |= {VIEW_ATTRIBUTE: json.dumps(view)} if view else {}
    trace = result.trace.copy().drop_encoding()
    for name in set(map(str, trace.data_vars)) & set(VARIABLES):
        _, units, description = VARIABLES[name]
        trace[name].attrs = {"units": units, "long_name": f"Draws: {description}", **trace[name].attrs}
    return {"": as_dataset(named_values(result), attributes), "trace": trace}


def named_values(result: Restoration) -> dict[str, Array]:
    """The result's numbers under the names of `VARIABLES`, without those that are unknown."""
    scan, times = result.scan, result.scan.frame_times_s or ()
    values = {
        name: getattr(part, name) for part in (result, scan, result.preparation) for name in _stored(part)
    }
    values |= {
        "scan": scan.data,
        "frame_time_s": times[0] if len(times) == 1 else None,
        "psf": result.psf.kernels,
        "psf_rows": result.psf.rows,
        "converged": np.int8(result.converged),
        "label": class_numbers(result),
        "candidate": np.array(list(result.class_scores), int),
        "class_scores": list(result.class_scores.values()),
        "edited": None if result.edited is None else result.edited.astype(np.uint8),
        **object_values(result.objects.values()),
    }
    if scan.sector:  # A fan has no one spacing, and another program would draw a rectangle from it.
        values |= {"spacing_mm": None, "origin_mm": None, **_fan_axes(scan.sector)}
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
        **{name: asdict(part) for name in ("sector", "voxels") if (part := getattr(result.scan, name))},
    }
    texts = {name: json.dumps(value) for name, value in structured.items()}
    texts["objects"] = objects_text(result.objects.values())
    return {"sonobayes_version": result.sonobayes_version, "status": result.status, **texts}


def portable(values: Array) -> Array:
    """The values in native byte order, and floats in single or double precision: NetCDF and MATLAB have no other."""
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
    if values.dtype.kind == "c":
        return values.astype(np.complex64 if values.itemsize <= 8 else np.complex128, copy=False)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def as_dataset(values: dict[str, Array], attributes: dict[str, Any]) -> xr.Dataset:
    """Each array with its axes, units and description."""
    variables = {}
    for name, array in values.items():
        axes, units, description = VARIABLES[name]
        axes = axes if array.ndim else ()
        if np.iscomplexobj(array):
            axes, array = (*axes, PARTS), np.stack([array.real, array.imag], axis=-1)
            description += " (real and imaginary parts)"
        variables[name] = (axes, array, {"units": units, "long_name": description})
    return xr.Dataset(variables, attrs=attributes)


def scan_from(dataset: xr.Dataset) -> Scan:
    """The stored scan. It can be read without any of the result's images."""
    parsed = {name: json.loads(dataset.attrs.get(name, "null")) for name in (*SCAN_LISTS, "sector", "voxels")}
    notes = (json.loads(dataset.attrs[name]) for name in ("scan_notes", "scan_note_kinds"))
    scan = Scan(
        _value(dataset, "scan"),
        **_fields_in(dataset, Scan),
        unknown=tuple(parsed["unknown"]),
        flips=tuple(parsed["flips"]),
        notes=tuple(map(Note, *notes)),
        sector=parsed["sector"] and _sector(parsed["sector"]),
        voxels=parsed["voxels"] and Voxels(**parsed["voxels"]),
        frame_times_s=(_value(dataset, "frame_time_s"),) if "frame_time_s" in dataset else None,
    )
    require_fitting_sector(scan.sector, scan.data.shape)
    return scan


def result_from(dataset: xr.Dataset, trace: xr.Dataset) -> Restoration:
    """The inverse of `result_groups`. `migrations` makes up for an echogenicity that is absent."""
    texts, values = dataset.attrs, _fields_in(dataset, Restoration)
    scores = zip(dataset["candidate"].values.tolist(), values["class_scores"].tolist(), strict=True)
    values |= {
        **{name: values.get(name) for name in ("echogenicity", "echogenicity_std")},
        "scan": scan_from(dataset),
        "psf": Psf(values["psf"], tuple(dataset["psf_rows"].values.tolist())),
        "converged": bool(values["converged"]),
        "class_scores": dict(scores),
        "edited": values["edited"] != 0 if "edited" in values else None,
    }
    return Restoration(
        **values,
        trace=trace,
        status=texts["status"],
        warnings=tuple(json.loads(texts["warnings"])),
        settings=settings_from(json.loads(texts["settings"])),
        preparation=Preparation(json.loads(texts["preparation"]), **_fields_in(dataset, Preparation)),
        given=json.loads(texts["given"]),
        sonobayes_version=texts["sonobayes_version"],
    ).with_objects(*stored_objects(dataset))


def settings_from(stored: dict[str, Any]) -> Settings:
    others = {name: value for name, value in stored.items() if name != "prepare"}
    return Settings(**others, prepare=PreparationSteps(**stored["prepare"]))


def _stored(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.name in VARIABLES]


def _fields_in(dataset: xr.Dataset, kind: type) -> dict[str, Any]:
    return {name: _value(dataset, name) for name in _stored(kind) if name in dataset}


def _value(dataset: xr.Dataset, name: str) -> Any:
    """An array, or plain numbers for a scalar or a pair."""
    stored = dataset.variables[name]
    if PARTS in stored.dims:
        return np.ascontiguousarray(stored.values).view(np.result_type(stored.dtype, np.complex64))[..., 0]
    return as_tuples(stored.values.tolist()) if set(stored.dims) <= {"axis", "direction"} else stored.values


def _fan_axes(sector: Sector) -> dict[str, Array]:
    if sector.line_starts:
        lines = np.array(sector.line_starts)[: sector.shape[1]]
        return {"line_start_mm": lines[:, :2], "sector_angle": lines[:, 2]}
    return {
        "sector_radius_mm": sector.radius_mm + sector.depth_step_mm * np.arange(sector.shape[0]),
        "sector_angle": sector.first_angle + sector.angle_step * np.arange(sector.shape[1]),
    }


def _sector(stored: dict[str, Any]) -> Sector:
    check_frames(1, tuple(stored["shape"]))
    whole = stored.pop("whole")
    return Sector(**stored, whole=whole and _sector(whole))
