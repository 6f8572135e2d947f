"""Cyclic filters with short kernels, in float32, which is where a run spends most of its time.

They use rocket-fft, which is faster than SciPy's FFT and can be called from a compiled loop. It leans on Numba's
private parts, so SciPy's takes over wherever it cannot be compiled or gives a wrong answer.
"""

import importlib
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from types import ModuleType
from typing import Any, cast

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.loops.pairs import PairSteps, take_pair_step
from sonobayes.core.loops.reflecting import SCRATCH_SHAPE, Steps, fill_normal, take_step
from sonobayes.core.loops.vector_math import random_keys
from sonobayes.core.model import blur

COMPILED_MODULE = "sonobayes.core.loops.filtering"
CHECKED_SHAPE, CHECKED_ERROR = (60, 30), 1e-4

_checking = threading.Lock()


@dataclass(frozen=True, eq=False)
class CyclicFilter:
    """A gain at each frequency, the full ``spectrum``, for images of one ``shape`` and kind.

    A size with a prime factor over 5 has no fast FFT. There the image is continued periodically up to a fast
    size, which gives the same result because the filter's kernel is short. ``rows`` and ``lines`` index the image
    at each place of that continuation.
    """

    spectrum: Array
    rows: Array
    lines: Array
    shape: tuple[int, ...]
    is_real: bool

    def __call__(self, image: Array) -> Array:
        loops = compiled_loops()
        return self._by_loops(loops, image) if loops else self._by_scipy(image)

    def of_white_noise(self, rng: np.random.Generator) -> Array:
        """Filtered noise, which before had unit variance in each real component."""
        white = np.empty(self.shape, np.float32 if self.is_real else np.complex64)
        fill_normal(random_keys(rng, 1)[0], components(white))
        if self.is_real or self.spectrum.shape != self.shape:
            return self(white)
        # The spectrum of complex white noise is such noise again.
        return np.asarray(fft.ifft2(white * self.spectrum, norm="ortho", overwrite_x=True))

    def take_steps(self, moved: Array, steps: Steps | PairSteps) -> None:
        """Take the reflection kernel's ``steps`` on the image ``moved``, with this filter as their contraction."""
        of_pairs = isinstance(steps, PairSteps)
        if loops := compiled_loops():
            take_all = loops.take_pair_steps if of_pairs else loops.take_steps
            take_all(steps, np.empty_like(components(moved)), self.plan_for(moved))
            return
        scratch, take_one = np.empty(SCRATCH_SHAPE, np.float32), take_pair_step if of_pairs else take_step
        for index in range(steps.keys.size):
            take_one(cast(Any, steps), index, components(self._by_scipy(moved)), scratch)

    def plan_for(self, image: Array) -> Any:
        """What the compiled FFT needs to filter ``image`` in one thread."""
        self._check(image)
        return importlib.import_module(COMPILED_MODULE).make_plan(*self._layout)

    def _check(self, image: Array) -> None:
        """The compiled loops check no bounds."""
        kind = np.dtype(np.float32 if self.is_real else np.complex64)
        if image.shape != self.shape or image.dtype != kind or not image.flags.c_contiguous:
            raise ValueError(f"This filter takes contiguous {kind} images of the shape {self.shape}.")

    @cached_property
    def _layout(self) -> Any:
        loops = importlib.import_module(COMPILED_MODULE)
        return loops.lay_out(self.spectrum, self.rows, self.lines, self.shape, self.is_real)

    def _by_loops(self, loops: ModuleType, image: Array) -> Array:
        plan, filtered = self.plan_for(image), np.empty_like(image)
        loops.filter_image(components(image), components(filtered), plan)
        return filtered

    def _by_scipy(self, image: Array) -> Array:
        self._check(image)
        continued = image if self.spectrum.shape == self.shape else image[np.ix_(self.rows, self.lines)]
        gain = self.spectrum[:, : self.lines.size // 2 + 1] if self.is_real else self.spectrum
        return np.ascontiguousarray(blur.convolve(continued, gain)[: self.shape[0], : self.shape[1]])


def convolution(kernel: Array, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter H."""
    return _filter(kernel, np.array(kernel.shape) // 2, lambda transfer: transfer, shape, real)


def identity_minus_gram(kernel: Array, weight: float, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter I − weight HᵀH."""
    reach = np.array(kernel.shape) - 1
    return _filter(kernel, reach, lambda transfer: 1 - weight * np.abs(transfer) ** 2, shape, real)


def identity_minus(gram: Array, weight: float, shape: tuple[int, ...], *, real: bool) -> CyclicFilter:
    """The filter I − weight G, for the centred kernel of a self-adjoint G."""
    return _filter(gram, np.array(gram.shape) // 2, lambda transfer: 1 - weight * transfer.real, shape, real)


def spectral(gain: Array, *, real: bool) -> CyclicFilter:
    """The filter with this full spectrum, for images of its shape. It is slow unless that is a fast one."""
    return CyclicFilter(_single(gain), np.arange(gain.shape[0]), np.arange(gain.shape[1]), gain.shape, real)


def components(image: Array) -> Array:
    """A flat float32 view of a contiguous image, with real and imaginary parts interleaved."""
    return image.view(np.float32).reshape(-1)


def compiled_loops() -> ModuleType | None:
    """The module of the compiled FFT; or ``None``, with one warning, if it does not work here."""
    with _checking:
        return _checked_loops()


@cache
def _checked_loops() -> ModuleType | None:
    rng = np.random.default_rng(0)
    kernel, samples = rng.standard_normal((3, 3)), rng.standard_normal((2, *CHECKED_SHAPE), np.float32)
    try:
        loops = importlib.import_module(COMPILED_MODULE)
        for image in (samples[0], samples[0] + np.complex64(1j) * samples[1]):
            blurring = convolution(kernel, CHECKED_SHAPE, real=not np.iscomplexobj(image))
            if not np.allclose(
                blurring._by_loops(loops, image), blurring._by_scipy(image), atol=CHECKED_ERROR
            ):
                raise ArithmeticError("it gave a wrong answer")
    except Exception as error:  # A change in Numba could raise anything.
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        warnings.warn(
            f"The compiled FFT does not work here ({cause}), so SciPy's is used. Results are as good, "
            "and runs take longer.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    return loops


def _filter(
    kernel: Array, reach: Array, gain_of: Callable[[Array], Array], shape: tuple[int, ...], real: bool
) -> CyclicFilter:
    rows, lines = map(_continued, shape, reach)
    spectrum = gain_of(fft.fft2(blur.centred_at_origin(kernel, (rows.size, lines.size))))
    return CyclicFilter(_single(spectrum), rows, lines, shape, real)


def _single(spectrum: Array) -> Array:
    return np.ascontiguousarray(spectrum, np.complex64 if np.iscomplexobj(spectrum) else np.float32)


def _continued(size: int, reach: int) -> Array:
    """The index of each sample of an axis that is continued, by ``reach`` each way, to a fast size."""
    is_fast = fft.next_fast_len(size, real=True) == size
    places = np.arange(size if is_fast else fft.next_fast_len(size + 2 * reach, real=True))
    return np.where(places < size + reach, places, places - places.size) % size
