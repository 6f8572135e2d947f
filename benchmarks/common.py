"""What every table is made with: the run's seeds, its shared restorations, clocks, and Markdown."""

import os
import pickle
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from dask.tokenize import tokenize
from filelock import FileLock

import sonobayes

REPORTING_SEED = 300  # Nothing may be tuned on this seed, or on the 99 that follow it.
Value = TypeVar("Value")


@dataclass(frozen=True)
class Bench:
    """One run of `run.py`. A table is a function that takes it, and returns Markdown."""

    cache: Path
    quick: bool = False
    seed: int = REPORTING_SEED
    figures: Path | None = None
    paper_recipe: bool = False

    def some(self, items: Iterable[Value]) -> list[Value]:
        """All of them, or the first in a quick run."""
        return list(items)[: 1 if self.quick else None]

    def seeds(self, count: int = 8) -> list[int]:
        return self.some(range(self.seed, self.seed + count))

    def once(self, function: Callable[..., Value], *arguments: Any, **options: Any) -> Value:
        """Make this call once in a run, for all tables. The function must be a module's, and be seeded."""
        name = tokenize(function.__module__, function.__qualname__, arguments, options)
        with FileLock(self.cache / f"{name}.lock"):
            if not (file := self.cache / f"{name}.pickle").exists():
                file.write_bytes(pickle.dumps(function(*arguments, **options)))
        return pickle.loads(file.read_bytes())

    def restore(self, scan: Any, psf: Any = None, **options: Any) -> sonobayes.Restoration:
        """`sonobayes.restore`, made `once`. The chains' seed is the run's, unless another is given."""
        return self.once(
            _restore_on_one_core, scan, psf, **dict(sorted(({"seed": self.seed} | options).items()))
        )

    def phantom(self, name: str, seed: int) -> tuple[sonobayes.phantoms.Phantom, sonobayes.Restoration]:
        """A named scene, and its restoration with default settings."""
        phantom = self.once(sonobayes.phantoms.make, name, seed)
        return phantom, self.restore(phantom.scan, seed=seed)

    def draw(self, name: str, plot: Callable[..., Any], *arguments: Any) -> None:
        """Save a figure of `sonobayes.plots`, if the run was asked for figures."""
        if self.figures:
            self.figures.mkdir(parents=True, exist_ok=True)
            plot(*arguments).savefig(self.figures / f"{name}-{plot.__name__}.png")


def _restore_on_one_core(*arguments: Any, **options: Any) -> sonobayes.Restoration:
    """The other cores are making other tables."""
    return replace(sonobayes.restore(*arguments, scheduler="synchronous", **options), state=None)


def alone(make_table: Callable[[Bench], str]) -> Callable[[Bench], str]:
    """Mark a table that reads the wall clock, so that nothing else runs beside it."""
    make_table.runs_alone = True
    return make_table


def timed(function: Callable, *arguments, **options) -> tuple:
    """What the call returns, and its wall time in seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def cpu_timed(function: Callable, *arguments, **options) -> tuple:
    """What the call returns, and the CPU seconds of all its threads."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def beside(ours: float, other: float | None, digits: int = 2) -> str:
    """Our figure, with the rival's or the paper's in brackets if there is one."""
    return f"{ours:.{digits}f}" + ("" if other is None else f" ({other:.{digits}f})")


def hardware() -> str:
    """One line on the machine and the versions that a figure was measured with."""
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{processor}, {cores} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SonoBayes {sonobayes.__version__}"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Floats get two decimals, and ``None`` an empty cell."""

    def line(cells: Sequence[object]) -> str:
        texts = (
            "" if c is None else f"{c:.2f}" if isinstance(c, float | np.floating) else str(c) for c in cells
        )
        return "| " + " | ".join(texts) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])
