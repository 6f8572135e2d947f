"""What can be done with a finished run: compare it, measure it, correct it, and save it."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import Container, Widget
from napari.layers import Layer
from qtpy.QtWidgets import QApplication, QFileDialog

from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.io.exports import EXPORT_SUFFIXES, LABELS_SUFFIX, export_result
from sonobayes.plugin.comparison import Comparison
from sonobayes.plugin.controls.panel import Panel, row
from sonobayes.plugin.controls.text import Fold
from sonobayes.plugin.figure_options import FigureOptions
from sonobayes.plugin.layers.changes import clear_paint, take_changes
from sonobayes.plugin.layers.content import Role, role_of
from sonobayes.plugin.layers.looks import LABEL_OPACITY
from sonobayes.plugin.layers.results import run_of, scan_name, shown_position
from sonobayes.plugin.layers.saved import save_layers
from sonobayes.plugin.region_report import RegionReport
from sonobayes.plugin.runs.script import script_for

DELAY_MS = 150  # Changes to the layers within this time are taken as one.
TINT_OPACITY = 0.25  # The anatomy still shows through.
FORMATS = "Result (*.nc);;For MATLAB (*.mat);;For ImageJ (*.tif);;Labels for 3D Slicer (*.nrrd)"


class ResultTools(Container[Widget]):
    """Follows one run's layers, and has the panel look again whenever the user paints or moves them."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._layer: Layer | None = None
        self._members: list[Layer] = []
        self._watches: list[Callable[[], None]] = []
        self._was_painting = False
        self._timer = panel.timer(panel.on_layers_changed)
        self.comparison, self.regions, self.figure = Comparison(panel), RegionReport(panel), FigureOptions()
        self.paint_button = panel.button(
            "Correct labels",
            "Your strokes are measured, saved, and held by the next run.",
            self._paint,
        )
        self.clear_button = panel.button("Clear edits", "Take off all that you have painted.", self._clear)
        self.copy_button = panel.button("Copy as Python", "Copy a script that repeats this run.", self._copy)
        self.save_button = panel.button(
            "Save…", "Write the result, for napari or another program.", self._save
        )
        self.figure_button = panel.button(
            "Save figure…", "Write a picture of the shown frame.", self._save_figure
        )
        self.figure_fold = Fold("Figure options", self.figure, "The panels, the crop and the range of dB.")
        edits = row(self.paint_button, self.clear_button, self.copy_button)
        saving = row(self.save_button, self.regions.save_button, self.figure_button)
        super().__init__(
            widgets=[self.comparison, self.regions, edits, saving, self.figure_fold], labels=False
        )
        self.margins = (0, 0, 0, 0)

    def follow(self, scan: Layer | None, layer: Layer | None) -> None:
        """Turn to the run that ``layer`` shows, or to none."""
        self._layer, run = layer, layer and run_of(layer)
        members = [each for each in self._viewer.layers if run and run_of(each) is run]
        if members != self._members:
            self._members = members
            self._watch()
        is_restored = bool(run and run.restorations)
        self.save_button.enabled = self.figure_button.enabled = self.figure_fold.visible = is_restored
        self.paint_button.enabled = self._labels_layer is not None
        self.clear_button.enabled = bool(run and run.is_painted) or self._has_stray_label()
        self.copy_button.enabled = bool(run and run.request)
        self._show_brush()
        self.regions.follow(layer)
        self.comparison.follow(scan if run else None)

    def put_brush_away(self) -> None:
        """Back to outlines, and to clicks that select."""
        if _is_painting(labels := self._labels_layer) and labels is not None:
            labels.mode = "pan_zoom"
            self._show_brush()

    @property
    def _labels_layer(self) -> Layer | None:
        return next((layer for layer in self._members if role_of(layer) is Role.LABELS), None)

    def _has_stray_label(self) -> bool:
        """One that is too high for a class, and so never became an edit."""
        return (labels := self._labels_layer) is not None and bool(labels.data.max() > MAX_CLASSES)

    def _watch(self) -> None:
        for cancel in self._watches:
            cancel()
        events = [
            getattr(x.events, name) for x in self._members[:1] for name in ("scale", "translate", "units")
        ]
        if labels := self._labels_layer:  # An undo sends only set_data.
            events += [labels.events.paint, labels.events.set_data, labels.events.mode]
        self._watches = [self._panel.listen(event, lambda: self._timer.start(DELAY_MS)) for event in events]

    def _shown(self) -> tuple[Layer, Restoration]:
        assert self._layer is not None
        position = shown_position(self._viewer, self._layer)
        result = take_changes(self._viewer.layers, self._layer, [position]).restorations.get(position)
        if result is None:
            raise InputError("This frame has no result. Move the slider to one that has.")
        return self._layer, result

    def _paint(self) -> None:
        if (labels := self._labels_layer) is None:
            return
        if _is_painting(labels):
            self.put_brush_away()
            return
        labels.visible, self._viewer.layers.selection.active, labels.mode = True, labels, "paint"
        self._panel.message.say("Choose a class as “label” at the top left, and paint.")

    def _show_brush(self) -> None:
        """A stroke is hard to judge from its outline, so the classes are filled while the brush is out."""
        is_painting = _is_painting(labels := self._labels_layer)
        self.paint_button.text = "Done painting" if is_painting else "Correct labels"
        if labels is not None and is_painting != self._was_painting:
            labels.contour, labels.opacity = (0, TINT_OPACITY) if is_painting else (1, LABEL_OPACITY)
        self._was_painting = is_painting

    def _clear(self) -> None:
        assert self._layer is not None
        clear_paint(self._viewer.layers, self._layer)
        self._panel.on_layers_changed()

    def _copy(self) -> None:
        if self._layer and (run := run_of(self._layer)):
            QApplication.clipboard().setText(script_for(run))
            self._panel.message.say("The script is on the clipboard.")

    def _save(self) -> None:
        if (layer := self._layer) is None:
            return
        name = f"{Path(scan_name(layer)).name}.nc"
        if not (chosen := QFileDialog.getSaveFileName(self.native, "Save the result", name, FORMATS)[0]):
            return
        if (path := Path(chosen)).suffix.lower() in (*EXPORT_SUFFIXES, LABELS_SUFFIX):
            export_result(self._shown()[1], path, overwrite=True)
            self._panel.message.say(f"Saved {'the shown frame in ' * (layer.ndim > 2)}{path.name}.")
            return
        written = save_layers(path, self._viewer.layers, layer)
        more = f" and {len(written) - 1} more frames" if len(written) > 1 else ""
        self._panel.message.say(f"Saved {written[0].name}{more}.")

    def _save_figure(self) -> None:
        layer, result = self._shown()
        numbered, selected = self.regions.numbered, self.regions.selected
        selection = numbered == selected if numbered is not None and selected in numbered else None
        drawn = next((each for each in self._members if each.visible), layer)  # Only they know the view.
        if path := self.figure.save(drawn, result, selection):
            self._panel.message.say(f"Saved {path.name}.")


def _is_painting(labels: Layer | None) -> bool:
    return labels is not None and labels.mode not in ("pan_zoom", "transform")
