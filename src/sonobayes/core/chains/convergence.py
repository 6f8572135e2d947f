"""The three tests behind ``converged``."""

from sonobayes.core.arrays import Array
from sonobayes.core.chains.diagnostics import split_rhat
from sonobayes.core.chains.pooling import Pool

MAX_RHAT = 1.2
MIN_LABEL_AGREEMENT = 0.95
MAX_TRF_ERROR = 0.14
# R-hat of a handful of draws can be small by chance.
MIN_DRAWS = 20


def trace_failures(trace: Array, classes: int) -> list[str]:
    """Sentences on why a ``(chain, draw, parameter)`` trace does not show convergence."""
    if len(trace) < 2:
        return ["A single chain cannot show that it has converged. Use at least two."]
    if trace.shape[1] < MIN_DRAWS:
        return [f"Too few sweeps were kept to judge convergence: {trace.shape[1]}, of at least {MIN_DRAWS}."]
    names = [
        f"the {name} of class {label + 1}"
        for name in ("shape", "standard deviation")
        for label in range(classes)
    ]
    rhats = {
        name: split_rhat(draws)
        for name, draws in zip([*names, "the noise variance"], trace.transpose(2, 0, 1), strict=False)
        if draws.min() < draws.max()
    }
    failed = ", ".join(f"{name} ({rhat:.2f})" for name, rhat in rhats.items() if not rhat < MAX_RHAT)
    return [f"The chains disagree: R-hat is not under {MAX_RHAT} for {failed}."] if failed else []


def image_failures(pool: Pool) -> list[str]:
    """Sentences on why the chains' images do not show convergence."""
    failures = []
    if pool.label_agreement < MIN_LABEL_AGREEMENT:
        failures.append(
            f"The chains' labels agree on {pool.label_agreement:.1%} of pixels, short of {MIN_LABEL_AGREEMENT:.0%}."
        )
    if not pool.trf_error < MAX_TRF_ERROR:
        failures.append(
            f"The Monte Carlo error of the TRF is {pool.trf_error:.2f} of its norm, not under {MAX_TRF_ERROR}. "
            "Its finest detail is partly noise."
        )
    return failures
