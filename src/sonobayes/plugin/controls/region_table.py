"""A scrolling table of regions, which sorts by any column and has one selected row."""

from collections.abc import Callable

import pandas as pd
from magicgui.widgets import Container, Widget
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from sonobayes.plugin.controls.text import HEADER_STYLE, decibels, number

ROWS_SHOWN, ROW_HEIGHT = 5, 20  # The second in pixels.
HEADINGS = {
    "region": "Region",
    "label": "Class",
    "pixels": "Area\npixels",
    "area_mm2": "Area\nmm²",
    "long_axis_mm": "Length\nmm",
    "level_db": "Level\ndB",
    "contrast_db": "Contrast\ndB",
}
AREA_COLUMN = 2
STYLE = (
    "QHeaderView::section { padding: 2px 0; font-weight: normal; }"
    "QTableView::item:selected { background: rgba(70, 110, 230, 160); }"
)
VALUE = Qt.ItemDataRole.UserRole


class RegionTable(Container[Widget]):
    """``on_choice`` gets the number of the region whose row the user selects."""

    def __init__(self, on_choice: Callable[[int], None]) -> None:
        super().__init__(labels=False, tooltip="Click a row to see its region, or a heading to sort.")
        self.margins = (0, 0, 0, 0)
        self.view = view = QTableWidget()
        view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setStyleSheet(HEADER_STYLE + STYLE)
        view.verticalHeader().hide()
        view.horizontalHeader().setHighlightSections(False)
        view.verticalHeader().setMinimumSectionSize(ROW_HEIGHT)
        view.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
        view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        view.setFixedHeight((ROWS_SHOWN + 2) * ROW_HEIGHT)
        self._on_choice = on_choice
        view.itemSelectionChanged.connect(self._on_selection)
        self.native.layout().addWidget(view)

    def fill(self, table: pd.DataFrame) -> None:
        """Show the rows of `measure`."""
        is_sized = table["area_mm2"].notna().any()
        names = [name for name in HEADINGS if (name != "pixels" if is_sized else "_mm" not in name)]
        view, header = self.view, self.view.horizontalHeader()
        order = header.sortIndicatorSection(), header.sortIndicatorOrder()
        if view.columnCount() != len(names):
            order = AREA_COLUMN, Qt.SortOrder.DescendingOrder
        with QSignalBlocker(view):
            view.setSortingEnabled(False)
            view.clearContents()
            view.setRowCount(len(table))
            view.setColumnCount(len(names))
            view.setHorizontalHeaderLabels([HEADINGS[name] for name in names])
            for column, name in enumerate(names):
                for row, value in enumerate(table[name].tolist()):
                    view.setItem(row, column, _Cell(name, value))
            view.setSortingEnabled(True)
            view.sortByColumn(*order)
            header.setSortIndicatorShown(False)  # It would cover a narrow heading.

    def select(self, region: int | None) -> None:
        """Mark a region's row and scroll to it, without calling back."""
        with QSignalBlocker(self.view):
            self.view.clearSelection()
            for cell in self.view.findItems(str(region), Qt.MatchFlag.MatchExactly):
                if cell.column() == 0:
                    self.view.selectRow(cell.row())
                    self.view.scrollToItem(cell)

    def _on_selection(self) -> None:
        if rows := self.view.selectionModel().selectedRows():
            self._on_choice(rows[0].data(VALUE))


class _Cell(QTableWidgetItem):
    """Shown rounded, and sorted by its value."""

    def __init__(self, name: str, value: float) -> None:
        text = str(value) if isinstance(value, int) else decibels(value) if "_db" in name else number(value)
        super().__init__(text)
        self.setData(VALUE, value)
        self.setTextAlignment(Qt.AlignmentFlag.AlignCenter)

    def __lt__(self, other: QTableWidgetItem) -> bool:
        return bool(self.data(VALUE) < other.data(VALUE))
