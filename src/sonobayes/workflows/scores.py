"""The scores of an estimate of the TRF, against the truth where that is known."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sonobayes import metrics
from sonobayes.core.arrays import Array
from sonobayes.core.chains import diagnostics
from sonobayes.core.echo import envelope
from sonobayes.core.errors import InputError
from sonobayes.core.geometry import pixels
from sonobayes.core.measure import levels
from sonobayes.core.measure.class_summary import sampled_draws
from sonobayes.core.metrics import BLACK_DB
from sonobayes.core.restoration import Restoration

TITLES = {
    "isnr": "ISNR (dB)",
    "nrmse": "NRMSE",
    "psnr": "PSNR (dB)",
    "mssim": "MSSIM",
    "overall_accuracy": "Overall accuracy",
    "level_error": "Level error (dB)",
    "scan_level_error": "Level error in the scan (dB)",
    "resolution_gain": "Resolution gain",
    "cnr": "CNR",
    "gcnr": "gCNR",
    "scan_cnr": "CNR in the scan",
    "scan_gcnr": "gCNR in the scan",
    "psrf": "Largest PSRF (converged under 1.2)",
    "rank_rhat": "Largest rank-normalised R-hat",
    "effective_sample_size": "Least effective sample size",
}


@dataclass(frozen=True, eq=False)
class Scorecard:
    """One image's B-mode, the block of the scan that it covers, and its scores under the names of `TITLES`."""

    bmode: Array
    window: pixels.Window
    scores: dict[str, float]

    @classmethod
    def of(
        cls,
        observed: Array,
        trf: Array | None = None,
        *,
        labels: Array | None = None,
        true_trf: Array | None = None,
        true_labels: Array | None = None,
        window: pixels.Window | None = None,
    ) -> "Scorecard":
        """Score an estimate of the TRF or, without one, the scan itself. All images lie on the scan's grid.

        Only the ``window`` counts: by default the block that has labels, or else all.
        """
        if window is None:
            has_labels = labels is not None and labels.any()
            window = pixels.bounding_window(np.asarray(labels) > 0) if has_labels else np.s_[0:, 0:]
        scan, scores = observed[window], {}
        estimate = scan if trf is None else trf[window]
        if true_trf is not None:
            scores["isnr"] = metrics.isnr(true_trf[window], scan, estimate)
            for error in (metrics.nrmse, metrics.psnr, metrics.mssim):
                scores[error.__name__] = error(true_trf[window], estimate)
        if labels is not None and true_labels is not None and (truth := _classes(true_labels)[window]).any():
            known = (np.atleast_2d(image[truth != 0]) for image in (truth, labels[window]))
            scores["overall_accuracy"] = metrics.overall_accuracy(*known)
        with suppress(InputError):  # An image without speckle has no gain.
            scores["resolution_gain"] = 1.0 if trf is None else metrics.resolution_gain(scan, estimate)
        return cls(envelope.bmode(scan) if trf is None else envelope.trf_bmode(estimate), window, scores)

    def level_error(self, true_level_db: Array | None, image: Array | None = None) -> dict[str, float]:
        """The level error of the B-mode, or of ``image`` in dB. It is left out if the true levels show no tissue."""
        if true_level_db is None or not (true_level_db[self.window] > BLACK_DB).any():
            return {}
        shown = self.bmode if image is None else image[self.window]
        return {"level_error": metrics.level_error(true_level_db[self.window], shown)}

    def contrast(self, first: Array, second: Array) -> dict[str, float]:
        """CNR and gCNR between two masks of the scan; nothing unless the image covers both in full."""
        parts = first[self.window], second[self.window]
        if parts[0].sum() < first.sum() or parts[1].sum() < second.sum():
            return {}
        return {"cnr": metrics.cnr(self.bmode, *parts), "gcnr": metrics.gcnr(self.bmode, *parts)}

    def profile(self, points: Array) -> Array:
        """The B-mode at (row, line) points of the scan; NaN where the image does not reach."""
        return pixels.linear_values(self.bmode, points - [part.start for part in self.window])


def result_scores(
    result: Restoration,
    true_trf: Array | None = None,
    true_labels: Array | None = None,
    true_level_db: Array | None = None,
) -> dict[str, float]:
    """The scores that are defined for a result. Contrast needs true labels, since its own would flatter it."""
    card = Scorecard.of(
        result.scan.data, result.trf, labels=result.labels, true_trf=true_trf, true_labels=true_labels
    )
    scores, scan_bmode = card.scores, levels.scan_bmode(result)
    for prefix, image in (("", result.echogenicity), ("scan_", scan_bmode)):
        scores |= {prefix + name: error for name, error in card.level_error(true_level_db, image).items()}
    truth = (result.labels > 0) * (0 if true_labels is None else _classes(true_labels))
    masks = [truth == number for number in np.setdiff1d(truth, [0])]
    masks.sort(key=lambda mask: float(scan_bmode[mask].mean()))
    if len(masks) > 1:
        for prefix, image in (("", result.bmode), ("scan_", scan_bmode)):
            for contrast in (metrics.cnr, metrics.gcnr):
                scores[prefix + contrast.__name__] = contrast(image, masks[0], masks[-1])
    mixing = {diagnostics.psrf: max, diagnostics.rank_rhat: max, diagnostics.effective_sample_size: min}
    if sampled := sampled_draws(result):
        for diagnostic, worst in mixing.items():
            with suppress(InputError):  # For instance, one chain has no PSRF.
                scores[diagnostic.__name__] = worst(map(diagnostic, sampled))
    return scores


def _classes(true_labels: Array) -> Array:
    """True labels in which 0 means "not known". In a binary mask, 0 is a class, and is renumbered."""
    values = np.unique(true_labels)
    return 1 + (true_labels != 0) if len(values) == 2 and 0 in values else true_labels
