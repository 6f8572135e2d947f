"""Make the pictures in docs/images from the simulated samples.

Without a display: xvfb-run -a -s "-screen 0 1500x1000x24" python scripts/screenshots.py
"""

import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from napari.settings import get_settings
from picture import keep
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog
from skimage.measure import label, regionprops

import sonobayes

PLUGIN = "napari-sonobayes"
WINDOW = (1366, 860)
CANVAS_LEFT = 333  # Pixels: the layer list ends here.
FIGURE_DPI = 110
ROUND = 0.9  # A nodule fills this share of its convex hull, and a layer less.


def wait(is_done=lambda: True):
    """Let the work end, and then the window settle."""
    while not is_done():
        QTest.qWait(1)
        time.sleep(0.05)  # qWait holds Python's lock, which the run needs.
    for _ in range(20):
        QTest.qWait(50)


def open_alone(viewer, title):
    viewer.window.remove_dock_widget("all")
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, title)[1]
    wait()
    viewer.reset_view()
    return widget


def capture(viewer, name, left=0):
    wait()
    pixels = viewer.window.screenshot(canvas_only=False, flash=False)[:, left:, :3]
    keep(Image.fromarray(pixels), f"napari-{name}")


def run(widget):
    widget.run_button.native.click()
    wait(lambda: widget.run_button.enabled)
    if widget.message.value:
        raise SystemExit(widget.message.value)


def show_psf(viewer):
    widget = open_alone(viewer, "Estimate PSF")
    widget.estimate_button.native.click()
    wait(lambda: widget.estimate_button.enabled and widget.chart.figure.axes)
    capture(viewer, "psf", CANVAS_LEFT)
    viewer.layers.remove("group3 PSF")


def nodule():
    """The (row, line) of the middle of the largest round, dark patch in the sample, by its truth."""
    patches = regionprops(label(sonobayes.simulate("anatomy").labels == 2))
    return max((each for each in patches if each.solidity > ROUND), key=lambda each: each.area).centroid


def click(viewer, layer, point):
    canvas, centre = viewer.window._qt_viewer.canvas.native, viewer.scene.camera.center[-2:]
    down, right = np.subtract(layer.data_to_world(point), centre) * viewer.scene.camera.zoom
    QTest.mouseClick(
        canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center() + QPoint(round(right), round(down))
    )


def show_tutorial(viewer, folder):
    """From a scan to a measured nodule and a figure."""
    widget = open_alone(viewer, "Segment and deconvolve")
    scan = viewer.open_sample(PLUGIN, "anatomy")[0]
    viewer.canvas.overlays.scale_bar.visible = True
    viewer.reset_view()
    capture(viewer, "open")
    widget.advanced.seed.value = 0
    run(widget)
    wait(lambda: widget.tools.regions.rows is not None)
    widget.tools.comparison.mode.value = "beside"
    capture(viewer, "run")
    widget.tools.comparison.mode.value = ""
    wait()
    click(viewer, scan, nodule())
    widget.tools.figure_fold.toggle.click()
    capture(viewer, "measure", CANVAS_LEFT)
    widget.tools.figure.dpi.value = FIGURE_DPI
    QFileDialog.getSaveFileName = lambda *_: (str(folder / "figure.png"), "")
    widget.tools.figure_button.native.click()
    with Image.open(folder / "figure.png") as figure:
        keep(figure, "figure")
    viewer.canvas.overlays.scale_bar.visible = False


def show_metrics(viewer):
    restorer = open_alone(viewer, "Segment and deconvolve")
    restorer.advanced.seed.value = 0
    run(restorer)
    restorer.advanced.method.native.setCurrentText("ℓ2 (Wiener filter)")
    run(restorer)
    for name in ("group3 ℓ2 TRF", "group3 ℓ2 B-mode", "group3 labels", "group3 echogenicity"):
        viewer.layers[name].visible = False
    widget = open_alone(viewer, "Metrics")
    widget.draw_regions_button.native.click()
    regions, pixel = widget.regions.value, viewer.layers["group3"].scale
    regions.add_rectangles(np.array([[(130, 25), (175, 48)], [(215, 25), (260, 48)]]) * pixel / regions.scale)
    widget.draw_line_button.native.click()
    widget.line.value.add_lines([np.array([(15, 36), (120, 36)]) * pixel / widget.line.value.scale])
    wait(lambda: len(widget.rows) == 3 and widget.profile.figure.axes)
    capture(viewer, "metrics", CANVAS_LEFT)


def main():
    with tempfile.TemporaryDirectory() as folder:
        get_settings(path=Path(folder) / "settings.yaml")  # The user's own stay as they are.
        viewer = napari.Viewer()
        viewer.window.resize(*WINDOW)
        show_tutorial(viewer, Path(folder))
        viewer.layers.clear()
        viewer.open_sample(PLUGIN, "group3")
        show_psf(viewer)
        show_metrics(viewer)
        viewer.close()


if __name__ == "__main__":
    main()
