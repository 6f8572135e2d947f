"""The picture and the labels against known truth, with default settings, no PSF and no number of classes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from common import Bench, table
from scipy import optimize
from tools import fidelity, patients, rivals

from sonobayes import Restoration, metrics
from sonobayes.phantoms import Phantom

PATIENTS = 24  # The first of those that are kept for reporting.
SURE = 0.99
HEADER = "Phantom", "Measure", "Mean", "Worst", "Rival"


@dataclass(frozen=True)
class Figure:
    """One measure of one scan. A yes or no is counted over the scans."""

    name: str
    ours: float | bool
    rival: float = np.nan
    more_is_better: bool = True


def picture(phantom: Phantom, result: Restoration) -> Iterator[Figure]:
    error, detail = rivals.best_picture(phantom.scan.data, phantom.level_db)
    ours = fidelity.level_error_db(result.echogenicity, phantom.level_db)
    yield Figure("level error, dB", ours, error, more_is_better=False)
    yield Figure("over the rival's", ours / error, more_is_better=False)
    if np.ptp(phantom.level_db) > 1:
        yield Figure("detail", fidelity.detail(result.echogenicity, phantom.level_db), detail)


def coverage(phantom: Phantom, result: Restoration) -> Iterator[Figure]:
    yield Figure("coverage", fidelity.covered(result.echogenicity, result.echogenicity_std, phantom.level_db))


def accuracy(phantom: Phantom, result: Restoration) -> Iterator[Figure]:
    truth = phantom.labels
    yield Figure("accuracy", *(metrics.overall_accuracy(truth, x) for x in _both_labels(phantom, result)))
    if (is_sure := result.label_probability.max(axis=0) >= SURE).any():
        wrong = np.mean((_renumbered(result.labels, truth) != truth)[is_sure])
        yield Figure("sure but wrong", wrong, more_is_better=False)


def lesions(phantom: Phantom, result: Restoration) -> Iterator[Figure]:
    background = np.bincount(phantom.labels.ravel()).argmax()
    overlaps = (fidelity.objects(x, phantom.labels, background) for x in _both_labels(phantom, result))
    yield Figure("lesions' Dice", *map(np.mean, overlaps))


def one_piece(phantom: Phantom, result: Restoration) -> Iterator[Figure]:
    shares = (fidelity.in_one_piece(x, phantom.labels == 2) for x in _both_labels(phantom, result))
    yield Figure("tissue in one piece", *shares)


def two_shapes(_: Phantom, result: Restoration) -> Iterator[Figure]:
    low, high = _shape_intervals(result)
    yield Figure("two classes, apart in ξ", bool(len(low) == 2 and low.max() > high.min()))


def contrasts(phantom: Phantom, result: Restoration) -> Iterator[Figure]:
    """Each true class stands for the found one that it overlaps most."""
    members = [phantom.labels == label for label in np.unique(phantom.labels)]
    found = [np.bincount(result.labels[each]).argmax() for each in members]
    draws = np.diff(20 * np.log10(result.trace["class_std"].sel(tissue=found).values))
    true = np.diff([np.median(phantom.level_db[each]) for each in members])
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
    yield Figure("contrast's error, dB", np.mean(abs(middle - true)), more_is_better=False)
    yield Figure("contrast within `trace`'s 95%", np.mean((low <= true) & (true <= high)))


def one_class(_: Phantom, result: Restoration) -> Iterator[Figure]:
    yield Figure("one class", len(result.class_std) == 1)
    yield Figure("ξ's interval reaches 1.8", bool(_shape_intervals(result)[1].min() >= 1.8))


def points(phantom: Phantom, result: Restoration) -> Iterator[Figure]:
    """The rival is the Wiener filter that resolves most."""
    rival = max(rivals.sharpened(phantom.scan.data), key=lambda x: fidelity.resolved(x, phantom.pairs).mean())
    both = result.bmode, rival
    yield Figure("pairs resolved", *(fidelity.resolved(x, phantom.pairs).mean() for x in both))
    yield Figure(
        "lone points split", *(fidelity.split(x, phantom.singles) for x in both), more_is_better=False
    )


def _both_labels(phantom: Phantom, result: Restoration) -> tuple[np.ndarray, np.ndarray]:
    return result.labels, rivals.plain_labels(phantom.scan.data)


def _renumbered(labels: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """By the best one-to-one matching with the true classes. A class that is left over becomes 0."""
    overlap = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(overlap, (labels, truth), 1)
    ours, theirs = optimize.linear_sum_assignment(-overlap[1:, 1:])
    numbers = np.zeros(len(overlap), int)
    numbers[ours + 1] = theirs + 1
    return numbers[labels]


def _shape_intervals(result: Restoration) -> np.ndarray:
    return np.quantile(result.trace["class_shape"].values, [0.025, 0.975], axis=(0, 1))


MEASURES = {
    "anatomy": (picture, coverage, accuracy),
    "uniform": (picture, one_class),
    "pairs": (points,),
    "lesions": (lesions, coverage, contrasts),
    "needle": (lesions,),
    "inclusion": (lesions,),
    "uneven": (one_piece, lesions, coverage),
    "layers": (accuracy,),
    "texture": (two_shapes, coverage, accuracy),
}
SPENT_SEEDS = {"pairs": 8, "uniform": 8}  # Constants were chosen on so many, which are therefore passed over.
CALIBRATED = ("anatomy", "lesions", "uneven", "layers", "texture")


def _summary(scans: list[list[Figure]], converged: list[bool]) -> dict[str, tuple]:
    """Each measure's mean, its worst, and the rival's mean. Convergence is listed only if some run lacks it."""
    by_name, summary = defaultdict(list), {}
    for figure in (figure for figures in scans for figure in figures):
        by_name[figure.name].append(figure)
    for name, figures in by_name.items():
        ours, rival = [figure.ours for figure in figures], np.mean([figure.rival for figure in figures])
        if isinstance(ours[0], bool):
            summary[name] = f"{sum(ours)} of {len(ours)}", None, None
        else:
            worst = min(ours) if figures[0].more_is_better else max(ours)
            summary[name] = np.mean(ours), worst, None if np.isnan(rival) else rival
    if not all(converged):
        summary["converged"] = f"{sum(converged)} of {len(converged)}", None, None
    return summary


def scene_summary(bench: Bench, name: str) -> dict[str, tuple]:
    scans, cases, converged = [], [], []
    for seed in bench.seeds():
        phantom, result = bench.phantom(name, seed + SPENT_SEEDS.get(name, 0))
        scans.append([figure for measure in MEASURES[name] for figure in measure(phantom, result)])
        converged.append(result.converged)
        cases.append((result.label_probability, phantom.labels))
    summary = _summary(scans, converged)
    if name in CALIBRATED:
        worst = max(fidelity.overconfidence([case]) for case in cases)
        summary["overconfidence"] = fidelity.overconfidence(cases), worst, None
    return summary


def patient_summary(bench: Bench) -> dict[str, tuple]:
    scans, converged = [], []
    for patient in bench.some(patients.reporting()[:PATIENTS]):
        phantom = bench.once(patients.make, patient)
        result = bench.restore(phantom.scan, seed=patient.case)
        both = _both_labels(phantom, result)
        dice = (fidelity.objects(x, phantom.labels, patients.BACKGROUND).mean() for x in both)
        scans.append([*picture(phantom, result), *coverage(phantom, result), Figure("lesion's Dice", *dice)])
        converged.append(result.converged)
    return _summary(scans, converged)


def _table(summaries: dict[str, dict[str, tuple]]) -> str:
    rows = []
    for title, summary in summaries.items():
        rows += [(None if at else title, name, *cells) for at, (name, cells) in enumerate(summary.items())]
    return table(HEADER, rows)


def scenes(bench: Bench) -> str:
    return _table({f"`{name}`": bench.once(scene_summary, bench, name) for name in MEASURES})


def breast(bench: Bench) -> str:
    return _table({"Patients": bench.once(patient_summary, bench)})
