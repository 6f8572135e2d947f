"""The working grid: a scan demodulated and resampled to what its band needs, and the way back.

The cost of everything on this grid follows the number of speckles, whatever the scan's sampling rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.model.analytic import FADE, continued
from sonobayes.core.spare_cores import side_by_side

# The grid holds this many times the band's width, which leaves room to sharpen beyond the band.
ROOM = 2.5
# RF whose band is wider than this, in cycles a sample, is near its own critical rate, and is left as it is.
WIDEST_RF_BAND = 0.31
MOST_FADED = 0.03  # RF is also left as it is if the way back would fade out more than this share of its band.
WORTH_RESAMPLING = 0.6  # The lines are resampled only if that leaves less than this share of them.
LEAST_SIZE = 16  # Pixels. A shorter axis is not worth resampling.
TAPERED_SHARE = 0.35  # A whitening filter fades out over this outer share of the grid's frequencies.
FADED_SHARE = (
    0.24  # The way back to the scan fades out this outer share of them, so that a point does not ring.
)


@dataclass(frozen=True)
class Baseband:
    """A grid of ``size`` that covers a scan of ``shape`` evenly.

    ``carrier`` is the scan's frequency, in cycles a sample, that lies at zero on the grid. A scan that ``is_rf``
    becomes complex unless the carrier is zero.
    """

    shape: tuple[int, int]
    size: tuple[int, int]
    is_rf: bool
    carrier: float = 0.0

    @property
    def is_real(self) -> bool:
        """Whether the grid's samples are real."""
        return self.is_rf and not self.carrier

    @property
    def share(self) -> float:
        """The share of the scan's spectrum that the grid holds."""
        return self._sides * self.size[0] * self.size[1] / (self.shape[0] * self.shape[1])

    def down(self, samples: Array) -> Array:
        """The scan on the grid. What lies within the grid's band keeps its power."""
        narrowed = _resampled(samples, self.size[1], 1)
        if self.carrier:
            narrowed = narrowed * (np.float32(np.sqrt(self._sides)) * self._wave().conj())
        return _resampled(narrowed, self.size[0], 0)

    def up(self, image: Array, *, fades: bool = True) -> Array:
        """An image of the grid as the scan's samples; for RF that was demodulated, as their analytic signal."""
        lengthened = _resampled(image, self.shape[0], 0, fades)
        if self.carrier:
            lengthened = lengthened * (np.float32(np.sqrt(self._sides)) * self._wave())
        return _resampled(lengthened, self.shape[1], 1, fades)

    def transfer(self, kernel: Array, tile: tuple[int, int]) -> Array:
        """The full spectrum, on a ``tile`` of this grid, of a kernel of the scan's grid."""
        along, across = (
            fft.fftfreq(count) * size / pixels
            for count, size, pixels in zip(tile, self.size, self.shape, strict=True)
        )
        return spectrum_at(kernel, self.carrier + along, across)

    def passed(self, tile: tuple[int, int]) -> Array:
        """The gain that `up` gives each frequency of a ``tile``."""
        along, across = (
            _fade(fft.fftfreq(count) * (size < pixels))
            for count, size, pixels in zip(tile, self.size, self.shape, strict=True)
        )
        return np.outer(along, across)

    def taper(self, rows: int) -> Array:
        """A column of gains that fall to 0 at the ends of the band. A filter that is cut off there rings for long."""
        return _fade(fft.fftfreq(rows) * (self.size[0] < self.shape[0]), TAPERED_SHARE)[:, None]

    def scan_rows(self, rows: Array) -> Array:
        """The scan's rows at rows of the grid."""
        return np.asarray((rows + 0.5) * self.shape[0] / self.size[0] - 0.5)

    @property
    def _sides(self) -> int:
        """2 where the grid's band stands for both of the mirrored bands of RF, or else 1."""
        return 2 if self.is_rf and self.carrier else 1

    def _wave(self) -> Array:
        return waves(self.carrier * np.arange(self.shape[0]))[:, None]


