"""The "Simulate a scan" widget: any image or labels layer, taken for a map of tissue."""

from concurrent.futures import CancelledError
from functools import partial

import numpy as np
from magicgui.widgets import ProgressBar
from napari.layers import Labels, Layer

from sonobayes import InputError, Phantom, phantoms
from sonobayes.core.arrays import Array
from sonobayes.core.phantoms.maps import levels_of
from sonobayes.io.read.truth_file import Truth
from sonobayes.plugin.controls.fields import Button, Column, LayerChoice, OptionField, form, row
from sonobayes.plugin.controls.job import BackgroundJob, JobLink
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.content import Role, content_of, is_image
from sonobayes.plugin.layers.inputs import shown_data
from sonobayes.plugin.layers.placement import in_mm
from sonobayes.workflows.options import OPTIONS, SCANNER, TISSUE, Numbers, Option

WIDTH_MM = 20.0  # The width that is assumed for a layer in pixels.
WIDTH = Option("Of the whole layer.", Numbers("20", lowest=0), "Width (mm)", f"its own, or {WIDTH_MM:g}")
PICTURE_DB = (-20.0, 10.0)  # The levels of a picture's darkest and brightest pixel.
LABEL_DB = (0.0, -12.0, 8.0, -6.0, 14.0, -30.0)  # The labels' levels in rising order, from the unpainted.


class SimulateWidget(Panel):
    """Adds the scan of a layer, with its true labels and echogenicity."""

    def build(self) -> Column:
        self._job = BackgroundJob(self, lambda percents: setattr(self.progress, "value", percents[0]))
        tip = "Labels, or an image between its contrast limits. Of a stack, the shown frame is taken."
        self.tissue = LayerChoice("Tissue", tip, "Choose a layer…", _is_picture, lambda x: not content_of(x))
        self.levels, self.width_mm = OptionField(TISSUE["levels"]), OptionField(WIDTH)
        megahertz = phantoms.Scanner().center_frequency / 1e6
        self.frequency = OptionField(SCANNER["center_frequency"], f"{megahertz:g}")
        self.angles, self.seed = OptionField(SCANNER["angles"]), OptionField(OPTIONS["seed"], "0")
        self.start_button = Button("Simulate", "Add the scan and its truth.", self._start)
        self.stop_button = Button("Stop", "Give up this simulation.", self._job.abandon)
        self.progress = ProgressBar(max=100)
        hint = Text("Paint a labels layer or open a picture, and scan it. Metrics then knows the truth.")
        fields = form(self.tissue, self.levels, self.width_mm, self.frequency, self.angles, self.seed)
        return Column(hint, fields, row(self.start_button, self.stop_button), self.progress, self.message)

    def refresh(self) -> None:
        """Show the default levels, and whether a simulation is under way."""
        usual = LABEL_DB if isinstance(self.tissue.value, Labels) else PICTURE_DB
        self.levels.native.setPlaceholderText(", ".join(f"{level:g}" for level in usual))
        self.start_button.enabled = not self._job.running
        self.stop_button.enabled = self.progress.visible = self._job.running

    def _start(self) -> None:
        if (layer := self.tissue.value) is None:
            raise InputError("Choose a layer first. To draw your own tissue, paint in a new labels layer.")
        image, own_mm = shown_data(self.viewer, layer), in_mm(layer, layer.scale)
        if not isinstance(layer, Labels):
            grey = image[..., :3].mean(axis=-1) if layer.rgb else image.astype(float)
            image = np.clip(grey, *layer.contrast_limits)
        usual = np.resize(LABEL_DB, len(np.unique(image))) if isinstance(layer, Labels) else PICTURE_DB
        level_db = levels_of(image, np.ravel(self.levels.read(usual)).tolist())
        spacing = np.abs(own_mm or layer.scale[-2:])
        if width := self.width_mm.read(None if own_mm else WIDTH_MM):
            spacing = spacing * width / (spacing[1] * image.shape[1])
        default = phantoms.Scanner()
        angles = tuple(np.ravel(self.angles.read(default.angles)).tolist())
        scanner = phantoms.Scanner(self.frequency.read(default.center_frequency), angles=angles)
        scan = partial(phantoms.scan, level_db, spacing, scanner=scanner, seed=self.seed.read())
        self.progress.value, show = 0, partial(self._show, layer, spacing)
        self._job.start(lambda link: scan(on_progress=partial(_tell_progress, link)), show)

    def _show(self, tissue: Layer, spacing: Array, phantom: Phantom) -> None:
        self.workspace.make_room()
        if not content_of(tissue):  # It is the user's own, so it stays in the list.
            tissue.visible = False
            if list(self.viewer.layers) == [tissue] and not in_mm(tissue, tissue.scale):
                _lay_under(tissue, spacing, phantom)
        truth = Truth(None, phantom.labels, phantom.level_db)
        self.workspace.open(Document(f"{tissue.name} scan", phantom.scan, truth=truth))
        depth, width = np.multiply(phantom.scan.spacing_mm or 0, phantom.labels.shape)
        self.message.say(f"The scan is {depth:.1f} mm deep and {width:.1f} mm wide.", "good")


def _is_picture(layer: Layer) -> bool:
    return isinstance(layer, Labels) or is_image(layer, *Role)


def _lay_under(layer: Layer, spacing: Array, phantom: Phantom) -> None:
    """Give a layer in pixels the millimetres of its scan. With mixed units, napari would use none."""
    corner = np.add(phantom.scan.origin_mm or 0, (spacing - phantom.scan.spacing_mm) / 2)
    layer.scale, layer.translate = (*layer.scale[:-2], *spacing), (*layer.translate[:-2], *corner)
    layer.units = (*layer.units[:-2], "mm", "mm")


def _tell_progress(link: JobLink, done: float) -> None:
    if link.is_set():
        raise CancelledError
    link.post(0, round(100 * done))
