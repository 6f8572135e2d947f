"""The results of a series, by frame."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration

Results: TypeAlias = Iterable[Restoration] | Mapping[int, Restoration]


def in_order(results: Results) -> Iterator[tuple[int, Restoration]]:
    """Each frame's index and result. A mapping that reads its results when asked is asked for one at a time."""
    if not isinstance(results, Iterable):
        results = [checked_frame(None)]
    pairs = (
        ((at, results[at]) for at in sorted(results)) if isinstance(results, Mapping) else enumerate(results)
    )
    is_empty = True
    for frame, result in pairs:
        is_empty = False
        yield frame, checked_frame(result)
    if is_empty:
        raise InputError("There is no result to measure. Give one for each frame of the loop.")


def checked_frame(result: object) -> Restoration:
    if not isinstance(result, Restoration):
        raise InputError("A loop is a list of results, or a dict of them: dict(restore_many(stack)).")
    return result
