"""The edits of a frame's objects, made one after another in the background."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from threading import Event
from typing import Any, TypeAlias

from sonobayes import caliper, follow, outline
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, Marked, Track
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.pointer import Gesture
from sonobayes.plugin.measuring import tools
from sonobayes.plugin.measuring.shown import Shown
from sonobayes.plugin.measuring.tools import Mending, Pointing, Tool
from sonobayes.plugin.runs.notebook import Entry, Notebook

Edit: TypeAlias = Callable[[Shown], object]
Made: TypeAlias = Sequence[Marked | Track]


class Editor:
    """An edit waits for those before it, and for a run to have a picture. ``on_change`` is called after each."""

    def __init__(self, panel: Panel, on_change: Callable[[], None]) -> None:
        self._panel, self._on_change = panel, on_change
        self._waiting: deque[tuple[Notebook | None, Edit]] = deque()
        self._note: Callable[[Made], None] = lambda _: None
        self._job = Job(panel.native, on_end=self._on_made, on_error=panel.explain)
        self._shown: Shown | None = None
        self.is_following = False
        panel.until_closed(self._job.abandon)

    @property
    def is_busy(self) -> bool:
        """Whether an edit is still to come."""
        return bool(self._waiting) or self._job.running

    def queue(self, edit: Edit) -> None:
        """Make an edit in the frame that is shown now."""
        if (asked := self._shown) is not None:
            self._waiting.append((asked.notebook, lambda shown: edit(shown.at(asked.position))))
            self._on_change()

    def queue_for_next(self, edit: Edit) -> None:
        """Make an edit in the first result that is shown, now or later."""
        self._waiting.append((None, edit))
        self._on_change()

    def go_on(self, shown: Shown | None) -> None:
        """Start the next edit, if its turn has come."""
        self._shown = shown
        while shown and shown.has_picture and not self._job.running:
            if not shown.run.is_running and (provisional := shown.take_provisional()):
                self.make(shown, partial(_made_again, shown.result, provisional), is_edit=False)
            elif not self._waiting:
                return
            elif (waiting := self._waiting.popleft())[0] in (None, shown.notebook):
                self._panel.guarded(partial(waiting[1], shown))()
        if not (shown and (shown.has_picture or shown.run.is_running or self._job.running)):
            self._waiting = deque(edit for edit in self._waiting if edit[0] is None)

    def act(
        self, shown: Shown, tool: Tool, gesture: Gesture, *, is_fresh: bool, name: str | None = None
    ) -> None:
        """The edit that a gesture means. With ``is_fresh`` it starts a new object, whatever it falls on."""
        selected = None if is_fresh else shown.notebook.selected
        pointing = Pointing(shown.result, shown.layer, selected, selected in shown.notebook.state.tracks)
        meaning = pointing.meaning(tool, gesture, is_fresh=is_fresh)
        if isinstance(meaning, Mending) and pointing.is_followed:
            self.follow(shown, meaning.marks)
        elif callable(meaning):
            self.make(shown, lambda _: [tools.named(meaning(), name)])
        else:
            shown.notebook.selected = meaning

    def follow(self, shown: Shown, correction: dict[str, Any] | None = None) -> None:
        """Carry the selected object through all frames, or its track again with these marks in this frame."""
        run, name, position = shown.run.frozen(), str(shown.notebook.selected), shown.position or 0
        if run.is_running or run.frame_count == 1:
            raise InputError(
                "An object is followed once all frames are restored. Set Frames to All, and Run."
            )
        if name in run.notebook.state.tracks:
            if (track := run.tracks().get(name)) is None:
                raise InputError(f"“{name}” leaves this run's region in some frame. Restore a larger one.")
            first, marks = track.marked[0], track.corrections | ({position: correction} if correction else {})
        else:
            first, marks = position, {position: shown.result.objects[name].marks}
        self.make(shown, lambda stop: [follow(run.series(stop), frame=first, name=name, corrections=marks)])
        self.is_following = True

    def make(self, shown: Shown, work: Callable[[Event], Made], *, is_edit: bool = True) -> None:
        """From within an edit, do slow work in the background and note the objects that it gives."""
        run = shown.run

        def note(made: Made) -> None:
            run.notebook.put(
                shown.frame, [Entry(x, run.window, run.is_running) for x in made], is_edit=is_edit
            )

        self._note = note
        self._job.start(lambda channel: work(channel.stop))

    def stop(self) -> None:
        """Give up the edit that is being made."""
        self._job.abandon()
        self._on_made(None)

    def _on_made(self, made: Made | None) -> None:
        self.is_following = False
        if made is not None:
            self._note(made)
        self._on_change()


def _made_again(result: Restoration, objects: Mapping[str, Marked], _: Event) -> Made:
    return [
        (caliper if isinstance(found, Caliper) else outline)(result, name=name, **found.marks)
        for name, found in objects.items()
    ]
