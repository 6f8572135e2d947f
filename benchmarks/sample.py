"""The README's kinds of figure on the one phantom that the package ships, so that it needs no outside data.

python benchmarks/sample.py [--seed N]

The sample is one draw of the `anatomy` phantom, and it was in view while the model was made. So these figures
show that an installation works as it should. The README's come from other draws, and from real scans.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from common import command_line, hardware, table, timed
from numpy.polynomial.legendre import legvander
from scipy import ndimage
from skimage.measure import label, regionprops
from skimage.segmentation import clear_border

import sonobayes
from sonobayes import baselines, metrics

BLACK_DB = -20  # Of the true level. What is darker counts as black.
GAIN_DEGREE = 6
SMOOTHING_ROWS = (1.5, 2.5, 4, 6)  # The rival tries each, and a third of it across lines.
NODULE_LABELS, LEAST_PIXELS, LEAST_SOLIDITY = (2, 4), 300, 0.9
BOX_SLACK = 0.1  # Of a nodule's size, on each side.


def level_error_db(picture: np.ndarray, truth: np.ndarray) -> float:
    """The RMS error, once a smooth gain along each axis is taken out: no scan tells that gain."""
    rows, lines = np.indices(truth.shape).reshape(2, -1)
    down, across = (legvander(np.linspace(-1, 1, size), GAIN_DEGREE) for size in truth.shape)
    terms, is_tissue = np.hstack([down[rows], across[lines, 1:]]), truth.ravel() > BLACK_DB
    gain = terms @ np.linalg.lstsq(terms[is_tissue], (picture - truth).ravel()[is_tissue])[0]
    errors = np.maximum(picture.ravel() - gain, BLACK_DB) - np.maximum(truth.ravel(), BLACK_DB)
    return float(np.sqrt(np.mean(errors**2)))


def smoothed_pictures(*images: np.ndarray) -> Iterator[np.ndarray]:
    for image, rows in itertools.product(images, SMOOTHING_ROWS):
        power = 10 ** (sonobayes.bmode(image) / 10)
        yield 10 * np.log10(ndimage.gaussian_filter(power, (rows, rows / 3)))


def overlaps(result: sonobayes.Restoration, labels: np.ndarray) -> Iterator[list[float]]:
    """For each whole nodule, Dice's overlap with the outlines from a click at its centre and from a loose box."""
    regions = clear_border(label(np.where(np.isin(labels, NODULE_LABELS), labels, 0), connectivity=1))
    for nodule in regionprops(regions):
        if nodule.area >= LEAST_PIXELS and nodule.solidity >= LEAST_SOLIDITY:
            truth, corners = regions == nodule.label, np.reshape(nodule.bbox, (2, 2))
            box = corners + BOX_SLACK * np.outer((-1, 1), np.ptp(corners, axis=0))
            marks = {"inside": [nodule.centroid]}, {"box": box}
            masks = (sonobayes.outline(result, **each).mask for each in marks)
            yield [2 * np.sum(mask & truth) / (mask.sum() + truth.sum()) for mask in masks]


def rows(seed: int) -> Iterator[tuple]:
    truth = sonobayes.simulate("anatomy")
    other = sonobayes.restore(
        truth.scan, seed=seed + 1
    )  # It compiles too, so the next run is the one to time.
    result, seconds = timed(sonobayes.restore, truth.scan, seed=seed)
    samples = truth.scan.data - truth.scan.data.mean(axis=0)
    wiener = baselines.l2(samples, result.psf)
    dice = np.array(list(overlaps(result, truth.labels)))
    for marks, values in zip(("a click", "a loose box"), dice.T, strict=True):
        yield f"Overlap with {len(values)} nodules (Dice), from {marks}", values.mean(), values.min(), None
    rival = min(level_error_db(picture, truth.level_db) for picture in smoothed_pictures(samples, wiener))
    error = level_error_db(result.echogenicity, truth.level_db)
    yield (
        "Error of the echogenicity, dB",
        error,
        None,
        f"{rival:.2f}, the best smoothing of the scan or of ℓ2",
    )
    yield (
        "Pixels in their true class",
        f"{metrics.overall_accuracy(truth.labels, result.labels):.0%}",
        None,
        None,
    )
    yield "Labels that two seeds share", f"{np.mean(result.labels == other.labels):.1%}", None, None
    ours, theirs = (metrics.resolution_gain(truth.scan, trf) for trf in (result.trf, wiener))
    yield "Resolution gain", ours, None, f"{theirs:.2f}, ℓ2"
    yield "Seconds for a run", seconds, None, None


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--seed", type=int, default=200, help="Of the chains.")
    found = rows(parser.parse_args().seed)
    print(hardware(), table(["On the sample", "SonoBayes", "Worst", "Rival"], found), sep="\n\n")
