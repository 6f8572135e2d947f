"""What "Segment and deconvolve" says about a run: its classes, traces and warnings."""

import math
import time
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from sonobayes import Restoration
from sonobayes.core.measure import class_summary
from sonobayes.metrics import psrf
from sonobayes.plots.canvas import colour
from sonobayes.plugin.controls.chart import Chart
from sonobayes.plugin.controls.fields import Column, Fold
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.text import Text, TextTable, Tone, decibels, number
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.wording import for_viewer

TRACE_POINTS = 150  # Draws for each curve: about one for each pixel of the chart's width.
LISTED_FAILURES = 3
INTERVAL_S = 1.0  # Between reports during a run. A chart freezes napari for a tenth of that.
SOONEST_FORECAST = 0.02  # The share of a run after which its pace says something about the rest.
INTERVAL_NOTE = " The paper's model adds its 95% interval, and says if that rests on few independent draws."
TIPS = {
    "Area": "The class's share of the image.",
    "Level": "Its mean echogenicity. 0 dB is the level of the scan's bright echoes.",
    "Shape ξ": "2 is dense, even speckle; under 1 is a few strong scatterers." + INTERVAL_NOTE,
    "Std": "The standard deviation of the class's echoes, in the scan's units." + INTERVAL_NOTE,
    "Scale γ": "The paper's scale, which follows from ξ and the standard deviation." + INTERVAL_NOTE,
    "Score": "How well that many classes explain the scan, less a price for each. The highest wins.",
}


class RunReport(Column):
    """The report under the buttons. It is empty until it is given a run."""

    def __init__(self, panel: Panel) -> None:
        self._reported: object = ()
        self.classes, self.parameters, self.scores = TextTable(), TextTable(), TextTable()
        self.warnings, self.details, self._choice, self._agreement, self._heading = (Text() for _ in range(5))
        tip = "One curve for each chain, in its class's colour. Those that overlap and run level have converged."
        self.traces = Chart(panel, 125, tip)
        sampler = Column(self.parameters, self._agreement, self.traces, self._choice, self.scores)
        self.sampler = Fold("Parameters and chains", "γ, the traces, and the scores of the classes.", sampler)
        self._details = Fold("What was done", "The settings, and the preparation.", Column(self.details))
        super().__init__(self.warnings, self._heading, self.classes, self.sampler, self._details)
        self.sampler.toggle.toggled.connect(panel.guarded(panel.refresh))

    def present(self, run: RunRecord | None, frame: int) -> None:
        """Report on a run, with the details of one of its frames."""
        is_over, has_traces = run is not None and not run.is_running, self.sampler.toggle.isChecked()
        moment = (frame, run.document.revision) if run and is_over else time.monotonic() // INTERVAL_S
        if (key := (run, run and moment, has_traces)) == self._reported:
            return
        self._reported = key
        has_frame = run is not None and run.method.has_chains and frame in run.results
        result = run.document.frame(frame, run) if run and has_frame else None
        final = result if is_over else None
        is_traced = has_traces and result and result.trace.sizes["draw"]
        self.traces.draw(key if is_traced else None, partial(_draw_traces, result))  # type: ignore[arg-type]
        self._show_classes(class_summary.summarise_classes(final) if final else [])
        self._show_scores(dict(sorted(result.class_scores.items())) if result else {})
        self._agreement.say(_agreement(final) if final else "")
        self.warnings.say("\n\n".join(_warnings(run, final) if run and is_over else ()), "caution")
        self.details.say(_details(final) if final else "")
        self.sampler.visible, self._details.visible = result is not None, final is not None

    def _show_classes(self, classes: list[class_summary.ClassSummary]) -> None:
        self._heading.say("Classes" if classes else "", "heading")
        rows = {str(x.label): [_area(x), f"{decibels(x.level_db)} dB", _interval(x.shape)] for x in classes}
        self.classes.fill(rows, ["Area", "Level", "Shape ξ"], TIPS)
        rows = {str(x.label): [_interval(x.std), _interval(x.scale)] for x in classes}
        self.parameters.fill(rows, ["Std", "Scale γ"], TIPS)
        for table in (self.classes, self.parameters):
            table.colour_rows([colour(x.label - 1) for x in classes])

    def _show_scores(self, scores: dict[int, float]) -> None:
        best = max(scores, key=scores.__getitem__, default=0)
        self._choice.say(f"Number of classes: {best} fits best" if scores else "", "heading")
        cells = {count: f"{score:.1f}{' (chosen)' * (count == best)}" for count, score in scores.items()}
        rows = {f"{count} class{'es' * (count > 1)}": [cell] for count, cell in cells.items()}
        self.scores.fill(rows, ["Score"], TIPS)


