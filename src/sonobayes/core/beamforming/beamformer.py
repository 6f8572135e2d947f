"""Forms the image of each frame of an acquisition."""

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.checks import per_wave, within
from sonobayes.core.beamforming.grid import Grid, choose_grid
from sonobayes.core.beamforming.probe import describe_probe
from sonobayes.core.beamforming.signals import NO_ECHOES, ChannelSampling
from sonobayes.core.beamforming.waves import Wave, beam_gap, fitted_waves, steered_waves
from sonobayes.core.errors import InputError, Note
from sonobayes.core.loops.delaying import delay_and_sum
from sonobayes.core.scan import SOFT_TISSUE_SPEED, Scan

FREQUENCY_RANGE = (1e4, 1e10)  # Hz
SPEED_RANGE = (100.0, 2e4)  # m/s
MOST_THREADS = 8  # More would cost too much memory, since each holds a wave's traces and its image.
FEWEST_SAMPLES = 32
COARSEST_ROWS = 3.0  # Rows in a period of the echo. With fewer, the top of the usual band is aliased.


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelGeometry:
    """How channel data were recorded, and what image to form from them. All is in SI units.

    Lateral positions rise with the elements' numbers, and are 0 at the middle of the array. Angles count from
    straight down, towards rising positions. A value for each wave may also be one for all.

    Attributes
    ----------
    sampling_frequency
        Of the channels.
    center_frequency
        Of the echoes. It is needed for IQ and band-pass sampled RF, and is otherwise measured.
    pitch, radius
        The distance between elements, and the radius of a convex array.
    elements
        In place of those two: each element's ``x``, ``(x, z)`` or ``(x, y, z)``.
    angles
        The direction of each wave. The default is straight out of the array.
    focus
        The distance along each wave's axis to its focus: negative for a diverging wave, 0 for one element
        alone, and infinite, the default, for a plane wave.
    origins
        The lateral position at which each wave's axis leaves the array. The default is its middle.
    transmit_delays
        In place of those three: when each element fires, as ``(wave, element)``, with NaN for one that does not.
    start_time
        The time of each wave's first sample. It counts from when the pulse's peak passes the wave's origin, or
        on the clock of ``transmit_delays``.
    demodulation_frequency
        By which IQ samples were shifted down. The default is ``center_frequency``; 0 is for analytic signals.
    sound_speed
        In the tissue.
    f_number
        Depth over the width of the receiving aperture. 0 uses every element.
    grid
        ``"linear"`` or ``"sector"``. The default is a sector for convex and phased arrays.
    depths, lines
        The first and last position, or all of them, evenly spaced. The lines of a sector are angles. The
        default is all that was recorded, in steps that are fine enough for the deconvolution.
    """

    sampling_frequency: float | None = None
    center_frequency: float | None = None
    pitch: float | None = None
    radius: float | None = None
    elements: ArrayLike | None = None
    angles: ArrayLike | None = None
    focus: ArrayLike | None = None
    origins: ArrayLike | None = None
    transmit_delays: ArrayLike | None = None
    start_time: ArrayLike = 0.0
    demodulation_frequency: float | None = None
    sound_speed: float = SOFT_TISSUE_SPEED
    f_number: float = 1.5
    grid: Literal["linear", "sector"] | None = None
    depths: ArrayLike | None = None
    lines: ArrayLike | None = None


def beamform(channels: ArrayLike, **geometry: Any) -> Scan:
    """Form an RF image from channel data by delay-and-sum, with the waves compounded coherently.

    Parameters
    ----------
    channels
        RF or IQ samples as ``(wave, sample, element)``. One wave may be ``(sample, element)``, and
        ``(frame, wave, sample, element)`` gives a stack.
    **geometry
        The fields of `ChannelGeometry`, in SI units. One plane wave straight down from a linear array needs only
        ``sampling_frequency`` and ``pitch``.

    Notes
    -----
    Each pixel is the weighted sum of the echoes that it would have sent to each element, divided by the root of
    the sum of the squared weights. So the channels' noise has one level throughout the image.
    """
    described = ChannelGeometry(**geometry)
    samples = np.asarray(channels)
    if samples.ndim not in (2, 3, 4) or samples.dtype.kind not in "iufc" or samples.size == 0:
        raise InputError(
            f"Channel data are numbers of (wave, sample, element), not {samples.dtype} of the shape {samples.shape}."
        )
    frames = samples[(None,) * (4 - samples.ndim)]
    beamformer = Beamformer.plan(frames[0], described)
    images = np.array([beamformer.image(frame) for frame in frames])
    return beamformer.scan(images if samples.ndim == 4 else images[0])


