"""Drop-down lists of the viewer's layers."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Select
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QComboBox

from sonobayes.plugin.layers.workspace import Workspace

LIST_HEIGHT = 62  # Pixels: three names.
SHORTEST_NAME = 8  # Characters. A list as wide as its longest name would push the dock over the image.


def keep_narrow(box: ComboBox) -> None:
    """Let a drop-down list be narrower than its longest entry."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(SHORTEST_NAME)


def named(layers: Iterable[Layer]) -> list[tuple[str, Any]]:
    """Entries for layers. One that is put away may have the name of another, and then gets a number."""
    counts, entries = Counter[str](), []
    for layer in layers:
        counts[name := layer.name] += 1
        entries.append((name + f" ({counts[name]})" * (counts[name] > 1), layer))
    return entries


def refill(box: ComboBox | Select, entries: Sequence[tuple[str, Any]]) -> None:
    """Give a list new entries. magicgui would match them to the old ones by their text, which a rename breaks."""
    box.choices = ()
    box.choices = lambda _: entries


class Chooser(ComboBox):
    """A narrow drop-down list whose entries change."""

    def __init__(self, label: str, tooltip: str) -> None:
        self.entries: list[tuple[str, Any]] = []
        super().__init__(choices=lambda _: self.entries, label=label, tooltip=tooltip)
        keep_narrow(self)

    def offer(self, entries: list[tuple[str, Any]], value: Any) -> None:
        """Show these entries with one value, or else the first, and send no signal."""
        values = [each for _, each in entries]
        with self.changed.blocked():
            if entries != self.entries:
                self.entries = entries
                refill(self, entries)
            if values:
                self.value = value if value in values else values[0]


class ScanChooser(Chooser):
    """The viewer's scans. Choosing one shows it, in every panel."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__("Scan", "The RF or IQ image, with depth running down. One is shown at a time.")
        self._workspace = workspace

    def refresh(self) -> None:
        """Follow the workspace."""
        view, entries = self._workspace.view, named(self._workspace.scan_layers)
        nothing = [] if view else [("Choose one…" if entries else "None is open", None)]
        self.offer(nothing + entries, view and view.scan_layer)


class LayerChooser(Chooser):
    """Lists the layers that it ``accepts`` after ``nothing``, and turns to a new one that it ``prefers``."""

    def __init__(
        self,
        workspace: Workspace,
        label: str,
        tooltip: str,
        nothing: str,
        *,
        accepts: Callable[[Layer], bool],
        prefers: Callable[[Layer], bool] = lambda layer: False,
    ) -> None:
        super().__init__(label, tooltip)
        self._workspace, self._accepts, self._prefers, self._nothing = workspace, accepts, prefers, nothing

    def refresh(self) -> None:
        """Follow the layers. The chosen one stays chosen when it is renamed or moved."""
        layers, before = list(filter(self._accepts, self._workspace.layers)), self.value
        new = [layer for layer in layers if layer not in self.choices and self._prefers(layer)]
        self.offer([(self._nothing, None), *named(layers)], new[-1] if new else before)
        if self.value is not before:
            self.changed.emit(self.value)

    def choose_preferred(self) -> None:
        """Turn to the topmost preferred layer, or to nothing."""
        self.value = next((x for x in reversed(self.choices) if x is not None and self._prefers(x)), None)


class LayerChecklist(Select):
    """Like `LayerChooser`, for any number of layers."""

    def __init__(
        self,
        workspace: Workspace,
        label: str,
        tooltip: str,
        *,
        accepts: Callable[[Layer], bool],
        prefers: Callable[[Layer], bool],
    ) -> None:
        self._workspace, self._accepts, self._prefers = workspace, accepts, prefers
        self._entries: list[tuple[str, Layer]] = []
        super().__init__(choices=lambda _: self._entries, label=label, tooltip=tooltip)
        self.native.setSelectionMode(QAbstractItemView.SelectionMode.MultiSelection)
        self.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.native.setStyleSheet("QListWidget::item:selected { background: rgba(70, 110, 230, 130); }")
        self.native.setFixedHeight(LIST_HEIGHT)

    def refresh(self) -> None:
        """Follow the layers."""
        layers = list(filter(self._accepts, self._workspace.layers))
        if (entries := named(layers)) == self._entries:
            return
        before, known, self._entries = list(self.value), self.choices, entries
        with self.changed.blocked():
            refill(self, entries)
            self.value = [x for x in layers if x in before or (x not in known and self._prefers(x))]
        self.changed.emit(self.value)

    def choose_preferred(self) -> None:
        """Choose all the preferred layers, and no others."""
        self.value = list(filter(self._prefers, self.choices))
