"""Make the pictures of the pages on the jobs by running their examples, and that of the clicks that fail."""

import contextlib
import re
import shutil
import tempfile

from picture import IMAGES, keep, keep_figure
from PIL import Image

import sonobayes

PAGES = ("lesion", "wall", "loop", "tissue")  # The examples of each write NAME.png.
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
FAILING_CLICKS = {"fat": (110, 110), "plain": (730, 130)}


def draw_page(name):
    exec("\n".join(EXAMPLE.findall((IMAGES.parent / f"{name}.md").read_text(encoding="utf-8"))), {})
    with Image.open(f"{name}.png") as picture:
        keep(picture, name)


def draw_failures(result):
    found = [sonobayes.outline(result, inside=[at], name=name) for name, at in FAILING_CLICKS.items()]
    result = result.without_objects(*result.objects).with_objects(*found)
    keep_figure(sonobayes.plots.overview(result, panels=["scan", "echogenicity"]), "objects-failing")


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in PAGES:
            draw_page(name)
        shutil.copy("loop.gif", IMAGES)
        draw_failures(sonobayes.load_result("anatomy.nc"))


if __name__ == "__main__":
    main()
