"""What napari's window does to our widgets: it docks them, takes them out, and closes on them."""

from typing import TYPE_CHECKING, Any

from napari.qt import QtViewer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QMessageBox

from sonobayes.plugin.layers.workspace import Workspace

if TYPE_CHECKING:
    from sonobayes.plugin.controls.panel import Panel

DISCARD, CANCEL = QMessageBox.StandardButton.Discard, QMessageBox.StandardButton.Cancel


class Docking(QObject):
    """Follows a panel into and out of its dock. napari closes a dock by removing the widget, with no close event."""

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
            for other in beside:  # Adding “Save” again keeps it under the tabs.
                window.addDockWidget(area, other)
        if window.findChild(CloseGuard) is None:
            CloseGuard(window, self.panel.workspace)
        if self.panel.needs_saving:
            self.panel.open_widget("Save")


class CloseGuard(QObject):
    """Asks before the window closes on unsaved work. It outlives our widgets, as the documents do."""

    def __init__(self, window: QMainWindow, workspace: Workspace) -> None:
        super().__init__(window)
        self._window, self._workspace, self._is_scripted = window, workspace, False
        for watched in (window, *window.findChildren(QtViewer)):
            watched.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        # A script's viewer.close() closes the canvas first. Nobody would be there to answer.
        self._is_scripted |= watched is not self._window
        if self._is_scripted or self._may_close():
            return False
        event.ignore()
        return True

    def _may_close(self) -> bool:
        for view in self._workspace.views:
            view.keep_paint()
        names = [f"“{view.document.name}”" for view in self._workspace.views if view.document.is_at_risk]
        if not names:
            return True
        question = f"Your work on {', '.join(names)} is not saved. Close, and lose it?"
        box = QMessageBox(QMessageBox.Icon.Warning, "SonoBayes", question, DISCARD | CANCEL, self._window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setDefaultButton(CANCEL)
        return box.exec() == DISCARD
