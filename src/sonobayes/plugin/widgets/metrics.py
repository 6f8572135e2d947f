"""The "Metrics" widget."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from napari.layers import Labels, Layer

from sonobayes import InputError, save_table
from sonobayes.core.arrays import Array
from sonobayes.plots.canvas import GREY, colour
from sonobayes.plugin.controls.chart import WideChart
from sonobayes.plugin.controls.fields import Button, Column, LayerChecklist, LayerChoice, form
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.pointer import Drawing
from sonobayes.plugin.controls.text import Text, TextTable, number
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.lazy import frame_in
from sonobayes.plugin.layers import inputs
from sonobayes.plugin.layers.content import Role, content_of, is_image, samples_of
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
TIPS = {TITLES[key]: tip for key, tip in MEASURES.items()}


class MetricsWidget(Panel):
    """A table of measures and a profile, which follow the layers by themselves. ``rows`` go by the layers' names."""

    def build(self) -> Column:
        def ours(*roles: Role) -> Callable[[Layer], bool]:
            return lambda layer: self.workspace.is_own(layer, *roles)

        def any_of(*roles: Role) -> Callable[[Layer], bool]:
            """An image from elsewhere, or a file that was opened as a scan, may be the user's own TRF."""
            return lambda x: ours(*roles)(x) or (is_image(x, Role.SCAN) and x is not self.scan.value)

        self.rows: dict[str, dict[str, float]] = {}
        self._job = BackgroundJob(self)
        tip, roles = "Click a name to add or remove it. Your own TRF is listed once it is open.", RESULT_ROLES
        self.results = LayerChecklist("Results", tip, any_of(*roles), ours(*roles))
        tip, roles = "The tissue without blur, which only a simulation knows.", (Role.TRUE_TRF, Role.TRF)
        self.true_trf = LayerChoice("True image", tip, "Not known", any_of(*roles), ours(Role.TRUE_TRF))
        tip = "The right class of each pixel. Unpainted pixels do not count."
        self.true_labels = LayerChoice("True labels", tip, "Not known", _is_labels, ours(Role.TRUE_LABELS))
        tip = "CNR and gCNR compare the last two regions drawn in this layer."
        self.regions = Drawing(self, "Contrast", tip, "Contrast regions")
        tip = "The brightness is plotted along the last line drawn in this layer."
        self.line = Drawing(self, "Profile", tip, "Profile line", "add_line")
        self.regions.prefers = lambda layer: layer.name == self.regions.layer_name
        self.line.prefers = lambda layer: layer.name == self.line.layer_name
        self.problems, self.hint, self.table = Text(), Text(), TextTable()
        self.profile = WideChart(self, "Profile", "The brightness along the line, before and after.")
        self.save_button = Button("Save scores…", "Write this table for a spreadsheet.", self._save)
        fields = form(
            self.scan, self.results, self.true_trf, self.true_labels, self.regions.row, self.line.row
        )
        return Column(fields, self.message, self.problems, self.hint, self.table, self.save_button)

    def on_other_scan(self) -> None:
        """Choose the new scan's results and its truth."""
        self.message.say("")
        for layer_list in (self.results, self.true_trf, self.true_labels):
            layer_list.choose_preferred()

    def refresh(self) -> None:
        """Score the chosen layers anew if they have changed, and show the scores."""
        view, chosen = self.workspace.view, (self.results.value, self.true_trf.value, self.true_labels.value)
        edits = self.workspace.image_edits
        key = view and (view.document, view.frame, view.document.settled_revision, chosen, edits)
        if self._job.is_outdated(key):
            self._score(*chosen)
        if self._job.running:
            return
        (cards, problems), masks = self._job.value or ({}, []), []
        try:
            areas = inputs.drawn(shapes, inputs.AREAS) if cards and (shapes := self.regions.value) else []
            masks = [inputs.mask_on(self.scan.value, shapes, area) for area in areas[-2:]]
        except InputError as error:
            problems = [*problems, str(error)]
        self.problems.say("\n".join(problems), "caution")
        self._present(cards, masks)

    def _score(self, results: list[Layer], true_trf: Layer | None, true_labels: Layer | None) -> None:
        """In the background, make the scan's card and each result's, or note why it has none."""
        self.message.say("")
        view = self.workspace.require_view()
        document, frame, scan_layer = view.document, view.frame, view.scan_layer
        trf = true_trf and _frame_of(true_trf, document, frame, "The true image")
        labels = true_labels and inputs.labels_on(self.viewer, scan_layer, true_labels)

        def score(_: object) -> tuple[dict[Layer, Scorecard], list[str]]:
            of = partial(Scorecard.of, frame_in(document.scan.data, frame), true_trf=trf, true_labels=labels)
            cards, problems = {scan_layer: of()}, []
            for layer in results:
                try:
                    cards[layer] = _scorecard(layer, document, frame, of)
                except InputError as error:
                    problems.append(f"“{layer.name}” was left out. {error}")
            for card in cards.values():
                card.scores.update(card.level_error(document.truth.level_db))
            return cards, problems

        self._job.start(score)

    def _present(self, cards: dict[Layer, Scorecard], masks: list[Array]) -> None:
        self.rows = {}
        for layer, card in cards.items():
            scores = card.scores | (card.contrast(*masks) if len(masks) == 2 else {})
            self.rows[layer.name] = {TITLES[key]: scores[key] for key in MEASURES if key in scores}
        cells = {x: [number(row[x]) if x in row else "" for row in self.rows.values()] for x in TIPS}
        # The dock is narrow, so our own names lose the scan's name that they all start with.
        prefix = f"{self.scan.value.name} " if self.scan.value else ""
        titles = ["Scan", *(x.name.removeprefix(prefix * bool(content_of(x).run)) for x in list(cards)[1:])]
        tips = dict(zip(titles, self.rows, strict=False)) | TIPS
        self.table.fill({measure: texts for measure, texts in cells.items() if any(texts)}, titles, tips)
        self.save_button.enabled = bool(cards)
        self._draw_profile([*cards.values()], titles)
        self.hint.say(self._hint(len(masks)))

    def _hint(self, region_count: int) -> str:
        if self.scan.value is None:
            return "Open a scan and restore it; its measures then appear here."
        if not self.results.value:
            return "Run “Segment and deconvolve”, and its result appears beside the scan."
        return "For CNR, draw a region in a structure and one beside it, at one depth." * (region_count < 2)

    def _draw_profile(self, cards: list[Scorecard], titles: list[str]) -> None:
        scan, shapes = self.scan.value, self.line.value
        if not (cards and shapes and (paths := inputs.drawn(shapes, inputs.PATHS))):
            self.profile.draw(None)
            return
        points, distances, unit = inputs.path_on(scan, shapes, paths[-1])

        def draw(figure: Figure) -> None:
            axes = figure.add_subplot(xlabel=f"Along the line ({unit})", ylabel="Level (dB)", xmargin=0)
            for index, card in enumerate(cards):
                axes.plot(distances, card.profile(points), color=colour(index - 1) if index else GREY)
            figure.legend(list(axes.lines), titles, loc="outside right upper", borderpad=0)

        self.profile.draw((points.tobytes(), distances[-1], cards, titles), draw)

    def _save(self) -> None:
        if path := self.ask_for_file("Save the scores", "metrics.csv", "CSV (*.csv)"):
            table = pd.DataFrame(self.rows.values(), columns=list(self.table.row_headers))
            table.insert(0, "Layer", list(self.rows))
            self.write(path, partial(save_table, table, path, overwrite=True))


