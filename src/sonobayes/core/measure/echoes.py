"""A scan's echo power: whole, whitened, and in bands of frequency. Objects, sizes and tissue properties share it.

A *grain* is the correlation length of a power image, in rows and lines: the size of one independent sample.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.echo.bandwidth import SpectralFloors
from sonobayes.core.echo.power import whitened
from sonobayes.core.echo.working_scan import working_scan
from sonobayes.core.measure.levels import LONGEST_LAG, row_medians, speckle_size
from sonobayes.core.model.analytic import padded_analytic
from sonobayes.core.preparation.clipping import find_clipping
from sonobayes.core.preparation.prepare import PreparedScan, mend_scan
from sonobayes.core.preparation.record import Preparation
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.remembering import remembering_latest
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.settings import PreparationSteps

BANDS = 6  # With more, each band's echo is longer, and less of an object lies clear of its border.
FAINTEST = 0.003  # Frequencies under this share of the spectrum's peak power are more clutter than tissue.
LOWEST = 0.4  # Under this share of the centre frequency, RF holds only drift and ringing.
HIGHEST = 0.45  # Past this many cycles a sample, the anti-aliasing filter lowers the noise of RF too.
BAND_WIDTH = 0.45  # The standard deviation of a band's power spectrum, in steps from band to band.
MIDBAND_WIDTH = 0.6  # The mid-band filter's width over the spread of the bands. It keeps the pulse's length.
WHITENING = 0.02  # The spectrum is flattened down to this share of the PSF's peak power.
QUIET_SHARE = 0.12  # Of the frequencies that the receiver passes, the quietest share holds noise alone.
# If the quietest frequencies reach this share of the peak, the spectrum cannot tell noise from echo.
FLAT = 0.7
OVER_NOISE = 1.5  # A mean power counts as an echo once it is this many times the noise.
NEARBY_GRAINS = 5  # A local level is the mean over this many grains to each side.
FULL_LEVEL = 0.75  # In the mean spectrum, places darker than this quantile count for less: they may be noise.
CORRELATION_SPECKLES = 1.4  # A grain in speckle widths, under a Gaussian or a flat band alike.
SILENCE = np.float32(1e-12)  # The share of the peak power that is added to keep logarithms finite.


class Bands(NamedTuple):
    """Filters along depth that split the echo's spectrum.

    Attributes
    ----------
    filters
        ``(band, frequency)``, on the axis of `Echoes.spectrum`. Within each the scan's spectrum is flattened.
    cycles
        Each band's mean frequency, in cycles a sample.
    noise_gains
        The power in each band of white noise of power 1, as ``(band, 1, 1)``.
    grain
        The correlation length of a band's power, in rows and in lines.
    """

    filters: Array
    cycles: Array
    noise_gains: Array
    grain: tuple[float, float]


class Echoes:
    """One frame without its offsets and its known gain. Each image is made when it is first asked for.

    Its samples are in units of ``unit``, and 0 where there are no data.
    """

    def __init__(self, scan: Scan, has_data: Array, steps: PreparationSteps) -> None:
        stored = as_floats(scan.data) * has_data
        if stored.any():
            prepared = mend_scan(stored, replace(steps, margins=True, offsets=True))
        else:
            prepared = PreparedScan(stored, np.zeros_like(has_data), Preparation(), (), None)
        self.has_data, self.is_iq = has_data & prepared.has_data, np.iscomplexobj(stored)
        self.is_clipped = np.asarray(find_clipping(stored, self.has_data).any(axis=2))
        gain = 1 if scan.gain_db is None else 10 ** (scan.gain_db[:, None] / 20)
        samples = prepared.samples * self.has_data / gain
        self.unit = float(np.abs(samples).max()) or 1.0
        single = np.complex64 if self.is_iq else np.float32
        self.prepared = replace(prepared, samples=(samples / self.unit).astype(single))

    @cached_property
    def _analytic(self) -> Array:
        """The analytic signal, with the lines' errors of timing left in, so that the user's outlines fit it."""
        return padded_analytic(self.prepared.mistimed(self.prepared.samples)).astype(np.complex64)

    @cached_property
    def spectrum(self) -> Array:
        """The FFT of each line, padded so that a filter does not wrap around."""
        return np.asarray(fft.fft(self._analytic, fft.next_fast_len(len(self.has_data) + 2 * LONGEST_LAG), 0))

    def power_through(self, gain: Array) -> Array:
        """The squared envelope after a filter along depth."""
        filtered = fft.ifft(self.spectrum * gain.astype(np.float32)[:, None], axis=0, overwrite_x=True)
        return np.asarray(np.abs(filtered[: len(self.has_data)]) ** 2)

    def whitened_power(self, psf: Psf) -> Array:
        """The power once the spectrum is flattened, as a run reads the level. Unlike the TRF, it has no prior."""
        samples, has_data = self.prepared.samples, self.has_data
        if not samples.any():
            return np.zeros(samples.shape, np.float32)
        working = working_scan(samples, has_data, psf, SpectralFloors(WHITENING, WHITENING), wraps=False)
        power = np.abs(working.baseband.up(whitened(working, WHITENING))) ** 2
        return np.asarray((self.prepared.shifted(power / power.max(), +1) + SILENCE) * has_data, np.float32)

    @cached_property
    def speckle(self) -> tuple[float, float]:
        """The `speckle_size` of the scan as it came."""
        return speckle_size(10 * np.log10(np.abs(self._analytic) ** 2 + SILENCE), self.has_data)

    @property
    def grain(self) -> tuple[float, float]:
        """The correlation length of the power, in rows and in lines."""
        return CORRELATION_SPECKLES * self.speckle[0], CORRELATION_SPECKLES * self.speckle[1]

    @property
    def _nearby(self) -> list[int]:
        """The size of the box that a local level is taken in."""
        return [2 * round(NEARBY_GRAINS * length) + 1 for length in self.grain]

    @cached_property
    def _mean_spectrum(self) -> tuple[Array, Array]:
        """The frequencies in cycles a sample, unwrapped around the echo's, and the smoothed power at each."""
        # The level is evened out, so that no bright echo rules the mean.
        level = np.abs(ndimage.uniform_filter(np.abs(self._analytic) ** 2, self._nearby, output=float))
        level += np.quantile(level, FULL_LEVEL) + 1e-20
        levelled = self._analytic * (self.has_data / np.sqrt(level)).astype(np.float32)
        power = np.mean(np.abs(fft.fft(levelled, len(self.spectrum), axis=0)) ** 2, axis=1, dtype=float)
        cycles, width = fft.fftfreq(len(power)), len(power) / self.grain[0] / 30
        if self.is_iq:
            cycles -= np.round(cycles - np.angle(power @ np.exp(2j * np.pi * cycles)) / (2 * np.pi))
        power = ndimage.gaussian_filter1d(power, width, mode="wrap") * (self.is_iq | (cycles >= 0)) + 1e-30
        return cycles, power / power.max()

    @cached_property
    def centre(self) -> float:
        """The echo's frequency, in cycles a sample."""
        cycles, power = self._mean_spectrum
        return float(np.average(cycles, weights=power**2))

    @cached_property
    def _quiet(self) -> tuple[Array, float]:
        """The quietest of the frequencies that the receiver is likely to pass, and their power over the peak's."""
        cycles, power = self._mean_spectrum
        # RF has no echo past twice its centre frequency, so a receiver may filter that out.
        highest = min(max(2 * self.centre, 1 / self.grain[0]), HIGHEST)
        is_passed = self.is_iq | ((cycles >= self.centre / 6) & (cycles <= highest))
        level = float(np.quantile(power[is_passed], QUIET_SHARE))
        return is_passed & (power <= level), level

    @property
    def _floor(self) -> float:
        """The share of the spectrum's peak power at which the echo ends."""
        return min(max(FAINTEST, OVER_NOISE * self._quiet[1]), 0.25)

    @cached_property
    def noise(self) -> Array:
        """At each pixel, the power of white noise at the level of the quietest frequencies.

        A receiver's noise depends on depth alone, so each row takes its median. If the echo fills the whole spectrum,
        that median is partly echo, so darker places take their local mean. Unlike a run's estimate, this needs no PSF,
        which a phantom lacks, and allows for noise that is correlated across lines, as beamformed noise is.
        """
        is_quiet, level = self._quiet
        if level > FLAT:
            return np.zeros(self.has_data.shape, np.float32)
        gain = ndimage.gaussian_filter1d(is_quiet.astype(float), is_quiet.sum() / 8, mode="wrap") ** 2
        power = self.power_through(gain / np.sqrt(np.mean(gain**2)))
        # The median of an exponential is ln 2 of its mean.
        by_row = row_medians(power, self.has_data) / np.log(2)
        by_row = ndimage.median_filter(by_row, self._nearby[0], mode="mirror")
        own = OVER_NOISE * np.abs(ndimage.uniform_filter(power, self._nearby))
        return np.asarray(np.minimum(by_row[:, None], own), np.float32)

    @cached_property
    def _passband(self) -> Array:
        power = self._mean_spectrum[1]
        return np.asarray(power / np.hypot(power, self._floor))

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
        (cycles, power), bands = self._mean_spectrum, self.bands.cycles
        wanted = np.exp(-0.5 * ((cycles - bands.mean()) / (MIDBAND_WIDTH * bands.std() + 1e-9)) ** 2)
        return self.power_through(self._passband * np.sqrt(wanted / (power + self._floor)))

    @cached_property
    def band_powers(self) -> Array:
        """The squared envelope in each of the `bands`, as ``(band, depth, line)``."""
        return np.array([*map(self.power_through, self.bands.filters)])

    @cached_property
    def bands(self) -> Bands:
        """Evenly spaced bands across the frequencies at which the scan has an echo."""
        (cycles, power), floor = self._mean_spectrum, self._floor
        order = np.argsort(cycles)
        is_echo = (power >= floor) & (self.is_iq | (cycles >= LOWEST * self.centre))
        stretches = ndimage.label(is_echo[order])[0]
        around_peak = cycles[order][stretches == stretches[(power * is_echo)[order].argmax()]]
        step = max(np.ptp(around_peak), BANDS / len(cycles)) / BANDS
        centres = around_peak[0] + step * (np.arange(BANDS)[:, None] + 0.5)
        gains = np.exp(-0.5 * ((cycles - centres) / (BAND_WIDTH * step)) ** 2) / np.maximum(power, floor)
        grain = float(1 / (2 * np.sqrt(np.pi) * BAND_WIDTH * step)), self.grain[1]
        middles = (gains * power) @ cycles / (gains @ power)
        return Bands(np.sqrt(gains), middles, gains.mean(axis=1)[:, None, None], grain)


def echoes_of(result: Restoration) -> Echoes:
    """The echoes of a result's scan. The latest are cached, so that every further mark or table is quick."""
    return _echoes(result.scan, result.label_probability, result.settings.prepare, result.preparation)


def whitened_power_of(result: Restoration) -> Array:
    return _whitened_power(echoes_of(result), result.psf)


@remembering_latest
def _echoes(scan: Scan, label_probability: Array, steps: PreparationSteps, done: Preparation) -> Echoes:
    # The search for errors of timing is slow, and the run has told whether there are any.
    steps = replace(steps, line_timing=done.line_delays is not None)
    return Echoes(scan, np.asarray(label_probability.any(axis=0)), steps)


_whitened_power = remembering_latest(Echoes.whitened_power)
