"""Work in a background thread that the GUI polls, so that a widget may vanish at any moment."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from qtpy.QtCore import QObject, QTimer

POLL_MS = 50
GUI_SHARE = 0.5  # Of the time, at most, goes to showing updates. The rest is for the user.
PATIENCE_S = 0.5  # How long `stop` waits for work that cannot be interrupted, such as compiling.


class Channel:
    """What the work and the GUI share. It holds no Qt object, as those must die in the GUI's thread."""

    def __init__(self) -> None:
        self.stop = _StopFlag()
        self.value: Any = None
        self.error: Exception | None = None
        self._lock = threading.Lock()
        self._updates: dict[int, Any] = {}
        self.shown = threading.Event()

    def post(self, key: int, update: Any) -> None:
        """Hand an update to the GUI. It replaces one of the same key that was not yet shown."""
        with self._lock:
            self._updates[key] = update

    def show(self, key: int, update: Any) -> None:
        """`post`, and wait until it is shown. Beside busy threads, the GUI waits for the GIL at each call of Qt."""
        self.shown.clear()
        self.post(key, update)
        while not (self.shown.wait(POLL_MS / 1000) or self.stop.is_set()):
            pass

    def take(self) -> dict[int, Any]:
        """The updates since the last call."""
        with self._lock:
            updates, self._updates = self._updates, {}
        return updates

    def serve(self, work: Callable[["Channel"], Any]) -> None:
        """Do the work, and keep what it returns or raises."""
        try:
            self.value = work(self)
        except Exception as error:
            self.error = error


class _StopFlag(threading.Event):
    """Also counts as set once the program ends, which a run must not outlive."""

    def is_set(self) -> bool:
        return super().is_set() or not threading.main_thread().is_alive()


class BackgroundJob:
    """Runs one piece of work at a time. The callbacks are called in the GUI's thread. `Panel.job` makes one.

    ``on_updates`` may be a generator, and then the user has a turn at each ``yield``.

    Attributes
    ----------
    value
        What the last work gave; ``None`` until then, and if it failed or did not answer a stop in time.
    """

    def __init__(
        self,
        parent: QObject,
        on_end: Callable[[], None],
        on_error: Callable[[Exception], None],
        on_updates: Callable[[dict[int, Any]], Iterator[None] | None] | None,
    ) -> None:
        self.value: Any = None
        self._on_end, self._on_error, self._on_updates = on_end, on_error, on_updates
        self._active: tuple[threading.Thread, Channel] | None = None
        self._then: Callable[[Any], object] | None = None
        self._key: object = None
        self._deadline = float("inf")
        self._next_update = 0.0
        self._steps: Iterator[None] | None = None
        self._timer = QTimer(parent)
        self._timer.timeout.connect(self._poll)

    @property
    def running(self) -> bool:
        """Whether its end is still to come."""
        return self._active is not None

    def start(self, work: Callable[[Channel], Any], then: Callable[[Any], object] | None = None) -> None:
        """Start the work, in place of any that is under way. ``then`` gets its ``value``."""
        self.abandon()
        channel = Channel()
        thread = threading.Thread(target=channel.serve, args=(work,), name="sonobayes")
        self._active, self._deadline, self._then, self.value = (thread, channel), float("inf"), then, None
        thread.start()
        self._timer.start(POLL_MS)

    def keep(self, key: object, plan: Callable[[], Callable[[Channel], Any]]) -> None:
        """Whenever ``key`` changes, start the work that ``plan`` gives. A key of ``None`` has no ``value``."""
        if key != self._key:
            self.abandon()
            self._key, self.value = key, None
            if key is not None:
                self.start(plan())

    def stop(self) -> None:
        """Ask the work to end. Its end follows within a second, whether it does or not."""
        if self._active:
            self._active[1].stop.set()
            self._deadline = min(self._deadline, time.monotonic() + PATIENCE_S)

    def wait(self) -> None:
        """Hold the GUI until the work has ended."""
        if self._active:
            self._active[0].join()

    def abandon(self) -> None:
        """Ask the work to end, and hear no more of it."""
        self.stop()
        self._active = self._steps = None

    def _poll(self) -> None:
        if self._active is None:
            self._timer.stop()
            return
        thread, channel = self._active
        now = time.monotonic()
        has_ended = not thread.is_alive() or now > self._deadline
        try:
            if has_ended or self._steps or now >= self._next_update:
                self._show_updates(channel, all_at_once=has_ended)
                self._next_update = now + (time.monotonic() - now) / GUI_SHARE
        except Exception as error:
            channel.error, has_ended = error, True
        if has_ended:
            self.abandon()
            self.value, failure = channel.value, channel.error
            try:
                if self._then:
                    self._then(self.value)
            except Exception as error:
                failure = failure or error
            if failure:
                self._on_error(failure)
            self._on_end()

    def _show_updates(self, channel: Channel, *, all_at_once: bool) -> None:
        while self._on_updates and (self._steps or (updates := channel.take())):
            self._steps = self._steps or iter(self._on_updates(updates) or ())
            for _ in self._steps:
                if not all_at_once:
                    return
            self._steps = None
            channel.shown.set()
            if not all_at_once:
                return
