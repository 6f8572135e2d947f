"""The "Save" widget: the one place for all that leaves the viewer. It lies under the other panels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from magicgui.widgets import CheckBox
from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication

from sonobayes import InputError, Reference, Restoration, methods, save_table
from sonobayes.io.export.figure_file import check_figure_suffix
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX
from sonobayes.io.export.table import check_table_suffix
from sonobayes.plugin.controls.files import FileWriter
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Fold, Text
from sonobayes.plugin.document.files import plan_saving
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.document.script import script_for
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.widgets.figure_form import FigureForm
from sonobayes.plugin.widgets.measure import MeasureWidget
from sonobayes.workflows.exporting import export
from sonobayes.workflows.tables import joined, table

FORMATS = "Result (*.nc);;For MATLAB (*.mat);;For ImageJ (*.tif);;For 3D Slicer (*.seg.nrrd *.nrrd)"
PICTURES = "Picture (*.png *.pdf *.svg *.tif *.jpg *.eps)"
LEFT_OUT = "The objects of frames without a result are not in it."


class SaveWidget(Panel):
    """It takes the reference, the map and the study from “Measure”, if that is open."""

    is_tab = False

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._writer, self.figure = FileWriter(self), FigureForm()
        self.regions = CheckBox(
            text="Add the regions of the classes to the table",
            tooltip="A row for each connected region of a class. A table without objects has these anyway.",
        )
        self.buttons = row(
            self.button(
                "Save…", "Write the result with its objects, for napari or another program.", self._save
            ),
            self.button("Save table…", "Write a row for each object of all open scans.", self._save_table),
            self.button("Save figure…", "Write a picture of the shown frame.", self._save_figure),
        )
        self.copy_button = self.button("Copy as Python", "A script that repeats this run.", self._copy_script)
        self.methods_button = self.button("Copy methods", "A paragraph for a paper.", self._copy_methods)
        self.more = Fold(
            "Figure and table options",
            column(self.figure, self.regions),
            "The panels, the crop and the range.",
        )
        self.kept = Text()
        self.again_button = self.button("Show it again", "Bring back its layers.", self._show_again)
        self.discard_button = self.button("Discard it", "Close this scan without saving.", self._discard)
        self._deleted = column(self.kept, row(self.again_button, self.discard_button))
        copies = row(self.copy_button, self.methods_button)
        self.lay_out(self._deleted, self.buttons, copies, self.more, self.message)

    def on_other_scan(self) -> None:
        """What was said was about the last one."""
        self.message.say("")

    def refresh(self) -> None:
        """Offer what the document has."""
        view = self.workspace.view
        runs = view.document.runs if view else []
        run = view.document.run if view else None
        is_over = bool(runs) and not any(each.is_running for each in runs)
        self.buttons.enabled = self.methods_button.enabled = bool(
            is_over and run and not self._writer.job.running
        )
        self.copy_button.enabled = is_over
        if view and (picture := view.picture_of(run)):
            self.figure.follow(picture)
        self._deleted.visible = bool(view and is_over and not any(map(view.layers_of, runs)))
        self.discard_button.visible = bool(view and view.is_deleted)
        self.kept.say(
            f"The result of “{view.document.name}” is kept, without layers." if view else "", "caution"
        )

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
        if (path := self._writer.ask("Save the result", f"{document.name}.nc", FORMATS)) is None:
            return
        suffix, work = path.suffix.lower(), partial(export, path=path, overwrite=True)
        if suffix == LABELS_SUFFIX:
            results = document.series() if run.is_loop else self._shown()
            self._writer.write(path, partial(work, results, tracks=document.tracks()))
        elif suffix in EXPORT_SUFFIXES:
            self._writer.write(path, partial(work, self._shown(), maps=self._tissue("maps")))
        else:
            note = LEFT_OUT * bool(document.frames_without_result)
            self._writer.write(path, plan_saving(run, path, view.look(run)), note)

    def _save_table(self) -> None:
        if (path := self._writer.ask("Save the table", "measurements.csv", "CSV (*.csv *.tsv)")) is None:
            return
        check_table_suffix(path)
        measurer, reference = self.find(MeasureWidget), self._tissue("reference")
        is_study = measurer is not None and measurer.study.is_shown
        make = measurer.study.plan_table(reference) if measurer and is_study else self._plan_table(reference)
        self._writer.write(path, lambda: save_table(make(), path, overwrite=True))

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
        (view, run), result = self._current(), self._shown()
        visible = (
            layer for layer in view.layers_of(run).values() if layer.visible
        )  # Only those know the view.
        selection, reference = (
            result.objects.get(view.document.objects.selected or ""),
            self._tissue("reference"),
        )
        style = self.figure.style(
            next(visible, view.scan_layer), result, selection, self._tissue("shown_map")
        )
        if path := self._writer.ask("Save the figure", f"{view.document.name}.png", PICTURES):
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
        self.workspace.require_view().show_again()
        self.refit_soon()

    def _discard(self) -> None:
        self.workspace.discard(self.workspace.require_view())