@dataclass(frozen=True, eq=False)
class Beamformer:
    """What all frames of an acquisition share. ``mixer_time`` is the first sample's, on the demodulator's clock."""

    sampling: ChannelSampling
    waves: list[Wave]
    grid: Grid
    sound_speed: float
    f_number: float
    mixer_time: float

    @classmethod
    def plan(cls, channels: Array, given: ChannelGeometry) -> "Beamformer":
        """Check the geometry against one frame, and settle what it leaves open."""
        wave_count, sample_count, element_count = channels.shape
        rate = within(given.sampling_frequency, "sampling_frequency", *FREQUENCY_RANGE, "such as 20e6 Hz")
        center, mixer = (
            (value := getattr(given, name)) and within(value, name, *FREQUENCY_RANGE, "such as 5e6 Hz")
            for name in ("center_frequency", "demodulation_frequency")
        )
        speed = within(given.sound_speed, "sound_speed", *SPEED_RANGE, "such as 1540 m/s")
        f_number = within(given.f_number, "f_number", 0, 20, "such as 1.5")
        probe = describe_probe(element_count, given.pitch, given.radius, given.elements)
        if sample_count < FEWEST_SAMPLES:
            raise InputError(f"The axis before the last counts samples, and {sample_count} are too few.")
        if not channels.any():
            raise InputError(NO_ECHOES)
        sampling = ChannelSampling(_finite(channels[wave_count // 2]), rate, center, mixer)
        wavelength = speed / sampling.center
        starts = per_wave(given.start_time, "start_time", wave_count, 0.01, "seconds")
        if given.transmit_delays is None:
            waves = steered_waves(probe, starts, given.angles, given.focus, given.origins)
        elif given.angles is None and given.focus is None and given.origins is None:
            waves = fitted_waves(probe, starts, given.transmit_delays, speed, wavelength)
        else:
            raise InputError("Give either transmit_delays, or angles, focus and origins, but not both.")
        # Buffers are often longer than the record, and end in zeros.
        duration = np.flatnonzero(channels.any(axis=(0, 2)))[-1] / rate
        start = float(np.median([wave.start_time for wave in waves]))
        recorded = speed * start / 2, speed * (start + duration) / 2
        grid = choose_grid(
            probe, waves, wavelength, recorded, f_number, (given.grid, given.depths, given.lines)
        )
        return cls(sampling, waves, grid, speed, f_number, float(starts[0]))

    def image(self, channels: Array) -> Array:
        """The RF image, ``(depth, line)``, of one frame."""
        elements = self.grid.probe.elements.astype(np.complex64)
        points, facing = self.grid.points, self.grid.facing()
        wavelength, gap = self.sound_speed / self.sampling.center, beam_gap(self.waves)

        def one_wave(wave: Wave, samples: Array) -> tuple[Array, Array]:
            traces, rate = self.sampling.fine_rf(_finite(samples), self.mixer_time)
            recorded = traces[:, : int((len(samples) - 1) * rate / self.sampling.rate) + 1].copy()
            lit = wave.weight(points, wavelength, gap).astype(np.float32)
            sent, is_lit = np.zeros_like(lit), lit > 0
            sent[is_lit] = rate * (wave.path(points[is_lit], wavelength) / self.sound_speed - wave.start_time)
            per_metre, f_number = np.float32(rate / self.sound_speed), np.float32(self.f_number)
            return delay_and_sum(recorded, elements, facing, points, sent, lit, per_metre, f_number)

        total, power = np.zeros((2, *points.shape), np.float32)
        with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
            for wave_total, wave_power in pool.map(one_wave, self.waves, channels):
                total += wave_total
                power += wave_power
        if not power.any():
            raise InputError("No pixel of the image was recorded. Check depths, lines and start_time.")
        return np.ascontiguousarray((total / np.sqrt(np.maximum(power, 1))).T)

    def samples_at_rows(self) -> Array:
        """Which of the channels' samples holds the echo from straight ahead at each row's depth."""
        start = np.median([wave.start_time for wave in self.waves])
        return np.asarray((2 * self.grid.depths / self.sound_speed - start) * self.sampling.rate)

    def scan(self, images: Any) -> Scan:
        """The images, with their geometry and an account of how they were made."""
        probe, center = self.grid.probe, self.sampling.center
        rate = self.sound_speed / (2 * float(self.grid.depths[1] - self.grid.depths[0]))
        kinds = " and ".join(f"{n} {kind}" for kind, n in Counter(wave.kind for wave in self.waves).items())
        shape = "convex" if probe.is_convex else "phased" if self.grid.is_fan else "linear"
        account = (
            f"Beamformed from {self.sampling.name} channel data at {center / 1e6:.4g} MHz by delay-and-sum: {kinds} "
            f"{'waves, compounded,' if len(self.waves) > 1 else 'wave'} from a {shape} array of {len(probe.elements)} "
            f"elements, at {self.sound_speed:g} m/s and an f-number of {self.f_number:g}."
        )
        notes = [Note(account, "beamformed"), f"The image is {self.grid}.", *self.grid.notes]
        if rate < COARSEST_ROWS * center:
            notes.append("Its rows are too far apart for the carrier, which is aliased. Choose finer depths.")
        return Scan(
            images,
            sampling_frequency=rate,
            center_frequency=center,
            sound_speed=self.sound_speed,
            notes=tuple(notes),
            **self.grid.placement(),
        )


def _finite(samples: Array) -> Array:
    if not np.isfinite(samples).all():
        raise InputError("The channels hold NaN or infinite values. Replace them, for instance with zeros.")
    return samples
