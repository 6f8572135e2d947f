"""The "Segment and deconvolve" widget."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, ProgressBar
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication, QFileDialog

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.measures.regions import Window, window_at
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.compilation import is_compiled
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.plugin import opening
from sonobayes.plugin.controls.chooser import LayerChooser, scan_chooser
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Fold, Text
from sonobayes.plugin.layers import drawings, scans
from sonobayes.plugin.layers.content import Role, content_of, family_of, is_from, is_image, sector_of
from sonobayes.plugin.layers.placement import shown_frame
from sonobayes.plugin.layers.results import ResultLayers, run_of, shown_position
from sonobayes.plugin.layers.saved import save_layers
from sonobayes.plugin.restore_options import RestoreOptions
from sonobayes.plugin.run_report import RunReport
from sonobayes.plugin.runs.execute import execute
from sonobayes.plugin.runs.request import PREVIEW, Request, Run
from sonobayes.plugin.runs.script import script_for

REPORT_INTERVAL_S = 1.0  # A chart takes a tenth of a second to draw, in which napari cannot answer.
SOONEST_FORECAST = 0.02  # The share of a run after which its pace says something about the rest.


class RestoreWidget(Panel):
    """Runs a method on a scan in the background, and shows the estimate as it improves."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.run: Run | None = None
        self._result_layers: ResultLayers | None = None
        self._resumptions: tuple[int | None, ...] = ()  # They count once the run has moved.
        self._hidden: list[Layer] = []
        self._reported: tuple[object, ...] = ()
        self._reported_at = -math.inf
        self._pace: tuple[float, float] | None = None
        self._job = Job(self.native, on_updates=self._on_updates, on_end=self._on_end, on_error=self.explain)
        self._build()
        for event in (self.scan.changed, self.advanced.method.changed, self.viewer.dims.events.point):
            self.listen(event, self.on_layers_changed)
        self.listen(self.scan.changed, self.psf.choose_preferred)
        self.listen(self.scan.changed, self._offer_reopening)
        self._offer_reopening()
        self.listen(self.original.changed, self._show_original)
        self.psf.choose_preferred()

    def open_file(self, path: str | Path) -> list[Layer]:
        """Open a scan or a result of any format, as “Open…” does."""
        return opening.open_files(self.viewer, [path])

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
        self.copy_button = self.button("Copy as Python", "Copy a script that repeats this run.", self._copy)
        self.save_button = self.button("Save…", "Write the result to a file that napari reopens.", self._save)
        self.original = CheckBox(
            text="Show the original", tooltip="Hide the results for a moment, to see the difference."
        )
        self.progress = ProgressBar(max=100, visible=False)
        self.hint, self.status = Text(), Text()
        self.report = RunReport(self.viewer, column(self.original, row(self.copy_button, self.save_button)))
        scan = row(self.scan, self.open_button, label="Scan")
        self._form = column(scan, self.psf, self.classes, self.frames, labels=True)
        buttons = row(self.run_button, self.stop_button, self.continue_button)
        self.lay_out(
            [
                self.hint,
                self._form,
                self.reopen_button,
                self.more,
                buttons,
                self.message,
                self.progress,
                self.status,
                self.report,
            ],
            [self.scan, self.psf, self.advanced.region, self.advanced.label_layer],
        )

    def on_layers_changed(self) -> None:
        """Bring the controls and the report in line with the layers."""
        is_running, layer = self._job.running, self.scan.value
        if is_running and self._result_layers and self._result_layers.is_orphaned:
            self._job.stop()
            self.message.say("The run was stopped because its layers were deleted.", "caution")
        if not is_running:
            shown = self._shown_layer()
            self.run = run_of(shown) if shown else None
            self._report(shown)
        self.hint.say(_hint(layer) if self.run is None else "")
        self.frames.visible = layer is not None and layer.ndim > 2
        self.classes.enabled = self.advanced.method.value.samples
        self._form.enabled = self.advanced.enabled = self.run_button.enabled = not is_running
        self.stop_button.enabled = self.progress.visible = is_running
        self.continue_button.enabled = not is_running and bool(self.run and self.run.to_continue)
        self.copy_button.enabled = bool(self.run and self.run.request)
        self.save_button.enabled = bool(self.run and isinstance(self._latest(), Restoration))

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
        reported = (
            (self.run, shown_position(self.viewer, layer), sector_of(layer)) if layer else (None, 0, None)
        )
        if reported != self._reported:
            self._reported = reported
            self.report.present(*reported)

    def _show_original(self) -> None:
        for layer in self._hidden:
            layer.visible = True
        results = [layer for layer in self.viewer.layers if layer.visible and run_of(layer)]
        self._hidden = results if self.original.value else []
        for layer in self._hidden:
            layer.visible = False

    def _draw_region(self) -> None:
        layer, region = self.scan.value, self.advanced.region
        region.value = drawings.start_drawing(self.viewer, layer, region.value, "Region", "add_rectangle")

    def _request(self) -> Request:
        layer, options = self.scan.value, self.advanced
        scan, psf_layer, shapes = scans.scan_of(layer), self.psf.value, options.region.value
        window = window_at((0, 0), scan.data.shape) if shapes is None else drawings.window_on(layer, shapes)
        frames = [shown := shown_frame(self.viewer, layer)]
        if shown and self.frames.value:
            frames = [(*shown[:-1], index) for index in range(scan.data.shape[-3])]
        psf_content = content_of(psf_layer)
        return Request(
            options.method.value,
            scan,
            tuple(frames),
            window,
            psf=None if psf_layer is None else scans.psf_of(psf_layer),
            options=options.arguments(
                self.classes.chosen("auto"), lambda: self._painted(window, len(frames))
            ),
            remove_offsets=options.model.value == "scanner",
            scan_code=scans.scan_code(layer),
            psf_code=psf_content.code if psf_content and psf_content.psf else None,
        )

    def _painted(self, window: Window, frame_count: int) -> Array:
        layer = self.advanced.label_layer.value
        if frame_count > 1 and layer.ndim > 2:
            raise InputError("For all frames at once, the labels must be one 2-D layer that holds for each.")
        labels = drawings.labels_on(self.viewer, self.scan.value, layer)[window]
        if not labels.any():
            raise InputError(f"Nothing of “{layer.name}” is painted on the scan. Paint it, or choose none.")
        return labels

    def _start(self) -> None:
        if not self._job.running:
            self._launch(Run(self._request()), None)

    def _continue(self) -> None:
        if self._job.running or not (run := self.run):
            return
        scans.scan_of(self.scan.value)
        result, sweeps = self._latest(), self.advanced.sweeps.chosen(0)
        is_single = isinstance(result, Restoration) and run.frame_count == 1
        is_raised = is_single and sweeps > (result.settings.iterations or result.sweeps)
        self._launch(run, sweeps if is_raised else None)

    def _launch(self, run: Run, iterations: int | None) -> None:
        assert run.request is not None
        must_compile = run.request.method.samples and not is_compiled()
        self.run = replace(run, is_running=True)
        is_lengthened = iterations is not None or not run.unfinished
        self._resumptions = (*run.resumptions, iterations) if is_lengthened else run.resumptions
        self._result_layers = ResultLayers(self.viewer, self.scan.value, run)
        self._pace, self._reported, self._reported_at = None, (), -math.inf
        scheduler = self.advanced.scheduler
        self._job.start(
            lambda channel: execute(
                run, channel.post, channel.stop, scheduler=scheduler, iterations=iterations
            )
        )
        self.original.value = False
        self.more.toggle.setChecked(False)  # Makes room for the traces.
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

    def _on_updates(self, news: dict[int, Any]) -> None:
        assert self.run is not None and self._result_layers is not None
        preview = news.pop(PREVIEW, None)
        if not news:
            self._result_layers.preview(self.run, preview)
            return
        self.run = run = replace(self.run.updated(news), resumptions=self._resumptions)
        self._result_layers.show(run, news)
        now, position = time.monotonic(), max(news)
        if self._pace is None or run.progress <= self._pace[1]:
            self._pace = (now, run.progress)
        self.progress.value = round(100 * run.progress)
        self.status.say(_status(run, position, now - self._pace[0], run.progress - self._pace[1]))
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
        self._result_layers = None
        self.status.say("")
        self.on_layers_changed()

    def _copy(self) -> None:
        assert self.run is not None
        QApplication.clipboard().setText(script_for(self.run))
        self.message.say("The script is on the clipboard.")

    def _save(self) -> None:
        if (layer := self._shown_layer()) is None:
            return
        name = Path((self.scan.value or layer).name).name
        path, _ = QFileDialog.getSaveFileName(self.native, "Save the result", f"{name}.nc", "NetCDF (*.nc)")
        if path:
            written = save_layers(Path(path), layer.as_layer_data_tuple()[1])
            more = f" and {len(written) - 1} more frames" if len(written) > 1 else ""
            self.message.say(f"Saved {written[0].name}{more}.")


def _hint(scan_layer: Layer | None) -> str:
    if scan_layer is None:
        return "Press Open… for an RF or IQ scan, or try File > Open Sample > SonoBayes."
    return "Press Run to sharpen the scan and find its tissues."


def _status(run: Run, position: int, elapsed_s: float, advance: float) -> str:
    parts = [f"Frame {position + 1} of {run.frame_count}"] if run.frame_count > 1 else []
    if isinstance(result := run.results.get(position), Restoration):
        parts.append(f"Sweep {result.sweeps}")
    if advance >= SOONEST_FORECAST:
        left_s = elapsed_s * (1 - run.progress) / advance
        parts.append(
            f"about {left_s / 60:.0f} min left" if left_s > 90 else f"about {math.ceil(left_s)} s left"
        )
    return " · ".join(parts)
