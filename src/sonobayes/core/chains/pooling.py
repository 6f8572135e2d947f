"""Estimates from several chains, which may each number their classes differently."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import Chain, Tally, Target


@dataclass(frozen=True, eq=False)
class Pool:
    """The chains' tallies and traces together, with matched classes.

    Attributes
    ----------
    trace
        ``(chain, draw, parameter)``.
    labels
        Marginal MAP labels, from 0.
    label_agreement
        The share of pixels on which every chain has the same MAP label.
    trf, trf_std
        The mean given ``labels``, and the standard deviation. ``None`` where the target has no TRF.
    trf_error, trf_spread
        The norms of the Monte Carlo error, as the spread between chains shows it, and of ``trf_std``. Both are
        divided by the norm of ``trf``.
    """

    trace: Array
    probability: Array
    labels: Array
    label_agreement: float
    trf: Array | None = None
    trf_std: Array | None = None
    trf_error: float = 0.0
    trf_spread: float = 1.0


def matched_orders(
    target: Target, chains: tuple[Chain, ...], kept_from: int, anchored: tuple[int, ...]
) -> Array:
    """For each chain, its classes in the common order: ``anchored`` ones in place, the rest by rising std."""
    classes = target.classes
    movable = np.setdiff1d(np.arange(classes), anchored)
    orders = np.tile(np.arange(classes), (len(chains), 1))
    if movable.size < 2:
        return orders
    reference = target.images(chains[0].draw)[0].reshape(-1)[::3].astype(int)
    for order, chain in zip(orders[1:], chains[1:], strict=True):
        pairs = classes * reference + target.images(chain.draw)[0].reshape(-1)[::3]
        overlap = np.bincount(pairs, minlength=classes**2).reshape(classes, classes)
        order[movable] = movable[optimize.linear_sum_assignment(-overlap[np.ix_(movable, movable)])[1]]
    stds = np.mean(
        [chain.trace[kept_from:, classes + order] for chain, order in zip(chains, orders, strict=True)],
        axis=(0, 1),
    )
    orders[:, movable] = orders[:, movable[np.argsort(stds[movable])]]
    return orders


def matched_trace(chains: tuple[Chain, ...], orders: Array, kept_from: int) -> Array:
    """The kept part of the traces as ``(chain, draw, parameter)``."""
    classes = orders.shape[1]
    trace = np.stack([chain.trace[kept_from:] for chain in chains])
    if classes > 1:
        for draws, order in zip(trace, orders, strict=True):
            draws[:, : 2 * classes] = draws[:, np.r_[order, classes + order]]
    return trace


def pool(target: Target, chains: tuple[Chain, ...], orders: Array, kept_from: int) -> Pool:
    """Pool the chains, one at a time so that memory does not grow with their number."""
    total, first, agreed, means = None, None, True, []
    for chain, order in zip(chains, orders, strict=True):
        tally = chain.tally(target)
        tally = Tally(tally.visits[order], None if tally.trf is None else tally.trf[order], tally.squares)
        labels = most_likely(tally.visits)
        first = labels if first is None else first
        agreed &= labels == first
        total = tally if total is None else total + tally
        if tally.trf is not None:
            means.append(_mean_given(labels, tally.trf, tally.visits))
    assert total is not None
    draws, labels = total.visits.sum(axis=0), most_likely(total.visits)
    agreement = float(np.mean(agreed, where=target.counted()))
    common = matched_trace(chains, orders, kept_from), total.visits / draws, labels, agreement
    if total.trf is None or total.squares is None:
        return Pool(*common)
    trf = _mean_given(labels, total.trf, total.visits)
    variance = total.squares / draws - np.abs(total.trf.sum(axis=0) / draws) ** 2
    std = np.sqrt(np.maximum(variance, 0))

    def relative(image: Array) -> float:
        return float(np.linalg.norm(image) / np.linalg.norm(trf))

    between = sum(relative(mean - trf) ** 2 for mean in means) / max(len(means) - 1, 1)
    return Pool(*common, trf, std, float(np.sqrt(between / len(means))), relative(std))


def most_likely(weights: Array) -> Array:
    """``argmax`` over the first axis, which NumPy does slowly when that axis is short."""
    labels, best = np.zeros(weights.shape[1:], np.uint8), weights[0]
    for label in range(1, len(weights)):
        np.maximum(labels, (weights[label] > best) * np.uint8(label), out=labels)
        best = np.maximum(best, weights[label])
    return labels


def _mean_given(labels: Array, sums: Array, visits: Array) -> Array:
    mean = np.zeros(labels.shape, sums.dtype)
    for label in range(len(sums)):
        np.divide(sums[label], visits[label], out=mean, where=labels == label)
    return mean
