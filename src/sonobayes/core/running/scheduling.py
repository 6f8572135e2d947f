"""Where tasks run: on the threads of this process, or on workers that they are sent to."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

import dask
import dask.base
import dask.system
import dask.threaded

from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.running.serial_blas import with_serial_blas
from sonobayes.core.running.worker import POLL_SECONDS, worker_pool
from sonobayes.core.spare_cores import core_pool

IsStopped: TypeAlias = Callable[[], bool]

CONNECT_SECONDS = 10  # The wait for a cluster to answer.
ATTEMPTS = 3  # A task whose worker dies this many times is taken to be the cause, and is given up.
WORKERS_DIE = "The run's worker processes keep ending. If memory ran out, crop the scan or use fewer chains."
CLUSTER_LOST = (
    "The connection to the cluster was lost, or it cancelled the work. Finished frames are not affected."
)


class StoppedError(Exception):
    """Tasks were given up, because the run was stopped before all of them were done."""


@dataclass(frozen=True)
class Local:
    """Runs tasks on our own pool of ``cores``, or else through one of Dask's ``get`` functions.

    ``threads`` is the number of tasks that run at once.
    """

    get: Callable[..., Any] = dask.get
    threads: int = 1
    cores: Executor | None = None

    def __call__(self, tasks: Sequence[Task], is_stopped: IsStopped = bool) -> list[Any]:
        def before_task(*_: object) -> None:
            if is_stopped():
                raise StoppedError

        def unless_stopped(task: Task) -> Any:
            before_task()
            return with_serial_blas(task)

        # All tasks queue at once, ahead of the parts that they offer. So a core helps another only at the end, and
        # neither waits for the other while a whole task is left.
        if self.cores:
            return list(self.cores.map(unless_stopped, tasks))
        # A plain graph, since `dask.compute` takes as long to optimise it as a short task takes to run.
        graph = {f"sonobayes-{index}": (partial(with_serial_blas, task),) for index, task in enumerate(tasks)}
        try:
            return list(
                self.get(graph, list(graph), chunksize=1, callbacks=[(None, None, before_task, None, None)])
            )
        except BrokenExecutor as error:
            raise InputError("A process of the given pool ended. Start a new pool.") from error

    def here(self, task: Task) -> Any:
        """Run one task in this process."""
        return self.cores.submit(with_serial_blas, task).result() if self.cores else with_serial_blas(task)


class Remote:
    """Sends tasks to other processes. The data travel in each task, so one whose worker dies is just sent again."""

    def __call__(self, tasks: Sequence[Task], is_stopped: IsStopped = bool) -> list[Any]:
        results: dict[int, Any] = {}
        with PendingTasks(self.submit, self.cancel) as sent:
            for index, task in enumerate(tasks):
                sent.add(index, task)
            while sent:
                if is_stopped():
                    raise StoppedError
                for index, result in sent.next_done():
                    if isinstance(result, InputError):
                        raise result
                    results[index] = result
        return [results[index] for index in range(len(tasks))]

    def here(self, task: Task) -> Any:
        """Run one task in this process."""
        return with_serial_blas(task)

    @property
    def threads(self) -> int:
        """How many tasks keep the workers busy."""
        return _allowed_cores()

    def submit(self, task: Task) -> Any:
        """Send a task off, and return its future."""
        return worker_pool(self.threads).submit(with_serial_blas, task)

    def cancel(self, futures: list[Any]) -> None:
        """Give up tasks that may have begun."""
        worker_pool(self.threads).shutdown(kill_workers=True)


@dataclass(frozen=True)
class Cluster(Remote):
    """Sends tasks to the workers of a ``distributed.Client``."""

    client: Any

    @property
    def threads(self) -> int:
        with self._connected():
            return max(int(sum(self.client.nthreads().values())), 1)

    def submit(self, task: Task) -> Any:
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(partial(with_serial_blas, task), pure=False)

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A client that has lost its cluster fails in many ways.
            if isinstance(error, OSError) or self.client.status != "running":
                raise InputError(CLUSTER_LOST) from error
            raise


Compute: TypeAlias = Local | Remote


class PendingTasks:
    """Numbered tasks that were submitted. At the end of a ``with`` block, those that are left are cancelled."""

    def __init__(self, submit: Callable[[Task], Any], cancel: Callable[[list[Any]], object] = list) -> None:
        self._submit, self._cancel = submit, cancel
        self._tasks: dict[Any, tuple[int, Task, int]] = {}
        self._done = SimpleQueue[Any]()

    def __len__(self) -> int:
        return len(self._tasks)

    def __enter__(self) -> "PendingTasks":
        return self

    def __exit__(self, *_: object) -> None:
        if self._tasks:
            self._cancel(list(self._tasks))

    def add(self, index: int, task: Task, attempt: int = 1) -> None:
        """Submit a task."""
        future = self._submit(task)
        self._tasks[future] = index, task, attempt
        future.add_done_callback(self._done.put)

    def next_done(self) -> list[tuple[int, Any]]:
        """The next task's number with its result or `InputError`, or nothing if none ends within a short wait."""
        try:
            future = self._done.get(timeout=POLL_SECONDS)
        except Empty:
            return []
        index, task, attempt = self._tasks.pop(future)
        try:
            return [(index, future.result())]
        except InputError as error:
            return [(index, error)]
        except CancelledError as error:
            raise InputError(CLUSTER_LOST) from error
        except BrokenExecutor:
            if attempt < ATTEMPTS:
                self.add(index, task, attempt + 1)
                return []
        except Exception as error:
            from distributed import KilledWorker  # A cluster makes its own attempts, and then raises this.

            if not isinstance(error, KilledWorker):
                raise
        return [(index, InputError(WORKERS_DIE))]