def _is_labels(layer: Layer) -> bool:
    return isinstance(layer, Labels)


def _frame_of(layer: Layer, document: Document, frame: int, called: str) -> Array:
    inputs.refuse_colour(layer)
    samples, shape = samples_of(layer), document.scan.data.shape[-2:]
    if tuple(samples.shape[-2:]) != tuple(shape):
        sizes = "has {}×{} samples, and the scan {}×{}".format(*samples.shape[-2:], *shape)
        raise InputError(f"{called} {sizes}. Choose layers of one scan.")
    return frame_in(samples, min(frame, int(np.prod(samples.shape[:-2])) - 1))


def _scorecard(layer: Layer, document: Document, frame: int, of: Callable[..., Scorecard]) -> Scorecard:
    """``of`` is `Scorecard.of` with the scan and its truth."""
    if (run := content_of(layer).run) is None:
        return of(_frame_of(layer, document, frame, "It"))
    if any(each.is_running for each in document.runs if each.method is run.method):
        raise InputError("It will be measured when its run ends.")
    if frame not in run.results:
        raise InputError("It is not a result for this frame.")
    window = run.region or np.s_[0:, 0:]
    if not run.method.has_chains:
        return of(run.results[frame].trf, window=window)
    result = document.frame(frame, run)
    # An echogenicity is no estimate of the TRF, so the errors of one do not apply.
    if content_of(layer).role is Role.LEVEL:
        return Scorecard(np.asarray(result.echogenicity)[window], window, {})
    return of(result.trf, labels=result.labels, window=window)
