"""Running batches of independent tasks on Dask."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import dask
import dask.base
import dask.system
import dask.threaded

from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.running.serial_blas import with_serial_blas
from sonobayes.core.running.worker import worker_pool
from sonobayes.core.spare_cores import using_cores

Result = TypeVar("Result")

CONNECT_SECONDS = 10
# How often a wait for a cluster looks whether it was asked to stop.
POLL_SECONDS = 0.1
# Where the tasks do not divide among the cores. The system then shares those out evenly, and none waits.
THREADS_PER_CORE = 2
# A batch that loses its workers this often is itself the cause.
ATTEMPTS = 3
WORKERS_DIE = "The run's worker processes keep ending. If memory ran out, crop the scan or use fewer chains."
PROCESSES = "processes"


class StoppedError(Exception):
    """A batch was given up, because ``stop`` was set before all of its tasks had run."""


@dataclass(frozen=True)
class Compute:
    """Runs tasks on what Dask's ``scheduler=`` takes, and returns their results."""

    scheduler: Any

    def __call__(self, tasks: Sequence[Task], stop: threading.Event | None = None) -> list[Any]:
        # The data travel inside each task, so a worker that dies takes nothing that cannot be sent again.
        cores = max(self._own_threads // max(len(tasks), 1), 1)
        sealed = [_Sealed(task, cores) for task in tasks]
        if (client := self._client) is not None:
            return _on_cluster(
                client, [dask.delayed(task, pure=False, traverse=False)() for task in sealed], stop
            )
        # A plain graph, since `dask.compute` takes as long to optimise it as a short task takes to run.
        graph = {f"sonobayes-{index}": (task,) for index, task in enumerate(sealed)}
        before_each_task = (None, None, lambda *_: _raise_if_set(stop), None, None)
        options = {"chunksize": 1, "callbacks": [before_each_task]}
        if self._is_threaded:
            crowding = THREADS_PER_CORE if len(tasks) % self.threads else 1
            options["num_workers"] = dask.config.get("num_workers", None) or crowding * self.threads
        for _ in range(ATTEMPTS):
            scheduler = self.scheduler
            if scheduler == PROCESSES:  # Dask would start a new pool for every batch.
                scheduler = worker_pool(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
            get = dask.base.get_scheduler(scheduler=scheduler) or dask.threaded.get
            try:
                return list(with_serial_blas(partial(get, graph, list(graph), **options)))
            except BrokenProcessPool as error:
                if self.scheduler != PROCESSES:
                    raise InputError("A process of the given pool ended. Start a new pool.") from error
        raise InputError(WORKERS_DIE)

    def here(self, task: Callable[[], Result]) -> Result:
        """Run one task in the caller's thread, between two batches."""
        result: Result = _Sealed(task, self._own_threads)()
        return result

    @property
    def threads(self) -> int:
        """How many tasks keep the cores busy."""
        client = self._client
        return max(int(dask.system.CPU_COUNT if client is None else sum(client.nthreads().values())), 1)

    @property
    def _is_threaded(self) -> bool:
        return dask.base.get_scheduler(scheduler=self.scheduler) in (None, dask.threaded.get)

    @property
    def _own_threads(self) -> int:
        """How many cores of this process the user has allowed."""
        return int(dask.config.get("num_workers", None) or self.threads) if self._is_threaded else 1

    @property
    def _client(self) -> Any:
        owner = getattr(dask.base.get_scheduler(scheduler=self.scheduler), "__self__", None)
        return owner if hasattr(owner, "nthreads") else None


@contextmanager
def computing(scheduler: Any) -> Iterator[Compute]:
    """A `Compute` for what the user gave as ``scheduler``. Dask's global settings are left alone."""
    with ExitStack() as stack:
        named = dask.config.get("scheduler", None) if scheduler is None else scheduler
        if isinstance(named, str) and named.lower() in (PROCESSES, "multiprocessing"):
            scheduler = PROCESSES
        elif ":" in (address := _address(scheduler)):
            scheduler = stack.enter_context(_connect(address))
        if getattr(scheduler, "status", None) in ("closing", "closed"):
            raise InputError("The Dask client is closed. Connect a new one, or leave the scheduler out.")
        try:
            dask.base.get_scheduler(scheduler=scheduler)
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"The scheduler {scheduler!r} cannot be used. Give 'threads', 'processes', 'synchronous', "
                "a distributed.Client, or a cluster's address such as 'tcp://host:8786'."
            ) from error
        yield Compute(scheduler)


class _Sealed:
    """A task whose arguments Dask does not look into, and the cores that it may use."""

    __name__ = "sonobayes"

    def __init__(self, task: Task, cores: int) -> None:
        self.task, self.cores = task, cores

    def __call__(self) -> Any:
        with using_cores(self.cores):
            return with_serial_blas(self.task)


def _on_cluster(client: Any, graph: list[Any], stop: threading.Event | None) -> list[Any]:
    """Wait in short spells, since a cluster that is busy or has no workers may never answer."""
    from distributed import KilledWorker

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.compute(graph)
    try:
        results: list[Any] = []
        while len(results) < len(futures):
            _raise_if_set(stop)
            future = futures[len(results)]
            with suppress(TimeoutError):
                future.exception(timeout=POLL_SECONDS)
            if future.done():
                results.append(future.result())
        return results
    except KilledWorker as error:
        raise InputError(WORKERS_DIE) from error
    finally:
        for future in futures:
            future.release()


def _raise_if_set(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise StoppedError


def _address(scheduler: Any) -> str:
    """The text that was given, or the address of a cluster such as a ``LocalCluster``."""
    return scheduler if isinstance(scheduler, str) else str(getattr(scheduler, "scheduler_address", ""))


def _connect(address: str) -> Any:
    from distributed import Client  # Slow to import, and most runs are local.

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask cluster answers at {address}. Check the address, or leave it out."
        ) from error
