"""Asks which arrays to open, when a file holds several that could be its scan."""

import re

from magicgui.widgets import Dialog, Select
from napari.qt import get_current_stylesheet
from qtpy.QtWidgets import QApplication

from sonobayes.plugin.controls.text import Text

WIDTH = 380  # Pixels.


def choose_arrays(file_name: str, arrays: dict[str, tuple[int, ...]]) -> list[str]:
    """The names that the user picks; none if they cancel."""
    # The first is chosen at the start, and a scan of wires for the PSF is seldom what one came to see.
    names = sorted(arrays, key=lambda name: bool(re.search("psf|wire", name.lower())))
    choices = [(f"{name}    {' × '.join(map(str, arrays[name]))}", name) for name in names]
    names_list = Select(choices=choices, value=names[:1], tooltip="Hold Ctrl or Shift to choose several.")
    question = Text(f"{file_name} holds several images. Which should be opened?")
    dialog = Dialog(widgets=[question, names_list], labels=False, parent=QApplication.activeWindow())
    dialog.native.setWindowTitle("Open with SonoBayes")
    dialog.native.setStyleSheet(get_current_stylesheet())
    names_list.min_width = WIDTH
    names_list.native.itemDoubleClicked.connect(dialog.native.accept)
    picked = list(names_list.value) if dialog.exec() else []
    dialog.native.deleteLater()
    return picked
