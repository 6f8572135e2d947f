"""What every dock widget shares: a column that scrolls, a message line, and no tracebacks."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from napari.viewer import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QFrame, QLabel, QMainWindow, QScrollArea, QSizePolicy

from sonobayes.core.errors import InputError
from sonobayes.plugin.companion import accompany
from sonobayes.plugin.controls.chooser import LayerChecklist, LayerChooser
from sonobayes.plugin.controls.closing import guard_window
from sonobayes.plugin.controls.docking import Docking
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.layers.placement import fit_view

PLUGIN = "napari-sonobayes"
LABEL_ALLOWANCE = 1.15  # magicgui measures labels before napari's larger font applies.
SETTLED_MS = 50
WIDTH = 370  # Pixels: the tables fit, and a laptop's screen keeps half its width for the image.


class Panel(Container[Widget]):
    """The base of the dock widgets."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        # napari passes a proxy that wraps each layer anew, so that no two would be identical.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        accompany(self.viewer)
        self.message = Text()
        self._choosers: list[LayerChooser | LayerChecklist] = []
        self._subscriptions: set[Callable[[], None]] = set()
        self._is_closed = False
        self._refit = self.timer(lambda: fit_view(self.viewer))
        self._docking = Docking(self.native, self._close, lambda window: guard_window(window, self.viewer))
        self.native.destroyed.connect(lambda: self._close())

    @property
    def is_in_front(self) -> bool:
        """Whether it is neither closed nor behind another tab."""
        is_covered = self.native.window().isVisible() and self.native.visibleRegion().isEmpty()
        return not (self._is_closed or is_covered)

    @property
    def window(self) -> QMainWindow | None:
        """napari's, once the widget is in a dock."""
        dock = self.native.parent()
        return window if dock is not None and isinstance(window := dock.parent(), QMainWindow) else None

    def refit_soon(self) -> None:
        """Fill the canvas with the picture, once the docks and the other widgets' layers have settled."""
        self._refit.start(SETTLED_MS)

    def open_widget(self, title: str) -> Any:
        """Bring another of our widgets to the front."""
        dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, title)
        dock.show()
        dock.raise_()
        return widget

    def lay_out(self, widgets: Sequence[Widget], choosers: Sequence[LayerChooser | LayerChecklist]) -> None:
        """Show the widgets from top to bottom, and keep the choosers among them in step with the layers."""
        self._column = column(*widgets)
        for label in self._column.native.findChildren(QLabel):
            label.setMinimumWidth(round(LABEL_ALLOWANCE * label.minimumWidth()))
        self._column.margins = (4, 4, 6, 4)
        self._column.native.layout().addStretch()
        self._scroll_area = QScrollArea()
        self._scroll_area.setWidget(self._column.native)
        self._scroll_area.setWidgetResizable(True)
        self._scroll_area.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll_area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll_area.setMinimumWidth(WIDTH)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self._scroll_area)
        self._choosers = list(choosers)
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when layers are added, removed, renamed or moved."""
        if not self._is_closed:
            for chooser in self._choosers:
                chooser.refresh()
            self.guarded(self.on_layers_changed)()

    def on_layers_changed(self) -> None:
        """Called after the choosers have followed a change in the list of layers."""

    def on_close(self) -> None:
        """Called once when the dock or the viewer is closed. The Qt widgets may already be gone."""

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """A button that clears the message, and shows any failure of its action there."""
        button = PushButton(text=text, tooltip=tooltip)
        button.clicked.connect(lambda: self.message.say(""))
        button.clicked.connect(self.guarded(action))
        return button

    def timer(self, action: Callable[[], None]) -> QTimer:
        """A timer that acts once after each start, so that many quick changes can be shown as one."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.timeout.connect(self.guarded(action))
        return timer

    def listen(self, signal: Any, action: Callable[[], None]) -> Callable[[], None]:
        """Act on a signal until the widget closes, or until the returned function is called."""
        callback = self.guarded(action)
        signal.connect(callback)
        return self.until_closed(lambda: signal.disconnect(callback))

    def until_closed(self, undo: Callable[[], object]) -> Callable[[], None]:
        """Call ``undo`` when the widget closes, or when the returned function is called."""

        def cancel() -> None:
            undo()
            self._subscriptions.discard(cancel)

        self._subscriptions.add(cancel)
        return cancel

    def guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """``action`` as a callback for any signal, with its failures turned into a message."""

        def callback(*_: Any) -> None:
            try:
                if not self._is_closed:
                    action()
            except Exception as error:
                self.explain(error)

        return callback

    def explain(self, error: Exception) -> None:
        """Show an error in the message line."""
        self.message.say(describe(error), "problem")

    def _close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            for cancel in list(self._subscriptions):
                cancel()
            self.on_close()


class Watch:
    """Acts on the events of whichever layers a panel now works on."""

    def __init__(self, panel: Panel, action: Callable[[], None]) -> None:
        self._panel, self._action = panel, action
        self._cancels: dict[Any, Callable[[], None]] = {}

    def follow(self, events: Sequence[Any]) -> None:
        """Listen to these, and no longer to others."""
        for event in set(self._cancels) - set(events):
            self._cancels.pop(event)()
        for event in set(events) - set(self._cancels):
            self._cancels[event] = self._panel.listen(event, self._action)


def describe(error: Exception) -> str:
    """An error in one line. The traceback of an unforeseen one goes to the log, for a bug report."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    logging.getLogger("sonobayes").info("An action of the plugin failed.", exc_info=error)
    return f"That did not work: {error} ({type(error).__name__})"


def column(*widgets: Widget, labels: bool = False) -> Container[Widget]:
    """Widgets from top to bottom, with their labels or without."""
    container: Container[Widget] = Container(labels=labels)
    container.extend(widgets)  # Only this way does magicgui give the labels one width.
    container.margins = (0, 0, 0, 0)
    return _unsqueezed(container) if labels else container


def row(*widgets: Widget, label: str = "") -> Container[Widget]:
    """Widgets from left to right."""
    container = Container(widgets=widgets, layout="horizontal", labels=False, label=label)
    container.margins = (0, 0, 0, 0)
    if label:  # A field, and a button that belongs to it.
        container.native.layout().setStretch(0, 1)
    return _unsqueezed(container)


def _unsqueezed(container: Container[Widget]) -> Container[Widget]:
    """Qt would make its rows lower before it scrolls, and so move the buttons whenever a report appears."""
    container.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Minimum)
    return container
