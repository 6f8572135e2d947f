"""The "Segment and deconvolve" widget."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, ProgressBar
from napari.layers import Layer
from napari.viewer import Viewer

from sonobayes.core.restoration import Restoration
from sonobayes.core.running.compilation import is_compiled
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.io.store.result import is_result_file
from sonobayes.plugin import opening
from sonobayes.plugin.controls.chooser import LayerChooser, scan_chooser
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.job import Channel, Job
from sonobayes.plugin.controls.panel import Panel, Watch, column, row
from sonobayes.plugin.controls.pointer import Gesture, watch_pointer
from sonobayes.plugin.controls.text import Fold, Text
from sonobayes.plugin.layers import drawings, scans
from sonobayes.plugin.layers.changes import next_run, take_changes
from sonobayes.plugin.layers.content import Role, family_of, is_from, is_image
from sonobayes.plugin.layers.placement import spacing_mm
from sonobayes.plugin.layers.results import ResultLayers, run_of, shown_position
from sonobayes.plugin.measure_widget import MeasureWidget
from sonobayes.plugin.restore_options import RestoreOptions
from sonobayes.plugin.result_tools import ResultTools
from sonobayes.plugin.run_report import RunReport, progress_line, verdict
from sonobayes.plugin.runs.execute import execute, preview
from sonobayes.plugin.runs.run import PREVIEW, Run
from sonobayes.plugin.warming import warm_up_once

REPORT_INTERVAL_S = 1.0  # A chart takes a tenth of a second to draw, in which napari cannot answer.
UNSIZED = "Its pixel size is not known, so its proportions are a guess."
PROGRESS_HEIGHT = 6  # Pixels.


class RestoreWidget(Panel):
    """Runs a method on a scan in the background, and shows the estimate as it improves."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.run: Run | None = None
        self._result_layers: ResultLayers | None = None
        self._resumptions: tuple[int | None, ...] = ()  # They count once the run has moved.
        self._reported: tuple[object, ...] = ()
        self._reported_at = -math.inf
        self._then: Callable[[], object] | None = None
        self._pace: tuple[float, float] | None = None
        self._job = Job(self.native, on_updates=self._on_updates, on_end=self._on_end, on_error=self.explain)
        soon = self.timer(self.on_layers_changed)
        self._watch = Watch(self, lambda: None if self._job.running else soon.start())
        self._build()
        self.listen(self.viewer.dims.events.range, soon.start)  # A new geometry.
        for event in (self.scan.changed, self.advanced.method.changed, self.viewer.dims.events.point):
            self.listen(event, self.on_layers_changed)
        self.listen(self.scan.changed, self.psf.choose_preferred)
        self.listen(self.scan.changed, self._offer_reopening)
        self._offer_reopening()
        self.psf.choose_preferred()
        watch_pointer(self, self._on_click)
        warm_up_once()

    @property
    def is_running(self) -> bool:
        """Whether a run of its own is going."""
        return self._job.running

    def open_file(self, path: str | Path) -> list[Layer]:
        """Open a scan or a result of any format, as “Open…” does. A folder of scans opens as a study."""
        if Path(path).is_dir() and not any(map(is_result_file, Path(path).glob("*.nc"))):
            self.open_measure().open_study(path)
            return []
        return opening.open_files(self.viewer, [path])

    def start(self, then: Callable[[], object] | None = None) -> None:
        """Press “Run”, and call ``then`` if the run gives a result."""
        self.run_button.native.click()
        self._then = then

    def study_settings(self) -> dict[str, Any]:
        """The settings for a new study: those of the form, without what belongs to one scan."""
        if not self.advanced.method.value.samples:
            return {}
        return self.advanced.settings(self.classes.chosen("auto")) | {"scheduler": self.advanced.scheduler}

    def open_measure(self) -> MeasureWidget:
        """Press “Measure”."""
        widget: MeasureWidget = self.open_widget("Measure")
        if self.scan.value is not None:
            widget.scan.value = self.scan.value
        widget.refresh()
        return widget

    def _build(self) -> None:
        self.scan = scan_chooser(self.viewer)
        self.open_button = self.button(
            "Open…", "Open a scan or a result, in any format.", lambda: opening.open_scans(self.viewer)
        )
        self.reopen_button = self.button(
            "Show this RF as a B-mode", "Read its file again as a scan, with its pixel size.", self._reopen
        )
        self.psf = LayerChooser(
            self.viewer,
            label="Blur (PSF)",
            tooltip="How the scanner smears a single point. If you have no measurement, have it estimated.",
            accepts=lambda layer: is_image(layer, Role.PSF, Role.SCAN) and layer is not self.scan.value,
            prefers=lambda layer: is_from(layer, self.scan.value, Role.PSF),
            nothing="Estimate from the scan",
        )
        tip = "How many kinds of tissue to tell apart. On “auto” the scan decides."
        self.classes = OptionalNumber("Classes", tip, lowest=1, highest=MAX_CLASSES)
        self.frames = ComboBox(
            label="Frames",
            choices=[("The one shown", False), ("All", True)],
            tooltip="Restore the frame at the slider, or each frame of the stack in turn.",
        )
        self.draw_button = self.button("Draw", "Drag a rectangle on the scan.", self._draw_region)
        self.advanced = RestoreOptions(self.viewer, self.draw_button)
        self.more = Fold("More options", self.advanced, "The defaults suit most scans.")
        self.run_button = self.button("Run", "Sharpen the scan and find its tissues.", self._start)
        self.stop_button = self.button("Stop", "Stop now, and keep the estimate so far.", self._stop)
        self.continue_button = self.button("Continue", "Go on from where the run ended.", self._continue)
        self.measure_button = self.button("Measure", "Click an object, and read its size.", self.open_measure)
        self.tools = ResultTools(self)
        self.progress = ProgressBar(max=100)
        self.progress.native.setTextVisible(False)
        self.progress.native.setFixedHeight(PROGRESS_HEIGHT)
        self.status, self.size_hint = Text(lines=2), Text(UNSIZED)
        self.geometry_button = self.button(
            "Geometry…", "Give the pixel size, or the fan.", self._ask_geometry
        )
        self._unsized = row(self.size_hint, self.geometry_button, label="Size")
        self.report = RunReport(self.viewer)
        scan = row(self.scan, self.open_button, label="Scan")
        self._form = column(scan, self.psf, self.classes, self.frames, labels=True)
        buttons = row(self.run_button, self.stop_button, self.continue_button, self.measure_button)
        # What comes and goes lies below all that is pressed often, so that no button moves during a run.
        parts = [
            self._form,
            buttons,
            self.progress,
            self.status,
            self.tools,
            self.message,
            self.reopen_button,
        ]
        parts += [self._unsized, self.more, self.tools.saving.figure_fold, self.report]
        self.lay_out(parts, [self.scan, self.psf, self.advanced.region, self.advanced.label_layer])

    def on_layers_changed(self) -> None:
        """Bring the controls and the report in line with the layers."""
        is_running, layer = self._job.running, self.scan.value
        if is_running and self._result_layers and self._result_layers.is_orphaned:
            self._job.stop()
            self.message.say("The run was stopped because its layers were deleted.", "caution")
        shown = self._shown_layer()
        if not is_running:
            self.run, self.progress.value = run_of(shown), 0
            self.status.say(*(verdict(self.run) if self.run else (_hint(layer), "plain")))
        self._unsized.visible = layer is not None and spacing_mm(layer) is None
        self._watch.follow([each.events.metadata for each in self.viewer.layers if run_of(each)])
        self.measure_button.enabled = bool(self.run and self.run.has_classes)
        self.frames.visible = layer is not None and layer.ndim > 2
        self.classes.enabled = self.advanced.method.value.samples
        self._form.enabled = self.advanced.enabled = self.run_button.enabled = not (
            is_running or (self.run and self.run.is_running)
        )
        self.stop_button.enabled = is_running
        self.continue_button.enabled = not is_running and bool(self.run and self.run.to_continue)
        if is_running:
            self.tools.follow(
                layer, shown if self.run and (run := run_of(shown)) and run.is_running else None
            )
        else:
            self._report(shown)

    def on_close(self) -> None:
        """The layers keep the estimate so far, and a new widget can go on from it."""
        if self._job.running and self.run and self._result_layers:
            self._job.abandon()
            self._result_layers.record(self.run.ended())

    def _offer_reopening(self) -> None:
        self.reopen_button.visible = opening.file_of_raw_scan(self.scan.value) is not None

    def _reopen(self) -> None:
        raw = self.scan.value
        if (file := opening.file_of_raw_scan(raw)) and self.open_file(file):
            raw.visible = False

    def _ask_geometry(self) -> None:
        self.open_widget("Scan geometry").scan.value = self.scan.value

    def _on_click(self, gesture: Gesture) -> None:
        """A click on a result asks what is there."""
        docked = self.viewer.window.dock_widgets.values()
        is_taken = any(isinstance(widget, MeasureWidget) and widget.is_in_front for widget in docked)
        if self.measure_button.enabled and not (is_taken or gesture.is_negative):
            self.open_measure().take_gesture(gesture)

    def _shown_layer(self) -> Layer | None:
        """The topmost result for the chosen scan, by the chosen method if there is one."""
        scan, method = self.scan.value, self.advanced.method.value
        runs = {
            layer: run
            for layer in self.viewer.layers
            if (run := run_of(layer)) and (scan is None or family_of(layer) == family_of(scan))
        }
        fitting = [layer for layer, run in runs.items() if not run.request or run.request.method is method]
        latest = [layer for layer in fitting if self.run and runs[layer].request is self.run.request]
        return (latest or fitting or [None])[-1]

    def _latest(self) -> Any:
        return self.run.result if self.run and self.run.results else None

    def _report(self, layer: Layer | None) -> None:
        position = (layer and shown_position(self.viewer, layer)) or 0
        try:
            if layer:
                self.run = take_changes(self.viewer.layers, layer, [position])
        finally:  # A stroke of an impossible class must leave the button that clears it.
            if (self.run, position) != self._reported:
                self._reported = (self.run, position)
                self.report.present(self.run, position)
            self.tools.follow(self.scan.value, layer)

    def _draw_region(self) -> None:
        layer, region = self.scan.value, self.advanced.region
        region.value = drawings.start_drawing(self.viewer, layer, region.value, "Region", "add_rectangle")

    def _start(self) -> None:
        if not self._job.running:
            layer, classes = self.scan.value, self.classes.chosen("auto")
            request = self.advanced.request(layer, self.psf.value, classes, all_frames=self.frames.value)
            self._launch(next_run(self.viewer, layer, request), None)

    def _continue(self) -> None:
        if self._job.running or (layer := self._shown_layer()) is None:
            return
        run = take_changes(self.viewer.layers, layer)
        scans.scan_of(self.scan.value)
        result, sweeps = self._latest(), self.advanced.sweeps.chosen(0)
        is_single = isinstance(result, Restoration) and run.frame_count == 1
        is_raised = is_single and sweeps > (result.settings.iterations or result.sweeps)
        self._launch(run, sweeps if is_raised else None)

    def _launch(self, run: Run, iterations: int | None) -> None:
        assert run.request is not None
        must_compile = run.request.method.samples and not is_compiled()
        self.tools.put_brush_away()
        self.run = replace(run, is_running=True)
        is_lengthened = iterations is not None or not run.unfinished
        self._resumptions = (*run.resumptions, iterations) if is_lengthened else run.resumptions
        self._result_layers = ResultLayers(self.viewer, self.scan.value, run)
        self._pace, self._reported, self._reported_at = None, (), -math.inf
        scheduler = self.advanced.scheduler

        def work(channel: Channel) -> None:
            if (scan := preview(run)) is not None:
                channel.show(PREVIEW, scan)
            execute(run, channel.post, channel.stop, scheduler=scheduler, iterations=iterations)

        self._job.start(work)
        self.tools.comparison.original.value = False
        self.progress.value = 0
        self.status.say(
            "Compiling for this computer, which is needed only once…"
            if must_compile
            else "Preparing the scan…"
        )
        self.report.present(None)
        self.on_layers_changed()

    def _stop(self) -> None:
        self._job.stop()
        self.stop_button.enabled = False
        self.status.say("Stopping…")

    def _on_updates(self, news: dict[int, Any]) -> Iterator[None]:
        assert self.run is not None and self._result_layers is not None
        if (scan := news.pop(PREVIEW, None)) is not None:
            yield from self._result_layers.preview(self.run, scan)
        if not news:
            return
        self.run = run = replace(self.run.updated(news), resumptions=self._resumptions)
        if changed := set(news) & set(run.results):
            self._result_layers.show(run, run.results[max(changed)])
        now, position = time.monotonic(), max(news)
        if self._pace is None or run.progress <= self._pace[1]:
            self._pace = (now, run.progress)
        self.progress.value = round(100 * run.progress)
        self.status.say(progress_line(run, position, now - self._pace[0], run.progress - self._pace[1]))
        if now - self._reported_at >= REPORT_INTERVAL_S:
            self._reported_at = now
            self.report.present(run, position)

    def _on_end(self, _: None) -> None:
        assert self.run is not None and self._result_layers is not None
        run = self.run.ended()
        self._result_layers.finish(run)
        if not (run.results or self.message.value):
            self.message.say(next(iter(run.failures.values()), "Stopped before there was an estimate."))
        self.run = run
        self._result_layers, then, self._then = None, self._then, None
        self.on_layers_changed()
        if then and run.results:
            then()


def _hint(scan_layer: Layer | None) -> str:
    if scan_layer is None:
        return "Press Open… for an RF or IQ scan, or try File > Open Sample > SonoBayes."
    return "Press Run to sharpen the scan and find its tissues. Then click what you want to measure."
