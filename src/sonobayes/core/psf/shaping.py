"""The conventions of an estimated kernel: compact, centred, of unit gain and with a positive peak."""

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.model.tiles import fade

MAX_SIZE = (65, 33)  # Samples (depth, line); longer tails cannot be told from a scan's speckle.
LOST_ENERGY = 2e-4  # Cropping an axis may lose this share of the energy: an error some 40 dB under the peak.
FADED_SAMPLES = (
    2  # They fade out at a cropped edge, so that the cut does not ring through the spectrum's tails.
)
GAIN_OVERSAMPLING = 8  # A spectrum that is oversampled this many times shows its peak to about 0.1%.
KERNEL_RANGE = (
    1e-4  # A measured kernel, or its spectrum, is not trusted under this share of its peak power (40 dB).
)
# Samples (depth, line): the Gaussian width that smooths a kernel's power to its envelope, bridging its lobes' nulls.
ENVELOPE_WIDTH = (1.5, 0.8)


def kernel_of(transfer: Array, is_complex: bool) -> Array:
    """The kernel of a full spectrum, as large as its grid and centred at ``shape // 2``. It takes stacks."""
    kernel = fft.fftshift(fft.ifft2(transfer), axes=(-2, -1))
    return np.asarray(kernel if is_complex else kernel.real)


def pulse_frequencies(power: Array, is_complex: bool) -> Array:
    """The frequency of each row of a 2-D spectrum, in cycles a sample. Those of IQ lie around its carrier."""
    frequency = fft.fftfreq(len(power))
    carrier = np.angle(power.sum(axis=1) @ np.exp(2j * np.pi * frequency)) / (2 * np.pi) if is_complex else 0
    return np.asarray(frequency - np.round(frequency - carrier))


def minimum_phase(magnitude: Array) -> Array:
    """As a column: the phase of the pulse that has this magnitude along depth, and rises soonest."""
    power = np.mean(magnitude**2, axis=1)
    cepstrum = fft.ifft(0.5 * np.log(power / power.max() + KERNEL_RANGE))
    lag = fft.fftfreq(len(power))
    return np.asarray(fft.fft(cepstrum * np.sign(lag) * (lag > -0.5)).imag[:, None])


def energy_offset(kernel: Array) -> Array:
    """How far the centre of a kernel's energy lies from ``shape // 2``, as (depth, line)."""
    energy = np.abs(kernel) ** 2
    profiles = energy.sum(axis=1), energy.sum(axis=0)
    return np.array([np.average(np.arange(len(p)) - len(p) // 2, weights=p) for p in profiles])


def centred(kernel: Array) -> Array:
    """The kernel rolled by whole samples until its energy is centred."""
    return np.roll(kernel, tuple(-np.round(energy_offset(kernel)).astype(int)), (0, 1))


def cropped(kernels: Array, image_shape: tuple[int, ...], oversampling: int = 1) -> Array:
    """A stack of centred kernels cut to the odd size that holds their energy and fits in the image."""
    for axis, unit in ((1, oversampling), (2, 1)):
        size = kernels.shape[axis]
        distance = np.abs(np.arange(size) - size // 2)
        energy = np.sum(np.abs(kernels) ** 2, axis=3 - axis)
        shares = np.mean(energy / energy.sum(axis=1, keepdims=True), axis=0)
        needed = int(np.searchsorted(np.cumsum(np.bincount(distance, shares)), 1 - LOST_ENERGY))
        reach = min(
            needed + unit * FADED_SAMPLES,
            (min(unit * MAX_SIZE[axis - 1], image_shape[axis - 1], size) - 1) // 2,
        )
        window = fade(2 * reach + 1, min(unit * FADED_SAMPLES, reach / 3))
        kernels = kernels.compress(distance <= reach, axis) * (window[:, None] if axis == 1 else window)
    return kernels


def peak_gain(kernel: Array, oversampling: int = GAIN_OVERSAMPLING) -> float:
    """The largest magnitude of the kernel's spectrum."""
    shape = [fft.next_fast_len(oversampling * size) for size in kernel.shape]
    return float(
        np.abs(fft.fft2(kernel, shape) if np.iscomplexobj(kernel) else fft.rfft2(kernel, shape)).max()
    )


def normalised(kernel: Array) -> Array:
    """The kernel with a peak spectral gain of 1, and its largest sample real and positive."""
    largest = kernel.flat[np.abs(kernel).argmax()]
    return np.asarray(kernel * (abs(largest) / largest / peak_gain(kernel)))
