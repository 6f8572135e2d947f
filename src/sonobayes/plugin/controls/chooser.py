"""Drop-down lists of the viewer's layers."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Select
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QComboBox

from sonobayes.plugin.layers.content import Role, is_image, role_of

LIST_HEIGHT = 62  # Pixels: three names.
SHORTEST_NAME = 8  # Characters. A list as wide as its longest name would push the dock over the image.


def keep_narrow(box: ComboBox) -> None:
    """Let a drop-down list be narrower than its longest entry."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(SHORTEST_NAME)


def refill(box: ComboBox | Select, choices: Callable[[], Sequence[tuple[str, Any]]]) -> None:
    """Give a list new entries. magicgui would match them to the old ones by their text, which a rename breaks."""
    box.choices = ()
    box.choices = lambda _: choices()


class LayerChooser(ComboBox):
    """Lists the layers that it ``accepts``, and turns to a new one that it ``prefers``.

    With ``nothing``, the first entry has that text and the value ``None``.
    """

    def __init__(
        self,
        viewer: Any,
        *,
        label: str,
        tooltip: str,
        accepts: Callable[[Layer], bool],
        prefers: Callable[[Layer], bool] = lambda layer: False,
        nothing: str | None = None,
    ) -> None:
        self._viewer, self._accepts, self._prefers, self._nothing = viewer, accepts, prefers, nothing
        self._entries: list[tuple[str, Layer | None]] = []
        super().__init__(choices=lambda _: self._entries, label=label, tooltip=tooltip)
        keep_narrow(self)

    def refresh(self) -> None:
        """Follow the viewer's layers. The chosen one stays chosen when it is renamed or moved."""
        entries = [(self._nothing, None)] if self._nothing else []
        entries += [(layer.name, layer) for layer in self._viewer.layers if self._accepts(layer)]
        if entries == self._entries:
            return
        before, known = self.value, [layer for _, layer in self._entries]
        self._entries = entries
        layers = [layer for _, layer in entries]
        new = [layer for layer in layers if layer is not None and layer not in known and self._prefers(layer)]
        with self.changed.blocked():
            refill(self, lambda: self._entries)
            if layers:
                self.value = new[-1] if new else before if before in layers else layers[0]
        if self.value is not before:
            self.changed.emit(self.value)

    def choose_preferred(self) -> None:
        """Turn to the topmost preferred layer, or to nothing."""
        self.refresh()
        preferred = [layer for _, layer in self._entries if layer is not None and self._prefers(layer)]
        self.value = preferred[-1] if preferred else None


class LayerChecklist(Select):
    """Like `LayerChooser`, for any number of layers."""

    def __init__(
        self,
        viewer: Any,
        *,
        label: str,
        tooltip: str,
        accepts: Callable[[Layer], bool],
        prefers: Callable[[Layer], bool],
    ) -> None:
        self._viewer, self._accepts, self._prefers = viewer, accepts, prefers
        self._entries: list[tuple[str, Layer]] = []
        super().__init__(choices=lambda _: self._entries, label=label, tooltip=tooltip)
        self.native.setSelectionMode(QAbstractItemView.SelectionMode.MultiSelection)
        self.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.native.setStyleSheet("QListWidget::item:selected { background: rgba(70, 110, 230, 130); }")
        self.native.setFixedHeight(LIST_HEIGHT)

    def refresh(self) -> None:
        """Follow the viewer's layers."""
        entries = [(layer.name, layer) for layer in self._viewer.layers if self._accepts(layer)]
        if entries == self._entries:
            return
        before, known = list(self.value), [layer for _, layer in self._entries]
        self._entries = entries
        with self.changed.blocked():
            refill(self, lambda: self._entries)
            self.value = [
                layer
                for _, layer in entries
                if layer in before or (layer not in known and self._prefers(layer))
            ]
        self.changed.emit(self.value)

    def choose_preferred(self) -> None:
        """Choose all the preferred layers, and no others."""
        self.refresh()
        self.value = [layer for _, layer in self._entries if self._prefers(layer)]


def scan_chooser(viewer: Any) -> LayerChooser:
    """The list of scans, which turns to each one that is opened."""
    return LayerChooser(
        viewer,
        label="Scan",
        tooltip="The RF or IQ image, with depth running down. An ordinary B-mode picture will not do.",
        accepts=lambda layer: is_image(layer, Role.SCAN),
        prefers=lambda layer: role_of(layer) is Role.SCAN,
    )
