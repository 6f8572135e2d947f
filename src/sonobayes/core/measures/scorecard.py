"""The measures of several images of one scan, each of which may cover only a part of it."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measures import envelope, metrics, regions


@dataclass(frozen=True, eq=False)
class Scorecard:
    """One image's B-mode, the part of the scan that it covers, and its measures by name."""

    bmode: Array
    window: regions.Window
    scores: dict[str, float]

    def contrast(self, first: Array, second: Array) -> dict[str, float]:
        """CNR and gCNR between two masks of the scan; nothing unless the image covers both in full."""
        parts = first[self.window], second[self.window]
        if parts[0].sum() < first.sum() or parts[1].sum() < second.sum():
            return {}
        return {"CNR": metrics.cnr(self.bmode, *parts), "gCNR": metrics.gcnr(self.bmode, *parts)}

    def profile(self, points: Array) -> Array:
        """The B-mode at (row, line) points of the scan; NaN where the image does not reach."""
        return regions.linear_values(self.bmode, points - [part.start for part in self.window])


def score_scan(observed: Array, true_trf: Array | None = None) -> Scorecard:
    """The scan itself, as the estimate that every other must beat."""
    scores = {"Resolution gain": 1.0} | _errors(true_trf, observed, observed)
    return Scorecard(envelope.bmode(observed), regions.window_at((0, 0), observed.shape), scores)


def score_estimate(
    observed: Array,
    trf: Array,
    *,
    corner: tuple[int, ...] = (0, 0),
    labels: Array | None = None,
    true_trf: Array | None = None,
    true_labels: Array | None = None,
) -> Scorecard:
    """An estimate whose first pixel is the scan's ``corner``."""
    window = regions.window_at(corner, trf.shape)
    scores = {"Resolution gain": metrics.resolution_gain(observed[window], trf)}
    scores |= _errors(None if true_trf is None else true_trf[window], observed[window], trf)
    if labels is not None and true_labels is not None and (truth := true_classes(true_labels)[window]).any():
        scores["Accuracy"] = known_accuracy(truth, labels)
    return Scorecard(envelope.trf_bmode(trf), window, scores)


def true_classes(true_labels: Array) -> Array:
    """True labels in which 0 means "not known". Only in a mask, which has one other value, is it a class."""
    values = np.unique(true_labels)
    return 1 + (true_labels != 0) if len(values) == 2 and 0 in values else true_labels


def known_accuracy(truth: Array, labels: Array) -> float:
    """The overall accuracy over the pixels whose true class is not 0."""
    return metrics.overall_accuracy(*(np.atleast_2d(image[truth != 0]) for image in (truth, labels)))


def _errors(truth: Array | None, observed: Array, estimate: Array) -> dict[str, float]:
    if truth is None:
        return {}
    return {
        "ISNR (dB)": metrics.isnr(truth, observed, estimate),
        "NRMSE": metrics.nrmse(truth, estimate),
        "PSNR (dB)": metrics.psnr(truth, estimate),
        "MSSIM": metrics.mssim(truth, estimate),
    }
