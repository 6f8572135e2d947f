"""The edits of a frame's objects, made one after another in the background."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from sonobayes import InputError, Restoration
from sonobayes.core.marked import Marked
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.pointer import Gesture
from sonobayes.plugin.document.document import Document, until_stopped
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.widgets.measuring.tools import Correction, GestureTarget, Tool
from sonobayes.workflows.marking import follow_marks, mark


@dataclass(frozen=True, eq=False)
class ShownFrame:
    """One frame of the run that objects are marked on."""

    view: DocumentView
    document: Document
    run: RunRecord
    frame: int

    @property
    def has_picture(self) -> bool:
        """Whether there is enough of a result to outline on."""
        return self.document.has_picture(self.frame)

    @property
    def result(self) -> Restoration:
        """The frame's result, with its objects."""
        return self.document.frame(self.frame)

    @property
    def identity(self) -> tuple[object, ...]:
        """A key that changes when the objects must be measured again. A run's live updates do not change it."""
        document = self.document
        return document, self.frame, self.run, document.objects.state, document.settled_revision


Edit: TypeAlias = Callable[[ShownFrame], object]


class Editor:
    """A queue of edits. Each waits for those before it, and for a picture. The job ``following`` makes tracks."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._marking, self.following = panel, BackgroundJob(panel), BackgroundJob(panel)
        self._waiting: deque[tuple[Document | None, Edit]] = deque()

    @property
    def is_busy(self) -> bool:
        """Whether an edit is still to come."""
        return bool(self._waiting) or self._is_working

    def queue(self, edit: Edit) -> None:
        """Make an edit in the frame that is shown now."""
        if (document := self._panel.workspace.document) and (view := self._panel.workspace.view):
            frame = view.frame
            self._waiting.append((document, lambda shown: edit(replace(shown, frame=frame))))
            self._panel.refresh()

    def queue_for_next(self, edit: Edit) -> None:
        """Make an edit in the first result that is shown, now or later."""
        self._waiting.append((None, edit))
        self._panel.refresh()

    def start_next(self, shown: ShownFrame | None) -> None:
        """Start the next edit, if its turn has come."""
        while shown and shown.has_picture and not self._is_working:
            if not shown.run.is_running and self._outline_again(shown):
                continue
            if not self._waiting:
                return
            if (waiting := self._waiting.popleft())[0] in (None, shown.document):
                self._panel.guarded(partial(waiting[1], shown))()
        if not (shown and (shown.has_picture or shown.run.is_running or self._is_working)):
            self._waiting = deque(edit for edit in self._waiting if edit[0] is None)

    def act(
        self, shown: ShownFrame, tool: Tool, gesture: Gesture, *, starts_new: bool, name: str | None = None
    ) -> None:
        """Make the edit that a gesture means. With ``starts_new`` it makes a new object, whatever it falls on."""
        objects = shown.document.objects
        selected = None if starts_new else objects.selected
        is_followed = selected in objects.state.tracks
        target = GestureTarget(shown.result, shown.view.scan_layer, selected, is_followed)
        meaning = target.meaning(tool, gesture, starts_new=starts_new)
        if isinstance(meaning, Correction) and is_followed:
            self.follow(shown, meaning.marks)
        elif callable(meaning):
            self._make(shown, lambda _: [replace(meaning(), name=name) if name else meaning()])
        else:
            objects.select(meaning)

    def follow(self, shown: ShownFrame, correction: dict[str, Any] | None = None) -> None:
        """Carry the selected object through all frames, or its track again with these marks in this frame."""
        if shown.run.is_running or not shown.run.is_loop:
            raise InputError("Following needs the results of all frames. Set Frames to All, and Run.")
        series, name = shown.document.series(), str(shown.document.objects.selected)
        earlier = next((track for track in shown.document.tracks() if track.name == name), None)
        marks = correction or shown.result.objects[name].marks
        follow = partial(follow_marks, frame=shown.frame, marks=marks, name=name, earlier=earlier)
        put = partial(shown.document.objects.put, shown.frame)
        self.following.start(lambda stop: [follow(until_stopped(series, stop))], put)

    @property
    def _is_working(self) -> bool:
        return self._marking.running or self.following.running

    def _make(
        self, shown: ShownFrame, work: Callable[[object], list[Marked]], *, is_edit: bool = True
    ) -> None:
        """Do slow work in the background, and note the objects that it gives."""
        objects, is_provisional = shown.document.objects, shown.run.is_running

        def note(made: list[Marked]) -> None:
            names = objects.put(shown.frame, made, is_edit=is_edit)
            objects.provisional |= {(shown.frame, name) for name in names if is_provisional}

        self._marking.start(work, note)

    def _outline_again(self, shown: ShownFrame) -> bool:
        """Make the objects anew that were marked while the run was going, if there are any."""
        objects, frame = shown.document.objects, shown.frame
        early = {name for at, name in objects.provisional if at == frame}
        marks = {name: found.marks for name, found in objects.of(frame).items() if name in early}
        objects.provisional -= {(frame, name) for name in early}
        if marks and (result := shown.result):
            self._make(shown, lambda _: [mark(result, x, name) for name, x in marks.items()], is_edit=False)
        return bool(marks)
