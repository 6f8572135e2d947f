"""Writes figures."""

from pathlib import Path

from matplotlib.figure import Figure

from sonobayes.io.store.keeping import replacing
from sonobayes.io.writing import checked_suffix

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".eps")


def check_figure_suffix(path: Path) -> None:
    checked_suffix(path, FIGURE_SUFFIXES, "A figure")


def save_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    with replacing(path, overwrite) as scratch:
        figure.savefig(scratch, dpi=figure.dpi)
