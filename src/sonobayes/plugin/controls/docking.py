"""Noticing that napari puts a widget into a dock, or takes it out."""

from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QDockWidget

if TYPE_CHECKING:
    from sonobayes.plugin.controls.panel import Panel


class Docking(QObject):
    """napari closes a dock by taking the widget out of it, and sends no close event."""

    def __init__(self, panel: "Panel") -> None:
        super().__init__(panel.native)
        self.panel, self._once_placed = panel, panel.timer(self._join_tabs)
        panel.native.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            if watched.parent() is None:
                self.panel.on_close()
            else:
                self._once_placed.start(0)
        elif event.type() == QEvent.Type.LayoutRequest and not self.panel.is_tab and self.panel.window:
            # Qt gives a dock the room that it needs, but does not take it back.
            widget: Any = watched
            height = max(widget.heightForWidth(widget.width()), widget.sizeHint().height())
            widget.parent().setFixedHeight(height + widget.y())
        return False

    def _join_tabs(self) -> None:
        """Our widgets become tabs of one another. Stacked, none would have room on a laptop."""
        if (window := self.panel.window) is None:
            return
        dock, ours = self.panel.native.parent(), (docking.panel for docking in window.findChildren(Docking))
        area, beside = window.dockWidgetArea(dock), dict[QDockWidget, bool]()
        for panel in (panel for panel in ours if panel.window and panel is not self.panel):
            other = panel.native.parent()
            if not (other.isFloating() or other.isHidden()) and window.dockWidgetArea(other) == area:
                beside[other] = panel.is_tab
        if self.panel.is_tab and (tab := next(filter(beside.get, beside), None)):
            window.tabifyDockWidget(tab, dock)
            dock.show()
            dock.raise_()
        elif self.panel.is_tab:
            for other in beside:  # It stays at the bottom.
                window.addDockWidget(area, other)
        self.panel.on_window(window)
