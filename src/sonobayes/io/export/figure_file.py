"""Writes figures."""

from pathlib import Path

from matplotlib.figure import Figure

from sonobayes.core.errors import InputError
from sonobayes.io.writing import writing

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".eps")


def check_figure_suffix(path: Path) -> None:
    if path.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(
            f"A figure cannot be written to {path}. End the name in {', '.join(FIGURE_SUFFIXES)}."
        )


def save_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    with writing(path, overwrite=overwrite) as scratch:
        figure.savefig(scratch, dpi=figure.dpi)
