"""Quality on wave-physics phantoms and real scans, with default settings and no PSF given.

python benchmarks/scans.py [--seed N] [--auto] [--pictures FOLDER] [NAME ...]
"""

import argparse
from pathlib import Path

import numpy as np
from common import data_file, hardware, load_tool, table
from scipy import ndimage, signal
from skimage.filters import threshold_multiotsu

import sonobayes
from sonobayes import plots

# name: file, variable, classes
SCANS = {
    "cysts": ("phantoms/cysts.npz", "rf", 3),
    "layers": ("phantoms/layers.npz", "rf", 3),
    "wires": ("phantoms/wires.npz", "rf", 1),
    "bladder": ("scans/Bladder.mat", "image_RF", 3),
    "thyroid": ("scans/Thyroid.mat", "image_RF", 3),
    "liver": ("scans/MouseLiverRF.mha", None, 3),
    "curvilinear": ("scans/BkCurvilinearRfData.igs.mhd", None, 3),
}
BLADDER_INSIDE, BLADDER_WALL = np.s_[450:600, 100:170], np.s_[400:550, 25:55]
WIENER_WEIGHT = 1e-2
scores = load_tool("scores")


def wiener(result):
    samples = result.scan.data - result.scan.data.mean(axis=0)
    return sonobayes.baselines.l2(samples, result.psf.at(len(samples) / 2), WIENER_WEIGHT)


def threshold_accuracy(samples, truth):
    """The best multi-Otsu threshold of the smoothed log envelope, with or without a trend taken off."""
    level = ndimage.gaussian_filter(sonobayes.bmode(samples), (8, 2.5))
    rows, profile = np.arange(len(level)), np.median(level, axis=1)
    flat = [level - np.polyval(np.polyfit(rows, profile, degree), rows)[:, None] for degree in (0, 1, 2)]
    return max(scores.accuracy(np.digitize(image, threshold_multiotsu(image, 3)), truth) for image in flat)


def common_row(name, result, other):
    samples = result.scan.data * 1.0
    area = scores.speckle_area(samples)
    return [
        name,
        len(result.class_std),
        "yes" if result.converged and other.converged else "no",
        scores.seed_difference(result.trf, other.trf),
        f"{np.mean(result.labels == other.labels):.1%}",
        None if np.iscomplexobj(samples) else f"{scores.unexplained(samples, result.trf):.3f}",
        f"{scores.streak_db(result.trf) - scores.streak_db(samples):+.1f}",
        area / scores.speckle_area(result.trf),
        area / scores.speckle_area(wiener(result)),
    ]


def special_rows(name, result, seed):
    samples = result.scan.data * 1.0
    stored = np.load(data_file(SCANS[name][0])) if SCANS[name][0].endswith(".npz") else None
    if name in ("cysts", "layers"):
        truth, is_sure = stored["labels"], result.label_probability.max(axis=0) > 0.99
        plain = f"plain threshold {threshold_accuracy(samples, truth):.3f}"
        yield f"accuracy on {name}", f"{scores.accuracy(result.labels, truth):.3f}", plain
        wrong = 1 - scores.accuracy(result.labels[is_sure], truth[is_sure])
        yield f"wrong among the sure pixels of {name}", f"{wrong:.2%}", f"{is_sure.mean():.0%} are sure"
    if name == "cysts":
        rolled = np.roll(truth, (60, 14), (0, 1))
        moved = sonobayes.restore(samples, classes=3, initial_labels=rolled, seed=seed)
        start = f"the start {scores.accuracy(rolled, truth):.3f}"
        yield "accuracy on cysts from misplaced labels", f"{scores.accuracy(moved.labels, truth):.3f}", start
        cycles = stored["center_frequency"] / stored["sampling_frequency"] * np.arange(len(samples))
        iq = (signal.hilbert(samples, axis=0) * np.exp(-2j * np.pi * cycles)[:, None])[::4]
        labels = sonobayes.restore(iq, classes=3, seed=seed).labels
        yield "accuracy on cysts as IQ, decimated by 4", f"{scores.accuracy(labels, truth[::4]):.3f}", None
    if name == "wires":
        before, ours, linear = (
            scores.wire_areas(x, stored["wires"]) for x in (samples, result.trf, wiener(result))
        )
        yield (
            "median shrinkage of the wires",
            np.median(before / ours),
            f"Wiener {np.median(before / linear):.2f}",
        )
    if name == "bladder":
        ours, given = (
            scores.gcnr(b[BLADDER_INSIDE], b[BLADDER_WALL]) for b in (result.bmode, sonobayes.bmode(samples))
        )
        yield "gCNR of the bladder's inside and wall", ours, f"the input {given:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SCANS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--auto", action="store_true", help="choose the number of classes too")
    parser.add_argument("--pictures", type=Path)
    arguments = parser.parse_args()
    if scores is None:
        raise SystemExit(
            "This benchmark needs the data folder: set SONOBAYES_DATA. The others run without it."
        )
    common, special = [], []
    for name in arguments.names:
        file, variable, classes = SCANS[name]
        classes = "auto" if arguments.auto else classes
        scan = sonobayes.read_scan(data_file(file), variable=variable).frame(0)
        result = sonobayes.restore(scan, classes=classes, seed=arguments.seed)
        other = sonobayes.restore(scan, classes=classes, seed=arguments.seed + 1)
        common.append(common_row(name, result, other))
        special.extend(special_rows(name, result, arguments.seed))
        print(*common[-1], result.sweeps, other.sweeps, *result.warnings, *other.warnings, flush=True)
        if arguments.pictures:
            plots.overview(result).savefig(arguments.pictures / f"{name}.png", dpi=110)
    header = ["scan", "K", "converged", "seed difference", "equal labels", "unexplained", "streaks, dB"]
    print(hardware(), table([*header, "resolution gain", "Wiener's"], common), sep="\n\n")
    print("\n" + table(["check", "SonoBayes", "beside it"], special))


if __name__ == "__main__":
    main()
