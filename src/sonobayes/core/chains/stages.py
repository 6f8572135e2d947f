"""A model is a list of stages. Each reads the work so far, hands out tasks, and adds their results to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

from sonobayes.core.arrays import Array
from sonobayes.core.scan import Scan
from sonobayes.core.settings import Settings

Task: TypeAlias = Callable[[], Any]
Work = TypeVar("Work")


@dataclass(frozen=True)
class Stage(Generic[Work]):
    """One part of a model's work, which is an immutable value.

    Attributes
    ----------
    is_due
        Whether it has something to do. The first stage of the list that is due goes next.
    tasks
        What it can do next, in any order and anywhere.
    after
        The work once those tasks have given their results.
    """

    is_due: Callable[[Work], bool]
    tasks: Callable[[Work], list[Task]]
    after: Callable[[Work, list[Any]], Work]


def once(is_due: Callable[[Work], bool], step: Callable[[Work], Work]) -> Stage[Work]:
    """A stage of one task, which returns the next work."""
    return Stage(is_due, lambda work: [partial(step, work)], lambda _, results: results[0])


def sampling(name: str) -> Stage[Any]:
    """The stage that advances the chains in the work's field ``name``, until they may stop."""
    return Stage(
        lambda work: not getattr(work, name).is_done,
        lambda work: getattr(work, name).tasks(),
        lambda work, chains: replace(work, **{name: getattr(work, name).after(chains)}),
    )


@dataclass(frozen=True)
class Model(Generic[Work]):
    """How a scan is restored.

    Attributes
    ----------
    begin
        The first work, from the scan, the PSF, the settings, the labels to hold and to start from, and the lead of
        an earlier frame. Every work has the ``scan``, ``psf``, ``settings``, ``held`` labels and number of ``classes``.
    restoration
        The estimates so far.
    resumed
        The work, set to go on: to so many sweeps if they are given, and further than it was meant to if it is done.
    """

    begin: Callable[[Scan, Any, Settings, Array | None, Array | None, Any], Work]
    stages: tuple[Stage[Work], ...]
    restoration: Callable[[Work, Any], Any]
    resumed: Callable[[Work, int | None], Work]
