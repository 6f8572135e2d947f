"""Noticing that napari puts a widget into a dock, or takes it out."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow


class Docking(QObject):
    """napari closes a dock by taking the widget out of it, and sends no close event. ``is_tab`` joins it to others."""

    def __init__(
        self,
        widget: QObject,
        on_close: Callable[[], None],
        on_window: Callable[[QMainWindow], None],
        is_tab: bool,
    ) -> None:
        super().__init__(widget)
        self._on_close, self._on_window, self.is_tab = on_close, on_window, is_tab
        self._once_placed = QTimer(self)
        self._once_placed.setSingleShot(True)
        self._once_placed.timeout.connect(self._join_tabs)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            if watched.parent() is None:
                self._on_close()
            else:
                self._once_placed.start(0)
        elif event.type() == QEvent.Type.LayoutRequest and not self.is_tab and (dock := _dock_of(self)):
            # Qt gives a dock the room that it needs, but does not take it back.
            widget: Any = dock.widget()
            height = max(widget.heightForWidth(widget.width()), widget.sizeHint().height())
            dock.setFixedHeight(height + widget.y())
        return False

    def _join_tabs(self) -> None:
        """Our widgets become tabs of one another. Stacked, none would have room on a laptop."""
        dock = _dock_of(self)
        if dock is None or not isinstance(window := dock.parent(), QMainWindow):
            return
        others = [
            (docking.is_tab, other)
            for docking in window.findChildren(Docking)
            if (other := _dock_of(docking)) not in (None, dock) and other and not other.isFloating()
            if not other.isHidden() and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        ]
        if self.is_tab and (tab := next((other for is_tab, other in others if is_tab), None)):
            window.tabifyDockWidget(tab, dock)
            dock.show()
            dock.raise_()
        elif self.is_tab:
            for _, other in others:  # It stays at the bottom.
                window.addDockWidget(window.dockWidgetArea(dock), other)
        self._on_window(window)


def _dock_of(docking: Docking) -> QDockWidget | None:
    widget = docking.parent()
    dock = widget.parent() if widget else None
    return dock if isinstance(dock, QDockWidget) else None
