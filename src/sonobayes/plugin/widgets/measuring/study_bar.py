"""Stepping through a folder of scans. The next is restored meanwhile, and each is saved as it is marked."""

import atexit
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from napari.utils.history import get_open_history
from qtpy.QtWidgets import QFileDialog

from sonobayes import InputError, Restoration, Study
from sonobayes.io.store.result import saved_view
from sonobayes.plugin.controls.fields import Button, Choice, Column, row
from sonobayes.plugin.controls.job import BackgroundJob, JobLink
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.files import plan_saving, result_document
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.widgets.measuring.editor import Editor
from sonobayes.plugin.widgets.restore_options import DEFAULT_SEED
from sonobayes.workflows.study_record import OUTPUT_NAME

POLL_MS = 200  # The edits within this time are saved as one.


class StudyBar(Column):
    """A study's controls, hidden until a folder is opened. ``position`` is the scan that is shown or being fetched."""

    def __init__(self, panel: Panel, editor: Editor) -> None:
        self._panel, self._workspace, self._editor = panel, panel.workspace, editor
        self.study: Study | None = None
        self.position = 0
        self._wanted: int | None = None
        self._view: DocumentView | None = None
        self._document: Document | None = None
        self._written = 0  # The document's revision that was last handed to the writer.
        self._has_changed = False
        self._spacing: tuple[float, float] | None = None
        self._job = BackgroundJob(panel, self._on_updates, self._on_fetched)
        self._saving, self._timer = BackgroundJob(panel, on_end=self._on_saved), panel.timer(self._advance)
        self.files, self.status = Choice("Study", "The study's scans. Those with ✓ are restored."), Text()
        self.back_button = Button("Back", "The scan before.", lambda: self.turn_to(self.files.value - 1))
        self.next_button = Button("Next", "The scan after.", lambda: self.turn_to(self.files.value + 1))
        self.again_button = Button("Restore anew", "The old result is kept in “earlier”.", self._start_again)
        self.size_button = Button("", "This scan does not tell its own.", self._take_last_spacing)
        super().__init__(row(self.files, self.back_button, self.next_button))
        self.visible = self.again_button.visible = self.size_button.visible = False
        panel.listen(self.files.changed, lambda: self.turn_to(self.files.value))
        panel.until_closed(self._close)

    @property
    def is_busy(self) -> bool:
        """Whether a scan is still to be shown or saved."""
        return self._job.running or self._wanted is not None or self._saving.running or self._is_unsaved

    @property
    def is_shown(self) -> bool:
        """Whether the viewer shows one of its scans."""
        return self._document is not None and self._document is self._workspace.document

    def ask_for_folder(self) -> None:
        """Let the user choose a study."""
        if folder := QFileDialog.getExistingDirectory(self.native, "Open a study", get_open_history()[0]):
            self.open(Path(folder))

    def open(self, folder: Path) -> None:
        """Go on with a study where it was left. A new one takes the settings of “Segment and deconvolve”."""
        if self._saving.running or self._is_unsaved or self._editor.is_busy:
            raise InputError("The open study is still being saved. Try again in a moment.")
        settings: dict[str, Any] = {"seed": DEFAULT_SEED}
        for widget in self._panel.viewer.window.dock_widgets.values():
            settings |= getattr(widget, "study_settings", dict)()
        study = Study(folder, **({} if (folder / OUTPUT_NAME).exists() else settings))
        self._close()
        self._leave()
        self.study, self.visible = study, True
        atexit.register(study.close)
        self.turn_to(study.position)

    def turn_to(self, index: int) -> None:
        """Show another scan, as soon as this one's objects are safe."""
        self._panel.message.say("")
        self._wanted = index
        if self._saving.has_failed and self._document and self._document.is_at_risk:
            self._written = -1  # No revision is -1, so the save is tried again.
        self._advance()

    def save_soon(self) -> None:
        """Check in a moment whether there is anything to save."""
        if self.study is not None and not self._timer.isActive():
            self._timer.start(POLL_MS)

    def plan_table(self, reference: Any) -> Callable[[], pd.DataFrame]:
        """Save what is marked now, and give a function that makes the study's table in any thread."""
        assert self.study is not None
        self._save_now()
        return partial(self.study.table, reference=reference)

    @property
    def _is_running(self) -> bool:
        return self._document is not None and self._document.is_running

    @property
    def _is_unsaved(self) -> bool:
        is_changed = self._document is not None and self._document.revision != self._written
        return is_changed and not self._is_running

    def _advance(self) -> None:
        """Save any changes, and fetch the wanted scan once nothing holds the shown one."""
        if (study := self.study) is None:
            return
        if self._is_unsaved and not self._saving.running:
            write = self._plan_saving()
            self._saving.start(lambda _: write())
        # Wait for a run that has been marked, and for one that the user started, which would draw on the next scan.
        is_marked = self._document is not None and self._document.is_at_risk
        is_held = self._is_running and (is_marked or not self._job.running)
        if self._wanted is not None and not (self._saving.running or is_held or self._editor.is_busy):
            self._fetch(study, self._wanted)
        self._present(study)
        if self.is_busy or not all(map(study.is_done, range(len(study)))):
            self._timer.start(POLL_MS if self.is_busy else 5 * POLL_MS)

    def _plan_saving(self) -> Callable[[], None]:
        assert self.study and self._view and self._document and self._document.run
        run = self._document.run
        self._view.keep_paint()
        self._written, save = self._document.revision, partial(self.study.save, self.position)
        return plan_saving(run, self.study.result_file(self.position), self._view.look(run), save)

    def _on_saved(self) -> None:
        """After a failure the work stays on the screen, and the next edit or step tries again."""
        self._wanted = None if self._saving.has_failed else self._wanted
        self._advance()

    def _save_now(self) -> None:
        self._saving.wait()
        if self._is_unsaved or (self._document and not (self._document.can_close or self._is_running)):
            self._plan_saving()()

    def _leave(self) -> None:
        self._end_run()
        if document := self._document:
            self._spacing = (not document.scan.sector and document.scan.spacing_mm) or self._spacing
        self._document, self._written, self._saving.has_failed, self._has_changed = None, 0, False, False

    def _fetch(self, study: Study, index: int) -> None:
        def load(link: JobLink) -> bool:
            link.post(0, study.result(index, on_update=partial(link.post, 0)))
            return study.has_changed(index)

        self._leave()
        self.position, self._wanted = index, None
        self._workspace.wait()
        self._job.start(load)

    def _on_updates(self, updates: dict[int, Restoration]) -> None:
        assert self.study is not None
        if self._document is None:
            file, look = self.study.result_file(self.position), {}
            with suppress(InputError):  # It is not saved yet.
                look = {"selected": saved_view(file).get("selected")}
            self._document = result_document(updates[0], file, look)
            self._view = self._workspace.open(self._document, self._view)
        assert self._view is not None
        self._document.runs[0].computed = {0: updates[0]}
        self._view.show(self._document.runs[0])
        self._document.changed.emit()

    def _on_fetched(self) -> None:
        self._has_changed = bool(self._job.value)
        self._end_run()
        is_kept = self.study is None or self.study.is_done(self.position)
        if self._document and not (is_kept or self._job.has_failed):
            self._document.touch()  # The study could not save it, so we try.
        self._advance()

    def _end_run(self) -> None:
        if self._view and self._document and (run := self._document.runs[0]).is_running and not run.request:
            run.end()
            self._view.show(run)

    def _present(self, study: Study) -> None:
        at = self.position if self._wanted is None else self._wanted
        if not self.files.native.view().isVisible():
            titles = [f"{i + 1} of {len(study)}: {file.name}" for i, file in enumerate(study.files)]
            self.files.offer({title + " ✓" * study.is_done(i): i for i, title in enumerate(titles)}, at)
        self.back_button.enabled, self.next_button.enabled = at > 0, at + 1 < len(study)
        run = self._document.run if self._document else None
        if self._wanted is not None and self._is_running:
            self.status.say("Your objects are saved when this run ends, and then comes the next scan.")
        elif self._job.running or self._is_running:
            self.status.say("Restoring…")
        else:
            self.status.say("\n".join(run.results[0].warnings if run else ()), "caution")
        self.again_button.visible = self._has_changed
        is_unsized = self._document is not None and not self._document.scan.spacing_mm
        self.size_button.visible = is_unsized and self._spacing is not None
        self.size_button.text = "Use the last pixel size, {:g} × {:g} mm".format(*self._spacing or (0, 0))

    def _take_last_spacing(self) -> None:
        if self._spacing and self._view:
            self._view.set_geometry(self._view.document.scan.with_spacing(*self._spacing))
            self._panel.refit_soon()

    def _start_again(self) -> None:
        if self.study is not None and not self.is_busy:
            self.study.start_again(self.position)
            self._fetch(self.study, self.position)

    def _close(self) -> None:
        self._job.abandon()
        if (study := self.study) is not None:
            with suppress(InputError):  # The document stays open, and closing napari asks about it.
                self._save_now()
            self._end_run()
            if self._workspace.is_waiting:
                self._workspace.is_waiting = False
                self._workspace.changed.emit()
            atexit.unregister(study.close)
            threading.Thread(target=study.close, name="sonobayes").start()
