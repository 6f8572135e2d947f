"""The "Beamform channel data" widget: the geometry of a bare array, or what to overrule in a file's."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit

from sonobayes import Scan, read_scan
from sonobayes.core.errors import InputError, kind_of
from sonobayes.plugin.controls.fields import Button, Column, OptionField, form
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.geometry import call_code
from sonobayes.plugin.layers.content import content_of
from sonobayes.workflows.options import CHANNELS, OPTIONS

READING = ("variable", "frame_axis")
GEOMETRY = ("sampling_frequency", "center_frequency", *CHANNELS, "sound_speed")


class ChannelWidget(Panel):
    """Adds the image of a file's channel data as a scan."""

    def build(self) -> Column:
        self._job = BackgroundJob(self)
        self.file = FileEdit(label="File", tooltip="A file of channel data.")
        self.fields = {name: OptionField(OPTIONS[name]) for name in (*READING, *GEOMETRY)}
        self.start_button = Button("Beamform", "Add the image as a new scan.", self._beamform)
        hint = Text("Leave empty what the file tells. What you type overrules it.")
        return Column(hint, form(self.file, *self.fields.values()), self.start_button, self.message)

    def refresh(self) -> None:
        """Offer the file of the topmost layer, until one is chosen."""
        self.start_button.enabled = not self._job.running
        paths = [layer.source.path for layer in self.viewer.layers if layer.source.path]
        if paths and not Path(str(self.file.value)).is_file():
            self.file.value = paths[-1]

    def _beamform(self) -> None:
        if not (file := Path(str(self.file.value)).absolute()).is_file():
            raise InputError("Choose a file of channel data first.")
        given = {name: value for name, field in self.fields.items() if (value := field.read()) is not None}
        options: dict[str, Any] = {name: given.pop(name) for name in READING if name in given}
        options["geometry"] = given
        code = call_code("read_scan", repr(str(file)), options)
        self._job.start(lambda _: read_scan(file, **options), partial(self._show, file, code))

    def _show(self, file: Path, code: str, scan: Scan) -> None:
        if "beamformed" not in map(kind_of, scan.notes):
            raise InputError("The file does not tell the geometry of channels. Give the pitch or the angles.")
        for layer in list(self.viewer.layers):  # The channels as a picture are of no more use.
            content = content_of(layer)
            is_raw = not content or (content.scan and "pitch" in map(kind_of, content.scan.notes))
            if is_raw and layer.source.path and Path(layer.source.path).absolute() == file:
                self.viewer.layers.remove(layer)
        self.workspace.open(Document(f"{file.stem} beamformed", scan, code))
        self.message.say(" ".join(note for note in scan.notes if kind_of(note) != "options"), "good")