def verdict(run: RunRecord) -> tuple[str, Tone]:
    """Whether the result can be trusted, and what to do if not."""
    if run.is_loop and not run.request:
        return f"{len(run.results)} of {len(run.frames)} frames have a saved result.", "plain"
    results = list(run.computed.values())
    go_on = " Press Continue to go on." if run.to_continue else " Run it again with more Sweeps."
    doubtful = sum(isinstance(result, Restoration) and not result.converged for result in results)
    if run.stored and not (run.unfinished or doubtful):
        return f"Converged. Frame {run.requested[0]} took the loop's own settings, PSF and scale.", "good"
    if len(run.requested) > 1:
        done = len(run.requested) - len(run.unfinished) - len(run.failures)
        count = f"{done} of {len(run.requested)} frames are restored"
        if run.unfinished:
            return f"Stopped: {count}.{go_on}", "caution"
        if doubtful:
            return f"{count}, but {doubtful} did not converge.{go_on}", "caution"
        return f"Done: {count}.", "caution" if run.failures else "good"
    result = results[0]
    if not isinstance(result, Restoration):
        if run.unfinished:
            return "Stopped early. The layers hold the estimate so far.", "caution"
        return "Done. This method only sharpens: it gives no classes and no uncertainty.", "good"
    if run.is_running:
        return f"Restoring, at sweep {result.sweeps}.", "plain"
    if result.converged:
        return f"Converged: the chains agree after {result.sweeps} sweeps.", "good"
    if run.unfinished:
        return f"Stopped at sweep {result.sweeps}, not converged. The estimate is kept.{go_on}", "caution"
    return f"Not converged after {result.sweeps} sweeps: treat the result as provisional.{go_on}", "caution"


def progress_line(run: RunRecord, frame: int, elapsed_s: float, advance: float) -> str:
    """Where a run stands, and how long is left if it has made an ``advance`` in ``elapsed_s``."""
    frames = run.requested
    parts = [f"Frame {frame - frames[0] + 1} of {len(frames)}"] if len(frames) > 1 else []
    if isinstance(result := run.computed.get(frame), Restoration):
        parts.append(f"Sweep {result.sweeps}")
    if advance >= SOONEST_FORECAST:
        left_s = elapsed_s * (1 - run.progress) / advance
        left = f"{left_s / 60:.0f} min" if left_s > 90 else f"{math.ceil(left_s)} s"
        parts.append(f"about {left} left")
    return " · ".join(parts)


def _area(summary: class_summary.ClassSummary) -> str:
    return f"{summary.share:.1%}" + ("" if summary.area_mm2 is None else f"\n{number(summary.area_mm2)} mm²")


def _interval(interval: class_summary.Interval) -> str:
    low, high = number(interval.low), number(interval.high)
    caveat = interval.caveat and f"rough: {interval.effective_draws:.0f} draws"  # Short, to fit its column.
    lines = [number(interval.value), f"95%: {low}–{high}" * (low != high), caveat]
    return "\n".join(filter(None, lines))


def _agreement(result: Restoration) -> str:
    draws = [each for each in class_summary.sampled_draws(result) if min(each.shape) > 1]
    return f"The largest PSRF is {max(map(psrf, draws)):.2f}. The chains agree under 1.2." if draws else ""


def _warnings(run: RunRecord, result: Restoration | None) -> list[str]:
    failures = [f"Frame {frame} was left out. {why}" for frame, why in sorted(run.failures.items())]
    if (more := len(failures) - LISTED_FAILURES) > 0:
        failures[LISTED_FAILURES:] = [f"{more} more frames were left out."]
    return [*failures, *(result.warnings if result else ())]


def _details(result: Restoration) -> str:
    settings, betas = result.settings, [number(beta) for beta in np.atleast_1d(result.beta)]
    beta = betas[0] if len(betas) == 1 else f"{betas[0]} along depth and {betas[1]} across lines"
    run = f"{settings.chains} × {result.sweeps} sweeps with seed {settings.seed}. β is {beta}."
    noise = f"The noise variance is {number(result.noise_variance)}."
    facts = [f"{run} {noise}", *map(for_viewer, result.scan.notes), *result.preparation.steps.values()]
    return "\n".join(f"• {fact}" for fact in facts)


def _draw_traces(result: Restoration, figure: Figure) -> None:
    step = math.ceil(result.trace.sizes["draw"] / TRACE_POINTS)
    draws = np.arange(result.trace.sizes["draw"])[::step]
    titles = {"class_shape": "Shape ξ, draw by draw", "class_std": "Standard deviation"}
    for position, (name, title) in enumerate(titles.items(), 1):
        axes = figure.add_subplot(1, len(titles), position, title=title, xmargin=0)
        values = result.trace[name].transpose(..., "draw", "chain").values
        for label, chains in zip(class_summary.class_numbers(result), values, strict=True):
            axes.plot(draws, chains[::step], color=colour(label - 1), linewidth=0.6, alpha=0.8)
        axes.locator_params(nbins=3)
