"""The "Metrics" widget."""

from functools import partial

import pandas as pd
from magicgui.widgets import Widget
from matplotlib.figure import Figure
from napari.layers import Labels, Layer, Shapes
from napari.viewer import Viewer

from sonobayes import InputError, save_table
from sonobayes.core.arrays import Array
from sonobayes.plots.canvas import GREY, colour
from sonobayes.plugin.controls.chart import WideChart
from sonobayes.plugin.controls.chooser import LayerChecklist, LayerChooser
from sonobayes.plugin.controls.files import FileWriter
from sonobayes.plugin.controls.panel import LayerWatch, Panel, column, row
from sonobayes.plugin.controls.text import Text, TextTable, number
from sonobayes.plugin.layers import drawings
from sonobayes.plugin.layers.content import Role, is_from, is_image, run_of
from sonobayes.plugin.layers.placement import spacing_mm
from sonobayes.plugin.layers.scoring import plan_scoring
from sonobayes.workflows.scores import TITLES, Scorecard

RESULT_ROLES = (Role.TRF, Role.LEVEL)
MEASURES = {
    "resolution_gain": "How many times smaller a speckle is than in the scan. Trust it only once a run has "
    "converged, because noise is fine-grained too.",
    "cnr": "The contrast between the two regions, over their noise. Higher is better.",
    "gcnr": "How well the two regions' brightness tells them apart, from 0 to 1.",
    "isnr": "How much nearer to the truth than the scan is. Higher is better.",
    "nrmse": "The error, relative to the truth. Lower is better.",
    "psnr": "The peak over the error. Higher is better.",
    "mssim": "Likeness of structure to the truth, up to 1.",
    "overall_accuracy": "The share of pixels in the right class, up to 1.",
    "level_error": "The picture's RMS error against the true echogenicity. Speckle alone costs 5.6 dB.",
}


