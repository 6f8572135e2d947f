"""What the user chooses for a run. This module imports nothing heavy."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

from sonobayes.core.errors import InputError

Model: TypeAlias = Literal["scanner", "paper"]
Kernel: TypeAlias = Literal["reflection", "hmc"]
Beta: TypeAlias = float | tuple[float, float]

MAX_CLASSES = 16
MAX_CHAINS = 256
MAX_DRAWS = 1000
MAX_BETA = 20.0  # Labels are frozen long before this, and exp(4 β) must fit in float32.


@dataclass(frozen=True)
class PreparationSteps:
    """Which steps ``model="scanner"`` may apply to a scan. Each acts only where the scan needs it.

    Attributes
    ----------
    margins
        Treat zero-padded margins as holding no data.
    offsets
        Remove each line's offset.
    dead_lines
        Fill dead lines from their neighbours.
    clipping
        Restore clipped samples.
    line_timing
        Realign lines that are mistimed, by jitter or by a jump of several samples.
    depth_gain
        Fit the gain along depth and across lines, together with the classes.
    edges
        Extend the scan, so that the blur does not wrap one edge into the other.
    clutter
        Hold the noise level above the spectrum's tails, which are clutter and not tissue.
    """

    margins: bool = True
    offsets: bool = True
    dead_lines: bool = True
    clipping: bool = True
    line_timing: bool = True
    depth_gain: bool = True
    edges: bool = True
    clutter: bool = True


@dataclass(frozen=True)
class Settings:
    """The settings of a run, under the names of `restore`'s arguments, with the seed that was used.

    ``shared`` is no argument. It names what a frame took from its series, such as ``"psf"`` and ``"gain"``.
    """

    classes: int | Literal["auto"] = "auto"
    beta: Beta | Literal["auto"] = "auto"
    model: Model = "scanner"
    kernel: Kernel = "reflection"
    chains: int = 4
    iterations: int | None = None
    burn_in: int | None = None
    seed: int | None = None
    refine_psf: bool | None = None
    prepare: PreparationSteps = PreparationSteps()
    draws: int = 0
    shared: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in (("model", get_args(Model)), ("kernel", get_args(Kernel))):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}.")
        self._settle_integer("classes", 1, MAX_CLASSES, "auto")
        self._settle_integer("chains", 1, MAX_CHAINS)
        self._settle_integer("iterations", 1, math.inf, None)
        self._settle_integer("burn_in", 0, math.inf, None)
        self._settle_integer("seed", 0, math.inf, None)
        self._settle_integer("draws", 0, MAX_DRAWS)
        self._settle_beta()
        object.__setattr__(self, "shared", tuple(self.shared))
        if self.iterations is not None and self.burn_in is not None and self.burn_in >= self.iterations:
            raise InputError(
                f"burn_in ({self.burn_in}) must be less than iterations ({self.iterations}), which include it."
            )
        if not isinstance(self.prepare, PreparationSteps):
            raise InputError("prepare must be a PreparationSteps, such as PreparationSteps(clipping=False).")

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that ask `restore` for these settings."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "shared"}

    def _settle_integer(self, name: str, lowest: int, highest: float, *others: str | None) -> None:
        value = getattr(self, name)
        if isinstance(value, str | None) and value in others:
            return
        if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
            span = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
            alternatives = "".join(f", or {other!r}" for other in others)
            raise InputError(f"{name} must be a whole number {span}{alternatives}, not {value!r}.")
        object.__setattr__(self, name, int(value))

    def _settle_beta(self) -> None:
        if isinstance(self.beta, str) and self.beta == "auto":
            return
        is_pair = isinstance(self.beta, tuple | list) and len(self.beta) == 2
        given: list[object] = (
            list(self.beta) if isinstance(self.beta, tuple | list) and is_pair else [self.beta]
        )
        values = [float(value) for value in given if isinstance(value, Real)]
        if len(values) < len(given) or not all(0 <= value <= MAX_BETA for value in values):
            raise InputError(
                f"beta must be a number from 0 to {MAX_BETA:g}, a (depth, line) pair of them, or 'auto', "
                f"not {self.beta!r}."
            )
        object.__setattr__(self, "beta", tuple(values) if is_pair else values[0])
