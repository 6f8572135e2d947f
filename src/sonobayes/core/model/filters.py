"""Cyclic filters in single precision, which is where a run spends most of its time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.loops import filtering
from sonobayes.core.loops.fourier import FilterPlan, fast_size, make_plan
from sonobayes.core.loops.pairs import PairSteps
from sonobayes.core.loops.reflecting import Steps, fill_normal
from sonobayes.core.loops.vector_math import random_keys
from sonobayes.core.model import blur


@dataclass(frozen=True, eq=False)
class CyclicFilter:
    """A gain at each frequency, for images of one ``shape``.

    An image whose size has no fast FFT is continued periodically, by at least the reach of the filter's kernel, to a
    size that has. That gives the same result.
    """

    plan: FilterPlan
    layout: filtering.Layout
    shape: tuple[int, ...]
    is_real: bool

    @property
    def dtype(self) -> type:
        """The type of its images' numbers."""
        return np.float32 if self.is_real else np.complex64

    def __call__(self, image: Array) -> Array:
        self._check(image)
        filtered = np.empty_like(image)
        filtering.filter_once(components(image), components(filtered), *self._arguments)
        return filtered

    def of_white_noise(self, rng: np.random.Generator) -> Array:
        """Filtered noise, which before had unit variance in each real component."""
        return self(white_noise(rng, self.shape, self.dtype))

    def take_steps(self, moved: Array, steps: Steps | PairSteps) -> None:
        """Take the reflection kernel's ``steps`` on the image ``moved``, with this filter as their contraction."""
        self._check(moved)
        if isinstance(steps, PairSteps):
            filtering.take_pair_steps(steps, *self._arguments)
        else:
            filtering.take_steps(steps, *self._arguments)

    @property
    def _arguments(self) -> tuple[FilterPlan, filtering.Layout]:
        """The plan and the layout as named tuples. A checkpoint gives them back as plain ones."""
        return FilterPlan(*self.plan), filtering.Layout(*self.layout)

    def _check(self, image: Array) -> None:
        """Refuse an image that does not fit, since the compiled loops check no bounds."""
        if image.shape != self.shape or image.dtype != self.dtype or not image.flags.c_contiguous:
            raise ValueError(
                f"This filter takes contiguous {self.dtype.__name__} images of the shape {self.shape}."
            )


def convolution(kernel: Array, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter H, which convolves with a centred kernel."""
    return _from_kernel(kernel, np.array(kernel.shape) // 2, lambda transfer: transfer, shape, real)


def identity_minus_gram(kernel: Array, weight: float, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter I − weight HᵀH."""
    reach = np.array(kernel.shape) - 1
    return _from_kernel(kernel, reach, lambda transfer: 1 - weight * np.abs(transfer) ** 2, shape, real)


def identity_minus(gram: Array, weight: float, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter I − weight G, for the centred kernel of a self-adjoint G."""
    return _from_kernel(
        gram, np.array(gram.shape) // 2, lambda transfer: 1 - weight * transfer.real, shape, real
    )


def spectral(gain: Array, *, real: bool) -> CyclicFilter:
    """The filter with this full spectrum, for images of its shape. It is several times slower without a `fast_size`."""
    if fast_size(gain.shape, is_real=real) != gain.shape:
        return convolution(fft.fftshift(fft.ifft2(gain)), gain.shape, real=real)
    as_it_is = filtering.Layout(0, np.arange(0), np.arange(0, dtype=np.uint32))
    return CyclicFilter(make_plan(gain, is_real=real), as_it_is, gain.shape, real)


def white_noise(rng: np.random.Generator, shape: tuple[int, ...], dtype: type = np.float32) -> Array:
    """White Gaussian noise, of unit variance in each real component."""
    noise: Array = np.empty(shape, dtype)
    fill_normal(random_keys(rng, 1)[0], components(noise))
    return noise


def components(image: Array) -> Array:
    """A flat float32 view of a contiguous image, with real and imaginary parts interleaved."""
    return image.view(np.float32).reshape(-1)


def _from_kernel(
    kernel: Array, reach: Array, gain_of: Callable[[Array], Array], shape: tuple[int, ...], real: bool
) -> CyclicFilter:
    is_slow = np.not_equal(fast_size(shape, is_real=real), shape)
    size = fast_size(shape + 2 * reach * is_slow, is_real=real)
    whole = spectral(gain_of(fft.fft2(blur.centred_at_origin(kernel, size))), real=real)
    if size == shape:
        return whole
    rows, lines = map(_continued, shape, reach, size)
    floats = 1 if real else 2
    columns = (floats * lines[:, None] + np.arange(floats)).reshape(-1).astype(np.uint32)
    return CyclicFilter(whole.plan, filtering.Layout(floats * shape[1], rows, columns), shape, real)


def _continued(size: int, reach: int, longer: int) -> Array:
    """Indices that pad a cyclic axis to a ``longer`` one: ``reach`` samples from its start, and then its last ones."""
    places = np.arange(longer)
    return np.where(places < size + reach, places, places - longer) % size
