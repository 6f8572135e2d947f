"""Asking the user for a file to write."""

from pathlib import Path

from magicgui.widgets import Widget
from qtpy.QtWidgets import QFileDialog


def ask_to_save(over: Widget, title: str, name: str, formats: str) -> Path | None:
    """The file, unless the user cancels. The dialog has asked before it gives one that exists."""
    chosen, _ = QFileDialog.getSaveFileName(over.native, title, name, formats)
    return Path(chosen) if chosen else None
