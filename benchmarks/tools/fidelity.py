"""Measures of a picture, which is an image in dB on the scan's grid, and of labels.

A finer grain or a contrast curve earns nothing here.
"""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage, signal
from skimage import measure

from sonobayes.core.metrics import BLACK_DB, GAIN_DEGREE

DETAIL_SCALE = (12, 2.5)  # Rows and lines: about one and a half wavelengths.
PROBABILITY_EDGES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.97)


def decibels(rf: np.ndarray) -> np.ndarray:
    """The B-mode of RF samples, with no floor."""
    return 20 * np.log10(abs(signal.hilbert(np.asarray(rf, float), axis=0)) + 1e-9)


class SmoothGain:
    """A polynomial of depth plus one of position, in dB, that is fitted at some pixels."""

    def __init__(self, shape: tuple[int, ...], rows: np.ndarray, lines: np.ndarray) -> None:
        self.down, across = (legvander(np.linspace(-1, 1, size), GAIN_DEGREE) for size in shape)
        self.across = across[:, 1:]  # One constant is enough.
        self.pixels, self.design = (rows, lines), np.hstack([self.down[rows], self.across[lines]])

    def fitted(self, image: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        terms = np.linalg.lstsq((self.design.T * weights).T, image[self.pixels] * weights)[0]
        return (self.down @ terms[: GAIN_DEGREE + 1])[:, None] + self.across @ terms[GAIN_DEGREE + 1 :]


def levelled(picture: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both, floored at black, less what no scan tells: a smooth gain, and a shift of up to three rows."""
    floored = np.maximum(truth, BLACK_DB)
    shifted = (ndimage.shift(picture, (rows, 0), order=0, mode="nearest") for rows in range(-3, 4))
    picture = max(shifted, key=lambda image: np.sum(np.diff(image, axis=0) * np.diff(floored, axis=0)))
    tissue = (index[::7] for index in np.nonzero(truth > BLACK_DB + 5))
    return np.maximum(picture - SmoothGain(truth.shape, *tissue).fitted(picture - truth), BLACK_DB), floored


def level_error_db(picture: np.ndarray, truth: np.ndarray) -> float:
    """The RMS error of the levels. Unlike `metrics.level_error`, it forgives a shift of a few rows."""
    return float(np.sqrt(np.mean(np.subtract(*levelled(picture, truth)) ** 2)))


def detail(picture: np.ndarray, truth: np.ndarray) -> float:
    """The correlation of the fine structure: thin layers, borders and small ducts."""
    fine = (image - ndimage.gaussian_filter(image, DETAIL_SCALE) for image in levelled(picture, truth))
    return float(np.corrcoef(*(image.ravel() for image in fine))[0, 1])


def covered(picture: np.ndarray, std: np.ndarray, truth: np.ndarray) -> float:
    """The share of the tissue above black whose true level lies in the picture's 95% interval."""
    picture, truth = levelled(picture, truth)
    return float(np.mean((abs(picture - truth) < 1.96 * std)[truth > BLACK_DB]))


def _around(image: np.ndarray, row: int, line: int, reach: tuple[int, int]) -> np.ndarray:
    return image[max(row - reach[0], 0) : row + reach[0] + 1, max(line - reach[1], 0) : line + reach[1] + 1]


def resolved(picture: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For each pair of points, whether two peaks stand in the right places, with a dip of 3 dB between them.

    The pair may be shifted as a whole by a pixel or two. Each peak must be within 6 dB of the brightest pixel nearby.
    """
    amplitude, found = 10 ** (picture / 20), []
    shifts = [(down, across) for down in np.arange(-3, 3.5, 0.5) for across in (-0.5, 0, 0.5)]
    for first, second in pairs:
        brightest = _around(amplitude, *np.round((first + second) / 2).astype(int), (16, 6)).max()
        way = np.linspace(first, second, 9)
        profiles = [ndimage.map_coordinates(amplitude, (way + shift).T, order=1) for shift in shifts]
        best = max(profiles, key=lambda profile: min(profile[0], profile[-1]))
        found.append(min(best[0], best[-1]) > max(brightest / 2, best[2:-2].min() * 2**0.5))
    return np.array(found)


def split(picture: np.ndarray, points: np.ndarray) -> float:
    """The share of lone points, as rows that start with (row, line), that show a second peak within 10 dB.

    It is the price of a false `resolved`.
    """
    patches = (_around(picture, row, line, (12, 5)) for row, line in np.round(points[:, :2]).astype(int))
    return float(np.mean([measure.label(patch > patch.max() - 10).max() > 1 for patch in patches]))


def point(picture: np.ndarray, row: int, line: int) -> tuple[float, float, float]:
    """A point target's widths at −6 dB, in rows and in lines, and its height in dB over the median nearby."""
    patch, widths = _around(picture, row, line, (40, 12)), []
    for axis in (1, 0):
        profile = 10 ** (patch.max(axis=axis) / 20)
        tenths = np.interp(np.arange(0, len(profile), 0.1), np.arange(len(profile)), profile)
        widths.append(np.ptp(np.flatnonzero(tenths > profile.max() / 2)) / 10)
    return widths[0], widths[1], float(patch.max() - np.median(patch))


def _brightest_course(image: np.ndarray) -> np.ndarray:
    """The row, on each line, of the brightest path that moves by at most two rows a line."""
    total = image.copy()
    for line in range(1, total.shape[1]):
        total[:, line] += ndimage.maximum_filter1d(total[:, line - 1], 5)
    path = [total[:, -1].argmax()]
    for column in total.T[-2::-1]:
        top = max(path[-1] - 2, 0)
        path.append(top + column[top : path[-1] + 3].argmax())
    return ndimage.gaussian_filter1d(np.array(path[::-1], float), 3, mode="nearest")


def layer(picture: np.ndarray, rf: np.ndarray, rows: slice, lines: slice) -> tuple[float, float]:
    """The scan's brightest continuous layer within these slices, as the picture shows it.

    Returns its thickness in rows, which is the power within 12 rows over that at its peak, and by how many dB it
    stands above the tissue 8 to 20 rows under it.
    """
    smooth = ndimage.gaussian_filter(decibels(rf - rf.mean(axis=0)), (1, 2))
    course, fine = rows.start + _brightest_course(smooth[rows, lines]), 4  # Steps in a row.
    offsets = np.arange(-30 * fine, 30 * fine + 1) / fine
    places = np.broadcast_arrays(course + offsets[:, None], np.arange(lines.start, lines.stop))
    profile = 20 * np.log10(ndimage.map_coordinates(10 ** (picture / 20), places, order=1).mean(axis=1))
    peak = np.where(abs(offsets) <= 4, profile, -np.inf).argmax()
    profile -= profile[peak]
    thickness = np.sum(10 ** (profile[peak - 12 * fine : peak + 12 * fine + 1] / 10)) / fine
    return float(thickness), float(-profile[peak + 8 * fine : peak + 20 * fine].mean())


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """The overlap of two masks."""
    return float(2 * np.sum(first & second) / max(first.sum() + second.sum(), 1))


def objects(labels: np.ndarray, truth: np.ndarray, background: int) -> np.ndarray:
    """The Dice overlap of each connected true object with the connected region that matches it best."""
    regions = measure.label(labels, connectivity=1)
    sizes, found = np.bincount(regions.ravel()), []
    for item in measure.regionprops(measure.label(np.where(truth == background, 0, truth))):
        shared = np.bincount(regions[tuple(item.coords.T)], minlength=len(sizes))
        found.append((2 * shared / (sizes + item.area)).max())
    return np.array(found)


def in_one_piece(labels: np.ndarray, tissue: np.ndarray) -> float:
    """The share of a true tissue that lies in one region. False borders lower it."""
    return float(np.bincount(measure.label(labels, connectivity=1)[tissue]).max() / tissue.sum())


def explained(labels: np.ndarray, picture: np.ndarray) -> float:
    """The share of the picture's variance that one level for each class explains. It needs no truth.

    Labels that contradict the picture score low. Thresholds score high, so read it beside `supported`.
    """
    levels, labels = picture[labels > 0], labels[labels > 0]
    levels = np.maximum(levels, np.median(levels) - 30)
    means = np.bincount(labels, levels) / np.maximum(np.bincount(labels), 1)
    return float(1 - np.var(levels - means[labels]) / np.var(levels))


def supported(labels: np.ndarray, picture: np.ndarray) -> float:
    """The share of the borders that lie within a pixel of the picture's steepest quarter. It needs no truth.

    Both are first put on a grid with a quarter of the rows, on which an RF image's speckle is about round.
    """
    rows = len(labels) // 4
    labels, picture = labels[2 : 4 * rows : 4], picture[: 4 * rows].reshape(rows, 4, -1).mean(axis=1)
    slope = ndimage.maximum_filter(ndimage.gaussian_gradient_magnitude(picture, 1.5), 3)
    inside = ndimage.minimum_filter(labels, 9) > 0
    border = (ndimage.maximum_filter(labels, 2) != ndimage.minimum_filter(labels, 2)) & inside
    return float(np.mean(slope[border] > np.quantile(slope[inside], 0.75))) if border.any() else 1.0


def overconfidence(cases: Iterable[tuple[np.ndarray, np.ndarray]]) -> float:
    """The worst gap between how sure the labels are and how often they are right, in bins with 1% of the pixels.

    A case is ``label_probability`` and the true labels. Each class stands for the true one that it overlaps most.
    """
    stated, right = [], []
    for probability, truth in cases:
        found = probability.argmax(axis=0)
        meaning = np.array(
            [np.bincount(truth[found == k], minlength=1).argmax() for k in range(len(probability))]
        )
        stated.append((probability * (meaning[:, None, None] == meaning[found])).sum(axis=0).ravel())
        right.append((meaning[found] == truth).ravel())
    sureness, is_right = np.concatenate(stated), np.concatenate(right)
    bins = np.digitize(sureness, PROBABILITY_EDGES)
    members = (bins == number for number in np.unique(bins))
    return max(float(abs(sureness[at].mean() - is_right[at].mean())) for at in members if at.mean() >= 0.01)
