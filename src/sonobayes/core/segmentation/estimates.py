"""From a run's chains to a `Restoration` on the scan's grid and in its units."""

import numpy as np
import xarray as xr

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.chains.pooling import Pool, most_likely
from sonobayes.core.measures.envelope import trf_bmode
from sonobayes.core.model import blur, ggd
from sonobayes.core.restoration import Preparation, Restoration, Status
from sonobayes.core.segmentation.scene import Scene
from sonobayes.core.segmentation.work import Work

# A class with less of the scan than this is called empty.
EMPTY_SHARE = 1e-3
WIENER_WEIGHT = 0.01  # Of the PSF's peak power: for the chains' start and the first picture.
NOT_SAMPLED = "The TRF was not sampled yet: it is a Wiener estimate."


def restoration(
    work: Work, status: Status, traced: Ensemble, pooled: Pool, images: tuple[Array, Array, Array],
    failures: list[str], record: Preparation, sweeps: int, progress: float,
) -> Restoration:  # fmt: skip
    """The estimates so far. ``images`` are the label probabilities, the TRF and its standard deviation."""
    scene, classes, (probability, trf, trf_std) = work.scene, work.classes, images
    unit, dimensions = scene.unit / scene.psf_gain, 1 if scene.is_real else 2
    labels = (most_likely(probability) + np.uint8(1)) * scene.has_data
    trace = _trace(pooled.trace, classes, unit, scene.unit)
    shape, std = (trace[name].values.mean(axis=(0, 1)) for name in ("class_shape", "class_std"))
    along, across = traced.chains[0].tuning.beta
    trf = trf * scene.has_data
    level, spread = _class_levels(probability, std, trf * unit)
    draws = np.stack([traced.target.images(chain.draw)[0] for chain in traced.chains])
    ranks = np.argsort(traced.orders(), axis=1).astype(np.uint8) + np.uint8(1)
    draws = np.stack([rank[draw].reshape(draw.shape[-2:]) for rank, draw in zip(ranks, draws, strict=True)])
    return Restoration(
        trf=_in_units(trf, unit),
        trf_std=_in_units(trf_std * scene.has_data, unit),
        labels=labels,
        label_probability=probability * scene.has_data,
        bmode=trf_bmode(trf),
        class_shape=shape,
        class_std=std,
        class_scale=ggd.scale_from_std(shape, std, dimensions),
        noise_variance=float(trace["noise_variance"].values.mean()),
        psf=scene.psf,
        beta=along if along == across else (along, across),
        trace=trace,
        converged=not failures,
        status=status,
        warnings=(
            *scene.warnings,
            *([] if status == "running" else failures + _empty_classes(labels, classes)),
        ),
        scan=work.scan,
        settings=work.settings,
        preparation=record,
        class_scores=dict(work.class_scores) if work.settings.classes == "auto" else {},
        sweeps=sweeps,
        progress=progress,
        echogenicity=level,
        echogenicity_std=spread,
        label_draws=draws,
    )


def _class_levels(probability: Array, std: Array, trf: Array) -> tuple[Array, Array]:
    decibels = (20 * np.log10(std / np.quantile(np.abs(trf), 0.999))).astype(np.float32)[:, None, None]
    level = np.sum(probability * decibels, axis=0)
    return level, np.sqrt(np.sum(probability * (decibels - level) ** 2, axis=0))


def first_trf(work: Work, coarse: Pool, probability: Array) -> tuple[Array, Array]:
    """A Wiener estimate and its standard deviation."""
    stds = coarse.trace[..., len(probability) : 2 * len(probability)].mean(axis=(0, 1)).astype(np.float32)
    trf, hidden = _wiener(work.scene)
    return trf, hidden * stds[most_likely(probability)]


def _wiener(scene: Scene) -> tuple[Array, float]:
    """A Wiener estimate, and the share of a white TRF's standard deviation that it leaves unknown."""
    transfers, weight = scene.transfers(real=scene.is_real), WIENER_WEIGHT
    hidden = float(np.sqrt(np.mean(weight / (np.abs(transfers) ** 2 + weight))))
    return scene.tiling.blend(blur.wiener(scene.tiles(), transfers, weight)), hidden


def _in_units(image: Array, unit: float) -> Array:
    """Single precision, unless the scan's units are so extreme that its squares would not fit in it."""
    return image * (np.float32(unit) if 1e-12 < unit < 1e12 else np.float64(unit))


def _trace(draws: Array, classes: int, trf_unit: float, scan_unit: float) -> xr.Dataset:
    by_class = ("chain", "draw", "label")
    variables = {
        "class_shape": (by_class, draws[..., :classes]),
        "class_std": (by_class, draws[..., classes : 2 * classes] * trf_unit),
        "noise_variance": (by_class[:2], draws[..., 2 * classes] * scan_unit * scan_unit),
    }
    chains, length = draws.shape[:2]
    return xr.Dataset(
        variables, {"chain": np.arange(chains), "draw": np.arange(length), "label": np.arange(classes) + 1}
    )


def _empty_classes(labels: Array, classes: int) -> list[str]:
    counts = np.bincount(labels.reshape(-1), minlength=classes + 1)[1:]
    return [
        f"Class {label + 1} is empty or nearly so, and its figures mean little. Fewer classes may fit better."
        for label in np.flatnonzero(counts < EMPTY_SHARE * counts.sum())
    ]
