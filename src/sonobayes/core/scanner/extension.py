"""A tile's samples beyond the scan, or in its gaps. They are predicted, which adds to the TRF's variance.

Notes
-----
The chains take the predicted samples for data. By the law of total variance, the TRF's true variance is theirs plus
that of their mean over all that those samples might have been. Under a Gaussian prior of variance v, the samples have
the spectrum 1 + v|H|² = |F|². With the F that is causal across an edge, the samples beyond it bring innovations that
are independent of the scan, and each explains the TRF around it in proportion to the squared kernel of H/F. That is
exact beside a straight edge. In a corner, the shares that the two axes leave are multiplied.
"""

import numpy as np
from scipy import fft, linalg

from sonobayes.core.arrays import Array
from sonobayes.core.preparation import filling

STEPS_PER_WIDTH = 0.3  # The steps of conjugate gradients for each unit of the prior's standard deviation.
STEPS = (3, 40)  # The least and the most of those steps.
FREQUENCY_STRIDE = 4  # One in this many of the frequencies along an edge is used, to save time.


def completed(observed: Array, known: Array, transfer: Array, variance: float) -> Array:
    """The samples with the unknown ones predicted under the tile's own blur, and a prior of this ``variance``."""
    steps = int(np.clip(STEPS_PER_WIDTH * np.sqrt(variance), *STEPS))
    return filling.completed(observed, known, np.abs(transfer) ** 2 + np.float32(1 / variance), steps)


def predicted_share(known: Array, transfer: Array, variance: float) -> Array:
    """The samples explain part of each pixel's prior variance. This is the share of it that predicted ones explain."""
    missing = (~known).astype(np.float32)
    along, across = (
        _shares_by_sample(transfer[:, ::FREQUENCY_STRIDE].T, variance),
        _shares_by_sample(transfer[::FREQUENCY_STRIDE], variance),
    )
    return np.asarray(1 - (1 - along.T @ missing) * (1 - missing @ across))


def _shares_by_sample(transfer: Array, variance: float) -> Array:
    """Along the last axis, each sample's part in a pixel's `predicted_share`, as ``(sample, pixel)``."""
    side = np.sign(fft.fftfreq(transfer.shape[1])).astype(np.float32)
    cepstrum = fft.ifft(np.log1p(variance * np.abs(transfer) ** 2) / 2)
    factor = np.exp(fft.fft(cepstrum * (1 + side)))
    after, before = (
        np.sum(np.abs(fft.ifft(transfer / each)) ** 2, axis=0) for each in (factor, factor.conj())
    )
    return np.asarray(linalg.circulant((after * (side > 0) + before * (side < 0)) / after.sum()))
