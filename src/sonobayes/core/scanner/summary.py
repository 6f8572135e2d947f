"""The parts of a `Restoration` that follow from the labels' chains alone, under either model."""

from typing import Any

import numpy as np
import xarray as xr

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.chains.pooling import Pool, most_likely
from sonobayes.core.model import ggd
from sonobayes.core.restoration import Restoration, Status

EMPTY_SHARE = 5e-4  # A class with less of the scan than this is called empty.


def restoration(
    work: Any, status: Status, chains: Ensemble, trace: xr.Dataset, probability: Array,
    warnings: tuple[str, ...], failures: list[str], **fields: Any,
) -> Restoration:  # fmt: skip
    """A restoration with the model's own ``fields``. Where no class has any ``probability`` there are no data."""
    labels = (most_likely(probability) + np.uint8(1)) * probability.any(axis=0)
    shape, std = (trace[name].values.mean(axis=(0, 1)) for name in ("class_shape", "class_std"))
    along, across = chains.chains[0].tuning.beta
    return Restoration(
        labels=labels,
        label_probability=probability,
        class_shape=shape,
        class_std=std,
        class_scale=ggd.scale_from_std(shape, std, 2 if np.iscomplexobj(work.scan.data) else 1),
        noise_variance=float(trace["noise_variance"].values.mean()),
        psf=work.psf,
        beta=along if along == across else (along, across),
        trace=trace,
        converged=not failures,
        status=status,
        warnings=(*warnings, *([] if status == "running" else failures + _empty_classes(labels, len(shape)))),
        scan=work.scan,
        settings=work.settings,
        class_scores=dict(work.class_scores) if work.settings.classes == "auto" else {},
        **fields,
    )


def trace(pooled: Pool, trf_unit: float, scan_unit: float) -> xr.Dataset:
    """The kept draws, in the user's units."""
    by_class, draws, classes = ("chain", "draw", "label"), pooled.trace, len(pooled.probability)
    variables = {
        "class_shape": (by_class, draws[..., :classes]),
        "class_std": (by_class, draws[..., classes : 2 * classes] * trf_unit),
        "noise_variance": (by_class[:2], draws[..., 2 * classes] * scan_unit * scan_unit),
    }
    chains, length = draws.shape[:2]
    return xr.Dataset(
        variables, {"chain": np.arange(chains), "draw": np.arange(length), "label": np.arange(classes) + 1}
    )


def in_units(image: Array, unit: float) -> Array:
    """Single precision, unless the scan's units are so extreme that its squares would not fit in it."""
    return image * (np.float32(unit) if 1e-12 < unit < 1e12 else np.float64(unit))


def _empty_classes(labels: Array, classes: int) -> list[str]:
    counts = np.bincount(labels.reshape(-1), minlength=classes + 1)[1:]
    return [
        f"Class {label + 1} is empty or nearly so, and its figures mean little. Fewer classes may fit better."
        for label in np.flatnonzero(counts < EMPTY_SHARE * counts.sum())
    ]
