"""The "Simulate a scan" widget: any image or labels layer, taken for a map of tissue."""

from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox, LineEdit, ProgressBar, SpinBox
from napari.layers import Labels, Layer
from napari.viewer import Viewer

from sonobayes import InputError, Phantom, Scan, phantoms
from sonobayes.core.arrays import Array
from sonobayes.core.phantoms.maps import levels_of
from sonobayes.plugin.controls.chooser import LayerChooser
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.job import Channel
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.content import Role, is_image, role_of
from sonobayes.plugin.layers.placement import shown_frame, spacing_mm
from sonobayes.plugin.layers.saved import layers_with_truth
from sonobayes.workflows.options import typed_numbers

WIDTH_MM = 20.0  # Of a layer that tells no lengths.
PICTURE_DB = (-20.0, 10.0)  # Of its darkest and its brightest pixel.
LABEL_DB = (0.0, -12.0, 8.0, -6.0, 14.0, -30.0)  # Of the labels in rising order, from the unpainted.
LEVELS_TIP = (
    "A level for each label or grey value in rising order, or two: for the lowest and the highest. Usual tissue is "
    "0, and fluid about -40. An image is taken between its contrast limits."
)


class SimulateWidget(Panel):
    """Adds the scan of a layer, with its true labels and echogenicity."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.tissue = self.layer_list(
            LayerChooser,
            "Tissue",
            "An image or a labels layer, with depth running down. Of a stack, the shown frame is taken.",
            "Choose a layer…",
            accepts=lambda layer: isinstance(layer, Labels) or is_image(layer, *Role),
            prefers=lambda layer: role_of(layer) is None,
        )
        self.levels = LineEdit(label="Levels (dB)", tooltip=LEVELS_TIP)
        tip = f"Of the whole layer. By default its own, or {WIDTH_MM:g} mm if it has no units."
        self.width_mm = OptionalNumber("Width (mm)", tip, lowest=1, highest=200)
        usual = phantoms.Scanner()
        self.frequency = FloatSpinBox(
            value=usual.center_frequency / 1e6, min=0.5, max=100, step=0.5, label="Centre (MHz)"
        )
        self.frequency.tooltip = "Of the linear array."
        self.angles = LineEdit(value=", ".join(f"{angle:g}" for angle in usual.angles), label="Angles (°)")
        self.angles.tooltip = "Of the plane waves: a list, or FIRST:LAST:COUNT."
        self.seed = SpinBox(value=0, max=999_999, label="Seed", tooltip="One seed gives one speckle.")
        self.start_button = self.button("Simulate", "Add the scan and its truth.", self._start)
        self.stop_button = self.button("Stop", "Give up this simulation.", self._stop)
        self.progress = ProgressBar(max=100)
        self._job = self.job(self._show_progress)
        self.lay_out(
            Text("Paint a labels layer or open a picture, and scan it. Metrics then knows the truth."),
            column(
                self.tissue, self.levels, self.width_mm, self.frequency, self.angles, self.seed, labels=True
            ),
            row(self.start_button, self.stop_button),
            self.progress,
            self.message,
        )

    def refresh(self) -> None:
        """Show the default levels, and whether a simulation is under way."""
        self.levels.native.setPlaceholderText(", ".join(f"{x:g}" for x in _usual_levels(self.tissue.value)))
        self.start_button.enabled = not self._job.running
        self.stop_button.enabled = self.progress.visible = self._job.running

    def _start(self) -> None:
        if (layer := self.tissue.value) is None:
            raise InputError(
                "Choose a layer first. To draw your own tissue, add a labels layer and paint in it."
            )
        image, levels = self._picture(layer), _usual_levels(layer)
        if self.levels.value.strip():
            levels = typed_numbers(self.levels.value, "levels")
        elif isinstance(layer, Labels):
            levels = np.resize(levels, len(np.unique(image))).tolist()
        spacing = np.array(spacing_mm(layer) or abs(layer.scale[-2:]))
        if width := self.width_mm.chosen(None if spacing_mm(layer) else WIDTH_MM):
            spacing = spacing * width / (spacing[1] * image.shape[1])
        angles = tuple(typed_numbers(self.angles.value, "angles"))
        scanner, seed = phantoms.Scanner(1e6 * self.frequency.value, angles=angles), self.seed.value

        def work(channel: Channel) -> Phantom:
            tell = partial(_tell_progress, channel)
            return phantoms.scan(
                levels_of(image, levels), spacing, scanner=scanner, seed=seed, on_progress=tell
            )

        self.progress.value = 0
        self._job.start(work, partial(self._show, layer, spacing))
        self.refresh()

    def _stop(self) -> None:
        self._job.abandon()
        self.refresh()

    def _picture(self, layer: Layer) -> Array:
        """A copy of the frame that the viewer shows, in grey."""
        data = layer.data[0] if layer.multiscale else layer.data
        frame = np.array(data[shown_frame(self.viewer, layer)])
        if isinstance(layer, Labels):
            return frame
        grey = frame[..., :3].mean(axis=-1) if layer.rgb else frame.astype(float)
        return np.asarray(np.clip(grey, *layer.contrast_limits))

    def _show_progress(self, updates: dict[int, Any]) -> None:
        self.progress.value = round(100 * updates[0])

    def _show(self, tissue: Layer, spacing: Array, phantom: Phantom | None) -> None:
        if phantom is None:
            return
        self.workspace.make_room()
        if role_of(tissue) is None:  # It is the user's own, so it stays in the list.
            tissue.visible = False
            if list(self.viewer.layers) == [tissue] and not spacing_mm(tissue):
                _lay_under(tissue, spacing, phantom.scan)
        labels = {Role.TRUE_LABELS: phantom.labels} if phantom.labels.any() else {}
        document = Document(f"{tissue.name} scan", phantom.scan)
        for data in layers_with_truth(document, {Role.TRUE_LEVEL: phantom.level_db, **labels}):
            self.viewer.add_layer(Layer.create(*data))
        depth, width = np.multiply(phantom.scan.spacing_mm or 0, phantom.labels.shape)
        self.message.say(f"The scan is {depth:.1f} mm deep and {width:.1f} mm wide.", "good")


def _lay_under(layer: Layer, spacing: Array, scan: Scan) -> None:
    """Give a layer in pixels the millimetres of its scan. With mixed units, napari would use none."""
    corner = np.add(scan.origin_mm or 0, (spacing - scan.spacing_mm) / 2)
    layer.scale, layer.translate = (*layer.scale[:-2], *spacing), (*layer.translate[:-2], *corner)
    layer.units = (*layer.units[:-2], "mm", "mm")


def _usual_levels(layer: Layer | None) -> list[float]:
    return list(LABEL_DB if isinstance(layer, Labels) else PICTURE_DB)


def _tell_progress(channel: Channel, done: float) -> None:
    if channel.stop.is_set():
        raise CancelledError
    channel.post(0, done)
