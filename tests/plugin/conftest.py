"""A real viewer, and a user who opens widgets through the plugin manager and presses their buttons."""

import gc
import threading
import time
import warnings

import napari
import numpy as np
import pytest
from app_model import Application
from napari.layers import Image, Labels, Points, Shapes, Vectors
from napari.utils.events import disconnect_events
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QCoreApplication, QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QFileDialog, QPushButton

import sonobayes
from sonobayes.plugin import warming
from sonobayes.plugin.layers.workspace import workspace_of

PLUGIN = "napari-sonobayes"
PATIENCE_MS = 120_000  # Only a hang takes this long, even where the first run compiles.
ENDLESS = 1_000_000  # Sweeps of a run that a test interrupts.
LEFT, NO_KEYS = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
MOVE_INTERVAL_S = 0.02  # napari and vispy drop moves that come sooner.


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self.monkeypatch = viewer, qtbot, monkeypatch

    def open(self, title):
        return self.viewer.window.add_plugin_dock_widget(PLUGIN, title)[1]

    @property
    def saver(self):
        return self.open("Save")

    @property
    def document(self):
        return workspace_of(self.viewer).document

    def press(self, widget, text):
        widget.guarded(widget.refresh)()  # A hand is slower than the moment in which a panel looks again.
        buttons = widget.native.findChildren(QPushButton)
        (button,) = (b for b in buttons if b.text() == text and b.isVisibleTo(widget.native))
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def restorer(self, sweeps=6, classes=2):
        """The main widget, set for a short run."""
        widget = self.open("Segment and deconvolve")
        widget.classes.value = classes
        fields = {"model": "paper", "chains": 2, "sweeps": sweeps, "beta": 1.2}
        for name, value in fields.items():
            getattr(widget.advanced, name).value = value
        return widget

    def run(self, widget, button="Run"):
        """Press a button, and wait for the run to end."""
        self.press(widget, button)
        self.wait(lambda: widget.run_button.enabled and not widget.is_busy)
        return widget.run

    def start_endless_run(self):
        widget = self.restorer(sweeps=ENDLESS)
        self.press(widget, "Run")
        self.wait(lambda: widget.run_button.enabled or (widget.run.results and widget.run.result.sweeps))
        assert not widget.run_button.enabled, widget.message.value
        return widget

    def give_geometry(self, is_fan=False, **fields):
        """Fill in Scan geometry, and apply it."""
        widget = self.open("Scan geometry")
        widget.probe.value = is_fan
        for name, value in ({"depth_step": 0.02, "line_step": 0.15} | fields).items():
            widget.fields[name].value = value
        self.press(widget, "Apply")
        return widget

    def save(self, widget, button, path):
        self.monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        self.press(widget, button)
        self.wait(lambda: not widget.message.value.startswith("Writing"))

    def open_files(self, *paths, command="open"):
        """Choose files under File > IO Utilities, and return the new layers."""
        self.monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (list(map(str, paths)), ""))
        before = list(self.viewer.layers)
        app = Application.get_app("napari")
        with app.injection_store.register(providers={napari.Viewer: lambda: self.viewer}):
            app.commands.execute_command(f"{PLUGIN}.{command}").result()
        return [layer for layer in self.viewer.layers if layer not in before]

    def click(self, layer, point, button=LEFT, keys=NO_KEYS):
        """Press and release on the canvas, over a point of a layer's data."""
        self.drag(layer, point, button=button, keys=keys)

    def drag(self, layer, *points, button=LEFT, keys=NO_KEYS):
        """Press at the first point, move through the others, and release."""
        canvas = self.viewer.window._qt_viewer.canvas
        # Picking a visual renders, which can fail in a window that is never shown. Only the camera needs it.
        self.monkeypatch.setattr(type(canvas._scene_canvas), "visual_at", lambda *_: None)
        corner, step = (np.array(canvas._map_canvas2world(at, canvas.view)[-2:]) for at in ((0, 0), (1, 1)))
        pixels = [(layer.data_to_world(point)[-2:] - corner) / (step - corner) for point in points]
        events = [(QEvent.Type.MouseButtonPress, pixels[0], button, button)]
        events += [(QEvent.Type.MouseMove, at, Qt.MouseButton.NoButton, button) for at in pixels[1:]]
        events += [(QEvent.Type.MouseButtonRelease, pixels[-1], button, Qt.MouseButton.NoButton)]
        for kind, (y, x), changed, held in events:
            at = QPointF(round(x), round(y))
            QCoreApplication.sendEvent(canvas.native, QMouseEvent(kind, at, at, changed, held, keys))
            time.sleep(MOVE_INTERVAL_S * (len(points) > 1))
            QCoreApplication.processEvents()

    def settle(self, measurer):
        """Wait until the Measure widget shows what was asked of it, and return its objects."""
        self.wait(lambda: not measurer.is_busy)
        return measurer.current.result.objects

    def pictures(self):
        """The names of the layers, without those of the strokes over them."""
        return [layer.name for layer in self.viewer.layers if not isinstance(layer, Vectors | Points)]

    def wait_for_threads(self):
        self.wait(lambda: not any(thread.name == "sonobayes" for thread in threading.enumerate()))

    @staticmethod
    def cells(table):
        """What a table shows, by row and column heading."""
        view = table.native
        return {
            view.verticalHeaderItem(row).text(): {
                view.horizontalHeaderItem(column).text(): view.item(row, column).text()
                for column in range(view.columnCount())
            }
            for row in range(view.rowCount())
        }


