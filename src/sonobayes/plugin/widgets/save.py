"""The "Save" widget: the one place for all that leaves the viewer. It lies under the other panels."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QApplication

from sonobayes import Caliper, InputError, Reference, Restoration, methods, save_table
from sonobayes.core.echo.envelope import DISPLAY_RANGE_DB
from sonobayes.io.export.figure_file import check_figure_suffix
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX
from sonobayes.io.export.table import check_table_suffix
from sonobayes.plots.images import GREY_PANELS, TITLES
from sonobayes.plots.view import Viewport
from sonobayes.plugin.controls.fields import Button, Choice, Column, Fold, OptionField, form, row
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.files import plan_saving
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.document.script import script_for
from sonobayes.plugin.layers.content import content_of
from sonobayes.plugin.layers.placement import to_samples
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.widgets.measure import MeasureWidget
from sonobayes.workflows.exporting import export
from sonobayes.workflows.options import FIGURE
from sonobayes.workflows.tables import joined, table

FORMATS = "Result (*.nc);;For MATLAB (*.mat);;For ImageJ (*.tif);;For 3D Slicer (*.seg.nrrd *.nrrd)"
PICTURES = "Picture (*.png *.pdf *.svg *.tif *.jpg *.eps)"
LEFT_OUT = "What you marked on frames without a result is not in it."
PANELS = {**{name: TITLES[name] for name in (*GREY_PANELS, "labels")}, "uncertainty": "Uncertainty"}
TICKED = ("scan", "echogenicity")
CROPS = {"The whole scan": "whole", "What the viewer shows": "view", "The selected object": "object"}
JOURNAL_DPI = "300"
MARGIN = 0.5  # Around a selected object, as a share of its size.


class SaveWidget(Panel):
    """Saves results, tables and figures. It takes the reference, the map and the study from “Measure”, if open."""

    is_tab = False

    def build(self) -> Column:
        tip = "A row for each connected region of a class. A table without objects has these anyway."
        self.regions = CheckBox(text="Add the regions of the classes to the table", tooltip=tip)
        self.figure, self.kept = FigureForm(), Text()
        self.buttons = row(
            Button("Save…", "Write the result with its objects, for napari or another program.", self._save),
            Button("Save table…", "Write a row for each object of all open scans.", self._save_table),
            Button("Save figure…", "Write a picture of the shown frame.", self._save_figure),
        )
        self.copy_button = Button("Copy as Python", "A script that repeats this run.", self._copy_script)
        self.methods_button = Button("Copy methods", "A paragraph for a paper.", self._copy_methods)
        self.discard_button = Button("Discard it", "Close this scan without saving.", self._discard)
        again = Button("Show it again", "Bring back its layers.", self._show_again)
        self._deleted = Column(self.kept, row(again, self.discard_button))
        more = Fold("Figure and table options", "The panels and the crop.", Column(self.figure, self.regions))
        copies = row(self.copy_button, self.methods_button)
        return Column(self._deleted, self.buttons, copies, more, self.message)

    def on_other_scan(self) -> None:
        """Clear the message, which was about the last scan."""
        self.message.say("")

    def refresh(self) -> None:
        """Enable the buttons for which the document has something to save."""
        view = self.workspace.view
        is_over = bool(view and view.document.runs and not view.document.is_running)
        self.copy_button.enabled = is_over
        has_result = bool(is_over and view and view.document.run)
        self.buttons.enabled = self.methods_button.enabled = has_result and not self.writing.running
        self._deleted.visible = bool(view and is_over and not any(map(view.layers_of, view.document.runs)))
        if view:
            self.discard_button.visible = view.is_deleted
            self.kept.say(f"The result of “{view.document.name}” is kept, without layers.", "caution")

    def _current(self) -> tuple[DocumentView, RunRecord]:
        view = self.workspace.require_view()
        view.take_paint()
        assert view.document.run is not None
        return view, view.document.run

    def _shown(self) -> Restoration:
        view, run = self._current()
        if (frame := view.frame if run.is_loop else run.frames[0]) not in run.results:
            raise InputError("This frame has no result. Move the slider to one that has.")
        return view.document.frame(frame)

    def _tissue(self, name: str) -> Any:
        return getattr(measurer.tissue, name) if (measurer := self.find(MeasureWidget)) else None

    def _save(self) -> None:
        view, run = self._current()
        document = view.document
        if (path := self.ask_for_file("Save the result", f"{document.name}.nc", FORMATS)) is None:
            return
        suffix, work = path.suffix.lower(), partial(export, path=path, overwrite=True)
        if suffix == LABELS_SUFFIX:
            results = document.series() if run.is_loop else self._shown()
            self.write(path, partial(work, results, tracks=document.tracks()))
        elif suffix in EXPORT_SUFFIXES:
            self.write(path, partial(work, self._shown(), maps=self._tissue("maps")))
        else:
            note = LEFT_OUT * bool(document.frames_without_result)
            self.write(path, plan_saving(run, path, view.look(run)), note)

    def _save_table(self) -> None:
        if (path := self.ask_for_file("Save the table", "measurements.csv", "CSV (*.csv *.tsv)")) is None:
            return
        check_table_suffix(path)
        measurer, reference = self.find(MeasureWidget), self._tissue("reference")
        is_study = measurer is not None and measurer.study.is_shown
        make = measurer.study.plan_table(reference) if measurer and is_study else self._plan_table(reference)
        self.write(path, lambda: save_table(make(), path, overwrite=True))

    def _plan_table(self, reference: Reference | str | None) -> Callable[[], pd.DataFrame]:
        views = [view for view in self.workspace.views if (run := view.document.run) and not run.is_running]
        for view in views:
            view.take_paint()
        documents, has_regions = [view.document for view in views], self.regions.value
        scans = [
            partial(table, x.series(), x.tracks(), reference=reference, file=x.file or x.name, scan=x.name)
            for x in documents
        ]

        def make() -> pd.DataFrame:
            rows = joined(scan(regions=has_regions) for scan in scans)
            return rows if len(rows) else joined(scan(regions=True) for scan in scans)

        return make

    def _save_figure(self) -> None:
        view, result, reference = self.workspace.require_view(), self._shown(), self._tissue("reference")
        style = self.figure.style(view, result, self._tissue("shown_map"))
        if path := self.ask_for_file("Save the figure", f"{view.document.name}.png", PICTURES):
            check_figure_suffix(path)
            phantom = reference if isinstance(reference, Reference) else None
            export(result, path, reference=phantom, overwrite=True, **style)  # Matplotlib wants one thread.
            self.message.say(f"Saved {path.name}.")

    def _copy_script(self) -> None:
        QApplication.clipboard().setText(script_for(self.workspace.require_view().document.runs[-1]))
        self.message.say("The script is on the clipboard.")

    def _copy_methods(self) -> None:
        view, run = self._current()
        text = methods(view.document.series(), view.document.tracks()) if run.is_loop else methods(run.result)
        QApplication.clipboard().setText(text)
        self.message.say("The paragraph is on the clipboard. Add how the scan was acquired.")

    def _show_again(self) -> None:
        (view := self.workspace.require_view()).add_missing(*view.document.runs)
        self.refit_soon()

    def _discard(self) -> None:
        self.workspace.discard(self.workspace.require_view())


class FigureForm(Column):
    """What “Save figure…” shows: the options of `plots.overview`."""

    def __init__(self) -> None:
        tip = "A panel of the figure."
        self.panels = {key: CheckBox(text=x, value=key in TICKED, tooltip=tip) for key, x in PANELS.items()}
        self.outlines = CheckBox(text=FIGURE["outlines"].label, tooltip=FIGURE["outlines"].help)
        self.doubt = CheckBox(text=FIGURE["doubt"].label, tooltip=FIGURE["doubt"].help)
        self.crop = Choice("Crop", "To choose a part, zoom in on it or click it.", CROPS)
        self.db_range = OptionField(
            replace(FIGURE["db_range"], label="Range (dB)", default="as in the viewer")
        )
        self.dpi = OptionField(FIGURE["dpi"], JOURNAL_DPI)
        boxes = [*self.panels.values(), self.outlines, self.doubt]
        super().__init__(row(*boxes[:3]), row(*boxes[3:]), form(self.crop, self.db_range, self.dpi))

    def style(self, view: DocumentView, result: Restoration, shown_map: str | None) -> dict[str, Any]:
        """The arguments for the result that is shown. A map is a panel too."""
        selection = result.objects.get(view.document.objects.selected or "")
        picture, ticked = view.picture_of(view.document.run), [k for k, x in self.panels.items() if x.value]
        return {
            "panels": [*ticked, shown_map] if shown_map else ticked,
            "outlines": self.outlines.value,
            "doubt": self.doubt.value and ((selection and selection.name) or True),
            "dpi": self.dpi.read(),
            "crop": None if self.crop.value == "whole" else self._crop(view, result, selection),
            "db_range": self.db_range.read(tuple(picture.contrast_limits) if picture else DISPLAY_RANGE_DB),
        }

    def _crop(self, view: DocumentView, result: Restoration, selection: Any) -> list[Any]:
        if self.crop.value == "view":  # Only a visible layer knows what of it is on the canvas.
            layer = next((x for x in view.layers if x.visible and content_of(x).run), view.scan_layer)
            points = to_samples(layer, layer.corner_pixels[:, -2:] + [[-0.5], [0.5]])
        elif isinstance(selection, Caliper):
            points = np.array([selection.start, selection.end])
        elif selection is None or not selection.mask.any():
            raise InputError("No object is selected. Click one in the picture, or choose another crop.")
        else:
            points = np.concatenate([np.argwhere(selection.mask) + side for side in (-0.5, 0.5)])
        return Viewport.of(result.scan).around(points, MARGIN if self.crop.value == "object" else 0)
