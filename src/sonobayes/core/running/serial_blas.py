"""One BLAS thread while a task runs. More would compete with the chains, and add up in an order that varies."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_thread_pools = cache(ThreadpoolController)
_lock, _limit, _running_tasks = threading.Lock(), ExitStack(), 0


def with_serial_blas(task: Callable[[], Result]) -> Result:
    """Run a task. The limit holds for the whole process, so the first task in sets it and the last out lifts it."""
    global _running_tasks
    with _lock:
        if not _running_tasks:
            _limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _running_tasks += 1
    try:
        return task()
    finally:
        with _lock:
            _running_tasks -= 1
            if not _running_tasks:
                _limit.close()
