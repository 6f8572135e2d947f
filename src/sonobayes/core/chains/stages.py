"""A model goes through stages. Each is an immutable value that holds all that the later work needs."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

Task: TypeAlias = Callable[[], Any]


class Stage(Protocol):
    """Where a model's work stands."""

    @property
    def job(self) -> Any:
        """The scan, its settings and its survey."""

    def tasks(self) -> list[Task]:
        """What can be done next, in any order and anywhere. It is empty once the run is done."""

    def after(self, results: list[Any]) -> "Stage":
        """Where the work stands once those tasks have given their results."""

    def restoration(self, status: Any) -> Any:
        """The estimates so far."""

    def resumed(self, iterations: int | None) -> "Stage":
        """The stage, set to go on: to ``iterations`` if given, and further than it was meant to if it is done."""
