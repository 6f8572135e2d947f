"""Whether Markov chains agree, from the draws of one quantity as ``(chain, draw)``."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError

MIN_DRAWS = 4  # Each half of a split chain needs two draws to have a variance.


def psrf(draws: ArrayLike) -> float:
    """The paper's potential scale reduction factor of ``(chain, draw)``. It has no square root.

    Notes
    -----
    For C chains of M draws it is (M − 1)/M + (C + 1)/(C M) B/W, where B is M times the variance between the
    chains' means and W is the mean variance within a chain. The paper accepts values under 1.2.
    """
    chains = _as_chains(draws)
    count, length = chains.shape
    if count < 2 or length < 2:
        raise InputError(f"The PSRF needs at least 2 chains of 2 draws, not {count} of {length}.")
    return float((length - 1) / length + (count + 1) / count * _between_over_within(chains))


def split_rhat(draws: ArrayLike) -> float:
    """The classical R-hat of ``(chain, draw)``, with each chain cut in two so that drift shows.

    It is infinite for chains of fewer than 4 draws, which prove nothing.
    """
    chains = _as_chains(draws)
    if chains.shape[1] < MIN_DRAWS:
        return math.inf
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    return math.sqrt((half - 1) / half + _between_over_within(halves))


def rank_rhat(draws: ArrayLike) -> float:
    """ArviZ's rank-normalised split R-hat of ``(chain, draw)``; NaN for one chain, or under 4 draws."""
    from arviz_stats.base.array import array_stats  # Slow to import, and a run does not need it.

    with np.errstate(divide="ignore", invalid="ignore"):
        return float(array_stats.rhat(_as_chains(draws), method="rank"))


def effective_sample_size(draws: ArrayLike) -> float:
    """ArviZ's bulk effective sample size of ``(chain, draw)``; NaN for under 4 draws."""
    from arviz_stats.base.array import array_stats

    with np.errstate(divide="ignore", invalid="ignore"):
        return float(array_stats.ess(_as_chains(draws), method="bulk"))


def _as_chains(draws: ArrayLike) -> Array:
    chains = np.asarray(draws, float)
    if chains.ndim != 2:
        raise InputError(
            f"The draws must have 2 axes (chain, draw), but they have {chains.ndim}. Choose one quantity, "
            "such as result.trace.class_shape.sel(label=1)."
        )
    return chains


def _between_over_within(chains: Array) -> float:
    """The variance of the chains' means over their mean variance."""
    shifted = chains - chains[0, 0]  # A held quantity then has variances of exactly zero.
    shifted /= np.abs(shifted).max() or 1
    between, within = shifted.mean(axis=1).var(ddof=1), shifted.var(axis=1, ddof=1).mean()
    if within == 0:
        return math.inf if between else 1 / chains.shape[1]  # What perfectly mixed chains give.
    return float(between / within)
