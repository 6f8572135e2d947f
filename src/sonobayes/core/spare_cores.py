"""Lets one task spread its independent parts over the cores that no other task is using."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Item = TypeVar("Item")
Result = TypeVar("Result")

_CORES = ContextVar("cores", default=1)


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Within this block, `side_by_side` may use so many threads. Elsewhere it uses the caller's alone."""
    token = _CORES.set(count)
    try:
        yield
    finally:
        _CORES.reset(token)


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``function`` of each item, in their order. How the work is cut must not depend on the number of cores."""
    items = list(items)
    if (threads := min(_CORES.get(), len(items))) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def both(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """The results of two independent tasks, as `side_by_side` would run them."""
    one, other = side_by_side(lambda task: task(), cast(list[Callable[[], Any]], [first, second]))
    return one, other
