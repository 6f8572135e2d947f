"""Lets one task offer its independent parts to the cores that no other task is using."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar, cast

Item = TypeVar("Item")
Result = TypeVar("Result")

_THIS_THREAD = threading.local()


def core_pool(count: int) -> ThreadPoolExecutor:
    """A thread for each core. In a task of this pool, `side_by_side` uses those that are idle."""

    def join_pool() -> None:
        _THIS_THREAD.pool = pool

    pool = ThreadPoolExecutor(count, "sonobayes", join_pool)
    return pool


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map ``function`` over the items on any idle cores. Cut the work alike whatever the number of cores."""
    tasks = [partial(function, item) for item in items]
    if (pool := getattr(_THIS_THREAD, "pool", None)) is None:
        return [task() for task in tasks]
    offers = [pool.submit(task) for task in tasks[1:]]
    # This thread takes back each task that no other has begun, so it never waits for an idle core.
    taken = [done_now(task) for task in tasks[:1]]
    taken += [
        done_now(task) if offer.cancel() else offer for task, offer in zip(tasks[1:], offers, strict=True)
    ]
    return [future.result() for future in taken]


def both(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """The results of two independent tasks, as `side_by_side` would run them.

    This thread runs ``first``. Pass the task that calls `side_by_side` there, as a waiting thread does no other work.
    """
    one, other = side_by_side(lambda task: task(), cast(list[Callable[[], Any]], [first, second]))
    return one, other


def done_now(task: Callable[[], Result]) -> Future[Result]:
    """Run a task in this thread, and give its result or its error as a pool would."""
    future = Future[Result]()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future
