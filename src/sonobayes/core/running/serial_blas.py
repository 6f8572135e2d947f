"""One BLAS thread while a task runs: more would spin against the chains, and sum in an order of their own."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


class _SharedLimit:
    """The limit holds for the whole process, so the first thread in sets it and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.close()


_LIMIT = _SharedLimit()


def with_serial_blas(task: Callable[[], Result]) -> Result:
    """Run a task with one BLAS thread."""
    with _LIMIT:
        return task()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
