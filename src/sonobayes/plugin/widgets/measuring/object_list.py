"""The list of a frame's objects, in which they are selected and renamed."""

from collections.abc import Callable, Mapping, Sequence

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from sonobayes.plugin.controls.fields import Column
from sonobayes.plugin.controls.text import HEADER_STYLE

ROWS_SHOWN = 4
ROW_HEIGHT = 20  # Pixels.
HEADINGS = ("Name", "Size", "Contrast")
STYLE = (
    "QHeaderView::section { padding: 2px 0; font-weight: normal; }"
    "QTableView::item:selected { background: rgba(70, 110, 230, 160); }"
)


class ObjectList(Column):
    """``on_choice`` gets the name in the row that the user selects, and ``on_rename`` the old name and the new."""

    def __init__(self, on_choice: Callable[[str], None], on_rename: Callable[[str, str], None]) -> None:
        super().__init__(tooltip="Click a row to select its object, and twice to rename it.")
        self._names: list[str] = []
        self._on_choice = on_choice
        self.view = view = QTableWidget(0, len(HEADINGS))
        view.setHorizontalHeaderLabels(HEADINGS)
        view.setEditTriggers(QAbstractItemView.EditTrigger.DoubleClicked)
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setStyleSheet(HEADER_STYLE + STYLE)
        view.verticalHeader().hide()
        view.verticalHeader().setMinimumSectionSize(ROW_HEIGHT)
        view.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
        view.horizontalHeader().setHighlightSections(False)
        view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.native.setFixedHeight((ROWS_SHOWN + 1) * ROW_HEIGHT + 6)
        view.itemSelectionChanged.connect(self._on_selection)
        view.itemChanged.connect(lambda item: on_rename(self._names[item.row()], item.text()))
        self.native.layout().addWidget(view)

    def fill(self, rows: Mapping[str, Sequence[str]], selected: str | None) -> None:
        """Show each name with its cells. A name that is being typed is left alone."""
        view, is_same = self.view, list(rows) == self._names
        is_typing = is_same and view.state() == QAbstractItemView.State.EditingState
        self._names = list(rows)
        with QSignalBlocker(view):
            view.setRowCount(len(rows))
            for row, (name, cells) in enumerate(rows.items()):
                for column, text in enumerate((name, *cells)):
                    if (cell := view.item(row, column)) is None:
                        view.setItem(row, column, cell := _cell(is_name=not column))
                    if column or not is_typing:
                        cell.setText(text)
            if selected not in rows:
                view.clearSelection()
            elif not is_typing:
                view.setCurrentCell(self._names.index(str(selected)), 0)
                view.selectRow(view.currentRow())

    def start_renaming(self) -> None:
        """Put the cursor into the selected name."""
        self.view.setFocus()
        self.view.edit(self.view.model().index(self.view.currentRow(), 0))

    def _on_selection(self) -> None:
        for index in self.view.selectionModel().selectedRows():
            self._on_choice(self._names[index.row()])


def _cell(*, is_name: bool) -> QTableWidgetItem:
    cell = QTableWidgetItem()
    if not is_name:
        cell.setFlags(cell.flags() & ~Qt.ItemFlag.ItemIsEditable)
        cell.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
    return cell
