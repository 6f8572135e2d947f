"""The terminal during a run: the progress bar, Ctrl-C, and a line for each finished frame."""

import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sonobayes.cli.describing import summary, tell_notes
from sonobayes.cli.terminal import DONE, INTERRUPTED, UNUSABLE, counted, show, tell
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.compilation import is_compiled
from sonobayes.workflows.batch import carry_out, is_stopped
from sonobayes.workflows.frames import SKIPPED, WAITING
from sonobayes.workflows.options import Given
from sonobayes.workflows.planning import BatchPlan

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)  # A cluster's queue sends SIGTERM when time is up.


def run_batch(inputs: list[Path], output: str, given: Given) -> int:
    """Restore every frame that was asked for, and return the exit status."""
    plan = BatchPlan(inputs, output, given, printer := Printer())
    with printer.watching(sum(job.status == WAITING for job in plan.jobs)) as stop:
        carry_out(plan, stop)
    counts = Counter(job.status for job in plan.jobs) | Counter(failed=len(plan.failed))
    if not plan.frames.is_single_frame:
        rest = (
            f", {counts[what]} {what}" for what in (SKIPPED, "stopped", WAITING, "failed") if counts[what]
        )
        show(f"{counted(counts['finished'], 'frame')} restored{''.join(rest)}.")
    elif counts[SKIPPED]:
        show(f"{output} is finished already.")
    for title in plan.failed:
        show(f"Failed: {title}")
    if is_stopped(plan):
        tell(
            f"To go on, repeat the command{' with --resume' * (plan.frames.is_single_frame or plan.overwrite)}."
        )
        return INTERRUPTED
    return UNUSABLE if plan.failed else DONE


class Printer:
    """A batch's `Listener` in the terminal."""

    remark, opened = staticmethod(tell), staticmethod(tell_notes)

    def __init__(self) -> None:
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[detail]}"),
            TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
            disable=not sys.stderr.isatty(),
        )
        self._overall: TaskID | None = None
        self._bars: dict[str, TaskID] = {}

    @contextmanager
    def watching(self, frame_count: int) -> Iterator[threading.Event]:
        """Show the progress bars, and yield the event that the first Ctrl-C sets."""
        if frame_count and not is_compiled():
            tell("Compiling the sampler for this machine. That takes some seconds, and happens only once.")
        self._overall = self._progress.add_task(counted(frame_count, "frame"), total=frame_count, detail="")
        stop = threading.Event()

        def handle(_number: int, _frame: object) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            stop.set()
            # The signal may have come in the middle of a print, so another thread has to say this.
            message = "Stopping, and saving the estimate so far. Press Ctrl-C again to quit without it."
            threading.Thread(target=tell, args=(message,)).start()

        with ExitStack() as undoing:
            for number in STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ():
                undoing.callback(signal.signal, number, signal.signal(number, handle))
            if sys.stderr.isatty():
                undoing.enter_context(self._progress)
            yield stop

    def updated(self, title: str, so_far: Restoration) -> None:
        if title not in self._bars:
            self._bars[title] = self._progress.add_task(Path(title).name, total=1, detail="")
        self._progress.update(self._bars[title], completed=so_far.progress, detail=f"sweep {so_far.sweeps}")

    def saved(self, title: str, result: Restoration, files: list[Path]) -> None:
        for warning in result.warnings:
            tell(f"Warning: {title}: {warning}")
        show(f"{title}: {summary(result)}. Wrote {', '.join(map(str, files))}")
        self._end(title)

    def failed(self, title: str, error: InputError) -> None:
        tell(f"Error: {error}" if title in str(error) else f"Error: {title}: {error}")
        self._end(title)

    def _end(self, title: str) -> None:
        if title in self._bars:
            self._progress.remove_task(self._bars.pop(title))
        if self._overall is not None:  # A file may fail before the run.
            self._progress.advance(self._overall)
