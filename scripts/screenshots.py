"""Make the pictures in docs/images from the simulated samples.

Without a display: xvfb-run -a -s "-screen 0 1400x800x24" python scripts/screenshots.py
"""

import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from napari.settings import get_settings
from picture import keep
from PIL import Image
from qtpy.QtCore import QEventLoop, QPoint, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

import sonobayes
from sonobayes.cli.viewing import NODULE

PLUGIN = "napari-sonobayes"
WINDOW = (1366, 730)  # What a small laptop has room for.
CANVAS_LEFT = 333  # Pixels: the layer list ends here.
FIGURE_DPI = 110
LUMEN = [(365, 30), (420, 30), (470, 30)]  # A drag across the sample's vessel, as (row, line).
SETTLING_S = 1.0
LOOP_FRAMES, LOOP_SPACING, FRAME_RATE = 12, (0.04, 0.1), 15


def wait(is_done=lambda: True):
    """Let the work end, and then the window settle."""
    loop, settled = QEventLoop(), None
    while settled is None or time.monotonic() < settled:
        QTimer.singleShot(50, loop.quit)
        loop.exec()
        settled = (settled or time.monotonic() + SETTLING_S) if is_done() else None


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


def drag(viewer, layer, *points):
    """Press at the first point of a layer's data, and release at the last."""
    canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera
    offsets = [np.subtract(layer.data_to_world(at)[-2:], camera.center[-2:]) * camera.zoom for at in points]
    pixels = [canvas.rect().center() + QPoint(round(right), round(down)) for down, right in offsets]
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=pixels[0])
    for pixel in pixels[1:]:
        QTest.qWait(30)
        QTest.mouseMove(canvas, pixel)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=pixels[-1])


def name(measurer, text):
    wait(lambda: not measurer.is_busy)
    measurer.rename_button.native.click()
    editor = measurer.list.view.focusWidget() or QApplication.focusWidget()
    QTest.keyClicks(editor, text)
    QTest.keyClick(editor, Qt.Key.Key_Return)
    wait(lambda: text in measurer.rows)


def show_tutorial(viewer, folder):
    """From a scan to a named and measured nodule, and a figure."""
    widget = open_alone(viewer, "Segment and deconvolve")
    scan = viewer.open_sample(PLUGIN, "anatomy")[0]
    viewer.canvas.overlays.scale_bar.visible = True
    run(widget)
    widget.tools.comparison.mode.value = "beside"
    capture(viewer, "run")
    widget.tools.comparison.mode.value = ""
    measurer = widget.open_measure()
    buttons = {tool.name: button.native for tool, button in measurer.tool_buttons.items()}
    wait()
    buttons["CALIPER"].click()
    drag(viewer, scan, *LUMEN)
    name(measurer, "lumen")
    buttons["OBJECT"].click()
    drag(viewer, scan, NODULE)
    name(measurer, "nodule")
    capture(viewer, "measure")
    measurer.saving.figure.dpi.value = FIGURE_DPI
    QFileDialog.getSaveFileName = lambda *_: (str(folder / "figure.png"), "")
    measurer.saving.buttons[-1].native.click()
    with Image.open(folder / "figure.png") as figure:
        keep(figure, "figure")
    viewer.canvas.overlays.scale_bar.visible = False


def show_loop(viewer, folder):
    """A vessel that pulses."""
    depth, lateral = np.indices((256, 112)) * np.reshape(LOOP_SPACING, (2, 1, 1))
    radii = 2.4 + 0.3 * np.sin(np.linspace(0, 2 * np.pi, LOOP_FRAMES))
    lumens = [np.hypot(depth - 5, lateral - 5.5) < radius for radius in radii]
    scans = [
        sonobayes.simulate(labels=2 - x, classes=[(2, 1), (2, 60)], seed=at) for at, x in enumerate(lumens)
    ]
    np.savez(folder / "vessel.npz", rf=[each.scan.data for each in scans], spacing_mm=LOOP_SPACING)
    widget = open_alone(viewer, "Segment and deconvolve")
    (scan,) = widget.open_file(folder / "vessel.npz")
    widget.frames.value = True
    run(widget)
    drag(viewer, scan, (0, 125, 55))
    measurer = widget.open_measure()
    name(measurer, "lumen")
    measurer.loop.follow_button.native.click()
    measurer.loop.kind.value, measurer.loop.step.value = "frame_rate", FRAME_RATE
    wait(lambda: not measurer.is_busy)
    capture(viewer, "loop", CANVAS_LEFT)


def show_psf(viewer):
    widget = open_alone(viewer, "Estimate PSF")
    widget.estimate_button.native.click()
    wait(lambda: widget.estimate_button.enabled and widget.chart.figure.axes)
    capture(viewer, "psf", CANVAS_LEFT)
    viewer.layers.remove("group3 PSF")


def show_metrics(viewer):
    run(open_alone(viewer, "Segment and deconvolve"))
    viewer.layers["group3 echogenicity"].visible = False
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
        for show in (show_tutorial, show_loop):
            show(viewer, Path(folder))
            viewer.layers.clear()
        viewer.open_sample(PLUGIN, "group3")
        show_psf(viewer)
        show_metrics(viewer)
        viewer.close()


if __name__ == "__main__":
    main()