def plan_baseband(
    shape: tuple[int, int], power: Array, floor: float, *, is_rf: bool, room: float = ROOM
) -> Baseband:
    """The grid for a scan whose PSF has the spectra ``power``, as ``(kernel, depth, line)`` in FFT order.

    The band ends at ``floor`` of their peak.
    """
    band = np.mean(power / (power + floor * power.max(axis=(1, 2), keepdims=True)), axis=0) ** 2
    along, across = fft.fftfreq(band.shape[0]), fft.fftfreq(band.shape[1])
    profile = band.sum(axis=1) * ((along > 0) if is_rf else 1) + 1e-30
    centre = float(np.angle(profile @ np.exp(2j * np.pi * along))) / (2 * np.pi)
    width = _width(profile, (along - centre + 0.5) % 1 - 0.5)
    rate = room * width
    if is_rf:
        faded = 1 - np.average(_fade(2 * along - 0.5), weights=profile)
        rate = min(rate, 0.5) if width < WIDEST_RF_BAND and (faded < MOST_FADED or rate < 0.5) else 1
    rows, lines = (
        min(max(int(pixels * share), LEAST_SIZE), pixels)
        for pixels, share in zip(shape, (rate, room * _width(band.sum(axis=0), across)), strict=True)
    )
    lines = lines if lines < WORTH_RESAMPLING * shape[1] else shape[1]
    half = rows / shape[0] / 2
    if half > (0.25 if is_rf else 0.49):
        return Baseband(shape, (shape[0], lines), is_rf)
    return Baseband(
        shape, (rows, lines), is_rf, float(np.clip(centre, half, 0.5 - half)) if is_rf else centre
    )


def faded_analytic(rf: Array) -> Array:
    """The analytic signal, faded out at both ends of its band. Cut off there, a sharp point would get long tails."""
    lines = continued(rf)  # Or a line's bright top would wrap around into its faint end.
    gains = 2 * _fade(2 * fft.fftfreq(fft.next_fast_len(len(lines))) - 0.5).astype(rf.dtype)
    spectrum = fft.fft(lines.astype(rf.dtype), len(gains), 0)
    return np.asarray(fft.ifft(spectrum * gains[:, None], axis=0)[FADE : FADE + len(rf)])


def spectrum_at(kernel: Array, along: Array, across: Array) -> Array:
    """A centred kernel's spectrum at any frequencies, in cycles a sample."""
    rows, lines = (
        waves(np.outer(frequency, size // 2 - np.arange(size)))
        for frequency, size in zip((along, across), kernel.shape, strict=True)
    )
    return np.asarray(rows @ kernel.astype(np.complex64) @ lines.T)


def waves(cycles: Array) -> Array:
    """exp(2πi cycles) in single precision, several times as fast as a complex exponential."""
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.asarray(np.cos(angles) + np.complex64(1j) * np.sin(angles))


def _width(profile: Array, frequency: Array) -> float:
    """The width of the flat band that has the same spread."""
    return float(np.sqrt(12 * np.average(frequency**2, weights=profile)))


def _fade(frequency: Array, share: float = FADED_SHARE) -> Array:
    outer = np.clip((1 - 2 * np.abs(frequency)) / share, 0, 1)
    return np.asarray(np.sin(np.pi / 2 * outer) ** 2, np.float32)


def _resampled(image: Array, size: int, axis: int, fades: bool = True) -> Array:
    """Resample an axis by the cosine transform, which mirrors the edges where the FFT would wrap them around."""
    count = image.shape[axis]
    if size == count:
        return image

    def resampled(part: Array) -> Array:
        coefficients = np.moveaxis(fft.dct(part, axis=axis, norm="forward"), axis, -1)
        if size > count and fades:
            coefficients *= _fade(np.arange(count) / count / 2)
        return np.asarray(fft.idct(np.moveaxis(coefficients, -1, axis), n=size, axis=axis, norm="forward"))

    return np.concatenate(side_by_side(resampled, np.array_split(image, 2, 1 - axis)), 1 - axis)
