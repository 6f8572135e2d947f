"""The loop that advances runs: live updates, stopping, batches and clusters all come from it."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.running.run import Run
from sonobayes.core.running.scheduling import Compute, StoppedError

# The clock decides only how often the caller is told, never what is computed.
UPDATE_SECONDS = 0.2


@dataclass
class _Active:
    first_task: Task
    run: Run | None = None
    next_update: float = 0.0

    def tasks(self) -> list[Task]:
        return self.run.tasks() if self.run else [partial(_refusing, self.first_task)]


def drive(
    requests: Iterator[tuple[int, Task]],
    compute: Compute,
    *,
    width: int = 1,
    on_update: Callable[[int, Restoration], object] | None = None,
    stop: threading.Event | None = None,
) -> Iterator[tuple[int, Restoration | InputError]]:
    """Advance up to ``width`` runs in one graph, and yield each with its index as it ends or is refused."""

    def summary(run: Run, status: Status) -> Restoration:
        return compute.here(partial(run.restoration, status))

    active: dict[int, _Active] = {}
    while True:
        active.update((index, _Active(task)) for index, task in islice(requests, width - len(active)))
        if not active:
            return
        batches = [entry.tasks() for entry in active.values()]
        try:
            results = iter(compute([task for batch in batches for task in batch], stop))
        except StoppedError:
            break
        for (index, entry), batch in zip(list(active.items()), batches, strict=True):
            own = list(islice(results, len(batch)))
            if isinstance(own[0], InputError):
                del active[index]
                yield index, own[0]
                continue
            run = entry.run = compute.here(partial(entry.run.after, own)) if entry.run else own[0]
            if run.is_done:
                del active[index]
                yield index, summary(run, "finished")
            elif on_update is not None and time.monotonic() >= entry.next_update:
                on_update(index, summary(run, "running"))
                entry.next_update = time.monotonic() + UPDATE_SECONDS
        if stop is not None and stop.is_set():
            break
    for index, entry in active.items():
        # A run that has not begun has nothing to show, so it takes its first step here.
        last = entry.run or compute.here(partial(_refusing, entry.first_task))
        yield index, last if isinstance(last, InputError) else summary(last, "stopped")


def _refusing(task: Callable[[], Run]) -> Run | InputError:
    """The task's result or its refusal, so that one bad scan does not fail the graph."""
    try:
        return task()
    except InputError as error:
        return error
