"""The "Segment and deconvolve" widget."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ProgressBar
from napari.layers import Layer

from sonobayes.core.preparation.carrier import require_rf
from sonobayes.core.running.compilation import is_compiled
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.io.store.result import is_result_file
from sonobayes.plugin import opening
from sonobayes.plugin.controls.fields import Button, Choice, Column, Fold, LayerChoice, form, row
from sonobayes.plugin.controls.job import BackgroundJob, JobLink
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.pointer import Gesture, watch_pointer
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.execute import begin, execute
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers.content import Role, is_image
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.warming import warm_up_once
from sonobayes.plugin.widgets.measure import MeasureWidget
from sonobayes.plugin.widgets.restore_options import RestoreOptions
from sonobayes.plugin.widgets.result_tools import ResultTools
from sonobayes.plugin.widgets.run_report import RunReport, progress_line, verdict

UNSIZED = "Its pixel size is not known, so its proportions are a guess."
NO_SCAN = "Press Open… for an RF or IQ scan, or try File > Open Sample > SonoBayes."
NO_RUN = "Press Run to sharpen the scan and find its tissues. Then click what you want to measure."
COUNTS = {"auto": "auto"} | {str(count): count for count in range(1, MAX_CLASSES + 1)}
PROGRESS_HEIGHT = 6  # Pixels.
POLL_S = 0.02


class RestoreWidget(Panel):
    """Runs a method on the scan in the background, and shows the estimate as it improves."""

    needs_saving = True

    def build(self) -> Column:
        self._active: tuple[DocumentView, RunRecord] | None = None
        self._then: Callable[[], object] | None = None
        self._pace: tuple[float, float] | None = None  # The time and progress that the forecast counts from.
        self._raw: Layer | None = None
        self._job = BackgroundJob(self, self._on_updates, self._on_end)
        self.until_closed(self._end)  # The document keeps the estimate so far, and a new widget can go on.
        watch_pointer(self, self._on_click)
        warm_up_once()
        self.psf = LayerChoice(
            "Blur (PSF)",
            "How the scanner smears a single point. If you have no measurement, have it estimated.",
            "Estimate from the scan",
            accepts=lambda layer: is_image(layer, Role.PSF, Role.SCAN) and layer is not self.scan.value,
            prefers=lambda layer: self.workspace.is_own(layer, Role.PSF),
        )
        self.classes = Choice("Classes", "How many kinds of tissue. On “auto” the scan decides.", COUNTS)
        tip = "All frames share one PSF, gain and 0 dB. Later, a single one is restored again with their settings."
        self.frames = Choice("Frames", tip, {"The one shown": False, "All": True})
        self.advanced, self.tools, self.report = RestoreOptions(self), ResultTools(self), RunReport(self)
        self.listen(self.advanced.method.changed, self._on_method)
        self.more = Fold("More options", "The defaults suit most scans.", self.advanced)
        self.run_button = Button("Run", "Sharpen the scan and find its tissues.", self._start)
        self.stop_button = Button("Stop", "Stop now, and keep the estimate so far.", self._stop)
        self.continue_button = Button("Continue", "Go on from where the run ended.", self._continue)
        self.measure_button = Button("Measure", "Click an object, and read its size.", self.open_measure)
        self.reopen_button = Button("Show this RF as a B-mode", "Read its file as a scan.", self._reopen)
        self.reopen_button.visible = False
        self.progress = ProgressBar(max=100)
        self.progress.native.setTextVisible(False)
        self.progress.native.setFixedHeight(PROGRESS_HEIGHT)
        self.status, self.size_hint = Text(lines=2), Text(UNSIZED)
        geometry = Button("Geometry…", "Give the pixel size.", lambda: self.open_widget("Scan geometry"))
        opener = Button("Open…", "Open a scan or a result.", lambda: opening.open_scans(self.viewer))
        self._unsized = row(self.size_hint, geometry)
        self._form = form(row(self.scan, opener), self.psf, self.classes, self.frames)
        buttons = row(self.run_button, self.stop_button, self.continue_button, self.measure_button)
        # What comes and goes lies below all that is pressed often, so that no button moves during a run.
        changing = self.message, self.reopen_button, self._unsized, self.more, self.report
        return Column(self._form, buttons, self.progress, self.status, self.tools, *changing)

    @property
    def run(self) -> RunRecord | None:
        """The run that is under way, or else the scan's run by the chosen method, or the one from its file."""
        if self._active or (document := self.workspace.document) is None:
            return self._active[1] if self._active else None
        stored = document.run if document.run and not document.run.request else None
        return document.run_of(self.advanced.method.value) or stored

    def open_file(self, path: str | Path) -> list[Layer]:
        """Open a scan or a result of any format, as “Open…” does. A folder of scans opens as a study."""
        if Path(path).is_dir() and not any(map(is_result_file, Path(path).glob("*.nc"))):
            self.open_measure().study.open(Path(path))
            return []
        return opening.open_files(self.viewer, [path])

    def start(self, then: Callable[[], object] | None = None) -> None:
        """Press “Run”, and call ``then`` if the run gives a result."""
        self.guarded(self._start)()
        self._then = then if self._job.running else None

    def study_settings(self) -> dict[str, Any]:
        """The settings for a new study: those of the form, without what belongs to one scan."""
        if not self.advanced.method.value.has_chains:
            return {}
        return self.advanced.settings(self.classes.value) | {"scheduler": self.advanced.cluster.read()}

    def open_measure(self) -> MeasureWidget:
        """Press “Measure”."""
        widget: MeasureWidget = self.open_widget("Measure")
        return widget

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
        self.run_button.enabled = is_free
        self.continue_button.enabled = is_free and bool(run and run.to_continue)
        self.measure_button.enabled = bool(view and view.document.run)
        self._unsized.visible = bool(view and view.document.scan.spacing_mm is None)
        self.frames.visible = bool(view and view.document.stack)
        self.classes.enabled = self.advanced.method.value.has_chains
        self.advanced.show_what_applies()
        self._offer_reopening()
        if not is_running:
            self.stop_button.enabled, self.progress.value = False, 0
            self.status.say(*(verdict(run) if run else (NO_RUN if view else NO_SCAN, "plain")))
            if view:  # A stroke of an impossible class must leave the button that clears it.
                self.guarded(lambda: view.take_paint([view.frame]))()
        self.tools.refresh(view)
        shown = view.frame if view else 0
        self.report.present(run, max(run.computed, default=0) if run and is_running else shown)

    def _on_method(self) -> None:
        if run := self.run:
            run.document.bring_forward(run)

    def _offer_reopening(self) -> None:
        """Offer to reopen RF that another reader opened as a picture: the chosen image, or else the last such."""
        plain = [layer for layer in self.viewer.layers if is_image(layer) and layer.source.path]
        raw = self.scan.value if self.scan.value in plain else plain[-1] if plain else None
        if raw is not self._raw:
            self._raw, self.reopen_button.visible = raw, opening.file_of_raw_scan(raw) is not None

    def _reopen(self) -> None:
        if (file := opening.file_of_raw_scan(raw := self._raw)) and self.open_file(file):
            self.viewer.layers.remove(raw)  # It is in pixels, and napari wants one kind of unit.

    def _on_click(self, gesture: Gesture) -> None:
        """Open “Measure” on a click on a result, and hand it the click."""
        measurer = self.find(MeasureWidget)
        if self.measure_button.enabled and not (gesture.is_negative or (measurer and measurer.is_in_front)):
            self.open_measure().take_gesture(gesture)

    def _start(self) -> None:
        if not self._job.running:
            (view := self.workspace.require_view()).take_paint()
            request = self.advanced.request(view, self.psf.value, self.classes.value, self.frames.value)
            require_rf(request.scan.data)
            self._launch(view, begin(view.document, request), None)

    def _continue(self) -> None:
        if not self._job.running and (run := self.run):
            (view := self.workspace.require_view()).take_paint()
            self._launch(view, run, run.resume(self.advanced.sweeps.read(0)))

    def _launch(self, view: DocumentView, run: RunRecord, iterations: int | None) -> None:
        workspace, scheduler = self.workspace, self.advanced.cluster.read()

        def work(link: JobLink) -> None:
            # The layers come first. Beside busy threads, the GUI would wait for the GIL at each call of Qt.
            while view.missing and workspace.is_drawing and not link.is_set():
                time.sleep(POLL_S)
            execute(run, link.post, link, scheduler, iterations)

        self._active, self._pace, run.is_running, self.stop_button.enabled = (view, run), None, True, True
        self.tools.put_away()
        view.document.bring_forward(run)
        view.add_missing(run)
        self._job.start(work)
        compiling = "Compiling for this computer, which is needed only once…"
        self.status.say(compiling if run.method.has_chains and not is_compiled() else "Preparing the scan…")

    def _stop(self) -> None:
        self._job.stop()
        self.stop_button.enabled = False
        self.status.say("Stopping…")

    def _on_updates(self, updates: dict[int, Any]) -> None:
        assert self._active is not None
        view, run = self._active
        run.update(updates)
        if changed := set(updates) & set(run.computed):
            view.show(run, max(changed))
        now = time.monotonic()
        if self._pace is None or run.progress <= self._pace[1]:
            self._pace = (now, run.progress)
        self.progress.value = round(100 * run.progress)
        self.status.say(progress_line(run, max(updates), now - self._pace[0], run.progress - self._pace[1]))

    def _end(self) -> None:
        if self._active:
            (view, run), self._active = self._active, None
            run.end()
            view.show(run)

    def _on_end(self) -> None:
        run, then, self._then = self.run, self._then, None
        self._end()
        if run and not (run.computed or self.message.value):
            failure = next(iter(run.failures.values()), "Stopped before there was an estimate.")
            self.message.say(failure, "problem")
        if then and run and run.computed:
            then()
