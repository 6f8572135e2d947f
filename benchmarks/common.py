"""What every table is made with: the run's seeds, its shared restorations, clocks, and Markdown."""

import argparse
import importlib
import os
import pickle
import platform
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import psutil
from dask.tokenize import tokenize
from filelock import FileLock
from tools.data import FOLDER as DATA
from tools.data import ROOT, SCANS  # noqa: F401

import sonobayes
from sonobayes.core.simulation import CASES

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


# The rest serves only the scripts that are not yet tables of `run.py`.
PATIENTS_FILE = "patients/breast.npz"
TOOLS_SOURCE = "written for this project to simulate phantoms and to score them, and not published"
# By how a file's path in the data folder starts.
SOURCES = {
    ("scans/Bladder", "scans/Thyroid"): "github.com/mccorbineau/PP-ULA",
    "scans/MouseLiver": "github.com/KitwareMedical/ITKUltrasound",
    "scans/BkCurvilinear": "github.com/PlusToolkit/PlusLibData",
    "scans/elbow": "converted from github.com/ricky-hu/Acoustic-Shadowing",
    "scans/neck": "converted from github.com/ItsMoss/Ultrasound-B-Mode-Imaging",
    "scans/carotid_long": "github.com/Yuxin-Zhang-Jasmine/DRUS-v1",
    "scans/carotid_cross": "github.com/Yuxin-Zhang-Jasmine/IUS2024_Diffusion",
    "scans/tank": "converted from github.com/kelu124/us_rf_processing",
    "scans/wire_phantom": "beamformed from github.com/sbsean/PRBF",
    "scans/plane_wave": "beamformed from github.com/rehmanali1994/Plane_Wave_Ultrasound_Stolt_F-K_Migration.github.io",
    "field2/": "beamformed from github.com/itamarsalazar/LIM-ResourceHub",
    "patients/": "cut from BrEaST, doi 10.1038/s41597-024-02984-z",
    "phantoms/": "simulated for this project with PyMUST, and not published",
}


def require(*, tools: Iterable[str] = (), files: Iterable[str] = ()) -> None:
    """End the benchmark with a plain account of what it lacks, and of where that comes from."""
    lacking = [
        f"{DATA / file}: {source}"
        for file in files
        for start, source in SOURCES.items()
        if file.startswith(start) and not data_file(file)
    ]
    if absent := [f"{name}.py" for name in tools if not _tool_file(name).exists()]:
        lacking.append(f"{', '.join(absent)} in {DATA.parent / 'tools'}: {TOOLS_SOURCE}")
    if lacking:
        sys.exit(
            "\n  ".join(["This benchmark needs files that the repository does not ship:", *lacking])
            + "\nSONOBAYES_DATA names the data folder, and the tools lie beside it: see docs/benchmarks.md."
            + "\n`python benchmarks/sample.py` needs neither."
        )


def data_file(name: str) -> Path | None:
    """A file of the data folder, such as ``"scans/Bladder.mat"``, or ``None`` if it is not there."""
    return DATA / name if (DATA / name).exists() else None


def real_scan(name: str) -> sonobayes.Scan:
    """One of `SCANS`, with all of its frames."""
    require_known([name], SCANS)
    file, variable = SCANS[name]
    require(files=[file])
    return sonobayes.read_scan(DATA / file, variable=variable)


def load_tool(name: str) -> ModuleType | None:
    """A reference tool beside the data folder, such as ``"scenes"`` or ``"fidelity"``, or ``None``."""
    if not (file := _tool_file(name)).exists():
        return None
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # They import each other.
    return importlib.import_module(name)


def _tool_file(name: str) -> Path:
    return DATA.parent / "tools" / f"{name}.py"


def command_line(description: str) -> argparse.ArgumentParser:
    """A parser whose help is a benchmark's docstring, line by line."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def chosen_seeds(description: str, default: range) -> Sequence[int]:
    """For a benchmark whose one option is --seeds."""
    parser = command_line(description)
    parser.add_argument("--seeds", type=int, nargs="+", default=default)
    return parser.parse_args().seeds


def require_known(names: Iterable[str], known: Iterable[str]) -> None:
    """End the benchmark if a name on its command line is none of those that it knows."""
    if unknown := set(names) - set(known):
        sys.exit(f"Choose among {', '.join(known)}, not {min(unknown)}.")


def case_names() -> list[str]:
    """The five reference cases, or the simulator's three without the data folder."""
    reference = load_tool("cases")
    return list(reference.CASES if reference else CASES)


def make_case(name: str, seed: int = 0) -> sonobayes.Simulation:
    """A reference case at a BSNR of 30 dB, or the simulator's case of that name without the data folder."""
    reference = load_tool("cases")
    if reference is None:
        return sonobayes.simulate(name, seed=seed)
    case = reference.make(name, seed)
    shape, scale = np.array(reference.CASES[name][1], float).T
    blurred = reference.observe(case["labels"], reference.CASES[name][1], case["psf"], seed, np.inf)["rf"]
    noise_variance = float(np.mean((case["rf"] - blurred) ** 2))
    scan, psf = sonobayes.Scan(case["rf"]), sonobayes.Psf(case["psf"])
    return sonobayes.Simulation(scan, case["trf"], case["labels"], psf, shape, scale, noise_variance)


def snr_db(truth: np.ndarray, estimate: np.ndarray) -> float:
    """−20 log₁₀ NRMSE. Unlike ISNR, it does not depend on the PSF's gain."""
    return float(-20 * np.log10(sonobayes.metrics.nrmse(truth, estimate)))
