"""The likelihood that every level, slope and attenuation comes from.

A cell's power in a band is that of speckle and noise together, so it is Gamma-distributed about ``echo + noise``.
The echo in dB is linear in the unknowns. Each power then counts by ``(echo / (echo + noise))²``. The fit is to the
powers and not to their logarithms, so a few strong scatterers do not bias it.
"""

from dataclasses import dataclass, fields

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measure.tissue.cells import Estimate, UnsupportedError, half_width

DECIBELS = 10 / np.log(10)  # In a neper of power.
NOISE_DOUBT = 1.5  # The noise is known only from outside the band, so it counts for more in the weights.
LOG_STEPS, MOST_STEPS = 2, 12  # The first steps fit the logarithms, which needs no starting point.
SETTLED = 0.003  # Nepers.
REACH = 5.0  # Nepers beyond what is seen. The level of cells that hold only noise would fall without end.


@dataclass(frozen=True, eq=False)
class Powers:
    """The mean powers of some cells, as ``(cell, band)``.

    Attributes
    ----------
    echo, noise
        Over the smoothed power of the reference, if there is one. The echo has the noise subtracted.
    reference
        The reference's own echo in the same pixels, over the same; or else 1.
    reference_weight
        The `snr_weight` of the reference's echo; or else 1.
    down, across, counts, rows
        Each cell's place in the grid, its pixels, and their mean row.
    """

    echo: Array
    noise: Array
    reference: Array
    reference_weight: Array
    down: Array
    across: Array
    counts: Array
    rows: Array

    def __getitem__(self, chosen: Array) -> "Powers":
        return Powers(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, *parts: "Powers") -> tuple["Powers", Array]:
        """All their cells, and which part each is from."""
        columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls))
        return cls(*columns), np.repeat(np.arange(len(parts)), [len(part.counts) for part in parts])


def snr_weight(echo: Array, noise: Array) -> Array:
    """What a power counts for, from 1 without noise down to 0."""
    return np.asarray((echo / (echo + NOISE_DOUBT * noise)) ** 2)


def fit(powers: Powers, terms: list[Array], groups: Array | None = None, wanted: int = 1) -> list[Estimate]:
    """The coefficients of the first ``wanted`` terms, whose sum is the echo over the reference's in dB.

    A term broadcasts to ``(cell, band)``. Each of the cells' ``groups`` has a free level of its own.
    """
    groups = None if groups is None else np.unique(groups, return_inverse=True)[1]
    design = np.stack([np.broadcast_to(term, powers.echo.shape) for term in terms], axis=-1) / DECIBELS
    floor = 0.1 * powers.noise + 1e-9 * powers.echo.max(initial=0) + 1e-30
    seen = np.maximum(powers.echo, floor)
    logs, level, coefficients = np.log(seen), np.zeros(seen.shape), np.zeros(len(terms))
    for step in range(MOST_STEPS):
        echo = np.exp(level.clip(np.log(floor) - REACH, logs.max() + REACH)) if step else seen
        weight = powers.counts[:, None] * powers.reference_weight * snr_weight(echo, powers.noise) + 1e-12
        if step < LOG_STEPS:
            misfit, bend = logs - level, weight
        else:
            # Halfway to Newton's step, since Fisher's overshoots at a bright echo.
            misfit, bend = powers.echo / echo - powers.reference, weight * (seen / echo + 1) / 2
        centred = design - _group_means(design, bend, groups)
        flat = centred.reshape(-1, len(terms))
        inverse = np.linalg.pinv(flat.T @ (flat * bend.reshape(-1, 1)), 1e-12, hermitian=True)
        change = inverse @ (flat.T @ (weight * misfit).reshape(-1))
        moved = centred @ change + _group_means((misfit * weight / bend)[..., None], bend, groups)[..., 0]
        level, coefficients = level + moved, coefficients + change
        if step >= LOG_STEPS and np.average(moved**2, weights=weight) < SETTLED**2:
            break
    pulls = (centred @ inverse[:, :wanted]).transpose(2, 0, 1)
    if not all(pull.any() for pull in pulls):
        raise UnsupportedError("too small")
    estimates = []
    for value, pull in zip(coefficients.tolist(), pulls, strict=False):
        errors, leverage = np.sum(pull * weight * misfit, axis=1), np.sqrt(np.sum(pull**2 * weight, axis=1))
        reach = half_width((powers.down, powers.across), errors, leverage)
        estimates.append(Estimate(value, value - reach, value + reach))
    return estimates


def _group_means(values: Array, weight: Array, groups: Array | None) -> Array:
    """Of ``(cell, band, term)`` values, for each cell."""
    if groups is None:
        return np.zeros((1, 1, 1))
    sums = np.column_stack([np.bincount(groups, each) for each in np.einsum("cbt,cb->tc", values, weight)])
    return np.asarray(sums[groups] / np.bincount(groups, weight.sum(axis=1))[groups, None])[:, None]
