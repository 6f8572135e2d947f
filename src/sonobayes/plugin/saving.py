"""The buttons that write a result, its table and its figure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from napari.layers import Layer
from qtpy.QtWidgets import QApplication

from sonobayes import Reference, export_masks, methods
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.io.export.result import EXPORT_SUFFIXES, LABELS_SUFFIX, export_result
from sonobayes.io.table_file import check_table_suffix, save_table
from sonobayes.plugin.controls.files import ask_to_save
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, row
from sonobayes.plugin.controls.text import Fold
from sonobayes.plugin.figure_options import FigureOptions
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import KEY, Role
from sonobayes.plugin.layers.results import members_of, run_of, scan_name, shown_position, with_role
from sonobayes.plugin.layers.saved import plan_saving
from sonobayes.plugin.runs.script import script_for
from sonobayes.plugin.runs.tables import run_tables

FORMATS = "Result (*.nc);;For MATLAB (*.mat);;For ImageJ (*.tif);;Labels for 3D Slicer (*.nrrd)"


@dataclass(frozen=True, eq=False)
class TissueChoice:
    """A phantom or an object's name; the name of the map that is shown; and all maps of that frame."""

    reference: Reference | str | None = None
    shown_map: str = ""
    maps: xr.Dataset | None = None


class Saving:
    """``with_regions`` puts the regions of the classes into the table too, after the user's objects.

    Attributes
    ----------
    tissue
        The reference and the map that the panel has chosen, if it has such a choice.
    study_table
        While a study is open, what gives the making of its table in place of that of the open results.
    """

    def __init__(self, panel: Panel, *, with_regions: bool) -> None:
        self._panel, self._viewer, self._with_regions = panel, panel.viewer, with_regions
        self._layer: Layer | None = None
        self._job = Job(panel.native, on_end=self._on_written, on_error=panel.explain)
        self.tissue = TissueChoice()
        self.study_table: Callable[[Any], Callable[[], pd.DataFrame]] | None = None
        self.figure = FigureOptions()
        self.figure_fold = Fold("Figure options", self.figure, "The panels, the crop and the range of dB.")
        what = "object and each region of the classes" if with_regions else "object"
        self.buttons = row(
            panel.button(
                "Save…", "Write the result with its objects, for napari or another program.", self._save
            ),
            panel.button(
                "Save table…", f"Write a row for each {what}, in all open results.", self._save_table
            ),
            panel.button("Save figure…", "Write a picture of the shown frame.", self._save_figure),
        )
        self.copy_button = panel.button(
            "Copy as Python", "A script that repeats this run.", self._copy_script
        )
        self.methods_button = panel.button("Copy methods", "A paragraph for a paper.", self._copy_methods)
        self.copies = row(self.copy_button, self.methods_button)

    @property
    def is_writing(self) -> bool:
        """Whether a file is being written in the background."""
        return self._job.running

    def follow(self, layer: Layer | None) -> None:
        """Turn to the run that ``layer`` shows, or to none."""
        self._layer, run = layer, run_of(layer)
        self.buttons.enabled = bool(run and run.restorations and not (run.is_running or self.is_writing))
        self.copy_button.enabled = bool(run and run.results and not run.is_running)
        self.methods_button.enabled = self.buttons.enabled
        if picture := with_role(members_of(self._viewer.layers, run), Role.LEVEL, Role.BMODE):
            self.figure.follow(picture)

    def write(self, path: Path, work: Callable[[], object]) -> None:
        """Write a file in the background, and then say so."""
        if self.is_writing:
            raise InputError("The last file is still being written. Try again in a moment.")
        self._panel.message.say(f"Writing {path.name}…")
        self._job.start(lambda _: (work(), path)[1])
        self.follow(self._layer)

    def _on_written(self, path: Path | None) -> None:
        self._panel.message.say(f"Saved {path.name}." if path else "")
        self.follow(self._layer)

    def _shown(self) -> tuple[Layer, Restoration]:
        assert self._layer is not None
        position = shown_position(self._viewer, self._layer)
        run = take_changes(self._viewer.layers, self._layer, [position or 0])
        if position is None or position not in run.restorations:
            raise InputError("This frame has no result. Move the slider to one that has.")
        return self._layer, run.marked(position)

    def _save(self) -> None:
        layer = self._layer
        assert layer is not None
        if (
            path := ask_to_save(self._panel, "Save the result", f"{Path(scan_name(layer)).name}.nc", FORMATS)
        ) is None:
            return
        run, maps = take_changes(self._viewer.layers, layer).frozen(), self.tissue.maps
        if path.suffix.lower() == LABELS_SUFFIX and run.frame_count > 1:
            self.write(
                path, lambda: export_masks(run.series(), path, tracks=run.tracks().values(), overwrite=True)
            )
        elif path.suffix.lower() in (*EXPORT_SUFFIXES, LABELS_SUFFIX):
            maps = None if path.suffix.lower() == LABELS_SUFFIX else maps
            self.write(path, partial(export_result, self._shown()[1], path, maps=maps, overwrite=True))
        else:
            self.write(path, plan_saving(path, self._viewer, self._viewer.layers, layer))

    def _save_table(self) -> None:
        if (
            path := ask_to_save(self._panel, "Save the table", "measurements.csv", "CSV (*.csv *.tsv)")
        ) is None:
            return
        check_table_suffix(path)
        table = (self.study_table or self._plan_table)(self.tissue.reference)
        self.write(path, lambda: save_table(table(), path, overwrite=True))

    def _plan_table(self, reference: Reference | str | None) -> Callable[[], pd.DataFrame]:
        layers = self._viewer.layers
        shown = {run: x for x in layers if (run := run_of(x)) and run.restorations and not run.is_running}
        runs = [
            (scan_name(x) + run.method_name, take_changes(layers, x).frozen()) for run, x in shown.items()
        ]
        tables_of = partial(run_tables, with_regions=self._with_regions, reference=reference)

        def table() -> pd.DataFrame:
            if not (tables := [table for name, run in runs for table in tables_of(name, run)]):
                raise InputError("There is no object to put in a table. Click one in the picture first.")
            return pd.concat(tables, ignore_index=True)

        return table

    def _copy_script(self) -> None:
        if run := run_of(self._layer):
            QApplication.clipboard().setText(script_for(run))
            self._panel.message.say("The script is on the clipboard.")

    def _copy_methods(self) -> None:
        if run := run_of(self._layer):
            text = (
                methods(run.series(), run.tracks().values())
                if run.frame_count > 1
                else methods(run.marked(0))
            )
            QApplication.clipboard().setText(text)
            self._panel.message.say(f"On the clipboard:\n{text}")

    def _save_figure(self) -> None:
        layer, result = self._shown()
        run = layer.metadata[KEY].run
        members = members_of(self._viewer.layers, run)
        drawn = next((x for x in members if x.visible), layer)  # Only a visible layer knows the view.
        phantom = self.tissue.reference if isinstance(self.tissue.reference, Reference) else None
        if path := self.figure.save(
            drawn, result, result.objects.get(run.notebook.selected or ""), self.tissue.shown_map, phantom
        ):
            self._panel.message.say(f"Saved {path.name}.")
