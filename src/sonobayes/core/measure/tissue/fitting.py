"""The likelihood that every level, slope and attenuation comes from.

A cell's power in a band is that of speckle and noise together, so it is Gamma-distributed about ``echo + noise``.
The echo in dB is linear in the unknowns. Each power then counts by ``(echo / (echo + noise))²``. The fit is to the
powers and not to their logarithms, so a few strong scatterers do not bias it.
"""

from typing import NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measure.levels import DECIBELS
from sonobayes.core.measure.tissue.cells import Estimate, UnsupportedError, half_width

# The weights take the noise this many times higher, since it is measured outside the band.
NOISE_MARGIN = 1.5
LOG_STEPS = 2  # The first steps fit the logarithms, which needs no starting point.
STEPS = 8  # Of the fit, the first ones included.
# How far a fitted log level may go past the measured ones. Pure noise's would fall without end.
LOG_REACH = 5.0


class Powers(NamedTuple):
    """The mean powers of a part's cells. Each field broadcasts to ``(band, down, across)``.

    Attributes
    ----------
    counts, rows
        The number of pixels in each cell, and their mean row.
    echo, noise
        The two powers, divided by the reference's smoothed power if there is one. The echo has the noise subtracted.
    reference, reference_weight
        The reference's own echo in the same pixels, over its smoothed power, and its `snr_weight`.
    """

    counts: Array
    rows: Array
    echo: Array
    noise: Array
    reference: Array | float = 1.0
    reference_weight: Array | float = 1.0

    def indices(self) -> list[Array]:
        """The index along each axis, in shapes that broadcast."""
        return list(np.indices(self.echo.shape, sparse=True))

    def within(self, chosen: Array) -> "Powers":
        """These powers with all but the ``chosen`` cells emptied."""
        return self._replace(counts=self.counts * chosen)


def stacked(*parts: Powers) -> Powers:
    """The powers of several parts, as ``(part, band, down, across)``."""
    return Powers(*np.stack([np.broadcast_arrays(*part) for part in parts], axis=1))


def floored_echo(echo: Array, noise: Array) -> Array:
    """The echo, kept above 0 where subtracting the noise has left nothing."""
    return np.asarray(np.maximum(echo, 0.1 * noise + 1e-30))


def snr_weight(echo: Array, noise: Array) -> Array:
    """A power's weight in a fit, from 1 without noise down to 0."""
    return np.asarray((echo / (echo + NOISE_MARGIN * noise)) ** 2)


def fit(
    powers: Powers, terms: list[Array], groups: Array | None = None, wanted: int = 1, by_lines: bool = False
) -> list[Estimate]:
    """The coefficients of the first ``wanted`` terms, whose sum is the echo over the reference's in dB.

    Terms and ``groups`` broadcast as the powers do. Each group of powers has a free level of its own. The
    intervals count cells as the units of error, and ``by_lines`` also whole columns of them.
    """
    is_used = np.broadcast_to(powers.counts > 0, powers.echo.shape)

    def used(values: Array | float) -> Array:
        return np.asarray(np.broadcast_to(values, is_used.shape)[is_used])

    counts, _, measured, noise, reference, reference_weight = map(used, powers)
    design = np.array([used(term) for term in terms]) / DECIBELS
    groups = None if groups is None else np.unique(used(groups), return_inverse=True)[1]
    floor = floored_echo(1e-9 * measured.max(), noise)
    floored = np.maximum(measured, floor)
    logs, level, coefficients = np.log(floored), np.zeros(floored.shape), np.zeros(len(terms))
    for step in range(STEPS):
        echo = np.exp(level.clip(np.log(floor) - LOG_REACH, logs.max() + LOG_REACH)) if step else floored
        weight = counts * reference_weight * snr_weight(echo, noise) + 1e-12
        if step < LOG_STEPS:
            misfit, curvature = logs - level, weight
        else:  # Halfway from Fisher's step to Newton's, since Fisher's overshoots at a bright echo.
            misfit, curvature = measured / echo - reference, weight * (floored / echo + 1) / 2
        centred = design - [_group_means(term, curvature, groups) for term in design]
        # The change in each coefficient for a unit of each power's weighted misfit.
        influences = np.linalg.pinv((centred * curvature) @ centred.T, 1e-12, hermitian=True) @ centred
        coefficients += (change := influences @ (weight * misfit))
        level += change @ centred + _group_means(misfit * weight / curvature, curvature, groups)
    if not influences[:wanted].any(axis=1).all():
        raise UnsupportedError("too small")

    def by_cell(values: Array) -> Array:
        whole: Array = np.zeros(is_used.shape)
        whole[is_used] = values
        return np.asarray(whole.reshape(-1, *whole.shape[-2:]).sum(axis=0))

    estimates = []
    for value, influence in zip(coefficients[:wanted].tolist(), influences, strict=False):
        errors, variances = by_cell(influence * weight * misfit), by_cell(influence**2 * weight)
        margin = max(
            half_width(errors, variances), _half_width_by_lines(errors, variances) if by_lines else 0
        )
        estimates.append(Estimate(value, value - margin, value + margin))
    return estimates


def _half_width_by_lines(errors: Array, variances: Array) -> float:
    """`half_width` if each column of cells errs as one.

    A part has too few columns to show how they scatter. So each column's error is scaled to a common variance, and
    those beside the part count as much as its own.
    """
    errors, variances = errors.sum(axis=0, keepdims=True), variances.sum(axis=0, keepdims=True)
    is_used = variances > 0
    scales = np.sqrt(variances[is_used].mean() / np.where(is_used, variances, np.inf))
    # One mean was fitted to the part, and one to the tissue beside it.
    return half_width(errors * scales, is_used.astype(float), fitted_means=2)


def _group_means(values: Array, weight: Array, groups: Array | None) -> Array:
    if groups is None:
        return np.zeros(1)
    return np.asarray((np.bincount(groups, values * weight) / np.bincount(groups, weight))[groups])
