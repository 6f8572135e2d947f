"""What every dock widget shares: a column that scrolls, a message line, and no tracebacks."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from magicgui.widgets import CheckBox, Container, FloatSpinBox, Slider, Widget
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QLabel, QMainWindow

from sonobayes import InputError
from sonobayes.plugin.controls.fields import Button, Choice, Column, LayerChecklist, LayerChoice, named
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.controls.window import Docking
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.aids import AidSource
from sonobayes.plugin.layers.placement import fit_view
from sonobayes.plugin.layers.workspace import workspace_of
from sonobayes.plugin.wording import describe

Other = TypeVar("Other", bound="Panel")

PLUGIN = "napari-sonobayes"
LABEL_ALLOWANCE = 1.15  # magicgui measures labels before napari's larger font applies.
SETTLED_MS = 50  # The time that docks and layers take to reach their places.
DELAY_MS = 30  # Changes within this time are shown as one.
WIDTH = 370  # Pixels: the tables fit, and a laptop's screen keeps half its width for the image.


class Panel(Column):
    """The base of the dock widgets. Each works on the scan that is shown, and draws itself in `refresh`."""

    is_tab = True  # Whether it shares a dock with the others.
    needs_saving = False  # Whether the “Save” widget opens with it.

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.workspace = workspace_of(self.viewer)
        self.message = Text()
        self.scan = Choice("Scan", "The RF or IQ image, with depth running down. One is shown at a time.")
        self.jobs: list[BackgroundJob] = []
        self._layer_lists: list[LayerChoice | LayerChecklist] = []
        self._on_closing: list[Callable[[], object]] = []
        self._document: Document | None = None
        self._is_closed = False
        self._due = self.timer(self.refresh)
        self._refit = self.timer(lambda: fit_view(self.viewer))
        self._docking = Docking(self)
        self.writing = BackgroundJob(self)
        self.native.destroyed.connect(lambda: self.on_close())
        self.listen(self.scan.changed, lambda: self.workspace.turn_to(self.scan.value))
        self._lay_out(self.build())

    def __bool__(self) -> bool:
        return True  # A magicgui container with no items would be false.

    def build(self) -> Column:
        """Make the widget's parts, and return them from top to bottom."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Bring the controls in line with the document. It is called when that or a field has changed."""

    def on_other_scan(self) -> None:
        """Called at once when another scan is shown, or none."""

    def on_close(self) -> None:
        """Called when it is taken out of its dock, or destroyed."""
        self._is_closed = True
        while self._on_closing:  # The last first, since a part may still need its jobs.
            self._on_closing.pop()()

    @property
    def is_busy(self) -> bool:
        """Whether anything is still to be shown."""
        return self._due.isActive() or self.workspace.is_drawing or any(job.running for job in self.jobs)

    @property
    def is_in_front(self) -> bool:
        """Whether it is neither closed nor behind another tab."""
        is_covered = self.native.window().isVisible() and self.native.visibleRegion().isEmpty()
        return not (self._is_closed or is_covered)

    @property
    def window(self) -> QMainWindow | None:
        """napari's main window, once the widget is in a dock."""
        dock = self.native.parent()
        return window if dock is not None and isinstance(window := dock.parent(), QMainWindow) else None

    def reset_choices(self, *_: Any) -> None:
        """Update the lists of layers. napari calls this too, when layers are added, removed, renamed or moved."""
        if self._is_closed:
            return
        view, scans = self.workspace.view, named(self.workspace.scan_layers)
        nothing = {} if view else {"Choose one…" if scans else "None is open": None}
        self.scan.offer(nothing | scans, view and view.scan_layer)
        for layer_list in self._layer_lists:
            layer_list.list_layers(list(filter(layer_list.accepts, self.workspace.layers)))
        if self.workspace.document is not self._document:
            self._document = self.workspace.document
            self.guarded(self.on_other_scan)()
        self.refresh_soon()

    def refresh_soon(self) -> None:
        """`refresh` in a moment. napari may be in the middle of changing several layers."""
        if not self._due.isActive():
            self._due.start(DELAY_MS)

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

    def show_aids(self, source: AidSource) -> None:
        """Have the layers of a source drawn until the widget closes."""
        self.workspace.aids.sources.append(source)
        self.until_closed(self.workspace.redraw_soon)
        self.until_closed(lambda: self.workspace.aids.sources.remove(source))

    def ask_for_file(self, title: str, name: str, formats: str) -> Path | None:
        """A file to write, or ``None`` if the user cancels. If it exists, the user has agreed to replace it."""
        if self.writing.running:
            raise InputError("The last file is still being written. Try again in a moment.")
        chosen, kind = QFileDialog.getSaveFileName(self.native, title, Path(name).name, formats)
        if chosen and not Path(chosen).suffix:  # Linux's dialogs add none.
            chosen += re.findall(r"\*([.\w]+)", kind or formats)[0]
            if Path(chosen).exists():
                raise InputError(f"{Path(chosen).name} exists. To replace it, choose it by its whole name.")
        return Path(chosen) if chosen else None

    def write(self, path: Path, work: Callable[[], object], note: str = "") -> None:
        """Do the ``work`` that writes a file in the background. ``note`` is added to the message of success."""
        self.message.say(f"Writing {path.name}…")
        self.writing.start(lambda _: work(), lambda _: self.message.say(f"Saved {path.name}. {note}".strip()))

    def timer(self, action: Callable[[], None]) -> QTimer:
        """A timer that acts once after each start, so that many quick changes can be shown as one."""
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.timeout.connect(self.guarded(action))
        return timer

    def listen(self, signal: Any, action: Callable[[], object]) -> None:
        """Act on a signal until the widget closes."""
        signal.connect(callback := self.guarded(action))
        self.until_closed(lambda: signal.disconnect(callback))

    def until_closed(self, undo: Callable[[], object]) -> None:
        """Call ``undo`` when the widget closes. Qt may be gone by then."""
        self._on_closing.append(undo)

    def guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """``action`` as a callback for any signal, with its failures turned into the message."""

        def callback(*_: Any) -> None:
            try:
                if not self._is_closed:
                    action()
            except Exception as error:
                self.message.say(describe(error), "problem")

        return callback

    def _lay_out(self, content: Column) -> None:
        self._wire(content)
        self._content, content.margins = content, (4, 4, 6, 4)
        for label in content.native.findChildren(QLabel):
            label.setMinimumWidth(round(LABEL_ALLOWANCE * label.minimumWidth()))
        if self.is_tab:
            content.native.layout().addStretch()
            content = Column(content, scrollable=True)
            content.root_native_widget.setMinimumWidth(WIDTH)  # magicgui's would cut off the last buttons.
        self.native.layout().addWidget(content.root_native_widget)
        self.listen(self.workspace.changed, self.reset_choices)
        self.reset_choices()
        self.guarded(self.refresh)()

    def _wire(self, widget: Widget) -> None:
        if isinstance(widget, Button):
            for step in (lambda: self.message.say(""), widget.action, self.refresh):
                widget.clicked.connect(self.guarded(step))
        elif isinstance(widget, Choice | LayerChecklist | CheckBox | FloatSpinBox | Slider):
            self.listen(widget.changed, self.refresh_soon)
        if isinstance(widget, LayerChoice | LayerChecklist):
            self._layer_lists.append(widget)
        for part in widget if isinstance(widget, Container) else ():
            self._wire(part)
