"""A scan's echoes, as the tissue's figures need them: whole, sharpened, and split into bands of frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.clipping import find_clipping
from sonobayes.core.preparation.prepare import mend_scan
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.settings import PreparationSteps

BANDS = 6  # With more, each band's echo is longer, and less of an object lies clear of its border.
BAND_RANGE = 10**-2.5  # Of the spectrum's peak power. Fainter frequencies are more clutter than tissue.
LOWEST = 0.4  # Of the centre frequency. What RF holds under that is drift and ringing.
BAND_WIDTH = 0.45  # The standard deviation of a band's power spectrum, in steps from band to band.
MIDBAND_WIDTH = 0.6  # Of the bands' spread. The echo is then about as long as the scan's own.
SHARPENING = 0.03  # The Wiener filter's weight, as a share of the PSF's peak power.
QUIET_SHARE = 0.12  # Of the frequencies around the band, this share is taken to hold noise alone.
OVER_NOISE = 1.5  # The bands end where the spectrum is only so many times the noise.
FLAT = 0.7  # Where even those reach this share of the peak, the spectrum cannot tell noise from echo.
# The noise is averaged over so many speckles each way, and then still scatters by this factor.
NOISE_SPECKLES, NOISE_SCATTER = 5, 1.4
LONGEST_LAG = 32  # Samples: half of a long pulse that is finely sampled.
FULL_LEVEL = 0.6  # What is darker than this quantile of the scan stays darker, since it may be noise.
LEVELLING = (65, 9)  # Rows and lines over which the level is evened out, so that no bright echo rules a mean.


@dataclass(frozen=True, eq=False)
class Bands:
    """Filters along depth that split the echo's spectrum.

    Attributes
    ----------
    filters
        ``(band, frequency)``, on the axis of `Echoes.spectrum`. Within each the scan's spectrum is flattened.
    cycles
        Each band's mean frequency, in cycles a sample.
    length
        The correlation length of a band's power, in rows.
    """

    filters: Array
    cycles: Array
    length: float

    @property
    def noise_gains(self) -> Array:
        """The power in each band of white noise of power 1."""
        return np.asarray(np.mean(self.filters**2, axis=1))

    def powers(self, echoes: "Echoes") -> Array:
        """``(band, depth, line)``."""
        return np.array([echoes.power_through(gain) for gain in self.filters])


@dataclass(frozen=True, eq=False)
class Echoes:
    """One frame without its offsets and its known gain. Each image is made when it is first asked for.

    Attributes
    ----------
    samples
        In units of ``unit``, and 0 where there are no data.
    """

    samples: Array
    unit: float
    has_data: Array
    is_clipped: Array

    @classmethod
    def of(cls, scan: Scan, has_data: Array, steps: PreparationSteps) -> "Echoes":
        """Lines keep their timing, so that the user's outlines fit them."""
        stored = as_floats(scan.data) * has_data
        if not stored.any():
            return cls(stored.real.astype(np.float32), 1.0, np.zeros_like(has_data), np.zeros_like(has_data))
        prepared = mend_scan(stored, replace(steps, margins=True, offsets=True, line_timing=False))
        has_data = has_data & prepared.has_data
        is_clipped = np.asarray(find_clipping(stored, has_data).any(axis=2))
        samples = (
            prepared.samples * has_data / (1 if scan.gain_db is None else 10 ** (scan.gain_db[:, None] / 20))
        )
        unit = float(np.abs(samples).max()) or 1.0
        single = np.complex64 if np.iscomplexobj(samples) else np.float32
        return cls((samples / unit).astype(single), unit, has_data, is_clipped)

    @cached_property
    def spectrum(self) -> Array:
        """Of each line's analytic signal, padded so that its ends do not meet."""
        spectrum = fft.fft(self.samples, fft.next_fast_len(len(self.samples) + 2 * LONGEST_LAG), axis=0)
        if not np.iscomplexobj(self.samples):
            spectrum[fft.fftfreq(len(spectrum)) < 0] = 0
        return np.asarray(spectrum)

    def power_through(self, gain: Array) -> Array:
        """The squared envelope after a filter along depth."""
        filtered = fft.ifft(self.spectrum * gain.astype(np.float32)[:, None], axis=0, overwrite_x=True)
        return np.asarray(np.abs(filtered[: len(self.samples)]) ** 2)

    def sharpened(self, psf: Psf) -> Array:
        """The envelope after a Wiener filter, which unlike the TRF owes nothing to a prior."""
        rows, lines = self.samples.shape
        kernel = psf.at(rows / 2)
        size = len(self.spectrum), fft.next_fast_len(lines + kernel.shape[1])
        centred = np.zeros(size, np.complex64)
        centred[: len(kernel), : kernel.shape[1]] = kernel / np.abs(kernel).max()
        transfer = fft.fft2(np.roll(centred, np.negative(np.floor_divide(kernel.shape, 2)), (0, 1)))
        gain = np.abs(transfer) ** 2
        spectrum = (
            fft.fft(self.spectrum, size[1], axis=1) * transfer.conj() / (gain + SHARPENING * gain.max())
        )
        return np.asarray(np.abs(fft.ifft2(spectrum, overwrite_x=True)[:rows, :lines]))

    @cached_property
    def _levelled(self) -> Array:
        analytic = fft.ifft(self.spectrum, axis=0)[: len(self.samples)]
        level = ndimage.uniform_filter(np.abs(analytic) ** 2, LEVELLING, output=float)
        level += np.quantile(level[::8, ::4], FULL_LEVEL)
        return np.asarray(analytic * (self.has_data / np.sqrt(np.abs(level) + 1e-20)).astype(np.float32))

    @cached_property
    def grain(self) -> tuple[float, float]:
        """A speckle's size: the correlation length of the power, in rows and in lines."""

        def length(lines: Array) -> float:
            power = np.mean(
                np.abs(fft.fft(lines, fft.next_fast_len(len(lines) + LONGEST_LAG), axis=0)) ** 2, axis=1
            )
            likeness = np.abs(fft.ifft(power)[: min(LONGEST_LAG, len(lines))]) ** 2
            return float(2 * likeness.sum() / likeness[0] - 1) if likeness[0] else 1.0

        return length(self._levelled), length(self._levelled.T)

    @cached_property
    def mean_spectrum(self) -> tuple[Array, Array]:
        """The frequencies in cycles a sample, unwrapped around the echo's, and the smoothed power at each."""
        power = np.mean(np.abs(fft.fft(self._levelled, len(self.spectrum), axis=0)) ** 2, axis=1, dtype=float)
        power = ndimage.gaussian_filter1d(power, len(power) / self.grain[0] / 30, mode="wrap") + 1e-30
        cycles = fft.fftfreq(len(power))
        if np.iscomplexobj(self.samples):
            cycles -= np.round(cycles - np.angle(power @ np.exp(2j * np.pi * cycles)) / (2 * np.pi))
        return cycles, power / power.max()

    @property
    def centre(self) -> float:
        """The echo's frequency, in cycles a sample."""
        cycles, power = self.mean_spectrum
        return float(np.average(cycles, weights=power**2))

    @cached_property
    def _around(self) -> Array:
        """The frequencies that the receiver is likely to pass: RF has no echo past twice its centre."""
        cycles = self.mean_spectrum[0]
        if np.iscomplexobj(self.samples):
            return np.ones(len(cycles), bool)
        return np.asarray((cycles >= self.centre / 6) & (cycles <= max(2 * self.centre, 1 / self.grain[0])))

    @cached_property
    def _quiet(self) -> float:
        """The level of the quietest of those, as a share of the peak."""
        return float(np.quantile(self.mean_spectrum[1][self._around], QUIET_SHARE))

    @property
    def _floor(self) -> float:
        return min(max(BAND_RANGE, OVER_NOISE * self._quiet), 0.25)

    @cached_property
    def noise(self) -> Array:
        """At each pixel, the power of white noise at the level of the quietest frequencies.

        A receiver's noise depends on depth alone, so each row takes its median. Where a scan's band fills its spectrum
        that is partly echo, so a darker place takes its own.
        """
        if self._quiet > FLAT:
            return np.zeros(self.samples.shape, np.float32)
        is_quiet = self._around & (self.mean_spectrum[1] <= self._quiet)
        gain = ndimage.gaussian_filter1d(is_quiet.astype(float), is_quiet.sum() / 8, mode="wrap") ** 2
        quiet, has_data = self.power_through(gain)[::4] / np.float32(np.mean(gain**2)), self.has_data[::4]
        reach = 2 * np.rint(np.multiply(NOISE_SPECKLES, self.grain) / (4, 1)).astype(int) + 1
        # The median of an exponential is ln 2 of its mean.
        rising = np.sort(np.where(has_data, quiet, np.inf), axis=1)
        medians = np.nan_to_num(rising[np.arange(len(rising)), has_data.sum(axis=1) // 2], posinf=0)
        by_row = ndimage.median_filter(medians / np.log(2), reach[0], mode="mirror")
        noise = np.minimum(by_row[:, None], NOISE_SCATTER * np.abs(ndimage.uniform_filter(quiet, reach)))
        return np.asarray(np.repeat(noise, 4, axis=0)[: len(self.samples)], np.float32)

    @cached_property
    def _passband(self) -> Array:
        cycles, power = self.mean_spectrum
        return np.asarray(
            power / np.hypot(power, self._floor) * (np.iscomplexobj(self.samples) | (cycles >= 0))
        )

    @cached_property
    def power(self) -> Array:
        """The squared envelope, without the frequencies that hold only noise."""
        return self.power_through(self._passband)

    @property
    def noise_gain(self) -> float:
        """The share of white noise that is left in `power`."""
        return float(np.mean(self._passband**2))

    @cached_property
    def midband(self) -> Array:
        """The power about the middle of the band. The whole band's leans to the frequencies that attenuate least."""
        (cycles, power), bands = self.mean_spectrum, self.bands.cycles
        wanted = np.exp(-0.5 * ((cycles - bands.mean()) / (MIDBAND_WIDTH * bands.std() + 1e-9)) ** 2)
        return self.power_through(self._passband * np.sqrt(wanted / (power + self._floor)))

    @cached_property
    def band_powers(self) -> Array:
        """``(band, depth, line)``."""
        return self.bands.powers(self)

    @cached_property
    def bands(self) -> Bands:
        """Even steps across the frequencies at which the scan has an echo."""
        (cycles, power), floor = self.mean_spectrum, self._floor
        order = np.argsort(cycles)
        is_echo = (power >= floor) & (np.iscomplexobj(self.samples) | (cycles >= LOWEST * self.centre))
        runs = ndimage.label(is_echo[order])[0]
        held = cycles[order][runs == runs[(power * is_echo)[order].argmax()]]
        step = max(np.ptp(held), BANDS / len(cycles)) / BANDS
        centres = held[0] + step * (np.arange(BANDS)[:, None] + 0.5)
        shares = np.exp(-0.5 * ((cycles - centres) / (BAND_WIDTH * step)) ** 2) / np.maximum(power, floor)
        length = 1 / (2 * np.sqrt(np.pi) * BAND_WIDTH * step)
        return Bands(np.sqrt(shares), (shares * power) @ cycles / (shares @ power), float(length))
