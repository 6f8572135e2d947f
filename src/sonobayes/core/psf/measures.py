"""A kernel's resolution and centre frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.iq import echo_frequency
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.shaping import pulse_frequencies
from sonobayes.core.scan import Scan, checked_image

UPSAMPLING = (
    16  # Widths are read on a grid this many times finer, since a beam may be only a pixel or two wide.
)
MIN_CELLS = 64  # A small kernel is padded with zeros to this size, so that its envelope does not wrap around.


@dataclass(frozen=True)
class PsfMeasures:
    """What a data sheet says of a PSF. What the scan does not tell is ``None``; ``str`` gives a summary.

    Attributes
    ----------
    axial_pixels, lateral_pixels, axial_mm, lateral_mm
        The envelope's full width at half of its peak (-6 dB), through the peak.
    center_cycles, center_hz
        The mean frequency of the pulse's power, in cycles a sample and in Hz. For demodulated IQ the first is
        the offset from the demodulation frequency, and the second needs that or the centre frequency.
    bandwidth_cycles, bandwidth_hz
        The -6 dB width of the pulse's spectrum.
    """

    axial_pixels: float
    lateral_pixels: float
    center_cycles: float
    bandwidth_cycles: float
    axial_mm: float | None = None
    lateral_mm: float | None = None
    center_hz: float | None = None
    bandwidth_hz: float | None = None

    def __str__(self) -> str:
        def width(pixels: float, mm: float | None) -> str:
            return f"{pixels:.3g} pixels" if mm is None else f"{mm:.3g} mm"

        def frequency(cycles: float, hz: float | None) -> str:
            return f"{cycles:.3g} cycles a sample" if hz is None else f"{hz / 1e6:.3g} MHz"

        return (
            f"-6 dB widths {width(self.axial_pixels, self.axial_mm)} axial and "
            f"{width(self.lateral_pixels, self.lateral_mm)} lateral, centre frequency "
            f"{frequency(self.center_cycles, self.center_hz)}, bandwidth "
            f"{frequency(self.bandwidth_cycles, self.bandwidth_hz)}"
        )


def measure_psf(kernel: ArrayLike, scan: Scan | None = None) -> PsfMeasures:
    """Measure one 2-D kernel, such as ``psf.at(row)``, in the units that ``scan`` tells."""
    samples = Psf(checked_image(kernel, "PSF")).kernels[0]
    is_complex = np.iscomplexobj(samples)
    rows, lines = (max(2 * size, MIN_CELLS) for size in samples.shape)
    spectrum = fft.fft2(samples / np.abs(samples).max(), (UPSAMPLING * rows, lines))
    frequency = pulse_frequencies(np.abs(spectrum) ** 2, is_complex)
    # A real kernel whose spectrum peaks at zero has no carrier, and is its own envelope.
    if not is_complex and np.linalg.norm(spectrum, axis=1).argmax():
        spectrum[frequency < 0] = 0
    power = np.sum(np.abs(spectrum) ** 2, axis=1)
    center = float(np.average(frequency, weights=power))
    bandwidth = _half_width(np.sqrt(power[frequency.argsort()])) / len(power)

    lags = np.arange(-rows * UPSAMPLING // 4, 3 * rows * UPSAMPLING // 4) / UPSAMPLING
    coarse = np.s_[::UPSAMPLING]
    profiles = np.exp(2j * np.pi * np.outer(lags, frequency[coarse])) @ spectrum[coarse]
    across = np.arange(-lines * UPSAMPLING // 4, 3 * lines * UPSAMPLING // 4) / UPSAMPLING
    envelope = np.abs(profiles @ np.exp(2j * np.pi * np.outer(fft.fftfreq(lines), across)))
    row, line = np.unravel_index(envelope.argmax(), envelope.shape)
    axial, lateral = _half_width(envelope[:, line]) / UPSAMPLING, _half_width(envelope[row]) / UPSAMPLING

    scan = scan if isinstance(scan, Scan) else Scan(None)
    depth_mm, rate = scan.depth_step_mm, scan.row_frequency
    return PsfMeasures(
        axial,
        lateral,
        center,
        bandwidth,
        axial_mm=depth_mm and axial * depth_mm,
        lateral_mm=lateral * scan.spacing_mm[1] if scan.spacing_mm else None,
        center_hz=echo_frequency(scan, center) if is_complex else rate and center * rate,
        bandwidth_hz=rate and bandwidth * rate,
    )


def _half_width(profile: Array) -> float:
    """The distance in samples between the first and the last crossing of half of the peak."""
    excess = np.r_[0, profile / profile.max(), 0] - 0.5
    first, last = np.flatnonzero(excess >= 0)[[0, -1]]
    before = excess[first] / (excess[first] - excess[first - 1])
    after = excess[last] / (excess[last] - excess[last + 1])
    return float(last - first + before + after)
