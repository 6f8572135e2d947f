"""Click a lesion, read its size: the regions of the shown result, in a table and on the picture."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import Container, Widget
from napari.layers import Labels, Layer, Shapes
from qtpy.QtWidgets import QFileDialog

from sonobayes.core.arrays import Array
from sonobayes.core.measures.regions import nearest_values
from sonobayes.io.table_file import check_table_suffix, save_table
from sonobayes.plugin.controls.chooser import LayerChooser
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.region_table import RegionTable
from sonobayes.plugin.controls.text import Text, decibels, number
from sonobayes.plugin.layers import drawings, placement
from sonobayes.plugin.layers.aids import Aid, region_outline
from sonobayes.plugin.layers.changes import layer_frame, take_changes
from sonobayes.plugin.layers.content import role_of
from sonobayes.plugin.layers.results import run_of, scan_name, shown_position
from sonobayes.plugin.runs.request import Run
from sonobayes.plugin.runs.survey import Survey, study_table

CLICK_PIXELS = 4  # A press that moves further on the screen pans the picture.
DELAY_MS = 150  # The steps of a drag within this time are measured as one.


class RegionReport(Container[Widget]):
    """Measures in the background. ``selected`` is a region's number, which holds from frame to frame."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer, self._outline = panel, panel.viewer, Aid(panel.viewer)
        self._layer: Layer | None = None
        self._surveyed: tuple[object, ...] = ()
        self._position = 0
        self._survey: Survey | None = None
        self._watches: list[Callable[[], None]] = []
        self.numbered: Array | None = None
        self.rows: pd.DataFrame | None = None
        self.selected: int | None = None
        self._selected_in: tuple[Run, Array | None] | None = None
        self._job = Job(panel.native, on_end=self._on_measured, on_error=panel.explain)
        self._saving = Job(
            panel.native, on_end=lambda said: panel.message.say(said or ""), on_error=panel.explain
        )
        self._timer = panel.timer(self._measure_anew)
        self.source = LayerChooser(
            self._viewer,
            label="Regions",
            tooltip="Measure the regions that the run found, or your own: a Shapes or Labels layer.",
            accepts=lambda layer: (
                isinstance(layer, Labels | Shapes) and not (role_of(layer) and run_of(layer))
            ),
            nothing="Those found",
        )
        self.draw_button = panel.button(
            "Draw own", "Drag an ellipse over what you want to measure.", self._draw
        )
        self.save_button = panel.button(
            "Save table…",
            "Write a row for each region, frame and open result, for a spreadsheet.",
            self._save,
        )
        self.card = Text()
        self.table = RegionTable(lambda region: panel.guarded(lambda: self.select(region))())
        source = column(row(self.source, self.draw_button, label="Regions"), labels=True)
        super().__init__(widgets=[self.card, self.table, source], labels=False)
        self.margins = (0, 0, 0, 0)
        panel.listen(self.source.changed, self._on_source)
        self._viewer.mouse_drag_callbacks.append(self._on_press)

    def follow(self, layer: Layer | None) -> None:
        """Show the regions of the run and the frame that a layer shows."""
        run = layer and run_of(layer)
        position = shown_position(self._viewer, layer) if layer else 0
        if run is None or run.is_running or position not in run.restorations:
            layer = run = None
        if self._surveyed == (run, position):
            self._layer = layer
            return
        if self._surveyed[:1] != (run,):
            self._survey = None
        self._layer, self._surveyed, self._position = layer, (run, position), position
        self.visible = self.save_button.enabled = run is not None
        self._measure()

    def select(self, region: int | None) -> None:
        """Outline a region, mark its row and say what it measures."""
        self.selected = region
        found = [] if self.rows is None else list(self.rows[self.rows["region"] == region].itertuples())
        self.table.select(region)
        if self._layer is None or self.numbered is None or not found:
            self._outline.show(None)
            is_missing = region is not None and self.rows is not None
            hint = f"Region {region} is not in this frame. " * is_missing
            self.card.say(f"{hint}Click a region in the picture, or a row, to read its size.")
            return
        result, name = self._run.restorations[self._position], f"{scan_name(self._layer)} selection"
        self.card.say(describe_region(found[0], is_rough=not result.converged), "reading")
        self._outline.show(region_outline(self._layer, result.scan, self.numbered == region, name))

    def close_down(self) -> None:
        """Stop measuring and listening to clicks."""
        self._job.abandon()
        self._viewer.mouse_drag_callbacks.remove(self._on_press)

    @property
    def _run(self) -> Run:
        run = self._layer and run_of(self._layer)
        assert run is not None
        return run

    def _own(self, positions: list[int]) -> dict[int, Array] | None:
        layer, drawing = self._layer, self.source.value
        if layer is None or drawing is None:
            return None
        return {
            at: drawings.regions_on(self._viewer, layer, drawing, layer_frame(layer, at)) for at in positions
        }

    def _measure(self) -> None:
        self._job.abandon()
        self.numbered = self.rows = None
        if self._layer is None:
            self.select(None)
            return
        position = self._position
        if self._survey is None or self.source.value is not None:
            self._survey = Survey(self._run.restorations, self._own([position]))
        survey = self._survey
        self._job.start(lambda _: survey.of_frame(position))

    def _measure_anew(self) -> None:
        self._panel.message.say("")  # A shape that is still being dragged may have been too small.
        self._survey = None
        self._measure()

    def _on_measured(self, measured: tuple[Array, pd.DataFrame] | None) -> None:
        if measured is not None and self._layer in self._viewer.layers:
            self.numbered, self.rows = measured
            self.table.fill(self.rows)
            is_own = self.source.value is not None and len(self.rows)
            self.select(int(self.rows["region"].iloc[-1]) if is_own else self._reselected())

    def _reselected(self) -> int | None:
        """After a stroke or a new run, the numbers may mean other regions. In another frame they do not."""
        run, earlier = self._run, self._selected_in
        self._selected_in = (run, self.numbered)
        if earlier is None or earlier[0] is run or self.selected is None:
            return self.selected
        if earlier[1] is None or self.numbered is None or earlier[1].shape != self.numbered.shape:
            return None
        covering = self.numbered[earlier[1] == self.selected]
        return int(np.bincount(covering).argmax()) or None if covering.size else None

    def _on_source(self) -> None:
        for cancel in self._watches:
            cancel()
        self._watches, self.selected = [], None
        if (drawing := self.source.value) is not None:
            events = [drawing.events.data, drawing.events.set_data]
            events += [drawing.events.paint] if isinstance(drawing, Labels) else []
            self._watches = [
                self._panel.listen(event, lambda: self._timer.start(DELAY_MS)) for event in events
            ]
        self._measure_anew()

    def _draw(self) -> None:
        shapes = self.source.value if isinstance(self.source.value, Shapes) else None
        self.source.value = drawings.start_drawing(
            self._viewer, self._layer, shapes, "My regions", "add_ellipse"
        )

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        active, start = viewer.layers.selection.active, np.array(event.pos)
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):
            return
        yield
        while event.type == "mouse_move":
            yield
        if np.linalg.norm(event.pos - start) <= CLICK_PIXELS:
            self._panel.guarded(lambda: self._select_at(event.position))()

    def _select_at(self, position: tuple[float, ...]) -> None:
        if (layer := self._layer) is not None and self.numbered is not None:
            point = placement.to_samples(layer, np.array([layer.world_to_data(position)[-2:]]))
            self.select(int(nearest_values(self.numbered, point)[0]) or None)

    def _save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(
            self.native, "Save the table", "regions.csv", "CSV (*.csv *.tsv)"
        )
        if not path or self._layer is None:
            return
        check_table_suffix(path)
        layers, own = self._viewer.layers, self._own(list(self._run.restorations))
        shown = {
            run: x for x in ([self._layer] if own else layers) if (run := run_of(x)) and run.restorations
        }
        runs = [(scan_name(x) + run.method_name, take_changes(layers, x)) for run, x in shown.items()]

        def write(_: object) -> str:
            save_table(table := study_table(runs, own), path, overwrite=True)
            return f"Saved {len(table)} rows in {Path(path).name}."

        self._panel.message.say("Measuring every frame…")
        self._saving.start(write)


def describe_region(region: Any, *, is_rough: bool) -> str:
    """A row of `measure`, in words."""
    lines = [f"Region {region.region}, of class {region.label}"]
    if np.isnan(region.area_mm2):
        lines.append(f"Area {region.pixels} pixels (for mm, press Geometry…)")
    else:
        low, high = number(region.area_mm2_low), number(region.area_mm2_high)
        interval = f" (95% interval {low} to {high}{'; rough: not converged' * is_rough})"
        lines.append(f"Area {number(region.area_mm2)} mm²" + interval * (low != high))
        diameters = f"{number(region.long_axis_mm)} × {number(region.short_axis_mm)} mm"
        lines.append(f"Diameters {diameters}, {number(region.depth_mm)} mm deep")
    lines.append(f"Level {decibels(region.level_db)} dB, contrast {decibels(region.contrast_db)} dB")
    lines += ["It reaches the edge, so it may be larger."] * bool(region.touches_edge)
    lines += [f"You painted {region.edited_pixels} of its pixels."] * bool(region.edited_pixels)
    return "\n".join(lines)
