"""Text and tables. Layer names pass through them, so neither reads its text as markup."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

from magicgui.widgets import Label, Table
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QStyledItemDelegate

from sonobayes.plugin.wording import for_viewer

Tone: TypeAlias = Literal["plain", "heading", "reading", "good", "caution", "problem"]

# Translucent tints under the theme's own text colour read well in the dark theme and in the light one.
_TINTS = {
    "reading": "70, 110, 230",
    "good": "60, 170, 100",
    "caution": "227, 170, 23",
    "problem": "225, 75, 75",
}
SWATCH_SIDE, LINE_HEIGHT, PADDING = 10, 18, 5  # All in pixels.
HEADER_STYLE = (
    "QHeaderView::section, QTableCornerButton::section "
    "{ padding: 2px 3px; border: none; background: rgba(128, 128, 128, 45); }"
    "QHeaderView { background: transparent; }"
)


def number(value: float) -> str:
    """Three significant digits, and an exponent only where that is shorter."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if 100 <= abs(value) < 1e5:
        return f"{value:.0f}"
    return f"{value:#.3g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-").rstrip(".")


def decibels(value: float) -> str:
    """A level as text, to a tenth of a dB."""
    return "–" if math.isnan(value) else f"{value:.1f}"


class Text(Label):
    """A paragraph of plain text, which takes no room while it is empty. With ``lines`` it keeps room for so many."""

    def __init__(self, text: str = "", tone: Tone = "plain", *, lines: int = 0) -> None:
        super().__init__()
        self._keeps_room = lines > 0
        self.native.setMinimumHeight(lines * LINE_HEIGHT + 2 * PADDING * self._keeps_room)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setWordWrap(True)
        # A long word, such as a path, must not widen the dock.
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        self.say(text, tone)

    def say(self, text: str, tone: Tone = "plain") -> None:
        """Replace the text."""
        style = "font-weight: bold; padding-top: 4px;" if tone == "heading" else ""
        if tint := _TINTS.get(tone):
            style = f"background: rgba({tint}, 45); border-left: 3px solid rgb({tint}); padding: {PADDING}px;"
        if self.native.styleSheet() != (sheet := f"QLabel {{ {style} }}"):
            self.native.setStyleSheet(sheet)
        self.value = for_viewer(text) if tone in ("good", "caution", "problem") else text
        self.visible = bool(text) or self._keeps_room


class TextTable(Table):
    """A read-only table that is as tall as its rows, and hidden while it has none."""

    def __new__(cls) -> "TextTable":
        return object.__new__(cls)

    def __init__(self) -> None:
        super().__init__()
        self.native.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.native.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.native.setSizeAdjustPolicy(QAbstractItemView.SizeAdjustPolicy.AdjustToContents)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        for header in (self.native.horizontalHeader(), self.native.verticalHeader()):
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.native.horizontalHeader().setStretchLastSection(True)
        self.native.setStyleSheet(HEADER_STYLE)
        self._filled: object = None
        self.native.setWordWrap(False)
        self.native.setItemDelegate(QStyledItemDelegate(self.native))  # magicgui's pads numbers with zeros.
        self.visible = False

    def fill(
        self, rows: Mapping[str, Sequence[str]], columns: Sequence[str], tips: Mapping[str, str] | None = None
    ) -> None:
        """Show each row's cells after its heading. ``tips`` explain headings."""
        if self._filled == (filling := (rows, columns, tips)):
            return
        self._filled, self.visible, table = filling, bool(rows), self.native
        self.value = {"data": list(rows.values()), "index": list(rows), "columns": columns if rows else []}
        headings = [table.horizontalHeaderItem(index) for index in range(table.columnCount())]
        for index in range(len(rows)):
            headings.append(table.verticalHeaderItem(index))
            for position in range(len(columns)):
                table.item(index, position).setTextAlignment(Qt.AlignmentFlag.AlignCenter)
        for item in headings:
            item.setToolTip(f"<p>{html.escape((tips or {}).get(item.text(), item.text()))}</p>")

    def colour_rows(self, colours: Sequence[str]) -> None:
        """Put a swatch before each row's heading."""
        for index, colour in enumerate(colours):
            swatch = QPixmap(SWATCH_SIDE, SWATCH_SIDE)
            swatch.fill(QColor(colour))
            self.native.verticalHeaderItem(index).setIcon(QIcon(swatch))
