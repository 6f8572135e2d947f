"""Asking before a window closes on work that is not saved."""

from napari.qt import QtViewer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QMainWindow, QMessageBox

from sonobayes.plugin.layers.workspace import Workspace

DISCARD, CANCEL = QMessageBox.StandardButton.Discard, QMessageBox.StandardButton.Cancel


class CloseGuard(QObject):
    """It stays with the window when our widgets are closed, since the work stays in the documents."""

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
        question = f"What you marked on {', '.join(names)} is not saved. Close, and lose it?"
        box = QMessageBox(QMessageBox.Icon.Warning, "SonoBayes", question, DISCARD | CANCEL, self._window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setDefaultButton(CANCEL)
        return box.exec() == DISCARD
