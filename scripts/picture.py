"""Make docs/images/anatomy.png: the simulated anatomy before and after a run with default settings."""

import io
from pathlib import Path

from PIL import Image

import sonobayes

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
COLOURS = 256  # A palette keeps each file small.
DPI = 120


def keep(picture, name):
    small = picture.convert("RGB").quantize(
        COLOURS, Image.Quantize.MEDIANCUT, kmeans=1, dither=Image.Dither.NONE
    )
    small.save(IMAGES / f"{name}.png", optimize=True)


def main():
    result = sonobayes.restore(sonobayes.simulate("anatomy").scan, seed=0)
    figure = sonobayes.plots.overview(result, panels=["scan", "bmode", "echogenicity"], outlines=True)
    for axes, title in zip(
        figure.axes, ["Simulated scan", "Sharpened", "Echogenicity and tissues"], strict=True
    ):
        axes.set_title(title)
    figure.savefig(drawn := io.BytesIO(), dpi=DPI)
    keep(Image.open(drawn), "anatomy")


if __name__ == "__main__":
    main()
