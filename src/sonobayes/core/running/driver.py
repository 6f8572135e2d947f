"""The loop that advances runs: live updates, stopping, batches and clusters all come from it.

A run goes in legs. A leg takes it as far as it gets in some seconds, and returns the estimates with the run as
their ``state``. The clock decides only where legs end, never what is computed.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.running.free_memory import reuse_freed_memory
from sonobayes.core.running.run import Run
from sonobayes.core.running.scheduling import (
    Compute,
    IsStopped,
    Local,
    PendingTasks,
    Remote,
    StoppedError,
    is_cancelled_by_client,
)
from sonobayes.core.spare_cores import done_now

UPDATE_SECONDS = 0.2  # The length of a leg in this process, and so the time between live updates.
# The same on a worker. Each update sends the run's state, which is several times as large as its result.
WORKER_UPDATE_SECONDS = 60.0


def drive(
    starts: Iterator[tuple[int, Task]],
    compute: Compute,
    on_update: Callable[[int, Restoration], object] | None,
    stop: threading.Event | None,
    has_room: Callable[[int], bool] = lambda _: False,
) -> Iterator[tuple[int, Restoration | InputError]]:
    """Advance the runs that these tasks begin, and yield each with its index as it ends or is refused.

    ``has_room(count)`` tells whether another run may start while ``count`` are under way. Workers get the runs of
    a batch whole, and a lone run task by task.
    """
    is_abandoned = threading.Event()  # Set if the caller is interrupted, or wants no more results.

    def is_stopped() -> bool:
        return is_abandoned.is_set() or (stop is not None and stop.is_set())

    first = list(islice(starts, 1))
    first += islice(starts, int(has_room(1)))
    is_batch, starts = len(first) > 1, chain(iter(first), starts)
    del first
    with ExitStack() as stack:
        if sends_whole_runs := is_batch and isinstance(compute, Remote):
            legs = stack.enter_context(PendingTasks(compute.submit, compute.cancel))
            first_leg = later_leg = partial(_leg_on_worker, WORKER_UPDATE_SECONDS if on_update else math.inf)
        else:
            # These threads only wait for the tasks of one run each, so that no run waits for another.
            waiters = stack.enter_context(ThreadPoolExecutor(compute.threads + 1))
            legs = PendingTasks(waiters.submit if is_batch else done_now)
            first_leg = partial(_leg, compute, is_stopped, 0 if on_update else math.inf)
            later_leg = partial(_leg, compute, is_stopped, UPDATE_SECONDS)
        stack.callback(is_abandoned.set)
        latest: dict[int, Run] = {}
        while not (sends_whole_runs and is_stopped()):
            while (not legs or has_room(len(legs))) and (start := next(starts, None)):
                legs.add(start[0], partial(first_leg, start[1]))
            if not legs:
                return
            for index, outcome in legs.next_done():
                latest.pop(index, None)
                if on_update and isinstance(outcome, Restoration) and outcome.status == "running":
                    on_update(index, outcome)
                    latest[index] = outcome.state
                    legs.add(index, partial(later_leg, outcome.state))
                else:
                    yield index, outcome
    for index, run in latest.items():  # Workers are not waited for, since there may be none.
        yield index, compute.here(partial(run.restoration, "stopped"))


def _leg(compute: Compute, is_stopped: IsStopped, seconds: float, start: Task | Run) -> Restoration:
    """Advance a run, or the one that a task begins, for about this many seconds."""
    reuse_freed_memory()
    run: Run = start if isinstance(start, Run) else compute.here(start)
    end = time.monotonic() + seconds
    status: Status = "finished"
    try:
        while tasks := run.tasks():
            if run is not start and time.monotonic() >= end:
                status = "running"
                break
            run = compute.here(partial(run.after, compute(tasks, is_stopped)))
    except StoppedError:
        status = "stopped"
    result: Restoration = compute.here(partial(run.restoration, status))
    return result


def _leg_on_worker(seconds: float, start: Task | Run) -> Restoration:
    result = _leg(Local(), is_cancelled_by_client, seconds, start)
    return result if result.status == "running" else replace(result, state=None)
