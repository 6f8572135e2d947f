"""The three tests behind ``converged``."""

from sonobayes.core.arrays import Array
from sonobayes.core.chains.diagnostics import psrf, split_rhat
from sonobayes.core.chains.pooling import Pool

MAX_PSRF = 1.2  # The paper's bound.
MIN_LABEL_AGREEMENT = 0.95  # The share of the pixels that all chains must label alike.
MAX_TRF_ERROR = 0.14  # The TRF's Monte Carlo error, as a share of its norm.
# The PSRF of a handful of draws can be small by chance.
MIN_DRAWS = 20
ADVICE = "Run more `iterations`, or choose fewer classes."


def class_parameters(classes: int) -> list[str]:
    """The names of the parameters that every trace begins with, for messages."""
    return [
        f"the {name} of class {label + 1}"
        for name in ("shape", "standard deviation")
        for label in range(classes)
    ]


def trace_failures(trace: Array, names: list[str]) -> list[str]:
    """Sentences on why a ``(chain, draw, parameter)`` trace does not show that the named parameters converged."""
    if len(trace) < 2:
        return ["A single chain cannot show that it has converged. Use at least two."]
    if trace.shape[1] < MIN_DRAWS:
        return [f"Too few sweeps were kept to judge convergence: {trace.shape[1]}, of at least {MIN_DRAWS}."]
    factors = {
        # The PSRF is blind to a drift that all chains share, which shows once each is cut in two.
        name: max(psrf(draws), split_rhat(draws))
        for name, draws in zip(names, trace.transpose(2, 0, 1), strict=False)
        if draws.min() < draws.max()
    }
    worst = max(factors, key=factors.__getitem__, default=None)
    if worst is None or all(factor < MAX_PSRF for factor in factors.values()):
        return []
    return [
        f"The chains disagree: the PSRF is {factors[worst]:.2f} for {worst}, not under {MAX_PSRF}. {ADVICE}"
    ]


def image_failures(pool: Pool) -> list[str]:
    """Sentences on why the chains' images do not show convergence."""
    failures = []
    if pool.label_agreement < MIN_LABEL_AGREEMENT:
        failures.append(
            f"The chains' labels agree on {pool.label_agreement:.1%} of pixels, short of {MIN_LABEL_AGREEMENT:.0%}. "
            + ADVICE
        )
    return failures + trf_failures(pool.trf_error)


def trf_failures(error: float) -> list[str]:
    """A sentence if the TRF's Monte Carlo ``error``, over its norm, is too large."""
    if error < MAX_TRF_ERROR:
        return []
    return [
        f"The Monte Carlo error of the TRF is {error:.2f} of its norm, not under {MAX_TRF_ERROR}. "
        "Its finest detail is partly noise. Run more `iterations`."
    ]
