"""Cyclic filters with short kernels, in float32, which is where a run spends most of its time.

They use our own FFT, because SciPy's is built for the oldest CPUs and the faster libraries are under the GPL.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.loops import fourier
from sonobayes.core.loops.filtering import Axis, Plan, filter_image
from sonobayes.core.loops.fourier import SAMPLE
from sonobayes.core.loops.lanes import LANES
from sonobayes.core.model.blur import centred_at_origin

CACHE_LINE = 64  # In bytes. A vector that straddles two is slow to read.


@dataclass(frozen=True, eq=False)
class CyclicFilter:
    """A gain at each frequency, for images of one ``shape`` and kind.

    A size with a prime factor over 5 has no fast FFT. There the image is continued periodically up to a fast
    size, which gives the same result because the filter's kernel is short.
    """

    shape: tuple[int, ...]
    is_real: bool
    depth: tuple[Array, ...]
    lines: tuple[Array, ...]
    gain: Array

    def __call__(self, image: Array) -> Array:
        plan, filtered = self.plan_for(image), np.empty_like(image)
        filter_image(components(image), components(filtered), plan)
        return filtered

    def plan_for(self, image: Array) -> Plan:
        """What the compiled loops need. They check no bounds, so ``image`` is checked here."""
        kind = np.dtype(np.float32 if self.is_real else np.complex64)
        if image.shape != self.shape or image.dtype != kind or not image.flags.c_contiguous:
            raise ValueError(f"This filter takes contiguous {kind} images of the shape {self.shape}.")
        depth, lines, groups = Axis(*self.depth), Axis(*self.lines), len(self.gain)
        floats = 1 if self.is_real else 2
        columns = lines.sources.size // floats
        spectrum, strip, halves = map(
            _samples, (groups * columns, max(depth.roots.size, groups * LANES), 2 * groups * LANES)
        )
        strip[:], halves[:] = 0, 0
        width, by_group = image.size * floats // len(image), spectrum.reshape(groups, -1)
        return Plan(self.is_real, width, depth, lines, self.gain, by_group, strip, halves)


def convolution(kernel: Array, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter H."""
    return _filter(kernel, np.array(kernel.shape) // 2, lambda transfer: transfer, shape, real)


def identity_minus_gram(kernel: Array, weight: float, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter I − weight HᵀH."""
    reach = np.array(kernel.shape) - 1
    return _filter(kernel, reach, lambda transfer: 1 - weight * np.abs(transfer) ** 2, shape, real)


def components(image: Array) -> Array:
    """A flat float32 view of a contiguous image, with real and imaginary parts interleaved."""
    return image.view(np.float32).reshape(-1)


def _filter(
    kernel: Array, reach: Array, gain_of: Callable[[Array], Array], shape: tuple[int, ...], real: bool
) -> CyclicFilter:
    rows, lines = map(_continued, shape, reach)
    return _laid_out(
        gain_of(fft.fft2(centred_at_origin(kernel, (rows.size, lines.size)))), rows, lines, shape, real
    )


def spectral(gain: Array, *, real: bool) -> CyclicFilter:
    """The filter with this full spectrum, for images of its shape, which must be a fast one."""
    return _laid_out(gain, np.arange(gain.shape[0]), np.arange(gain.shape[1]), gain.shape, real)


def _laid_out(spectrum: Array, rows: Array, lines: Array, shape: tuple[int, ...], real: bool) -> CyclicFilter:
    kept = spectrum[: rows.size // 2 + 1] if real else spectrum[fourier.frequency_order(rows.size)]
    gain = kept[:, fourier.frequency_order(lines.size)] / (spectrum.size * (2 if real else 1))
    parts = np.stack([gain.real, gain.imag] if np.iscomplexobj(gain) else [gain], axis=-1, dtype=np.float32)
    grouped = np.pad(parts, ((0, -len(parts) % LANES), (0, 0), (0, 0))).reshape(-1, LANES, *parts.shape[1:])
    floats = lines if real else (2 * lines[:, None] + [0, 1]).reshape(-1)
    floats = np.pad(floats, (0, -floats.size % SAMPLE), constant_values=-1)
    return CyclicFilter(
        shape, real, _axis(rows.size, rows), _axis(lines.size, floats), np.moveaxis(grouped, 1, -1).copy()
    )


def _continued(size: int, reach: int) -> Array:
    """The index of each sample of an axis that is continued, by ``reach`` each way, to a fast size."""
    is_fast = fft.next_fast_len(size, real=True) == size
    places = np.arange(size if is_fast else fft.next_fast_len(size + 2 * reach, real=True))
    return np.where(places < size + reach, places, places - places.size) % size


def _axis(size: int, sources: Array) -> Axis:
    places = np.argsort(fourier.frequency_order(size))
    return Axis(fourier.radices(size), fourier.roots_of_unity(size), sources, places)


def _samples(count: int) -> Array:
    spare = np.empty(count * SAMPLE + CACHE_LINE, np.float32)
    return spare[-spare.ctypes.data % CACHE_LINE // spare.itemsize :][: count * SAMPLE]
