"""A scan's echoes, once for objects, sizes and tissue properties: whole, whitened, and in bands of frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.echo.bandwidth import SpectralFloors
from sonobayes.core.echo.power import whitened
from sonobayes.core.echo.working_scan import working_scan
from sonobayes.core.measure.levels import LONGEST_LAG, speckle_size
from sonobayes.core.preparation.clipping import find_clipping
from sonobayes.core.preparation.prepare import PreparedScan, mend_scan
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.remembering import remembering_latest
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.settings import PreparationSteps

BANDS = 6  # With more, each band's echo is longer, and less of an object lies clear of its border.
BAND_RANGE = 10**-2.5  # Of the spectrum's peak power. Fainter frequencies are more clutter than tissue.
LOWEST = 0.4  # Of the centre frequency. What RF holds under that is drift and ringing.
BAND_WIDTH = 0.45  # The standard deviation of a band's power spectrum, in steps from band to band.
MIDBAND_WIDTH = 0.6  # Of the bands' spread. The echo is then about as long as the scan's own.
WHITENING = 0.02  # Of the PSF's peak power: the spectrum is evened out down to this.
QUIET_SHARE = 0.12  # Of the frequencies around the band, this share is taken to hold noise alone.
OVER_NOISE = 1.5  # The bands end where the spectrum is only so many times the noise.
FLAT = 0.7  # Where even those reach this share of the peak, the spectrum cannot tell noise from echo.
# The noise is averaged over so many speckles each way, and then still scatters by this factor.
NOISE_SPECKLES, NOISE_SCATTER = 5, 1.4
CORRELATION_SPECKLES = 1.4  # The correlation length of the power, under a Gaussian or a flat band alike.
SILENCE = np.float32(1e-12)  # Of the peak power.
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
    prepared
        Its samples are in units of ``unit``, and 0 where there are no data.
    """

    prepared: PreparedScan
    unit: float
    is_clipped: Array

    @classmethod
    def of(cls, scan: Scan, has_data: Array, steps: PreparationSteps) -> "Echoes":
        stored = as_floats(scan.data) * has_data
        single = np.complex64 if np.iscomplexobj(stored) else np.float32
        if not stored.any():
            nowhere = np.zeros_like(has_data)
            return cls(PreparedScan(stored.astype(single), nowhere, Preparation(), (), None), 1.0, nowhere)
        prepared = mend_scan(stored, replace(steps, margins=True, offsets=True))
        has_data = has_data & prepared.has_data
        gain = 1 if scan.gain_db is None else 10 ** (scan.gain_db[:, None] / 20)
        samples = prepared.samples * has_data / gain
        unit = float(np.abs(samples).max()) or 1.0
        prepared = replace(prepared, samples=(samples / unit).astype(single), has_data=has_data)
        return cls(prepared, unit, np.asarray(find_clipping(stored, has_data).any(axis=2)))

    @property
    def has_data(self) -> Array:
        return self.prepared.has_data

    @cached_property
    def samples(self) -> Array:
        """With the lines' own timing, so that the user's outlines fit them."""
        return self.prepared.mistimed(self.prepared.samples)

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

    def whitened_power(self, psf: Psf) -> Array:
        """With its spectrum evened out, as a run does to read the level. Unlike the TRF, it owes nothing to a prior."""
        samples, has_data = self.prepared.samples, self.has_data
        if not samples.any():
            return np.zeros(samples.shape, np.float32)
        working = working_scan(samples, has_data, psf, SpectralFloors(WHITENING, WHITENING), wraps=False)
        power = np.abs(working.baseband.up(whitened(working, WHITENING))) ** 2
        return np.asarray((self.prepared.shifted(power / power.max(), +1) + SILENCE) * has_data, np.float32)

    @cached_property
    def _analytic(self) -> Array:
        return np.asarray(fft.ifft(self.spectrum, axis=0)[: len(self.samples)])

    @cached_property
    def speckle(self) -> tuple[float, float]:
        """The `speckle_size` of the scan as it came."""
        return speckle_size(10 * np.log10(np.abs(self._analytic) ** 2 + SILENCE), self.has_data)

    @property
    def grain(self) -> tuple[float, float]:
        """The correlation length of the power, in rows and in lines."""
        return CORRELATION_SPECKLES * self.speckle[0], CORRELATION_SPECKLES * self.speckle[1]

    @cached_property
    def mean_spectrum(self) -> tuple[Array, Array]:
        """The frequencies in cycles a sample, unwrapped around the echo's, and the smoothed power at each."""
        level = ndimage.uniform_filter(np.abs(self._analytic) ** 2, LEVELLING, output=float)
        level += np.quantile(level[::8, ::4], FULL_LEVEL)
        levelled = self._analytic * (self.has_data / np.sqrt(np.abs(level) + 1e-20)).astype(np.float32)
        power = np.mean(np.abs(fft.fft(levelled, len(self.spectrum), axis=0)) ** 2, axis=1, dtype=float)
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


def echoes_of(result: Restoration) -> Echoes:
    """They are kept, so that every further mark or table is quick."""
    return _echoes(result.scan, result.label_probability, result.settings.prepare, result.preparation)


def whitened_power_of(result: Restoration) -> Array:
    return _whitened_power(echoes_of(result), result.psf)


@remembering_latest
def _echoes(scan: Scan, label_probability: Array, steps: PreparationSteps, done: Preparation) -> Echoes:
    steps = replace(
        steps, line_timing=done.line_delays is not None
    )  # The search is slow, and the run has made it.
    return Echoes.of(scan, np.asarray(label_probability.any(axis=0)), steps)


_whitened_power = remembering_latest(Echoes.whitened_power)
