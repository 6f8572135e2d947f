"""How the paper's model is run on a simulation."""

from typing import Any

from common import Bench, cpu_timed

import sonobayes

PAPER_RECIPE = {"kernel": "hmc", "beta": 1, "iterations": 6000, "burn_in": 2000}
QUICK = {"chains": 2, "iterations": 12, "burn_in": 4}


def options_for(bench: Bench, **options: Any) -> dict[str, Any]:
    options |= {"model": "paper", "seed": bench.seed, "scheduler": "synchronous"}
    return options | (QUICK if bench.quick else PAPER_RECIPE if bench.paper_recipe else {})


def timed_run(scan: Any, psf: Any, options: dict[str, Any]) -> tuple[sonobayes.Restoration, float]:
    """With its CPU seconds. A brief run goes first, so that they include no compiling."""
    sonobayes.restore(scan, psf, **options | {"chains": 1, "iterations": 2, "burn_in": 1})
    return cpu_timed(sonobayes.restore, scan, psf, **options)


def run(bench: Bench, case: sonobayes.Simulation, **options: Any) -> tuple[sonobayes.Restoration, float]:
    """With the true PSF and, by default, the true number of classes."""
    options = options_for(bench, **{"classes": len(case.class_shape)} | options)
    return bench.once(timed_run, case.scan, case.psf, options)


def length(result: sonobayes.Restoration) -> str:
    return f"{result.sweeps}" + " (not converged)" * (not result.converged)
