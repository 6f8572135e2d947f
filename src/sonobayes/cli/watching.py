"""What goes on beside a run: the progress bar, Ctrl-C and checkpoints."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sonobayes.cli.terminal import tell
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.compilation import is_compiled
from sonobayes.io.checkpoint import save_checkpoint

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)  # A cluster's queue sends the second when time is up.
RUN_TIME_PER_WRITE_TIME = 10  # On a slow disk, checkpoints are spaced so that they cost a tenth at most.


@dataclass
class Watch:
    """Follows the frames of a run. ``stop`` is set by the first Ctrl-C."""

    progress: Progress
    overall: TaskID
    checkpoint_seconds: float
    stop: threading.Event = field(default_factory=threading.Event)
    bars: dict[str, TaskID] = field(default_factory=dict)
    checkpoints_due: dict[str, float] = field(default_factory=dict)

    def begin(self, title: str) -> None:
        if title not in self.bars:
            self.bars[title] = self.progress.add_task(Path(title).name, total=1, detail="starting")
            self.checkpoints_due[title] = time.monotonic() + self.checkpoint_seconds

    def update(self, title: str, result: Restoration, checkpoint: Path | None = None) -> None:
        self.begin(title)
        self.progress.update(self.bars[title], completed=result.progress, detail=f"sweep {result.sweeps}")
        start = time.monotonic()
        if checkpoint and result.status == "running" and start >= self.checkpoints_due[title]:
            try_checkpoint(result, checkpoint)
            end = time.monotonic()
            self.checkpoints_due[title] = end + max(
                self.checkpoint_seconds, RUN_TIME_PER_WRITE_TIME * (end - start)
            )

    def end(self, title: str) -> None:
        if title in self.bars:
            self.progress.remove_task(self.bars.pop(title))
            del self.checkpoints_due[title]
        self.progress.advance(self.overall)


def try_checkpoint(result: Restoration, path: Path) -> None:
    """The run is worth more than a checkpoint, so it goes on if none can be written."""
    try:
        save_checkpoint(result, path)
    except InputError as error:
        tell(f"Warning: no checkpoint. {error}")


@contextmanager
def watching(frame_count: int, checkpoint_seconds: float) -> Iterator[Watch]:
    if not is_compiled():
        tell("Compiling the sampler for this machine. That takes some seconds, and happens only once.")
    progress = Progress(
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
    overall = progress.add_task(
        f"{frame_count} frames", total=frame_count, detail="", visible=frame_count > 1
    )
    watch = Watch(progress, overall, checkpoint_seconds)
    with _stopped_by_signals(watch.stop), progress if sys.stderr.isatty() else nullcontext():
        yield watch


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    def handle(_number: int, _frame: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()
        # The signal may have come in the middle of a print, so another thread has to say this.
        message = "Stopping, and saving the estimate so far. Press Ctrl-C again to quit without it."
        threading.Thread(target=tell, args=(message,)).start()

    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handle) for number in STOP_SIGNALS if is_main}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
