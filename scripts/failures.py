"""Make the pictures of docs/limits.md: simulated scans on which a run with default settings goes wrong."""

import numpy as np
from matplotlib.figure import Figure
from picture import keep_figure
from scipy import signal

import sonobayes

SHAPE = (384, 192)
ROWS, LINES = np.indices(SHAPE)
STRETCH = 3  # Rows that are as long as a line is wide.
TITLES = ("True level", "Scan", "Sharpened", "Echogenicity and tissues")


def disc(row, line, radius):
    return np.hypot((ROWS - row) / STRETCH, LINES - line) < radius


def speckle(level_db):
    return np.random.default_rng(0).standard_normal(SHAPE) * 10 ** (level_db / 20)


def faint_lesions():
    level = -4.0 * sum(disc(192, line, radius) for line, radius in ((18, 3), (48, 6), (90, 11), (148, 22)))
    return level, speckle(level)


def shadow_and_slope():
    level = 8 * (0.5 - ROWS / SHAPE[0]) + 12 * disc(110, 96, 12)
    return level, speckle(level - 14 * ((np.abs(LINES - 96) < 12) & (ROWS > 110) & ~disc(110, 96, 12)))


def close_points():
    level, trf = np.zeros(SHAPE), speckle(0)
    for line, gap in ((74, 1), (93, 2), (113, 5)):
        for place in ((160, line), (160, line + gap), (220, line), (220 + 2 * gap, line)):
            level[place], trf[place] = 40, 100
    return level, trf


def decibels(rf):
    return 20 * np.log10(np.abs(signal.hilbert(rf, axis=0)))


def draw(level, trf, crop=np.s_[:, :], db_range=(-20, 15)):
    rf = signal.fftconvolve(trf, sonobayes.simulate(seed=0).psf.at(0), "same")
    rf += 0.03 * np.median(np.abs(rf)) * np.random.default_rng(1).standard_normal(SHAPE)
    result = sonobayes.restore(rf, seed=0)
    figure = Figure(figsize=(10, 2.1), layout="constrained")
    panels = level, decibels(rf), result.bmode, result.echogenicity
    for axes, title, panel in zip(figure.subplots(1, 4), TITLES, panels, strict=True):
        shown = axes.imshow((panel - np.median(panel))[crop], "gray", aspect=1 / STRETCH, clim=db_range)
        axes.set(title=title, xticks=[], yticks=[])
    if len(result.class_std) > 1:
        axes.contour(
            result.labels[crop], np.arange(1.5, len(result.class_std)), colors="orange", linewidths=0.8
        )
    figure.colorbar(shown, ax=axes, label="dB")
    return figure


if __name__ == "__main__":
    keep_figure(draw(*faint_lesions(), db_range=(-12, 8)), "limits-lesions")
    keep_figure(draw(*shadow_and_slope()), "limits-shadow")
    keep_figure(draw(*close_points(), np.s_[130:258, 64:128], db_range=(-5, 50)), "limits-points")
