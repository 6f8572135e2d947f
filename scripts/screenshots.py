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
from qtpy.QtWidgets import QApplication

import sonobayes
from sonobayes.cli.viewing import NODULE
from sonobayes.plugin.layers.workspace import workspace_of

PLUGIN = "napari-sonobayes"
WINDOW = (1366, 730)  # What a small laptop has room for.
CANVAS_LEFT = 326  # Pixels: the layer list ends here.
LUMEN = [(365, 30), (420, 30), (470, 30)]  # A drag across the sample's vessel, as (row, line).
SETTLING_S = 1.0
DISC_SHAPE, DISC_SPACING, DISC_CENTRE = (256, 112), (0.04, 0.1), (125, 55)
FRAME_RATE = 15
SPHERE_RADIUS_MM, SLICE_MM = 2.5, 0.7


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


def close_all(viewer):
    viewer.layers.clear()
    for view in list((workspace := workspace_of(viewer)).views):
        workspace.discard(view)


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
    measurer.list.start_renaming()
    editor = measurer.list.view.focusWidget() or QApplication.focusWidget()
    QTest.keyClicks(editor, text)
    QTest.keyClick(editor, Qt.Key.Key_Return)
    wait(lambda: text in measurer.rows)


def show_lesion(viewer):
    """From a scan to a named and measured nodule."""
    widget = open_alone(viewer, "Segment and deconvolve")
    scan = viewer.open_sample(PLUGIN, "anatomy")[0]
    viewer.canvas.overlays.scale_bar.visible = True
    run(widget)
    widget.tools.beside.value = True
    capture(viewer, "run")
    widget.tools.beside.value = False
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
    viewer.canvas.overlays.scale_bar.visible = False


def save_discs(path, radii_mm):
    """A frame for each radius, with a dark disc in it."""
    offsets = (np.moveaxis(np.indices(DISC_SHAPE), 0, -1) - DISC_CENTRE) * DISC_SPACING
    discs = [np.linalg.norm(offsets, axis=-1) < radius for radius in radii_mm]
    scans = [
        sonobayes.simulate(labels=2 - x, classes=[(2, 1), (2, 60)], seed=at) for at, x in enumerate(discs)
    ]
    np.savez(path, rf=np.squeeze([each.scan.data for each in scans]), spacing_mm=DISC_SPACING)


def follow_disc(viewer, path, title, timing):
    widget = open_alone(viewer, "Segment and deconvolve")
    (scan,) = widget.open_file(path)
    widget.frames.value = True
    run(widget)
    drag(viewer, scan, (0, *DISC_CENTRE))
    measurer = widget.open_measure()
    name(measurer, title)
    measurer.loop.follow_button.native.click()
    measurer.loop.kind.value, measurer.loop.step.value = timing
    wait(lambda: not measurer.is_busy)


def show_loop(viewer, folder):
    """A vessel that pulses."""
    save_discs(path := folder / "vessel.npz", 2.4 + 0.3 * np.sin(np.linspace(0, 2 * np.pi, 12)))
    follow_disc(viewer, path, "lumen", ("frame_rate", FRAME_RATE))
    capture(viewer, "loop", CANVAS_LEFT)


def show_volume(viewer, folder):
    """A sphere of the size that docs/volume.md states."""
    radii_mm = np.sqrt(np.maximum(SPHERE_RADIUS_MM**2 - (SLICE_MM * np.arange(-4, 5)) ** 2, 0))
    save_discs(path := folder / "sweep.npz", radii_mm)
    follow_disc(viewer, path, "lump", ("slice_mm", SLICE_MM))
    capture(viewer, "volume", CANVAS_LEFT)


def show_study(viewer, folder):
    (scans := folder / "scans").mkdir()
    for number, radius in enumerate((2.6, 1.8, 3.0), 1):
        save_discs(scans / f"patient-{number}.npz", [radius])
    measurer = open_alone(viewer, "Measure")
    measurer.study.open(scans)
    wait(lambda: not measurer.is_busy)
    measurer.study.next_button.native.click()
    wait(lambda: not measurer.is_busy)
    measurer.point_at(DISC_CENTRE, "lesion")
    wait(lambda: not measurer.is_busy and measurer.study.study.is_done(2))
    capture(viewer, "study", CANVAS_LEFT)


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
    widget.regions.button.native.click()
    regions, pixel = widget.regions.value, viewer.layers["group3"].scale
    regions.add_rectangles(np.array([[(130, 25), (175, 48)], [(215, 25), (260, 48)]]) * pixel / regions.scale)
    widget.line.button.native.click()
    widget.line.value.add_lines([np.array([(15, 36), (120, 36)]) * pixel / widget.line.value.scale])
    wait(lambda: len(widget.rows) == 3 and widget.profile.figure.axes)
    capture(viewer, "metrics", CANVAS_LEFT)


def main():
    with tempfile.TemporaryDirectory() as folder:
        get_settings(path=Path(folder) / "settings.yaml")  # The user's own stay as they are.
        viewer = napari.Viewer()
        viewer.window.resize(*WINDOW)
        show_lesion(viewer)
        for show in (show_loop, show_volume, show_study):
            close_all(viewer)
            show(viewer, Path(folder))
        close_all(viewer)
        viewer.open_sample(PLUGIN, "group3")
        show_psf(viewer)
        show_metrics(viewer)
        viewer.close()


if __name__ == "__main__":
    main()
