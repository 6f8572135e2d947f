"""Make the pictures of docs/measuring.md: objects on the simulated anatomy, and clicks that fail there."""

import io

from picture import DPI, keep
from PIL import Image

import sonobayes
from sonobayes import caliper, outline


def draw(result, objects, name, **options):
    figure = sonobayes.plots.overview(
        result.with_objects(*objects), panels=["scan", "echogenicity"], **options
    )
    figure.savefig(drawn := io.BytesIO(), dpi=DPI)
    keep(Image.open(drawn), name)


def main():
    result = sonobayes.restore(sonobayes.simulate("anatomy").scan, seed=0)
    found = [
        outline(result, inside=[(695, 42)], name="nodule"),
        outline(result, along=[(481, 10), (491, 40), (503, 70)], name="wall"),
        caliper(result, (380, 110), (500, 110), name="diameter"),
    ]
    draw(result, found, "objects")
    clicks = {"faint": (655, 32), "fat": (110, 110), "plain": (730, 130)}
    draw(result, [outline(result, inside=[at], name=name) for name, at in clicks.items()], "objects-failing")


if __name__ == "__main__":
    main()
