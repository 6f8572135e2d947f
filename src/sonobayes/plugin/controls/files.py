"""Asking the user for a file, and writing it in the background."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog

from sonobayes import InputError
from sonobayes.plugin.controls.panel import Panel


class FileWriter:
    """Writes one file at a time, and says so in the panel's message."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self.job = panel, panel.job()

    def ask(self, title: str, name: str, formats: str) -> Path | None:
        """The file, unless the user cancels. The dialog has asked before it gives one that exists."""
        if self.job.running:
            raise InputError("The last file is still being written. Try again in a moment.")
        chosen, _ = QFileDialog.getSaveFileName(self._panel.native, title, Path(name).name, formats)
        return Path(chosen) if chosen else None

    def write(self, path: Path, work: Callable[[], object], note: str = "") -> None:
        """Do the ``work`` that writes the file. ``note`` follows the word of its success."""
        say = self._panel.message.say
        say(f"Writing {path.name}…")
        self.job.start(
            lambda _: [work()], lambda done: say(f"Saved {path.name}. {note}".strip() if done else "")
        )
        self._panel.refresh_soon()