class MetricsWidget(Panel):
    """A table of measures and a profile, which follow the layers by themselves."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.rows: dict[str, dict[str, float]] = {}
        self._cards: dict[Layer, Scorecard] = {}
        self._edits = 0  # Of the layers from elsewhere that are measured.
        self._profiled: object = None
        self._job, self._writer = self.job(), FileWriter(self)
        self._drawings, self._images = LayerWatch(self), LayerWatch(self, self._on_edit)
        self._build()

    def _build(self) -> None:
        self.results = self.layer_list(
            LayerChecklist,
            "Results",
            "The TRFs and echogenicities to compare. Click a name to add or remove it. A TRF of your own is listed "
            "once it is open.",
            accepts=lambda layer: self._is_ours(layer, *RESULT_ROLES) or self._is_other(layer),
            prefers=lambda layer: self._is_ours(layer, *RESULT_ROLES),
        )
        self.true_trf = self.layer_list(
            LayerChooser,
            "True image",
            "The tissue without blur, which only a simulation knows.",
            "Not known",
            accepts=lambda layer: self._is_ours(layer, Role.TRUE_TRF, Role.TRF) or self._is_other(layer),
            prefers=lambda layer: self._is_ours(layer, Role.TRUE_TRF),
        )
        self.true_labels = self.layer_list(
            LayerChooser,
            "True labels",
            "The right class of each pixel. Unpainted pixels do not count.",
            "Not known",
            accepts=lambda layer: isinstance(layer, Labels),
            prefers=lambda layer: self._is_ours(layer, Role.TRUE_LABELS),
        )
        tip = "CNR and gCNR compare the last two regions drawn in this layer."
        self.regions, self.draw_regions_button = self._drawing("Contrast regions", "add_rectangle", tip)
        tip = "The brightness is plotted along the last line drawn in this layer."
        self.line, self.draw_line_button = self._drawing("Profile line", "add_line", tip)
        self.problems, self.hint, self.table = Text(), Text(), TextTable()
        self.profile = WideChart(self, "Profile", "The brightness along the line, before and after.")
        self.save_button = self.button("Save scores…", "Write this table for a spreadsheet.", self._save)
        fields: list[Widget] = [self.scan, self.results, self.true_trf, self.true_labels]
        fields.append(row(self.regions, self.draw_regions_button, label="Contrast"))
        fields.append(row(self.line, self.draw_line_button, label="Profile"))
        self.lay_out(
            column(*fields, labels=True), self.message, self.problems, self.hint, self.table, self.save_button
        )

    def _drawing(self, name: str, mode: str, tooltip: str) -> tuple[LayerChooser, Widget]:
        chooser = self.layer_list(
            LayerChooser,
            name,
            tooltip,
            "None drawn",
            accepts=lambda layer: isinstance(layer, Shapes),
            prefers=lambda layer: bool(layer.name == name),
        )
        what = "a line" if mode == "add_line" else "two regions"
        return chooser, self.draw_button(chooser, name, mode, f"Drag {what} on the scan.")

    def _is_ours(self, layer: Layer, *roles: Role) -> bool:
        return is_from(layer, self.workspace.document, *roles)

    def _is_other(self, layer: Layer) -> bool:
        """An image from elsewhere, or a file that was opened as a scan: either may be the user's own TRF."""
        return is_image(layer, Role.SCAN) and layer is not self.scan.value

    def on_other_scan(self) -> None:
        """Choose its results and its truth."""
        self.message.say("")
        for chooser in (self.results, self.true_trf, self.true_labels):
            chooser.choose_preferred()

    def refresh(self) -> None:
        """Score the chosen layers anew if they have changed, and show the scores."""
        view, results, truths = (
            self.workspace.view,
            self.results.value,
            (self.true_trf.value, self.true_labels.value),
        )
        shapes = filter(None, (self.regions.value, self.line.value))
        # Only set_data is sent while a shape is being dragged.
        self._drawings.follow([event for x in shapes for event in (x.events.set_data, x.events.data)])
        own = [x for x in (*results, *truths) if x is not None and run_of(x) is None]
        self._images.follow([x.events[name] for x in own for name in ("data", "paint") if name in x.events])
        key, problems, masks = None, [], []
        if view:
            is_running = any(run.is_running for run in view.document.runs)
            revision = None if is_running else view.document.revision
            key = (view.document, view.frame, revision, results, truths, self._edits)
        try:
            self._job.keep(key, partial(plan_scoring, self.workspace, results, *truths))
            if self._job.running:
                return
            self._cards, problems = self._job.value or ({}, [])
            masks = self._masks()
        except InputError as error:
            problems = [*problems, str(error)]
        self._present(masks)
        self.problems.say("\n".join(problems), "caution")

    def _on_edit(self) -> None:
        self._edits += 1
        self.refresh_soon()

    def _present(self, masks: list[Array]) -> None:
        scores = [
            card.scores | (card.contrast(*masks) if len(masks) == 2 else {}) for card in self._cards.values()
        ]
        self.rows = {
            layer.name: {TITLES[key]: row[key] for key in MEASURES if key in row}
            for layer, row in zip(self._cards, scores, strict=True)
        }
        cells = [
            (measure, [number(row[measure]) if measure in row else "" for row in self.rows.values()])
            for measure in self._measures()
        ]
        titles, tips = (
            [self._title(layer) for layer in self._cards],
            {TITLES[k]: x for k, x in MEASURES.items()},
        )
        self.table.fill(titles, cells, tips=dict(zip(titles, self.rows, strict=False)) | tips)
        self._draw_profile(titles)
        self.hint.say(self._hint(len(masks)))
        self.save_button.enabled = bool(self.rows)

    def _measures(self) -> list[str]:
        return [TITLES[key] for key in MEASURES if any(TITLES[key] in row for row in self.rows.values())]

    def _title(self, layer: Layer) -> str:
        """The dock is narrow, so our own names lose the scan's name that they all start with."""
        if layer is self.scan.value:
            return "Scan"
        prefix = f"{self.scan.value.name} " if self.scan.value and run_of(layer) else ""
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
        if path := self._writer.ask("Save the scores", "metrics.csv", "CSV (*.csv)"):
            table = pd.DataFrame(self.rows.values(), columns=self._measures())
            table.insert(0, "Layer", list(self.rows))
            self._writer.write(path, lambda: save_table(table, path, overwrite=True))
