"""The "Beamform channel data" widget: the geometry of a bare array, or what to overrule in a file's."""

from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit, LineEdit
from napari.viewer import Viewer

from sonobayes import read_scan
from sonobayes.core.errors import InputError, kind_of
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.panel import Panel, column
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.content import content_of
from sonobayes.workflows.options import given_values

# Each field's label, what holds while it is empty and the file does not tell, and its tooltip.
FIELDS = {
    "pitch": ("Pitch (mm)", "needed", "The distance between elements."),
    "sampling_frequency": ("Sampling (MHz)", "needed", "The channels' sampling frequency."),
    "center_frequency": ("Centre (MHz)", "measured", "Needed for IQ and for band-pass sampled RF."),
    "angles": ("Angles (°)", "one wave, straight down", "One for each wave: -8,0,8 or FIRST:LAST:COUNT."),
    "focus": ("Focus (mm)", "plane waves", "The distance to the focus; negative for diverging waves."),
    "origins": ("Origins (mm)", "the middle", "Where each wave leaves the array, from its middle."),
    "radius": ("Radius (mm)", "a flat array", "Of a convex array."),
    "start_time": ("Start (µs)", "0", "The time from sending to the first sample."),
    "sound_speed": ("Speed (m/s)", "1540", "Of sound in the tissue."),
    "f_number": ("F-number", "1.5", "Depth over the width of the receiving aperture."),
    "depths": ("Depths (mm)", "all", "The first and last depth, such as 10,40."),
}


class ChannelWidget(Panel):
    """Adds the image of a file's channel data as a scan."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.file = FileEdit(label="File", tooltip="A file of channel data.")
        self.variable = _field("Array", "the only one", "Its name, if the file holds several.")
        self.frame_axis = OptionalNumber(
            "Frame axis", "The stored axis that counts frames, from 0.", lowest=0, highest=4, text="none"
        )
        self.fields = {name: _field(*described) for name, described in FIELDS.items()}
        hint = Text("Leave empty what the file tells. What you type overrules it.")
        form = column(self.file, self.variable, self.frame_axis, *self.fields.values(), labels=True)
        start = self.button("Beamform", "Add the image as a new scan.", self._beamform)
        self.lay_out(hint, form, start, self.message)

    def refresh(self) -> None:
        """Offer the file of the topmost layer, until one is chosen."""
        paths = [layer.source.path for layer in self.viewer.layers if layer.source.path]
        if paths and not Path(str(self.file.value)).is_file():
            self.file.value = paths[-1]

    def _beamform(self) -> None:
        if not (file := Path(str(self.file.value)).absolute()).is_file():
            raise InputError("Choose a file of channel data first.")
        options: dict[str, Any] = {
            "variable": self.variable.value.strip() or None,
            "frame_axis": self.frame_axis.chosen(None),
            "geometry": given_values(
                {name: field.value for name, field in self.fields.items()}, in_form=True
            ),
        }
        options = {name: value for name, value in options.items() if value not in (None, {})}
        scan = read_scan(file, **options)
        if "beamformed" not in map(kind_of, scan.notes):
            raise InputError(
                "The file does not tell the geometry of channel data. Give the pitch or the angles."
            )
        code = f"sonobayes.read_scan({str(file)!r}{''.join(f', {key}={value!r}' for key, value in options.items())})"
        self._close_raw_view(file)
        self.workspace.open(Document(f"{file.stem} beamformed", scan, code))
        self.message.say(" ".join(note for note in scan.notes if kind_of(note) != "options"), "good")

    def _close_raw_view(self, file: Path) -> None:
        """The channels as a picture are of no more use."""
        for layer in list(self.viewer.layers):
            content = content_of(layer)
            is_raw = content is None or bool(content.scan and "channels" in map(kind_of, content.scan.notes))
            if is_raw and layer.source.path and Path(layer.source.path).absolute() == file:
                self.viewer.layers.remove(layer)


def _field(label: str, if_empty: str, tooltip: str) -> LineEdit:
    field = LineEdit(label=label, tooltip=tooltip)
    field.native.setPlaceholderText(if_empty)
    return field
