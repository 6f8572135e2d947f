"""The ``metrics`` command."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from sonobayes.cli.describing import show_classes, summary
from sonobayes.cli.terminal import DONE, UNUSABLE, show, show_facts, tell
from sonobayes.core.arrays import Array
from sonobayes.core.chains import diagnostics
from sonobayes.core.errors import InputError
from sonobayes.core.measures import levels, metrics
from sonobayes.core.measures.class_summary import sampled_draws
from sonobayes.core.measures.scorecard import known_accuracy, true_classes
from sonobayes.core.restoration import Restoration
from sonobayes.io.result_file import load_result
from sonobayes.io.result_folder import result_files
from sonobayes.io.series_file import is_series_file, load_series
from sonobayes.io.truth_file import Truth, read_truth

TITLES = {
    "isnr": "ISNR (dB)",
    "nrmse": "NRMSE",
    "psnr": "PSNR (dB)",
    "mssim": "MSSIM",
    "overall_accuracy": "Overall accuracy",
    "resolution_gain": "Resolution gain",
    "cnr": "CNR, darkest to brightest class",
    "scan_cnr": "  in the scan",
    "gcnr": "gCNR, darkest to brightest class",
    "scan_gcnr": "  in the scan ",
    "psrf": "Largest PSRF (converged under 1.2)",
    "rank_rhat": "Largest rank-normalised R-hat",
    "effective_sample_size": "Least effective sample size",
}
Measures = dict[str, Callable[[], float]]


def show_metrics(paths: list[Path], truth_file: Path | None, as_json: bool) -> int:
    """Of several results, one that cannot be scored is reported, and the others go on."""
    frames = [(file, frame) for file in result_files(paths) for frame in _frames_of(file)]
    is_one, reports = len(paths) == 1 and not paths[0].is_dir() and frames[0][1] is None, []
    for file, frame in frames:
        title = str(file) if frame is None else f"{file}, frame {frame}"
        try:
            result = load_result(file) if frame is None else load_series(file)[frame]
            truth = read_truth(truth_file, result.trf.shape) if truth_file else Truth(None, None)
            scores = score(result, truth)
        except InputError as error:
            if is_one:
                raise
            tell(f"Error: {title} was left out. {error}")
            continue
        reports.append(
            {"file": str(file)} | ({} if frame is None else {"frame": frame}) | _report(result, scores)
        )
        if not as_json:
            show(f"{title}: {summary(result)}")
            show_scores(scores)
            show_classes(result)
            for warning in result.warnings:
                tell(f"Warning: {warning}")
    if as_json:
        show(json.dumps(reports[0] if is_one else reports, indent=2))
    return DONE if len(reports) == len(frames) else UNUSABLE


def _frames_of(file: Path) -> list[int | None]:
    return [*(load_series(file) if is_series_file(file) else ())] or [None]


def _report(result: Restoration, scores: dict[str, float]) -> dict[str, object]:
    return {
        **{name: value if math.isfinite(value) else None for name, value in scores.items()},
        **{name: getattr(result, name).tolist() for name in ("class_shape", "class_std", "class_scale")},
        **{
            name: getattr(result, name)
            for name in ("noise_variance", "converged", "status", "sweeps", "warnings")
        },
    }


def score(result: Restoration, truth: Truth) -> dict[str, float]:
    """The measures that are defined for this result, under the names of `TITLES`."""
    scores = {}
    if truth.trf is not None:
        scores["isnr"] = metrics.isnr(truth.trf, result.scan, result.trf)
        scores |= {name: getattr(metrics, name)(truth.trf, result.trf) for name in ("nrmse", "psnr", "mssim")}
    true_labels = None if truth.labels is None else true_classes(truth.labels)
    if true_labels is not None and true_labels.any():
        scores["overall_accuracy"] = known_accuracy(true_labels, result.labels)
    measures: Measures = {
        "resolution_gain": partial(metrics.resolution_gain, result.scan, result.trf),
        **_contrasts(result, true_labels),
        **_mixing(result),
    }
    for name, measure in measures.items():
        with suppress(InputError):  # For instance, one chain has no PSRF.
            scores[name] = measure()
    return scores


def show_scores(scores: dict[str, float]) -> None:
    show_facts({TITLES[name]: value for name, value in scores.items()})


def _contrasts(result: Restoration, true_labels: Array | None) -> Measures:
    """Between the classes that are darkest and brightest in the scan: the true ones, if they are known."""
    labels = result.labels if true_labels is None else true_labels
    scan_bmode = levels.scan_bmode(result)
    masks = [labels == number for number in np.unique(labels) if number > 0]
    masks.sort(key=lambda mask: float(scan_bmode[mask].mean()))
    if len(masks) < 2:
        return {}
    return {
        f"{prefix}{measure.__name__}": partial(measure, image, masks[0], masks[-1])
        for measure in (metrics.cnr, metrics.gcnr)
        for prefix, image in (("", result.bmode), ("scan_", scan_bmode))
    }


def _mixing(result: Restoration) -> Measures:
    sampled = sampled_draws(result)
    if not sampled:
        return {}
    return {
        "psrf": lambda: max(map(diagnostics.psrf, sampled)),
        "rank_rhat": lambda: max(map(diagnostics.rank_rhat, sampled)),
        "effective_sample_size": lambda: min(map(diagnostics.effective_sample_size, sampled)),
    }
