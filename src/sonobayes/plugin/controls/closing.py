"""Asking before a window closes on work that is not saved."""

from typing import Any

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow, QMessageBox

from sonobayes.plugin.layers.results import run_of, scan_name

Button = QMessageBox.StandardButton


class CloseGuard(QObject):
    """It stays with the window when our widgets are closed, since the work stays in the layers.

    A script's ``viewer.close()`` deletes the layers first, and so is never asked.
    """

    def __init__(self, window: QMainWindow, viewer: Any) -> None:
        super().__init__(window)
        self._window, self._layers = window, viewer.layers
        window.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        unsaved = {
            run: scan_name(x) for x in self._layers if (run := run_of(x)) and not run.notebook.is_saved
        }
        if not unsaved:
            return False
        names = ", ".join(f"“{name}”" for name in unsaved.values())
        question = f"What you marked on {names} is not saved. Close, and lose it?"
        buttons = Button.Discard | Button.Cancel
        if QMessageBox.warning(self._window, "SonoBayes", question, buttons, Button.Cancel) == Button.Discard:
            return False
        event.ignore()
        return True


def guard_window(window: QMainWindow, viewer: Any) -> None:
    """From now on, ask."""
    if window.findChild(CloseGuard) is None:
        CloseGuard(window, viewer)
