"""Each class's area and parameters, with credible intervals."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.diagnostics import effective_sample_size
from sonobayes.core.model import ggd
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_areas_mm2

TAIL = 0.025  # The probability beyond each end of a 95% interval.
PARAMETERS = ("class_shape", "class_std", "class_scale")
# With fewer effective draws, each end of a 95% interval rests on two or three independent draws.
LEAST_EFFECTIVE_DRAWS = 100


@dataclass(frozen=True)
class Interval:
    """An estimate and the central 95% of its draws, which are NaN where the draws cannot tell.

    ``effective_draws`` is how many independent draws they are worth: successive ones resemble each other.
    """

    value: float
    low: float
    high: float
    effective_draws: float

    @property
    def caveat(self) -> str:
        """A warning to print beside an interval that rests on too few draws, or else an empty string."""
        if not self.low < self.high or self.effective_draws >= LEAST_EFFECTIVE_DRAWS:
            return ""
        return f"rough: {self.effective_draws:.0f} effective draws"


@dataclass(frozen=True)
class ClassSummary:
    """One class: its number, its share of the labelled area, that area if known, its mean level, ξ, spread and γ."""

    label: int
    share: float
    area_mm2: float | None
    level_db: float
    shape: Interval
    std: Interval
    scale: Interval


def class_numbers(result: Restoration) -> list[int]:
    """The number that each class has in ``result.labels``."""
    if (axis := result.trace["class_std"].dims[-1]) in result.trace.coords:
        return [int(label) for label in result.trace[axis].values]
    return list(range(1, len(result.class_std) + 1))


def sampled_draws(result: Restoration) -> list[Array]:
    """The draws of each quantity in the trace that was not held, as ``(chain, draw)``."""
    traces = [each.transpose(..., "chain", "draw").to_numpy() for each in result.trace.data_vars.values()]
    rows = (draws for trace in traces if trace.size for draws in trace.reshape(-1, *trace.shape[-2:]))
    return [draws for draws in rows if np.ptp(draws) > 0]


def summarise_classes(result: Restoration) -> list[ClassSummary]:
    """A summary of each class, and of any that the user has painted beside them."""
    is_sized = result.scan.spacing_mm is not None
    areas = pixel_areas_mm2(result.scan, result.labels.shape) if is_sized else np.ones(result.labels.shape)
    total, levels = float(areas[result.labels > 0].sum()), result.echogenicity
    draws = {name: result.trace[name].transpose(..., "chain", "draw").values for name in PARAMETERS[:2]}
    # On a real scan, clutter and the gain bias the scanner model's classes by more than their draws spread.
    draws = {
        name: each if result.settings.model == "paper" else each[..., :0] for name, each in draws.items()
    }
    dimensions = 2 if np.iscomplexobj(result.trf) else 1
    draws["class_scale"] = ggd.scale_from_std(draws["class_shape"], draws["class_std"], dimensions)
    intervals = {
        label: [_interval(getattr(result, name)[index], draws[name][index]) for name in PARAMETERS]
        for index, label in enumerate(class_numbers(result))
    }
    unknown = [Interval(np.nan, np.nan, np.nan, 0)] * len(PARAMETERS)
    summaries = []
    for label in sorted({*intervals, *np.unique(result.labels).tolist()} - {0}):
        members = result.labels == label
        area = float(areas[members].sum())
        level = float(levels[members].mean(dtype=float)) if members.any() else np.nan
        sizes = area / (total or 1), area if is_sized else None
        summaries.append(ClassSummary(label, *sizes, level, *intervals.get(label, unknown)))
    return summaries


def _interval(value: float, draws: Array) -> Interval:
    if not draws.size:
        return Interval(float(value), np.nan, np.nan, 0)
    low, high = np.quantile(draws, [TAIL, 1 - TAIL])
    effective = np.nan_to_num(effective_sample_size(draws), nan=len(draws))  # A short chain counts as one.
    return Interval(float(value), float(low), float(high), float(effective))
