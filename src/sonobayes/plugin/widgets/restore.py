"""The "Segment and deconvolve" widget."""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, ProgressBar
from napari.layers import Layer
from napari.viewer import Viewer

from sonobayes.core.preparation.carrier import require_rf
from sonobayes.core.running.compilation import is_compiled
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.io.store.result import is_result_file
from sonobayes.plugin import opening
from sonobayes.plugin.controls.chooser import LayerChooser
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.job import Channel
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.pointer import Gesture, watch_pointer
from sonobayes.plugin.controls.text import Fold, Text
from sonobayes.plugin.document.execute import begin, execute
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers.content import Role, is_from, is_image
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.warming import warm_up_once
from sonobayes.plugin.widgets.measure import MeasureWidget
from sonobayes.plugin.widgets.restore_options import RestoreOptions
from sonobayes.plugin.widgets.result_tools import ResultTools
from sonobayes.plugin.widgets.run_report import RunReport, progress_line, verdict

REPORT_INTERVAL_S = 1.0  # A chart takes a tenth of a second to draw, in which napari cannot answer.
UNSIZED = "Its pixel size is not known, so its proportions are a guess."
PROGRESS_HEIGHT = 6  # Pixels.
BEGUN = -1  # News comes by frame. This key says that the scan is fit to run, so that its layers can be added.