@pytest.fixture(scope="session")
def shared_viewer(qapp):
    """One window for all tests, as opening it takes longer than most of them. Painting it would too."""
    with pytest.MonkeyPatch.context() as patch:  # The tests compile for themselves.
        patch.setattr(warming, "PROGRAM", "")
        warming.warm_up_once()
    viewer = napari.Viewer(show=False)
    # napari's own controls, visuals and styles would take half of the time.
    # A window that is drawn has its own test.
    parts = viewer.window._qt_viewer
    list_model = parts.layers.model().sourceModel()
    viewer.layers.events.disconnect(list_model)
    for events in (viewer.layers.events, viewer.layers.selection.events):
        for part in (parts, parts.canvas, parts.controls, parts.layerButtons, parts.layers, list_model):
            disconnect_events(events, part)
    parts.window().setStyleSheet("")
    # This filter takes every event of every widget through Python, only to show a hidden menu bar.
    QCoreApplication.instance().removeEventFilter(parts.window())
    yield viewer
    viewer.close()
    gc.freeze()  # pytest ends with several collections, each of which would walk all that napari leaves.


@pytest.fixture
def viewer(shared_viewer, monkeypatch):
    for kind in (Image, Labels, Points, Shapes, Vectors):  # Nobody sees them.
        monkeypatch.setattr(kind, "_update_thumbnail", lambda _: None)
    gc.freeze()  # napari collects garbage for each layer that is removed, and need not walk earlier tests' objects.
    yield shared_viewer
    for widget in list(shared_viewer.window.dock_widgets.values()):
        shared_viewer.window.remove_dock_widget(widget.native)
        widget.native.deleteLater()
    workspace = workspace_of(shared_viewer)
    shared_viewer.layers.clear()
    for view in list(workspace.views):
        workspace.discard(view)
    QCoreApplication.processEvents()
    # Without an event loop, closed widgets and the controls of deleted layers would pile up.
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def user(viewer, qtbot, monkeypatch, caplog):
    """A test fails on any error that the plugin did not foresee, and on any deprecation in our code."""
    caplog.set_level("INFO", "sonobayes")
    for category in (DeprecationWarning, FutureWarning):
        warnings.filterwarnings("error", category=category, module="sonobayes")
    yield User(viewer, qtbot, monkeypatch)
    assert [record.exc_text for record in caplog.get_records("call") if record.name == "sonobayes"] == []


@pytest.fixture
def notices():
    seen = []

    def note(notification):
        seen.append(notification.message)

    notification_manager.notification_ready.connect(note)
    yield seen
    notification_manager.notification_ready.disconnect(note)


@pytest.fixture(scope="session")
def truth():
    """A small scan of two halves that is not square, so that swapped axes show."""
    labels = [[1] * 20 + [2] * 20] * 64
    return sonobayes.simulate("group2", labels=labels, seed=1)


@pytest.fixture
def scan_layer(viewer, truth):
    return viewer.add_image(truth.scan.data, name="scan")
