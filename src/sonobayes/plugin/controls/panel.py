"""What every dock widget shares: a column that scrolls, a message line, and no tracebacks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from magicgui.widgets import Container, PushButton, Widget
from napari.viewer import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QFrame, QLabel, QMainWindow, QScrollArea, QSizePolicy

from sonobayes.plugin.controls.chooser import LayerChecklist, LayerChooser, ScanChooser
from sonobayes.plugin.controls.closing import guard_window
from sonobayes.plugin.controls.docking import Docking
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers import drawings
from sonobayes.plugin.layers.placement import fit_view
from sonobayes.plugin.layers.workspace import workspace_of
from sonobayes.plugin.wording import describe

Other = TypeVar("Other", bound="Panel")
Listing = TypeVar("Listing", LayerChooser, LayerChecklist)

PLUGIN = "napari-sonobayes"
LABEL_ALLOWANCE = 1.15  # magicgui measures labels before napari's larger font applies.
SETTLED_MS = 50
DELAY_MS = 30  # Changes within this time are shown as one.
WIDTH = 370  # Pixels: the tables fit, and a laptop's screen keeps half its width for the image.


class Panel(Container[Widget]):
    """The base of the dock widgets. Each works on the scan that is shown, and draws itself in `refresh`."""

    is_tab = True  # Whether it shares a dock with the others.
    needs_saving = False  # Whether the “Save” widget opens with it.

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.workspace = workspace_of(self.viewer)
        self.message, self.scan = Text(), ScanChooser(self.workspace)
        self._choosers: list[ScanChooser | LayerChooser | LayerChecklist] = [self.scan]
        self._jobs: list[BackgroundJob] = []
        self._subscriptions: list[Callable[[], None]] = []
        self._document: Document | None = None
        self._is_closed = False
        self._due = self.timer(self.refresh)
        self._refit = self.timer(lambda: fit_view(self.viewer))
        self._docking = Docking(self.native, self._close, self._on_window, self.is_tab)
        self.native.destroyed.connect(lambda: self._close())
        self.listen(self.scan.changed, self._turn_to_scan)

    def __bool__(self) -> bool:
        return True  # magicgui takes it for an empty list.

    @property
    def is_busy(self) -> bool:
        """Whether anything is still to be shown."""
        return (
            self._due.isActive() or self.workspace.overlays.is_busy or any(job.running for job in self._jobs)
        )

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

    def find(self, kind: type[Other]) -> Other | None:
        """Another of our widgets, if it is open."""
        return next((x for x in self.viewer.window.dock_widgets.values() if isinstance(x, kind)), None)

    def lay_out(self, *widgets: Widget) -> None:
        """Show the widgets from top to bottom, and from now on keep them in step with the workspace."""
        self._column = column(*widgets)
        for label in self._column.native.findChildren(QLabel):
            label.setMinimumWidth(round(LABEL_ALLOWANCE * label.minimumWidth()))
        self._column.margins = (4, 4, 6, 4)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(_scrolling(self._column) if self.is_tab else self._column.native)
        self.listen(self.workspace.changed, self.reset_choices)
        self.reset_choices()
        self.guarded(self.refresh)()

    def reset_choices(self, *_: Any) -> None:
        """napari calls this too, when layers are added, removed, renamed or moved."""
        if self._is_closed:
            return
        for chooser in self._choosers:
            chooser.refresh()
        if self.workspace.document is not self._document:
            self._document = self.workspace.document
            self.guarded(self.on_other_scan)()
        self.refresh_soon()

    def refresh_soon(self) -> None:
        """`refresh` in a moment. napari may be in the middle of changing several layers."""
        if not self._due.isActive():
            self._due.start(DELAY_MS)

    def refresh(self) -> None:
        """Bring the controls in line with the document."""

    def on_other_scan(self) -> None:
        """Called at once when another scan is shown, or none."""

    def job(
        self, on_updates: Callable[[dict[int, Any]], Iterator[None] | None] | None = None
    ) -> BackgroundJob:
        """A job that ends with the widget. Its failures become the message, and the widget looks again after each."""
        self._jobs.append(
            job := BackgroundJob(self.native, self.guarded(self.refresh), self.explain, on_updates)
        )
        self.until_closed(job.abandon)
        return job

    def layer_list(self, kind: type[Listing], *texts: str, **tests: Any) -> Listing:
        """A list of layers that follows the viewer's. The panel looks again when the user chooses in it."""
        self._choosers.append(chooser := kind(self.workspace, *texts, **tests))
        self.listen(chooser.changed, self.refresh_soon)
        return chooser

    def draw_button(self, chooser: LayerChooser, name: str, mode: str, tooltip: str) -> PushButton:
        """It hands the user napari's tool ``mode`` in the chosen layer, or in a new one over the scan."""

        def draw() -> None:
            view = self.workspace.require_view()
            chooser.value = drawings.start_drawing(
                self.viewer, view.document, view.scan_layer, chooser.value, name, mode
            )

        return self.button("Pick" if mode == "add" else "Draw", tooltip, draw)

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
        """Call ``undo`` when the returned function is called, or when the widget closes. Qt may be gone by then."""

        def cancel() -> None:
            undo()
            self._subscriptions.remove(cancel)

        self._subscriptions.append(cancel)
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

    def _turn_to_scan(self) -> None:
        if self.scan.value is not None:
            self.workspace.turn_to(self.scan.value)

    def _on_window(self, window: QMainWindow) -> None:
        guard_window(window, self.workspace)
        if self.needs_saving:
            self.open_widget("Save")

    def _close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            for cancel in self._subscriptions[::-1]:  # A part may still need its jobs.
                cancel()


class LayerWatch:
    """Has a panel look again at the events of whichever layers it now works on."""

    def __init__(self, panel: Panel, action: Callable[[], None] | None = None) -> None:
        self._panel, self._action = panel, action or panel.refresh_soon
        self._cancels: dict[Any, Callable[[], None]] = {}

    def follow(self, events: Sequence[Any]) -> None:
        """Listen to these, and no longer to others."""
        for event in set(self._cancels) - set(events):
            self._cancels.pop(event)()
        for event in set(events) - set(self._cancels):
            self._cancels[event] = self._panel.listen(event, self._action)


def _scrolling(content: Container[Widget]) -> QScrollArea:
    content.native.layout().addStretch()
    area = QScrollArea()
    area.setWidget(content.native)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setMinimumWidth(WIDTH)
    return area


class Group(Container[Widget]):
    """A part of a panel: widgets from top to bottom."""

    def __init__(self, *widgets: Widget) -> None:
        super().__init__(widgets=widgets, labels=False)
        self.margins = (0, 0, 0, 0)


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
