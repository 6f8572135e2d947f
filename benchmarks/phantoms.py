"""The picture and the labels against known truth, with default settings, no PSF and no number of classes.

python benchmarks/phantoms.py [--seeds 200 201 ...] [SCENE ...]

It needs the phantoms' makers, the rivals and the patients of BrEaST, which the repository does not ship (see
common.py). `sample.py` measures the one phantom that it does ship.
"""

import sys
from collections import defaultdict

import numpy as np
from common import PATIENTS_FILE, command_line, hardware, load_tool, require, require_known, table
from scipy import optimize

import sonobayes

TOOLS = ("scenes", "patients", "fidelity", "rivals", "scores")
scenes, patients, fidelity, rivals, scores = map(load_tool, TOOLS)
PATIENTS = 24  # The first of those that are kept for reporting.
SURE = 0.99
WHITENINGS_DB = (12, 20, 28)

# Each measure is (name, whether more is better, ours, the rival's or None).


def labels_measures(phantom, result):
    truth, top = phantom["labels"], result.label_probability.max(axis=0)
    yield (
        "accuracy",
        True,
        *(scores.accuracy(x, truth) for x in (result.labels, rivals.plain_labels(phantom["rf"]))),
    )
    is_right, is_sure = _matched(result.labels, truth) == truth, top >= SURE
    if is_sure.any():
        yield "wrong among the sure pixels", False, 1 - is_right[is_sure].mean(), None


def _matched(labels, truth):
    overlap = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(overlap, (labels, truth), 1)
    ours, theirs = optimize.linear_sum_assignment(-overlap[1:, 1:])
    numbers = np.zeros(len(overlap), int)
    numbers[ours + 1] = theirs + 1
    return numbers[labels]


def coverage(phantom, result):
    share = fidelity.covered(result.echogenicity, result.echogenicity_std, phantom["level_db"])
    yield "true levels within the 95% interval", True, share, None


def shape_intervals(result):
    return np.quantile(result.trace["class_shape"].values, [0.025, 0.975], axis=(0, 1))


def picture(phantom, result):
    truth = phantom["level_db"]
    error, detail = rivals.best_picture(phantom["rf"], truth)
    ours = fidelity.level_error_db(result.echogenicity, truth), fidelity.detail(result.echogenicity, truth)
    yield "level error, dB", False, ours[0], error
    yield "level error over the rival's", False, ours[0] / error, None
    yield "detail", True, ours[1], detail
    yield from coverage(phantom, result)


def anatomy(phantom, result):
    yield from picture(phantom, result)
    yield from labels_measures(phantom, result)


def needle(phantom, result):
    both = result.labels, rivals.plain_labels(phantom["rf"])
    yield (
        "Dice overlap of the lesions",
        True,
        *(fidelity.objects(x, phantom["labels"], 2).mean() for x in both),
    )


def lesions(phantom, result):
    yield from needle(phantom, result)
    yield from coverage(phantom, result)


def uneven(phantom, result):
    both = result.labels, rivals.plain_labels(phantom["rf"])
    yield (
        "share of the tissue in one piece",
        True,
        *(fidelity.in_one_piece(x, phantom["labels"] == 2) for x in both),
    )
    yield from lesions(phantom, result)


def inclusion(phantom, result):
    yield from needle(phantom, result)


def patient(phantom, result):
    yield from picture(phantom, result)
    both, lesion = (result.labels, rivals.plain_labels(phantom["rf"])), phantom["lesion"].astype(int)
    yield "the lesion as one region, Dice", True, *(fidelity.objects(x, lesion, 0).mean() for x in both)


def layers(phantom, result):
    yield from labels_measures(phantom, result)


def texture(phantom, result):
    low, high = shape_intervals(result)
    yield "two classes whose intervals of ξ are apart", True, len(low) == 2 and low.max() > high.min(), None
    yield from coverage(phantom, result)
    yield from labels_measures(phantom, result)


def uniform(phantom, result):
    error = fidelity.level_error_db(result.echogenicity, phantom["level_db"])
    yield "level error, dB", False, error, rivals.best_picture(phantom["rf"], phantom["level_db"])[0]
    yield "one class", True, len(result.class_std) == 1, None
    yield "ξ's interval reaches 1.8", True, shape_intervals(result)[1].min() >= 1.8, None


def pairs(phantom, result):
    """The rival is the Wiener filter, of three, that resolves most."""
    linear = (fidelity.decibels(rivals.whitened(phantom["rf"], depth)) for depth in WHITENINGS_DB)
    both = result.bmode, max(linear, key=lambda picture: fidelity.resolved(picture, phantom["pairs"]).mean())
    yield "pairs resolved", True, *(fidelity.resolved(x, phantom["pairs"]).mean() for x in both)
    yield "lone points split", False, *(fidelity.split(x, phantom["singles"]) for x in both)


SCENES = {
    scene.__name__: scene
    for scene in (anatomy, uniform, pairs, lesions, needle, inclusion, uneven, layers, texture)
}
SCENES["patients"] = patient
CALIBRATED = ("anatomy", "lesions", "uneven", "layers", "texture")


def made(name, seed):
    if name == "inclusion":
        own = sonobayes.phantoms.make(name, seed)
        return {"rf": own.scan.data, "labels": np.where(own.labels == own.labels[0, 0], 2, 1)}
    return patients.make(seed, 0) if name == "patients" else scenes.make(name, seed)


def rows(name, seeds):
    found, cases = defaultdict(list), []
    for seed in patients.REPORTING[:PATIENTS] if name == "patients" else seeds:
        phantom = made(name, seed)
        result = sonobayes.restore(phantom["rf"], seed=seed)
        cases += [(result.label_probability, phantom["labels"])] if name in CALIBRATED else []
        measures = [*SCENES[name](phantom, result), ("converged", True, result.converged, None)]
        print(name, seed, f"K={len(result.class_std)}", *(f"{m[2]:.3f}" for m in measures), file=sys.stderr)
        for measure, is_gain, ours, rival in measures:
            found[measure, is_gain].append((ours, np.nan if rival is None else rival))
    for (measure, is_gain), values in found.items():
        ours, rival = np.array(values, float).T
        figures = ours.mean(), ours.min() if is_gain else ours.max(), rival.mean()
        yield f"`{name}`", measure, *(None if np.isnan(figure) else f"{figure:.3f}" for figure in figures)
    if cases:
        gaps = fidelity.overconfidence(cases), max(fidelity.overconfidence([case]) for case in cases)
        yield f"`{name}`", "overconfidence", *(f"{gap:.3f}" for gap in gaps), None


def main():
    parser = command_line(__doc__)
    parser.add_argument("scenes", nargs="*", default=list(SCENES))
    parser.add_argument("--seeds", type=int, nargs="+", default=range(300, 308))
    arguments = parser.parse_args()
    require_known(arguments.scenes, SCENES)
    require(tools=TOOLS, files=[PATIENTS_FILE] * ("patients" in arguments.scenes))
    found = [row for name in arguments.scenes for row in rows(name, arguments.seeds)]
    print(hardware(), table(["phantom", "measure", "mean", "worst", "rival"], found), sep="\n\n")


if __name__ == "__main__":
    main()
