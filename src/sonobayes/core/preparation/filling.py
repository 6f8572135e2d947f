"""Missing samples as their conditional mean under a stationary Gaussian model of the scan.

Notes
-----
With the power spectrum P, the conditional mean minimises Σ |X|² / P over the missing samples. Conjugate
gradients remove the error first where P is lowest, which is where a deconvolution would amplify it, so a few
steps are enough.
"""

from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from sonobayes.core.arrays import Array
from sonobayes.core.loops.fourier import fast_size
from sonobayes.core.model.filters import spectral
from sonobayes.core.preparation.spectrum import (
    CORRELATION_LENGTHS,
    as_single,
    covariance_of,
    smoothed_spectrum,
)

FILL_FLOOR = 2e-4  # Added to a spectrum of peak 1. At -37 dB it is below what a deconvolution can use.
EXTENSION_FLOOR = 1e-3  # The floor in `extend` is higher, because a wide gap converges too slowly otherwise.
CONTEXT_LENGTHS = 3  # Correlation lengths around the missing samples, from which they are predicted.
FADE_SHARE = 0.7  # The outer share of the padding, in which what is left of the continuation is faded out.
FILL_ROUNDS = 3  # Gaps colour the spectrum too, so it is estimated afresh from each round's result.
FILL_STEPS = 8  # Steps of conjugate gradients in each round.
EXTENSION_STEPS = 12  # The steps in `extend`. More would lower the edges' whitened level by under 0.5 dB.


def fill_missing(samples: Array, missing: Array) -> Array:
    """A copy of ``samples``, which have no offset, with the ``missing`` ones predicted from the others."""
    start = np.where(missing, 0, samples)
    # From zeros, regularly spaced gaps would pass for a pattern in the tissue.
    neighbours = ndimage.convolve1d(start, [0.5, 0, 0.5], axis=1, mode="mirror")
    return refill(np.where(missing, neighbours, start), in_both_parts(missing, samples))


def refill(samples: Array, free: Array, outward: Array | None = None) -> Array:
    """Improve the first guess that ``samples`` hold where ``free``.

    ``free`` and ``outward`` are laid out as by `parts`. Where ``outward`` is 1 a value may only rise, and
    where it is -1 it may only fall.
    """
    result = np.array(samples, order="C")
    direction = np.zeros(free.shape, np.int8) if outward is None else outward
    # Each stretch of depth is solved on its own, so that a few stray samples cost little.
    along, across = CONTEXT_LENGTHS * CORRELATION_LENGTHS
    is_near = ndimage.maximum_filter1d(free.any(axis=(1, 2)), 2 * along + 1)
    for (rows,) in ndimage.find_objects(ndimage.label(is_near)[0]):
        first, last = np.flatnonzero(free[rows].any(axis=(0, 2)))[[0, -1]]
        box = rows, slice(max(first - across, 0), last + across + 1)
        parts(result)[box] += _changes(result[box], free[box], direction[box])
    return result


def _changes(samples: Array, free: Array, outward: Array) -> Array:
    """What `refill` adds to the `parts` of a block. A value that moves inward is held at its limit for a round."""
    image, peak = as_single(samples)
    padding = _fast_padding(image, 2 * CORRELATION_LENGTHS)
    image, outward = np.pad(image, padding), np.pad(outward, [*padding, (0, 0)])
    unknown = np.pad(free, [*padding, (0, 0)], constant_values=True)
    first_guess, at_limit = parts(image).copy(), np.zeros_like(unknown)
    for _ in range(FILL_ROUNDS):
        spectrum = smoothed_spectrum(covariance_of(image)) + FILL_FLOOR
        _solve_free_parts(image, unknown & ~at_limit, spectrum, FILL_STEPS)
        at_limit = (parts(image) - first_guess) * outward < 0
        np.copyto(parts(image), first_guess, where=at_limit)
    change = (parts(image) - first_guess)[: len(free), : free.shape[1]]
    return np.asarray(change.astype(float) * peak)


