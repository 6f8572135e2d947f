"""Stepping through a folder of scans. The next is restored meanwhile, and each is saved as it is marked."""

import atexit
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from magicgui.widgets import ComboBox, Container, Widget
from napari.utils.history import get_open_history
from qtpy.QtWidgets import QFileDialog

from sonobayes import Study
from sonobayes.core.errors import InputError
from sonobayes.core.measures.regions import window_at
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.region import Region
from sonobayes.io.study import CHANGED, OUTPUT_NAME
from sonobayes.plugin.controls.chooser import LayerChooser, keep_narrow, refill
from sonobayes.plugin.controls.job import Channel, Job
from sonobayes.plugin.controls.panel import Panel, row
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import sector_of
from sonobayes.plugin.layers.placement import spacing_mm
from sonobayes.plugin.layers.reused import ReusedLayers
from sonobayes.plugin.layers.saved import view_of
from sonobayes.plugin.measuring.editor import Editor
from sonobayes.plugin.restore_options import DEFAULT_SEED
from sonobayes.plugin.runs.notebook import State
from sonobayes.plugin.runs.run import Run

POLL_MS = 200  # The edits within this time are saved as one.


class StudyBar(Container[Widget]):
    """Hidden until a folder is opened. ``position`` is the scan that the layers show."""

    def __init__(self, panel: Panel, editor: Editor, scan: LayerChooser) -> None:
        self._panel, self._viewer, self._editor, self._scan = panel, panel.viewer, editor, scan
        self.study: Study | None = None
        self.position: int | None = None
        self._wanted: int | None = None
        self._layers = ReusedLayers(self._viewer)
        self._kept: tuple[Run, State] | None = None
        self._writer = ThreadPoolExecutor(1, "sonobayes saving")  # With one thread, saves keep their order.
        self._writing: Future[None] | None = None
        self._request: object = None
        self._listed: list[tuple[str, int]] = []
        self._job = Job(
            panel.native, on_end=self._on_loaded, on_error=panel.explain, on_updates=self._on_updates
        )
        self._timer = panel.timer(self._go_on)
        self.files = ComboBox(
            choices=lambda _: self._titles(), tooltip="The study's scans. Those with ✓ are restored."
        )
        keep_narrow(self.files)
        self.back_button = panel.button("Back", "The scan before.", partial(self._step, -1))
        self.next_button = panel.button("Next", "Your objects are saved as you go.", partial(self._step, 1))
        self.again_button = panel.button(
            "Restore anew", "The old result is kept in “earlier”.", self._start_again
        )
        self.size_button = panel.button("", "This scan does not tell its own.", self._take_last_spacing)
        self._spacing: tuple[float, float] | None = None
        self.status = Text()
        steps = row(self.files, self.back_button, self.next_button, label="Study")
        super().__init__(widgets=[steps], labels=False)
        self.margins = (0, 0, 0, 0)
        self.visible = self.again_button.visible = self.size_button.visible = False
        panel.listen(self.files.changed, lambda: self.turn_to(self.files.value))
        panel.until_closed(self._close)

    @property
    def is_busy(self) -> bool:
        """Whether a scan is still to be shown or saved."""
        return self._job.running or self._wanted is not None or self._writing is not None or self._is_unsaved

    def ask_for_folder(self) -> None:
        """Let the user choose a study."""
        if folder := QFileDialog.getExistingDirectory(
            self.native, "A folder of scans", get_open_history()[0]
        ):
            self.open(Path(folder))

    def open(self, folder: Path) -> None:
        """Go on with a study where it was left. A new one takes the settings of “Segment and deconvolve”."""
        if self._writing or self._is_unsaved or self._editor.is_busy:
            raise InputError("The open study is still being saved. Try again in a moment.")
        settings: dict[str, Any] = {"seed": DEFAULT_SEED}
        for widget in self._viewer.window.dock_widgets.values():
            settings |= getattr(widget, "study_settings", dict)()
        study = Study(folder, **({} if (folder / OUTPUT_NAME).exists() else settings))
        self._close()
        self.study, self.position, self.visible = study, None, True
        atexit.register(study.close)
        self.turn_to(study.position)

    def turn_to(self, index: int) -> None:
        """Show another scan, as soon as this one's objects are safe."""
        self._panel.message.say("")
        self._wanted = index
        self._go_on()

    def keep_up(self) -> None:
        """Look in a moment whether there is anything to save."""
        if self.study is not None and not self._timer.isActive():
            self._timer.start(POLL_MS)

    def plan_table(self, reference: Any) -> Callable[[], pd.DataFrame]:
        """The making of the study's table, with what is marked now, which any thread may do."""
        study, writing = self.study, self._save()
        assert study is not None

        def table() -> pd.DataFrame:
            if writing:
                writing.result()
            return study.table(reference=reference)

        return table

    @property
    def _is_unsaved(self) -> bool:
        run = self._layers.run
        return run is not None and not run.is_running and (run, run.notebook.state) != self._kept

    def _titles(self) -> list[tuple[str, int]]:
        study = self.study
        return (
            [
                (f"{index + 1} of {len(study)}: {file.name}{' ✓' * study.is_done(index)}", index)
                for index, file in enumerate(study.files)
            ]
            if study
            else []
        )

    def _step(self, by: int) -> None:
        self.turn_to(self.files.value + by)

    def _go_on(self) -> None:
        if self.study is None:
            return
        self._check_writing()
        run = self._layers.run
        is_at_risk = run is not None and not run.notebook.is_saved
        if self._is_unsaved or (is_at_risk and self._wanted is not None and self._writing is None):
            self._save()
        # A run of the user's own would go on writing into the layers.
        is_rerun = any(getattr(x, "is_running", False) for x in self._viewer.window.dock_widgets.values())
        if self._wanted is not None and not (self._writing or is_at_risk or is_rerun or self._editor.is_busy):
            self._turn(self.study, self._wanted)
        self._present(self.study)
        if self.is_busy or not all(map(self.study.is_done, range(len(self.study)))):
            self._timer.start(POLL_MS if self.is_busy else 5 * POLL_MS)

    def _check_writing(self) -> None:
        """After a failure the work stays on the screen, and the next edit or step tries again."""
        if self._writing is not None and self._writing.done():
            error, self._writing = self._writing.exception(), None
            if isinstance(error, Exception):
                self._wanted = None
                self._panel.explain(error)
                if run := self._layers.run:
                    run.notebook.note_saved(None)

    def _save(self) -> Future[None] | None:
        study, index, layer = self.study, self.position, self._layers.layer
        if study is None or index is None or layer is None:
            return self._writing
        live = take_changes(self._viewer.layers, layer)
        if live.is_running or 0 not in live.restorations:
            return self._writing
        run, view = live.frozen(), view_of(self._viewer, self._viewer.layers, layer)

        result, is_rerun = run.marked(0), run.request is not None and run.request is not self._request
        if (request := run.request) and result.labels.shape != request.scan.data.shape:
            region = Region.of(run.window, request.scan.data.shape)
            whole = region.placed(replace(result, objects={}), request.scan)
            objects = run.notebook.objects((), window_at((0, 0), whole.labels.shape))
            result, view = whole.with_objects(*objects.values()), view | {"placement": {}}
        self._request = request

        def write() -> None:
            if is_rerun:
                study.start_again(index)
            study.save(index, result, view)
            live.notebook.note_saved(run.notebook.state)

        self._kept = live, run.notebook.state
        self._writing = self._writer.submit(write)
        return self._writing

    def _turn(self, study: Study, index: int) -> None:
        def load(channel: Channel) -> bool:
            channel.show(0, study.result(index, on_update=partial(channel.post, 0)))
            return True

        if (layer := self._layers.scan_layer) and not sector_of(layer):
            self._spacing = spacing_mm(layer) or self._spacing
        self.position, self._wanted = index, None
        self._layers.clear()
        self._job.start(load)

    def _on_updates(self, news: dict[int, Restoration]) -> Iterator[None]:
        assert self.study is not None and self.position is not None
        yield from self._layers.show(news[0], self.study.result_file(self.position))
        self._scan.refresh()
        self._scan.value = self._layers.scan_layer or self._scan.value

    def _on_loaded(self, is_shown: bool | None) -> None:
        if not is_shown:
            self._layers.give_up()
        elif (run := self._layers.run) and run.notebook.is_saved and run.file and run.file.exists():
            self._kept = run, run.notebook.state
        self._go_on()

    def _present(self, study: Study) -> None:
        at = self.position if self._wanted is None else self._wanted
        if not self.files.native.view().isVisible() and self._titles() != self._listed:
            self._listed = self._titles()
            with self.files.changed.blocked():
                refill(self.files, self._titles)
        with self.files.changed.blocked():
            self.files.value = at or 0
        self.back_button.enabled, self.next_button.enabled = bool(at), (at or 0) + 1 < len(study)
        run = self._layers.run
        warnings = run.restorations[0].warnings if run and not run.is_running and run.restorations else ()
        if self._wanted is not None and run and run.is_running:
            self.status.say("Your objects are saved when this run ends, and then comes the next scan.")
        elif self._job.running:
            self.status.say("Restoring…")
        else:
            self.status.say("\n".join(warnings), "caution")
        self.again_button.visible = CHANGED in warnings
        layer = self._layers.scan_layer
        self.size_button.visible = bool(
            self._spacing and run and run.results and layer and not spacing_mm(layer)
        )
        self.size_button.text = "Use the last pixel size, {:g} × {:g} mm".format(*self._spacing or (0, 0))

    def _take_last_spacing(self) -> None:
        if self._spacing is not None:
            self._layers.set_spacing(self._spacing)

    def _start_again(self) -> None:
        if self.study is not None and self.position is not None and not self.is_busy:
            self.study.start_again(self.position)
            self._turn(self.study, self.position)

    def _close(self) -> None:
        self._job.abandon()
        if (study := self.study) is not None:
            if self._is_unsaved:
                self._save()
            self._layers.give_up()
            atexit.unregister(study.close)
            threading.Thread(target=study.close, name="sonobayes").start()
