"""Moving each line of an image along depth, by fractions of a sample."""

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.spectrum import as_single, phase_ramps

RUN_OUT = 16  # Samples over which the mirrored ends of a line fade before it is moved.
LANCZOS_REACH = 4  # Samples each way: good to 2% up to a third of the sampling frequency.


def delayed(image: Array, delays: Array) -> Array:
    """Each line made later by its delay, by band-limited interpolation between mirrored ends."""
    lines = np.flatnonzero(delays)
    moved = image.astype(np.result_type(image, np.float32))
    if lines.size == 0:
        return moved
    reach = int(np.abs(delays).max()) + RUN_OUT
    length = fft.next_fast_len(len(image) + 2 * reach, real=True)
    padded = np.pad(moved[:, lines], [(reach, length - len(image) - reach), (0, 0)], mode="reflect")
    # Faded out, or a bright top would ring into a dark bottom.
    fade = np.sin(np.linspace(0, np.pi / 2, RUN_OUT))[:, None] ** 2
    padded[:RUN_OUT] *= fade
    padded[-RUN_OUT:] *= fade[::-1]
    if np.iscomplexobj(image):
        # The band of IQ may lie anywhere, so take the frequencies that are nearest to its centre.
        centre = _band_centre(image)
        frequency = (fft.fftfreq(length) - centre + 0.5) % 1 + centre - 0.5
        shifted = fft.ifft(fft.fft(padded, axis=0) * phase_ramps(frequency, delays[lines]), axis=0)
    else:
        ramps = phase_ramps(fft.rfftfreq(length), delays[lines])
        shifted = fft.irfft(fft.rfft(padded, axis=0) * ramps, length, axis=0)
    moved[:, lines] = shifted[reach : reach + len(image)]
    return moved


def delayed_locally(image: Array, delays: Array) -> Array:
    """As `delayed`, by Lanczos interpolation. A TRF fills the whole band, and a sinc would ring along its lines."""
    whole = np.floor(delays)
    lines = np.arange(image.shape[1])
    centre = _band_centre(image) if np.iscomplexobj(image) else None
    rows = np.clip(
        np.arange(-LANCZOS_REACH, len(image) + LANCZOS_REACH)[:, None] - whole.astype(int), 0, len(image) - 1
    )
    shifted, moved = image[rows, lines], np.zeros(image.shape, np.result_type(image, np.float32))
    for tap in range(1 - LANCZOS_REACH, LANCZOS_REACH + 1):
        distance = delays - whole - tap
        weights = np.sinc(distance) * np.sinc(distance / LANCZOS_REACH)
        if centre is not None:
            weights = weights * np.exp(-2j * np.pi * centre * distance)
        moved += weights.astype(moved.dtype) * shifted[LANCZOS_REACH - tap :][: len(image)]
    return moved


def _band_centre(image: Array) -> float:
    unit = as_single(image)[0]
    return float(np.angle(np.vdot(unit[:-1], unit[1:])) / (2 * np.pi))