def extend(samples: Array, has_data: Array, pad_width: Any) -> Array:
    """Continue a scan into its margins and beyond its edges, so that it fades out within its own band.

    ``pad_width`` is as for `numpy.pad`. The data must have no offset, and are returned unchanged.
    """
    known = np.pad(has_data, pad_width)
    padded = np.pad(np.where(has_data, samples, 0), pad_width)
    image, peak = as_single(padded)
    padding = _fast_padding(image, CORRELATION_LENGTHS)
    image = np.pad(image, padding)
    spectrum = smoothed_spectrum(covariance_of(image * _taper(np.pad(known, padding)))) + EXTENSION_FLOOR
    # The FFT's padding is held at zero, so the continuation has to fade out before it.
    _solve_free_parts(image, in_both_parts(np.pad(~known, padding), image), spectrum, EXTENSION_STEPS)
    rows, lines = (
        _fade(size, *widths)
        for size, widths in zip(samples.shape, np.broadcast_to(pad_width, (2, 2)), strict=True)
    )
    return np.where(known, padded, image[: rows.size, : lines.size] * np.outer(peak * rows, lines))


def completed(image: Array, known: Array, spectrum: Array, steps: int) -> Array:
    """A cyclic image whose other samples have moved to their conditional mean, under a full power ``spectrum``."""
    result = np.array(image, order="C")
    _solve_free_parts(result, in_both_parts(~known, result), spectrum, steps)
    return result


def parts(samples: Array) -> Array:
    """A view ``(depth, line, part)`` of contiguous samples: one part for RF, and I and Q for IQ."""
    return samples.view(samples.real.dtype).reshape(*samples.shape, -1)


def in_both_parts(mask: Array, samples: Array) -> Array:
    """A mask of pixels, laid out as the `parts` of ``samples``."""
    return np.repeat(mask[..., None], 2 if np.iscomplexobj(samples) else 1, axis=2)


def _solve_free_parts(image: Array, free: Array, spectrum: Array, steps: int) -> None:
    """Move the ``free`` parts of ``image``, in place, towards their conditional mean."""
    values, places, change = parts(image).reshape(-1), np.flatnonzero(free), np.zeros_like(image)
    precision = spectral(spectrum.min() / spectrum, real=np.isrealobj(image))

    def gradient(of: Array) -> Array:
        return parts(precision(of)).reshape(-1)[places]

    def response(step: Array) -> Array:
        parts(change).reshape(-1)[places] = step
        return gradient(change)

    operator = LinearOperator((places.size, places.size), response, dtype=values.dtype)
    values[places] -= cg(operator, gradient(image), maxiter=steps)[0]


def _fast_padding(image: Array, guard: Array) -> list[tuple[int, int]]:
    """The padding up to a size with a fast FFT. It is at least ``guard``, to keep opposite edges apart."""
    size = fast_size(image.shape + guard, is_real=np.isrealobj(image))
    return [(0, more) for more in np.subtract(size, image.shape)]


def _taper(known: Array) -> Array:
    """Weights that fall smoothly to zero at the edge of the data, so that it does not colour the spectrum."""
    coverage = ndimage.uniform_filter(known.astype(np.float32), CORRELATION_LENGTHS + 1, mode="constant")
    ramp = np.clip(2 * coverage / (coverage.max() or 1) - 1, 0, 1) * known
    taper: Array = ramp**2 * (3 - 2 * ramp)
    return taper


def _fade(size: int, before: int, after: int) -> Array:
    """1 over the data and the nearest part of the padding, then a raised cosine down to its outer edge."""
    first, last = (
        np.minimum((np.arange(width) + 0.5) / (FADE_SHARE * max(width, 1)), 1) for width in (before, after)
    )
    fade: Array = np.sin(np.pi / 2 * np.r_[first, np.ones(size), last[::-1]]) ** 2
    return fade