class RestoreWidget(Panel):
    """Runs a method on the scan in the background, and shows the estimate as it improves."""

    needs_saving = True

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._active: tuple[DocumentView, RunRecord] | None = None
        self._resumptions: tuple[int | None, ...] = ()  # They count once the run has moved.
        self._reported: tuple[object, ...] = ()
        self._reported_at = -math.inf
        self._then: Callable[[], object] | None = None
        self._pace: tuple[float, float] | None = None
        self._raw: Layer | None = None
        self._job = self.job(self._on_updates)
        self._build()
        self.listen(self.advanced.method.changed, self._on_method)
        self.until_closed(self._end)  # The document keeps the estimate so far, and a new widget can go on.
        watch_pointer(self, self._on_click)
        warm_up_once()

    @property
    def run(self) -> RunRecord | None:
        """The one that is going, or else the scan's by the chosen method, or the one that it was opened with."""
        if self._active or (document := self.workspace.document) is None:
            return self._active[1] if self._active else None
        stored = document.run if document.run and not document.run.request else None
        return document.run_of(self.advanced.method.value) or stored

    def open_file(self, path: str | Path) -> list[Layer]:
        """Open a scan or a result of any format, as “Open…” does. A folder of scans opens as a study."""
        if Path(path).is_dir() and not any(map(is_result_file, Path(path).glob("*.nc"))):
            self.open_measure().open_study(path)
            return []
        return opening.open_files(self.viewer, [path])

    def start(self, then: Callable[[], object] | None = None) -> None:
        """Press “Run”, and call ``then`` if the run gives a result."""
        self.guarded(self._start)()
        self._then = then

    def study_settings(self) -> dict[str, Any]:
        """The settings for a new study: those of the form, without what belongs to one scan."""
        if not self.advanced.method.value.samples:
            return {}
        return self.advanced.settings(self.classes.chosen("auto")) | {"scheduler": self.advanced.scheduler}

    def open_measure(self) -> MeasureWidget:
        """Press “Measure”."""
        widget: MeasureWidget = self.open_widget("Measure")
        return widget

    def _build(self) -> None:
        self.open_button = self.button(
            "Open…", "Open a scan or a result, in any format.", lambda: opening.open_scans(self.viewer)
        )
        self.reopen_button = self.button(
            "Show this RF as a B-mode", "Read its file again as a scan, with its pixel size.", self._reopen
        )
        self.reopen_button.visible = False
        self.psf = self.layer_list(
            LayerChooser,
            "Blur (PSF)",
            "How the scanner smears a single point. If you have no measurement, have it estimated.",
            "Estimate from the scan",
            accepts=lambda layer: is_image(layer, Role.PSF, Role.SCAN) and layer is not self.scan.value,
            prefers=lambda layer: is_from(layer, self.workspace.document, Role.PSF),
        )
        tip = "How many kinds of tissue to tell apart. On “auto” the scan decides."
        self.classes = OptionalNumber("Classes", tip, lowest=1, highest=MAX_CLASSES)
        self.frames = ComboBox(
            label="Frames",
            choices=[("The one shown", False), ("All", True)],
            tooltip="All frames share one PSF, gain and 0 dB. Once they are restored, a single one is restored "
            "again with their settings.",
        )
        self.advanced = RestoreOptions(self)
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
            "Geometry…", "Give the pixel size, or the fan.", lambda: self.open_widget("Scan geometry")
        )
        self._unsized = row(self.size_hint, self.geometry_button, label="Size")
        self.report = RunReport(self.viewer)
        scan = row(self.scan, self.open_button, label="Scan")
        self._form = column(scan, self.psf, self.classes, self.frames, labels=True)
        buttons = row(self.run_button, self.stop_button, self.continue_button, self.measure_button)
        # What comes and goes lies below all that is pressed often, so that no button moves during a run.
        parts = [self._form, buttons, self.progress, self.status, self.tools, self.message]
        parts += [self.reopen_button, self._unsized, self.more, self.report]
        self.lay_out(*parts)

    def on_other_scan(self) -> None:
        """Take the scan's own PSF, and all frames of a loop that has been restored."""
        self.psf.choose_preferred()
        self.frames.value |= bool(self.run and self.run.is_loop)

    def refresh(self) -> None:
        """Bring the controls and the report in line with the document."""
        view, run, is_running = self.workspace.view, self.run, self._job.running
        if self._active and self._active[0].is_deleted and self.stop_button.enabled:
            self._stop()
            self.message.say("The run was stopped because its layers were deleted.", "caution")
        is_free = not (is_running or self.workspace.is_waiting or (run and run.is_running))
        self._form.enabled = self.advanced.enabled = not is_running
        self.run_button.enabled, self.continue_button.enabled = (
            is_free,
            is_free and bool(run and run.to_continue),
        )
        self.measure_button.enabled = bool(view and view.document.run)
        self._unsized.visible = bool(view and view.document.scan.spacing_mm is None)
        self.frames.visible = bool(view and view.document.leading)
        self.classes.enabled = self.advanced.method.value.samples
        self._offer_reopening()
        if is_running:
            self.tools.follow(view)
            return
        self.stop_button.enabled, self.progress.value = False, 0
        self.status.say(*(verdict(run) if run else (_hint(view), "plain")))
        try:
            if view:
                view.take_paint([view.frame])
            if (
                shown := (run, view.frame, view.document.revision, is_free) if view else ()
            ) != self._reported:
                self._reported = shown
                self.report.present(run, view.frame if view else 0)
        finally:  # A stroke of an impossible class must leave the button that clears it.
            self.tools.follow(view)

    def _on_method(self) -> None:
        if run := self.run:
            run.document.bring_forward(run)
        self.refresh()

    def _offer_reopening(self) -> None:
        """For the chosen image, if napari's own reader opened it, or else for the last one that it did."""
        plain = [layer for layer in self.viewer.layers if is_image(layer) and layer.source.path]
        raw = self.scan.value if self.scan.value in plain else plain[-1] if plain else None
        if raw is not self._raw:
            self._raw, self.reopen_button.visible = raw, opening.file_of_raw_scan(raw) is not None

    def _reopen(self) -> None:
        if (file := opening.file_of_raw_scan(raw := self._raw)) and self.open_file(file):
            self.viewer.layers.remove(raw)  # It is in pixels, and napari wants one kind of unit.
        self.refresh()

    def _on_click(self, gesture: Gesture) -> None:
        """A click on a result asks what is there."""
        measurer = self.find(MeasureWidget)
        if self.measure_button.enabled and not (gesture.is_negative or (measurer and measurer.is_in_front)):
            self.open_measure().take_gesture(gesture)

    def _start(self) -> None:
        if not self._job.running:
            view, classes = self.workspace.require_view(), self.classes.chosen("auto")
            view.take_paint()
            request = self.advanced.request(view, self.psf.value, classes, all_frames=self.frames.value)
            self._launch(view, begin(view.document, request), None)

    def _continue(self) -> None:
        if self._job.running or (run := self.run) is None:
            return
        view, sweeps = self.workspace.require_view(), self.advanced.sweeps.chosen(0)
        view.take_paint()
        is_single = run.method.samples and not run.is_loop
        is_raised = is_single and sweeps > (run.result.settings.iterations or run.result.sweeps)
        self._launch(view, run, sweeps if is_raised else None)

    def _launch(self, view: DocumentView, run: RunRecord, iterations: int | None) -> None:
        must_compile, scheduler = run.method.samples and not is_compiled(), self.advanced.scheduler
        is_lengthened = iterations is not None or not run.unfinished
        self._resumptions = (*run.resumptions, iterations) if is_lengthened else run.resumptions
        self._active, self._pace, self._reported, self._reported_at = (view, run), None, (), -math.inf
        self.tools.put_away()
        if view.is_deleted:
            view.show_again()
        run.is_running = True
        view.document.bring_forward(run)
        view.lock_labels(run)

        def work(channel: Channel) -> None:
            require_rf(view.document.scan.data)
            channel.show(BEGUN, None)
            execute(run, channel.post, channel.stop, scheduler=scheduler, iterations=iterations)

        self._job.start(work, self._on_end)
        self.stop_button.enabled = True
        compiling = "Compiling for this computer, which is needed only once…"
        self.status.say(compiling if must_compile else "Preparing the scan…")
        self.report.present(None)
        self.refresh()

    def _stop(self) -> None:
        self._job.stop()
        self.stop_button.enabled = False
        self.status.say("Stopping…")

    def _on_updates(self, news: dict[int, Any]) -> Iterator[None]:
        assert self._active is not None
        view, run = self._active
        if BEGUN in news:
            yield from view.add_missing(run)
            return
        run.resumptions = self._resumptions
        run.update(news)
        if changed := set(news) & set(run.made):
            view.show(run, max(changed))
        now, frame = time.monotonic(), max(news)
        if self._pace is None or run.progress <= self._pace[1]:
            self._pace = (now, run.progress)
        self.progress.value = round(100 * run.progress)
        self.status.say(progress_line(run, frame, now - self._pace[0], run.progress - self._pace[1]))
        if now - self._reported_at >= REPORT_INTERVAL_S:
            self._reported_at = now
            self.report.present(run, frame)

    def _end(self) -> None:
        if self._active:
            (view, run), self._active = self._active, None
            run.end()
            view.show(run)

    def _on_end(self, _: object) -> None:
        run, then, self._then = self.run, self._then, None
        self._end()
        if run and not (run.made or self.message.value):
            self.message.say(
                next(iter(run.failures.values()), "Stopped before there was an estimate."), "problem"
            )
        if then and run and run.made:
            then()


def _hint(view: DocumentView | None) -> str:
    if view is None:
        return "Press Open… for an RF or IQ scan, or try File > Open Sample > SonoBayes."
    return "Press Run to sharpen the scan and find its tissues. Then click what you want to measure."
