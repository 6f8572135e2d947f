"""What a form is declared with: fields and buttons, in rows and columns. Their `Panel` wires them."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from magicgui.widgets import ComboBox, Container, LineEdit, PushButton, Select, Widget
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QComboBox, QSizePolicy
from superqt import QCollapsible

from sonobayes.workflows.options import Numbers, Option

LayerTest: TypeAlias = Callable[[Layer], bool]

LIST_HEIGHT = 62  # Pixels: three names.
SHORTEST_NAME = 8  # Characters. A list as wide as its longest name would push the dock over the image.
TALLEST = 2**24 - 1  # Qt's value for no limit.
PLAIN_NUMBERS = {int: Numbers("4", is_whole=True), float: Numbers("1.5")}


class Button(PushButton):
    """A button. On a click, its panel calls ``action``, shows any failure as its message, and refreshes."""

    def __init__(self, text: str, tooltip: str, action: Callable[[], object]) -> None:
        super().__init__(text=text, tooltip=tooltip)
        self.action = action


class OptionField(LineEdit):
    """A text field for an option. While it is empty it shows the default."""

    def __init__(self, option: Option, text: str = "") -> None:
        super().__init__(value=text, label=option.label, tooltip=option.help)
        self.native.setPlaceholderText(option.default)
        self._kind = option.in_form or PLAIN_NUMBERS.get(option.kind, option.kind)

    def read(self, default: Any = None) -> Any:
        """The value in the library's units, or ``default`` if nothing is typed."""
        if not (text := self.value.strip()):
            return default
        return self._kind.value(text, f"“{self.label}”") if isinstance(self._kind, Numbers) else text


class Choice(ComboBox):
    """A narrow drop-down list of values by their titles."""

    def __init__(self, label: str, tooltip: str, entries: Mapping[str, Any] | None = None) -> None:
        self.entries = list((entries or {}).items())
        super().__init__(choices=lambda _: self.entries, label=label, tooltip=tooltip)
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(SHORTEST_NAME)

    def offer(self, entries: Mapping[str, Any], value: Any) -> None:
        """Replace the entries and select ``value``, or else the first, without sending a signal."""
        with self.changed.blocked():
            _refill(self, entries)
            self.value = value if value in self.choices else self.choices[0]


class LayerChoice(Choice):
    """Lists the layers that it ``accepts`` after ``nothing``, and turns to a new one that it ``prefers``."""

    def __init__(
        self, label: str, tooltip: str, nothing: str, accepts: LayerTest, prefers: LayerTest = lambda _: False
    ) -> None:
        super().__init__(label, tooltip, {nothing: None})
        self.accepts, self.prefers, self._nothing = accepts, prefers, nothing

    def list_layers(self, layers: list[Layer]) -> None:
        """List these layers. The chosen one stays chosen when it is renamed or moved."""
        new = [layer for layer in layers if layer not in self.choices and self.prefers(layer)]
        self.offer({self._nothing: None} | named(layers), new[-1] if new else self.value)

    def choose_preferred(self) -> None:
        """Turn to the topmost preferred layer, or to nothing."""
        self.value = next(filter(self.prefers, self.choices[:0:-1]), None)


class LayerChecklist(Select):
    """Like `LayerChoice`, for any number of layers."""

    def __init__(self, label: str, tooltip: str, accepts: LayerTest, prefers: LayerTest) -> None:
        self.accepts, self.prefers, self.entries = accepts, prefers, list[tuple[str, Any]]()
        super().__init__(choices=lambda _: self.entries, label=label, tooltip=tooltip)
        self.native.setSelectionMode(QAbstractItemView.SelectionMode.MultiSelection)
        self.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.native.setStyleSheet("QListWidget::item:selected { background: rgba(70, 110, 230, 130); }")
        self.native.setFixedHeight(LIST_HEIGHT)

    def list_layers(self, layers: list[Layer]) -> None:
        """List these layers. Chosen ones stay chosen, and new ones are chosen if they are preferred."""
        chosen = [x for x in layers if x in self.value or (x not in self.choices and self.prefers(x))]
        with self.changed.blocked():
            _refill(self, named(layers))
            self.value = chosen

    def choose_preferred(self) -> None:
        """Choose all the preferred layers, and no others."""
        self.value = list(filter(self.prefers, self.choices))


def named(layers: Iterable[Layer]) -> dict[str, Any]:
    """Layers by their titles. One that is put away may have the name of another, and then gets a number."""
    counts, entries = Counter[str](), {}
    for layer in layers:
        counts[name := layer.name] += 1
        entries[name + f" ({counts[name]})" * (counts[name] > 1)] = layer
    return entries


def _refill(box: Choice | LayerChecklist, entries: Mapping[str, Any]) -> None:
    if list(entries.items()) != box.entries:
        # magicgui would match new entries to old ones by their text, which a rename breaks.
        box.choices, box.entries = (), list(entries.items())
        box.reset_choices()


class Column(Container[Widget]):
    """Widgets from top to bottom."""

    def __init__(self, *widgets: Widget, labels: bool = False, **options: Any) -> None:
        super().__init__(labels=labels, **options)
        self.extend(widgets)  # Only this way does magicgui give the labels one width.
        self.margins = (0, 0, 0, 0)


class Fold(Column):
    """A heading that shows or hides its content when clicked."""

    def __init__(self, title: str, tooltip: str, content: Widget) -> None:
        super().__init__(content)
        box = QCollapsible(title)
        box.setDuration(0)
        # superqt would allow the content only its preferred height, but text that wraps needs more.
        box.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        box.layout().setAlignment(Qt.AlignmentFlag(0))  # type: ignore[union-attr]
        box.setContent(content.native)
        box.layout().setContentsMargins(0, 0, 0, 0)  # type: ignore[union-attr]
        self.toggle = box.toggleButton()
        self.toggle.setToolTip(tooltip)
        self.toggle.setStyleSheet("text-align: left; background: transparent; color: gray;")
        self.toggle.ensurePolished()  # The arrows take its colour, which must suit both themes.
        box.setCollapsedIcon("▶")
        box.setExpandedIcon("▼")
        self.toggle.setStyleSheet("QPushButton { text-align: left; background: transparent; }")
        self.toggle.toggled.connect(self._unfold)
        self.native.layout().addWidget(box)
        self._unfold(False)

    def _unfold(self, is_open: bool) -> None:
        """Show or hide the content. superqt would hold it to its height on opening, but a report grows."""
        self[0].native.setMaximumHeight(TALLEST)
        self[0].native.setVisible(is_open)


def form(*fields: Widget) -> Column:
    """Fields from top to bottom, each beside its label."""
    return _unsqueezed(Column(*fields, labels=True))


def row(*widgets: Widget) -> Column:
    """Widgets from left to right. If they are a field and its buttons, the field gives the label and takes the room."""
    is_field = all(isinstance(widget, Button) != (widget is widgets[0]) for widget in widgets)
    line = Column(*widgets, layout="horizontal", label=widgets[0].label)
    line.native.layout().setStretch(0, is_field)
    return _unsqueezed(line)


def _unsqueezed(container: Column) -> Column:
    """Keep its height. Qt would squeeze the rows before it scrolls, and so move the buttons when a report appears."""
    container.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Minimum)
    return container
