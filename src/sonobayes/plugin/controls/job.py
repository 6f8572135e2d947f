"""Work in a background thread that the GUI polls, so that a widget may vanish at any moment."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QTimer

if TYPE_CHECKING:
    from sonobayes.plugin.controls.panel import Panel

POLL_MS = 50
GUI_SHARE = 0.5  # At most this share of the GUI's time goes to showing updates. The rest is for the user.
STOP_WAIT_S = 0.5  # How long `stop` waits for work that cannot be interrupted, such as compiling.


class JobLink(threading.Event):
    """The work's stop event, updates and outcome. It holds no Qt object, as those must die in the GUI's thread."""

    def __init__(self) -> None:
        super().__init__()
        self.updates: dict[int, Any] = {}
        self.outcome: Future[Any] = Future()

    def is_set(self) -> bool:
        """Whether the work should stop. That is also so once the program ends, which a run must not outlive."""
        return super().is_set() or not threading.main_thread().is_alive()

    def post(self, key: int, update: Any) -> None:
        """Hand an update to the GUI. It replaces one of the same key that was not yet shown."""
        self.updates[key] = update

    def serve(self, work: Callable[["JobLink"], Any]) -> None:
        """Do the work, and keep what it returns or raises."""
        try:
            self.outcome.set_result(work(self))
        except Exception as error:
            self.outcome.set_exception(error)


class BackgroundJob:
    """One piece of a panel's work at a time. A failure becomes the message, and the panel refreshes after each.

    Attributes
    ----------
    on_updates, on_end
        Called in the GUI's thread: with what the work has posted, and when it has ended in any way.
    value, has_failed
        What the last work gave, or ``None``; and whether it raised, or did not answer a stop in time.
    key
        The inputs of the latest work, as they were given to `is_outdated`.
    """

    def __init__(
        self,
        panel: "Panel",
        on_updates: Callable[[dict[int, Any]], object] = lambda _: None,
        on_end: Callable[[], object] = lambda: None,
    ) -> None:
        self._panel, self.on_updates, self.on_end = panel, on_updates, on_end
        self.value: Any = None
        self.has_failed = False
        self.key: object = None
        self._link: JobLink | None = None
        self._next_update = 0.0
        self._timer = QTimer(panel.native)
        self._timer.timeout.connect(panel.guarded(self._poll))
        panel.jobs.append(self)
        panel.until_closed(self.abandon)

    @property
    def running(self) -> bool:
        """Whether work was started whose end has not been handled yet."""
        return self._link is not None

    def start(self, work: Callable[[JobLink], Any], then: Callable[[Any], object] | None = None) -> None:
        """Start the work, in place of any that is under way. ``then`` gets its value, if it gives one."""
        self.abandon()
        self._link, self._deadline, self._then, self.value = JobLink(), float("inf"), then, None
        threading.Thread(target=self._link.serve, args=(work,), name="sonobayes").start()
        self._timer.start(POLL_MS)

    def is_outdated(self, key: object) -> bool:
        """Whether work must be started for the inputs ``key``. Work for other inputs is dropped; ``None`` is idle."""
        if key == self.key:
            return False
        self.abandon()
        self.key, self.value = key, None
        return key is not None

    def stop(self) -> None:
        """Ask the work to end. The job ends within a second, even if its thread goes on."""
        if self._link:
            self._link.set()
            self._deadline = min(self._deadline, time.monotonic() + STOP_WAIT_S)

    def wait(self) -> None:
        """Hold the GUI until the work has ended."""
        wait([self._link.outcome] if self._link else [])

    def abandon(self) -> None:
        """Ask the work to end, and ignore its updates and its outcome."""
        self.stop()
        self._link = None

    def _poll(self) -> None:
        if (link := self._link) is None:
            self._timer.stop()
            return
        now, guarded = time.monotonic(), self._panel.guarded
        has_ended = link.outcome.done() or now > self._deadline
        if link.updates and (has_ended or now >= self._next_update):
            guarded(lambda: self.on_updates({at: link.updates.pop(at) for at in list(link.updates)}))()
            self._next_update = now + (time.monotonic() - now) / GUI_SHARE
        if has_ended:
            self.abandon()
            for step in (lambda: self._take(link.outcome), self.on_end, self._panel.refresh):
                guarded(step)()

    def _take(self, outcome: Future[Any]) -> None:
        self.has_failed = True
        if outcome.done():
            self.value, self.has_failed = outcome.result(), False
            if self._then:
                self._then(self.value)
