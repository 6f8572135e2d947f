"""The "Metrics" widget."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from magicgui.widgets import Widget
from matplotlib.figure import Figure
from napari.layers import Labels, Layer, Shapes
from napari.viewer import Viewer

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.measures.scorecard import Scorecard
from sonobayes.io.table_file import save_table
from sonobayes.plots.canvas import GREY, colour
from sonobayes.plugin.controls.chart import WideChart
from sonobayes.plugin.controls.chooser import LayerChecklist, LayerChooser, scan_chooser
from sonobayes.plugin.controls.files import ask_to_save
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Text, TextTable, number
from sonobayes.plugin.layers import drawings
from sonobayes.plugin.layers.content import Role, is_from, is_image, role_of
from sonobayes.plugin.layers.measured import plan_scoring
from sonobayes.plugin.layers.placement import shown_frame, spacing_mm
from sonobayes.plugin.layers.results import run_of

DELAY_MS = 120  # Changes within this time, such as those of a drag, are measured together.
RESULT_ROLES = (Role.TRF, Role.LEVEL)
MEASURES = {
    "Resolution gain": "How many times smaller a speckle is than in the scan. Trust it only once a run has "
    "converged, because noise is fine-grained too.",
    "CNR": "The contrast between the two regions, over their noise. Higher is better.",
    "gCNR": "How well the two regions' brightness tells them apart, from 0 to 1.",
    "ISNR (dB)": "How much nearer to the truth than the scan is. Higher is better.",
    "NRMSE": "The error, relative to the truth. Lower is better.",
    "PSNR (dB)": "The peak over the error. Higher is better.",
    "MSSIM": "Likeness of structure to the truth, up to 1.",
    "Accuracy": "The share of pixels in the right class, up to 1.",
}


class MetricsWidget(Panel):
    """A table of measures and a profile, which follow the layers by themselves."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.rows: dict[str, dict[str, float]] = {}
        self._cards: dict[Layer, Scorecard] = {}
        self._refusals: list[str] = []
        self._scored: object = None
        self._profiled: object = None
        self._watches: list[Callable[[], None]] = []
        self._job = Job(self.native, on_end=self._on_scored, on_error=self._on_failure)
        self._timer = self.timer(self._update)
        self._build()
        self.listen(self.scan.changed, self._choose_for_scan)
        for chooser in (self.results, self.true_trf, self.true_labels, self.regions, self.line):
            self.listen(chooser.changed, self.on_layers_changed)
        self.listen(self.viewer.dims.events.point, self._schedule)
        self._choose_for_scan()

    def _build(self) -> None:
        self.scan = scan_chooser(self.viewer)
        self.results = LayerChecklist(
            self.viewer,
            label="Results",
            tooltip="The TRFs and echogenicities to compare. Click a name to add or remove it.",
            accepts=lambda layer: is_image(layer, *RESULT_ROLES) and layer is not self.scan.value,
            prefers=lambda layer: any(is_from(layer, self.scan.value, role) for role in RESULT_ROLES),
        )
        self.true_trf = LayerChooser(
            self.viewer,
            label="True image",
            tooltip="The tissue without blur, which only a simulation knows.",
            accepts=lambda layer: is_image(layer, Role.TRUE_TRF, Role.TRF),
            prefers=lambda layer: is_from(layer, self.scan.value, Role.TRUE_TRF),
            nothing="Not known",
        )
        self.true_labels = LayerChooser(
            self.viewer,
            label="True labels",
            tooltip="The right class of each pixel. Unpainted pixels do not count.",
            accepts=lambda layer: isinstance(layer, Labels),
            prefers=lambda layer: is_from(layer, self.scan.value, Role.TRUE_LABELS),
            nothing="Not known",
        )
        self.regions, self.draw_regions_button = self._drawing(
            "Contrast regions",
            "add_rectangle",
            "CNR and gCNR compare the last two regions drawn in this layer.",
        )
        self.line, self.draw_line_button = self._drawing(
            "Profile line", "add_line", "The brightness is plotted along the last line drawn in this layer."
        )
        self.hint, self.table = Text(), TextTable()
        self.profile = WideChart(self, "Profile", "The brightness along the line, before and after.")
        self.save_button = self.button("Save as CSV…", "Write the table for a spreadsheet.", self._save)
        fields: list[Widget] = [self.scan, self.results, self.true_trf, self.true_labels]
        fields.append(row(self.regions, self.draw_regions_button, label="Contrast"))
        fields.append(row(self.line, self.draw_line_button, label="Profile"))
        self.lay_out(
            [
                column(*fields, labels=True),
                self.message,
                self.hint,
                self.table,
                self.save_button,
            ],
            [self.scan, self.results, self.true_trf, self.true_labels, self.regions, self.line],
        )

    def _drawing(self, name: str, mode: str, tooltip: str) -> tuple[LayerChooser, Widget]:
        chooser = LayerChooser(
            self.viewer,
            label=name,
            tooltip=tooltip,
            accepts=lambda layer: isinstance(layer, Shapes),
            prefers=lambda layer: bool(layer.name == name),
            nothing="None drawn",
        )

        def draw() -> None:
            chooser.value = drawings.start_drawing(self.viewer, self.scan.value, chooser.value, name, mode)

        what = "a line" if mode == "add_line" else "two regions"
        return chooser, self.button("Draw", f"Drag {what} on the scan.", draw)

    def _choose_for_scan(self) -> None:
        for chooser in (self.results, self.true_trf, self.true_labels):
            chooser.choose_preferred()
        self.on_layers_changed()

    def on_layers_changed(self) -> None:
        """Watch the layers that are now chosen."""
        for cancel in self._watches:
            cancel()
        self._watches = []
        for layer in filter(None, (self.regions.value, self.line.value)):
            # Only set_data is sent while a shape is being dragged.
            for event in (layer.events.set_data, layer.events.data):
                self._watches.append(self.listen(event, self._schedule))
        for layer in self._measured_layers():
            events = layer.events
            edits = [events.data, events.metadata] + ([events.paint] if isinstance(layer, Labels) else [])
            self._watches += [self.listen(event, partial(self._on_edit, layer)) for event in edits]
            self._watches += [
                self.listen(event, self._schedule) for event in (events.scale, events.translate)
            ]
        self._schedule()

    def on_close(self) -> None:
        """Nothing is left to show the measures."""
        self._job.abandon()

    def _measured_layers(self) -> list[Layer]:
        layers = (self.scan.value, self.true_trf.value, self.true_labels.value, *self.results.value)
        return [layer for layer in layers if layer is not None]

    def _on_edit(self, layer: Layer) -> None:
        is_live = (run := run_of(layer)) is not None and run.is_running
        if not is_live or layer in self._cards:
            self._scored = None
            self._schedule()

    def _schedule(self) -> None:
        if not self._timer.isActive():
            self._timer.start(DELAY_MS)

    def _update(self) -> None:
        scan, truths = self.scan.value, (self.true_trf.value, self.true_labels.value)
        wanted = (scan, truths, self.results.value, scan and shown_frame(self.viewer, scan))
        if wanted != self._scored:
            self._job.abandon()
            self._scored, self._cards, self._refusals = wanted, {}, []
            try:
                if scan is not None:
                    score = plan_scoring(self.viewer, scan, self.results.value, *truths)
                    self._job.start(lambda _: score())
            except InputError as error:
                self._refusals = [str(error)]
        if not self._job.running:
            self._present()

    def _on_scored(self, scored: Any) -> None:
        self._cards, self._refusals = scored or ({}, [])
        self._present()

    def _on_failure(self, error: Exception) -> None:
        self.explain(error)
        self._refusals = [self.message.value]

    def _present(self) -> None:
        problems, masks = list(self._refusals), []
        try:
            masks = self._masks()
        except InputError as error:
            problems.append(str(error))
        self.rows = {
            layer.name: card.scores | (card.contrast(*masks) if len(masks) == 2 else {})
            for layer, card in self._cards.items()
        }
        cells = [
            (measure, [number(row[measure]) if measure in row else "" for row in self.rows.values()])
            for measure in self._measures()
        ]
        titles = [self._title(layer) for layer in self._cards]
        self.table.fill(titles, cells, tips=dict(zip(titles, self.rows, strict=True)) | MEASURES)
        self._draw_profile(titles)
        self.message.say("\n".join(problems), "caution")
        self.hint.say(self._hint(len(masks)))
        self.save_button.enabled = bool(self.rows)

    def _measures(self) -> list[str]:
        return [measure for measure in MEASURES if any(measure in row for row in self.rows.values())]

    def _title(self, layer: Layer) -> str:
        """The dock is narrow, so our own names lose the scan's name that they all start with."""
        if layer is self.scan.value:
            return "Scan"
        prefix = f"{self.scan.value.name} " if self.scan.value and role_of(layer) else ""
        return str(layer.name.removeprefix(prefix))

    def _hint(self, region_count: int) -> str:
        if self.scan.value is None:
            return "Open a scan and restore it; its measures then appear here."
        if not self.results.value:
            return "Run “Segment and deconvolve”, and its result appears beside the scan."
        if self.regions.value is not None and region_count < 2:
            return "Draw one region inside a structure and one beside it, at the same depth."
        return ""

    def _masks(self) -> list[Array]:
        if (shapes := self.regions.value) is None or self.scan.value not in self._cards:
            return []
        areas = drawings.drawn(shapes, drawings.AREAS)[-2:]
        return [drawings.mask_on(self.scan.value, shapes, area) for area in areas]

    def _draw_profile(self, titles: list[str]) -> None:
        scan, shapes = self.scan.value, self.line.value
        paths = drawings.drawn(shapes, drawings.PATHS) if shapes is not None and scan in self._cards else []
        profiled = (
            paths and paths[-1].tolist(),
            list(self._cards.values()),
            titles,
            [(*x.scale, *x.translate) for x in (scan, shapes) if x],
        )
        if profiled == self._profiled:
            return  # Drawing takes long enough to make a dragged region lag.
        self._profiled = profiled
        if not paths:
            self.profile.draw(None)
            return
        points, distances = drawings.path_on(scan, shapes, paths[-1])
        curves = [card.profile(points) for card in self._cards.values()]
        unit = f"{scan.units[-1]:~}" if spacing_mm(scan) else "pixels"

        def draw(figure: Figure) -> None:
            axes = figure.add_subplot(xlabel=f"Along the line ({unit})", ylabel="Level (dB)", xmargin=0)
            shades = [GREY, *map(colour, range(len(curves) - 1))]
            lines = [axes.plot(distances, c, color=shade)[0] for c, shade in zip(curves, shades, strict=True)]
            figure.legend(lines, titles, loc="outside right upper", borderpad=0)

        self.profile.draw(draw)

    def _save(self) -> None:
        if path := ask_to_save(self, "Save the table", "metrics.csv", "CSV (*.csv)"):
            table = pd.DataFrame(self.rows.values(), columns=self._measures())
            table.insert(0, "Layer", list(self.rows))
            save_table(table, path, overwrite=True)
            self.message.say(f"Saved {path.name}.")