def is_cancelled_by_client() -> bool:
    """Within a task, whether a cluster has given it up. Dask cannot interrupt it, so it has to ask."""
    from distributed import get_worker

    try:
        worker = get_worker()
    except ValueError:  # This is no cluster's worker.
        return False
    return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")


@contextmanager
def computing(scheduler: Any) -> Iterator[Compute]:
    """What runs tasks on the user's ``scheduler``. Dask's global settings are left alone."""
    named = dask.config.get("scheduler", None) if scheduler is None else scheduler
    if isinstance(named, str) and named.lower() in ("processes", "multiprocessing"):
        yield Remote()  # Dask would start a new pool for every call.
        return
    with ExitStack() as stack:
        address = scheduler if isinstance(scheduler, str) else getattr(scheduler, "scheduler_address", "")
        if ":" in address:
            scheduler = stack.enter_context(_connect(address))
        get = _get_function(scheduler)
        if hasattr(client := getattr(get, "__self__", None), "nthreads"):
            yield Cluster(client)
        elif get is dask.get or (get is dask.threaded.get and _allowed_cores() == 1):
            yield Local()
        elif get is dask.threaded.get:
            cores = stack.enter_context(core_pool(_allowed_cores()))
            yield Local(threads=_allowed_cores(), cores=cores)
        else:
            yield Local(get, _allowed_cores())


def _allowed_cores() -> int:
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def _get_function(scheduler: Any) -> Any:
    if getattr(scheduler, "status", None) in ("closing", "closed"):
        raise InputError("The Dask client is closed. Connect a new one, or leave the scheduler out.")
    try:
        return dask.base.get_scheduler(scheduler=scheduler) or dask.threaded.get
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The scheduler {scheduler!r} cannot be used. Give 'threads', 'processes', 'synchronous', "
            "a distributed.Client, or a cluster's address such as 'tcp://host:8786'."
        ) from error


def _connect(address: str) -> Any:
    from distributed import Client  # Slow to import, and most runs are local.

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask cluster answers at {address}. Check the address, or leave it out."
        ) from error
