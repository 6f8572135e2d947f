"""Make docs/images/anatomy.png: the simulated anatomy, sharpened, segmented and measured with default settings."""

import io
from dataclasses import replace
from pathlib import Path

from PIL import Image

import sonobayes

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
COLOURS = 256  # A palette keeps each file small.
DPI = 120
CAPTION_POINTS = 10  # The README shows the picture at half its size.
# The marks of docs/lesion.md and docs/wall.md, as (row, line).
DARK_NODULE, BRIGHT_NODULE, LUMEN = (598, 134), [(630, 30), (755, 53)], [(365, 30), (470, 30)]


def keep(picture, name):
    small = picture.convert("RGB").quantize(
        COLOURS, Image.Quantize.MEDIANCUT, kmeans=1, dither=Image.Dither.NONE
    )
    small.save(IMAGES / f"{name}.png", optimize=True)


def keep_figure(figure, name):
    figure.savefig(drawn := io.BytesIO(), dpi=DPI, bbox_inches="tight")
    keep(Image.open(drawn), name)


def named_by_area(result, outline):
    """A figure writes each object's name beside it."""
    row = sonobayes.measure(result, outline).iloc[0]
    return replace(outline, name=f"{row.area_mm2:.1f} mm² ({row.area_mm2_low:.1f}–{row.area_mm2_high:.1f})")


def main():
    result = sonobayes.restore(sonobayes.simulate("anatomy").scan, seed=0)
    result = result.with_objects(
        named_by_area(result, sonobayes.outline(result, inside=[DARK_NODULE])),
        named_by_area(result, sonobayes.outline(result, box=BRIGHT_NODULE)),
        sonobayes.caliper(result, *LUMEN, name="lumen"),
    )
    figure = sonobayes.plots.overview(result, panels=["scan", "bmode", "echogenicity"], outlines=True)
    for axes, title in zip(figure.axes, ["Scan", "Sharpened", "Segmented and measured"], strict=True):
        axes.set(title=title, xticks=[], yticks=[], xlabel="", ylabel="")
    for caption in axes.texts:
        caption.set_size(CAPTION_POINTS)
    keep_figure(figure, "anatomy")


if __name__ == "__main__":
    main()
