"""Each class's area and parameters, with credible intervals."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.model import ggd
from sonobayes.core.restoration import Restoration

CREDIBILITY = 0.95


@dataclass(frozen=True)
class Interval:
    """An estimate and the central 95% of its draws, which are NaN before there are any."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class ClassSummary:
    """One class: its number, its share of the labelled area, that area if known, and its ξ, spread and γ."""

    label: int
    share: float
    area_mm2: float | None
    shape: Interval
    std: Interval
    scale: Interval


def class_numbers(result: Restoration) -> list[int]:
    """The number that each class has in ``result.labels``."""
    if "label" in result.trace.coords:
        return [int(label) for label in result.trace["label"].values]
    return list(range(1, len(result.class_std) + 1))


def summarise_classes(result: Restoration, pixel_mm2: Array | None = None) -> list[ClassSummary]:
    """A summary of each class. ``pixel_mm2`` is a pixel's area at each row, if not the scan's own."""
    if pixel_mm2 is None and result.scan.spacing_mm:
        pixel_mm2 = np.prod(result.scan.spacing_mm, keepdims=True)
    weights = np.broadcast_to(1.0 if pixel_mm2 is None else pixel_mm2[:, None], result.labels.shape)
    count = len(result.class_std)
    shapes, stds = (
        result.trace[name].transpose("chain", "draw", "label").values.reshape(-1, count)
        for name in ("class_shape", "class_std")
    )
    scales = ggd.scale_from_std(shapes, stds, 2 if np.iscomplexobj(result.trf) else 1)
    labels = class_numbers(result)
    areas = [float(weights[result.labels == label].sum()) for label in labels]
    return [
        ClassSummary(
            label,
            area / (sum(areas) or 1),
            None if pixel_mm2 is None else area,
            _interval(result.class_shape[index], shapes[:, index]),
            _interval(result.class_std[index], stds[:, index]),
            _interval(result.class_scale[index], scales[:, index]),
        )
        for index, (label, area) in enumerate(zip(labels, areas, strict=True))
    ]


def _interval(value: float, draws: Array) -> Interval:
    tail = (1 - CREDIBILITY) / 2
    low, high = np.quantile(draws, [tail, 1 - tail]) if draws.size else (np.nan, np.nan)
    return Interval(float(value), float(low), float(high))
