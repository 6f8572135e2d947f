"""A cache of one call, for what the viewer derives from the same result again after each click."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Made = TypeVar("Made")


def remembering_latest(make: Callable[..., Made]) -> Callable[..., Made]:
    """Wrap ``make`` so that it caches the value of its last call, for as long as that call's arguments live.

    Arguments are compared by identity, so they must be ones that never change.
    """
    slot: dict[str, tuple[list[weakref.ref[Any]], Made]] = {}

    def remembered(*arguments: Any) -> Made:
        known = slot.get("last")
        if known is None or any(key() is not each for key, each in zip(known[0], arguments, strict=True)):
            keys = [weakref.ref(each, lambda _: slot.clear()) for each in arguments]
            slot["last"] = known = keys, make(*arguments)
        return known[1]

    return remembered
