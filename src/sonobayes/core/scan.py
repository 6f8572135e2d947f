"""A scan, and the checks that its samples must pass before any work starts."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.plane import Plane
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.geometry.voxels import Voxels

# The greatest height over width of a picture of unknown spacing. Square pixels would show RF as a narrow strip.
TALLEST_WITHOUT_SPACING = 1.25
WIDEST_GAIN_DB = 120.0  # No amplifier spans more, so such a curve is in other units.
SOFT_TISSUE_SPEED = 1540.0  # m/s: what scanners assume.


@dataclass(frozen=True, eq=False)
class Scan:
    """Beamformed samples and what is known about them. What the source does not tell is ``None``.

    Attributes
    ----------
    data
        The stored values as ``(depth, line)``, or a stack ``(frame, depth, line)``, which may be lazy.
        Real samples are RF and complex samples are IQ.
    spacing_mm
        The size of a pixel as ``(depth, line)``.
    sampling_frequency, center_frequency
        In Hz: that of the rows, and the pulse's. In harmonic imaging that may be the transmit's.
    sound_speed
        In m/s.
    notes
        Plain sentences on how the source was read, such as which axis was taken for depth.
    sector
        The fan that the lines form, or ``None`` if they are parallel. It sets ``spacing_mm`` to the size of
        a pixel at half the depth.
    origin_mm
        For parallel lines, the (depth, lateral) position of the first sample. ``None`` counts from that sample.
    gain_db
        The gain that the scanner applied at each row, in dB of amplitude: ``(depth,)``, or ``(frame, depth)`` where
        it changes in a stack. It is taken out before anything is estimated.
    frame_times_s
        When each frame of a loop was taken. A file's times count from its first frame, and `frame` keeps its own.
    slice_mm
        The distance between the frames of a volume, at right angles to them.
    voxels
        Where the samples lie in their file as ITK and 3D Slicer see it, so that exported labels land there.
    demodulation_frequency
        In Hz, by which IQ was shifted down, or 0 if it keeps its carrier. With ``None`` the samples decide between
        that and ``center_frequency``.
    first_depth_mm
        How far under the probe's face the first row lies. With ``None`` that follows from ``sector`` or
        ``origin_mm``, and without those it is 0.
    unknown
        The fields, of ``first_depth_mm`` and ``gain_db``, for which ``None`` must not be taken as the usual case.
    flips
        What was done to the file's array, so that a mask of it can follow: ``"transposed"``, and reversed along
        ``"depth"`` or ``"line"``.
    """

    data: Any
    spacing_mm: tuple[float, float] | None = None
    sampling_frequency: float | None = None
    center_frequency: float | None = None
    sound_speed: float | None = None
    notes: tuple[str, ...] = ()
    sector: Sector | None = None
    origin_mm: tuple[float, float] | None = None
    gain_db: Array | None = None
    frame_times_s: tuple[float, ...] | None = None
    slice_mm: float | None = None
    voxels: Voxels | None = None
    demodulation_frequency: float | None = None
    first_depth_mm: float | None = None
    unknown: tuple[str, ...] = ()
    flips: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, lowest in (("demodulation_frequency", 0), ("first_depth_mm", -np.inf)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and lowest <= float(value) < np.inf):
                raise InputError(f"{name} cannot be {value!r}. Give a number, or None.", name)
        if self.gain_db is not None:
            object.__setattr__(self, "gain_db", _checked_gain(self.gain_db))
        if self.frame_times_s is not None:
            object.__setattr__(self, "frame_times_s", _checked_times(self.frame_times_s))
        if self.slice_mm is not None:
            if not (isinstance(self.slice_mm, Real) and 0 < float(self.slice_mm) < np.inf):
                raise InputError(f"The step between slices must be above 0 mm, not {self.slice_mm!r}.")
            object.__setattr__(self, "slice_mm", float(self.slice_mm))
        if self.sector is not None:
            if not isinstance(self.sector, Sector):
                raise InputError("sector must be a Sector, such as one from sonobayes.Sector.centred.")
            across = float(self.sector.line_spacing_mm(self.sector.shape[0] / 2))
            object.__setattr__(self, "spacing_mm", (self.sector.depth_step_mm, across))

    @property
    def frame_count(self) -> int:
        """The number of frames: 1 for a single image."""
        return int(self.data.shape[0]) if self.data.ndim == 3 else 1

    @property
    def depth_step_mm(self) -> float | None:
        """The distance between rows. The sampling frequency tells it even where the lines' spacing is not known."""
        if self.spacing_mm:
            return self.spacing_mm[0]
        return sample_step_mm(self.sampling_frequency, self.sound_speed) if self.sampling_frequency else None

    @property
    def row_frequency(self) -> float | None:
        """The sampling frequency, or else the one that the step between rows implies. The echo goes there and back."""
        if self.sampling_frequency or not self.spacing_mm:
            return self.sampling_frequency
        return 1e3 * (self.sound_speed or SOFT_TISSUE_SPEED) / (2 * self.spacing_mm[0])

    def depth_under_probe_mm(self, rows: ArrayLike) -> Array:
        """The path along a line from the probe's face to each row; NaN if that is not known."""
        first, step = self.first_depth_mm, self.depth_step_mm or np.nan
        if first is None:
            first = self.sector.first_depth_mm if self.sector else (self.origin_mm or (0, 0))[0]
            # Positions that put most of the scan above the probe count from somewhere else.
            if "first_depth_mm" in self.unknown or (first < 0 and first < -step * self.data.shape[-2] / 2):
                first = np.nan
        return np.asarray(first + step * np.asarray(rows, float))

    def frame(self, index: int) -> "Scan":
        """One frame, read into memory. Frames count from 0."""
        if not 0 <= index < (count := self.frame_count):
            raise InputError(f"There is no frame {index}: choose one from 0 to {count - 1}.")
        if self.data.ndim != 3:
            return replace(self, data=np.asarray(self.data))
        require_fitting_gain(self)
        gain = self.gain_db[index] if self.gain_db is not None and self.gain_db.ndim == 2 else self.gain_db
        if (times := self.frame_times_s) and len(times) != count:
            raise InputError(f"There are {count} frames, but {len(times)} times. Give one for each.")
        return replace(
            self,
            data=np.asarray(self.data[index]),
            gain_db=gain,
            frame_times_s=times and times[index : index + 1],
            voxels=self.voxels and self.voxels.part((index, 0, 0)),
        )

    def crop(self, rows: slice, lines: slice) -> "Scan":
        """A block of each frame, read into memory. It keeps its place: positions in mm stay what they were."""
        down, across = range(self.data.shape[-2])[rows], range(self.data.shape[-1])[lines]
        if not (down and across) or down.step != 1 or across.step != 1:
            raise InputError("A crop takes at least one row and one line of the scan, with none skipped.")
        data = np.asarray(self.data[(*[slice(None)] * (self.data.ndim - 2), rows, lines)])
        corner = down.start, across.start
        gain = None if self.gain_db is None else self.gain_db[..., rows]
        part = replace(self, data=data, gain_db=gain, voxels=self.voxels and self.voxels.part(corner))
        if down.start and (self.first_depth_mm is not None or not self.spacing_mm):
            if np.isfinite(first := float(self.depth_under_probe_mm(down.start))):
                part = replace(part, first_depth_mm=first)
            else:
                unknown = tuple(sorted({*self.unknown, "first_depth_mm"}))
                part = replace(part, first_depth_mm=None, unknown=unknown)
        if self.sector:
            return replace(part, sector=self.sector.part(corner, (len(down), len(across))))
        if not (self.spacing_mm and any(corner)):
            return part
        depth, lateral = self.position_mm(corner)
        return replace(part, origin_mm=(float(depth), float(lateral)))

    def with_gain(self, gain_db: ArrayLike, depths_mm: ArrayLike | None = None) -> "Scan":
        """The same samples with a known gain in dB: a value for each row, or a few from the first row to the last.

        With ``depths_mm``, the values hold at those depths under the probe.
        """
        knots, rows = _checked_gain(gain_db).squeeze(), np.shape(self.data)[-2]
        if depths_mm is not None:
            depths, own = np.array(depths_mm, float, ndmin=1), self.depth_under_probe_mm(np.arange(rows))
            if depths.shape != (knots.size,) or not (np.diff(depths) > 0).all():
                raise InputError("The depths of a gain curve must rise, with one for each gain.")
            if np.isnan(own).any():
                raise InputError("The scan does not tell its depths. Give its spacing, or the gains alone.")
            return replace(self, gain_db=np.interp(own, depths, knots.reshape(-1)))
        if knots.ndim > 1 or knots.size > rows:
            raise InputError(f"Give one gain for each of the {rows} rows, or fewer, not {knots.shape}.")
        curve = np.interp(np.linspace(0, knots.size - 1, rows), np.arange(knots.size), knots.reshape(-1))
        return replace(self, gain_db=curve)

    def with_spacing(self, depth_mm: float, line_mm: float) -> "Scan":
        """The same samples as parallel lines, with pixels of this size."""
        if not (0 < depth_mm < np.inf and 0 < line_mm < np.inf):
            raise InputError(f"A pixel's sizes must be above 0 mm, not {depth_mm} and {line_mm}.")
        spacing, origin = (float(depth_mm), float(line_mm)), None
        if self.origin_mm and self.spacing_mm:  # A crop starts at the same sample as before.
            depth, lateral = np.divide(self.origin_mm, self.spacing_mm) * spacing
            origin = float(depth), float(lateral)
        elif self.first_depth_mm and not self.spacing_mm:
            origin = self.first_depth_mm, 0.0
        scan = self._keeping_depth() if self.sector else self
        return replace(scan, spacing_mm=spacing, origin_mm=origin, sector=None)

    def with_sector(
        self, radius_mm: float, angle_degrees: float, depth_step_mm: float | None = None
    ) -> "Scan":
        """The same samples as a symmetric fan.

        ``radius_mm`` runs from the apex to the first sample, and the angle from the first line to the last. The
        step between samples is by default the scan's own, or what its sampling frequency implies.
        """
        if (step := self.depth_step_mm if depth_step_mm is None else depth_step_mm) is None:
            raise InputError("The scan does not tell the step between its samples. Give that too, in mm.")
        sector = Sector.centred(self.data.shape[-2:], radius_mm, angle_degrees, step)
        return replace(self._keeping_depth(), sector=sector, origin_mm=None)

    def _keeping_depth(self) -> "Scan":
        """The scan with ``first_depth_mm`` filled in, for when the fan or the origin that implies it is replaced."""
        first = float(self.depth_under_probe_mm(0))
        return replace(self, first_depth_mm=first) if abs(first) > 0 else self

    def position_mm(self, samples: ArrayLike) -> Array:
        """The (depth, lateral) position of each (row, line) on the last axis; NaN where it is not known."""
        points = np.asarray(samples, float)
        if self.sector:
            return self.sector.to_mm(points)
        origin = self.origin_mm or (0 if self.spacing_mm else self.first_depth_mm or 0, 0)
        return np.asarray(points * (self.spacing_mm or (self.depth_step_mm or np.nan, np.nan)) + origin)


def sample_step_mm(sampling_frequency: float, sound_speed: float | None) -> float:
    """The depth from one sample to the next, given that the echo travels there and back."""
    return 1e3 * (sound_speed or SOFT_TISSUE_SPEED) / (2 * sampling_frequency)


def plane_of(scan: Scan) -> Plane:
    """The plane in which the scan's distances and right angles are true, as far as its spacing is known."""
    return Plane(pixel_proportions(scan), scan.sector)


def pixel_areas_mm2(scan: Scan, shape: tuple[int, ...]) -> Array:
    """The area of each pixel, which grows with depth in a fan; NaN if the spacing is not known."""
    if (sector := scan.sector) is None:
        return np.broadcast_to(np.prod(scan.spacing_mm or np.nan), shape)
    widths = sector.line_spacing_mm(np.arange(shape[0])[:, None], np.arange(shape[1]))
    return np.broadcast_to(sector.depth_step_mm * widths, shape)


def stack_of(frames: list[Scan]) -> Scan:
    """Single frames of one shape as a stack, with the geometry of the first, and each one's gain and time."""
    gains = [frame.gain_db for frame in frames if frame.gain_db is not None]
    times = [frame.frame_times_s[0] for frame in frames if frame.frame_times_s]
    return replace(
        frames[0],
        data=np.stack([frame.data for frame in frames]),
        gain_db=np.stack(gains) if len(gains) == len(frames) else None,
        frame_times_s=tuple(times) if len(times) == len(frames) and (np.diff(times) > 0).all() else None,
    )


def pixel_proportions(scan: Scan, row: float | None = None) -> tuple[float, float]:
    """A pixel's (depth, line) size at a row: in mm if that is known, and else a guess that makes a readable picture."""
    if scan.sector and row is not None:
        return scan.sector.depth_step_mm, float(scan.sector.line_spacing_mm(max(row, 0.5)))
    depth, lines = scan.data.shape[-2:]
    return scan.spacing_mm or (1.0, max(1.0, depth / lines / TALLEST_WITHOUT_SPACING))


def as_scan(scan: Scan | ArrayLike) -> Scan:
    """One usable frame, in memory and detached from the caller's array."""
    described = scan if isinstance(scan, Scan) else Scan(scan)
    data = checked_image(described.data, "scan")
    if (data == data.flat[0]).all():
        raise InputError("The scan is constant, so it holds no echoes. Check that it is the right array.")
    if np.iscomplexobj(data) and not data.imag.any():  # RF that was stored in a complex type.
        data = data.real.copy()
    require_fitting_sector(described.sector, data.shape)
    require_fitting_gain(checked := replace(described, data=data))
    return checked


def require_fitting_gain(scan: Scan) -> None:
    """Refuse a gain curve whose shape does not match the samples."""
    shape = tuple(scan.data.shape)
    if scan.gain_db is not None and scan.gain_db.shape not in (shape[-2:-1], shape[:-1]):
        raise InputError(
            f"gain_db has the shape {scan.gain_db.shape}, but the scan has {shape}. Give a value for each row, or use "
            "Scan.with_gain, and take parts with Scan.frame and Scan.crop."
        )


def has_same_gain(first: Scan, second: Scan) -> bool:
    """Whether two scans of one shape have the same gain curve. None is 0 dB throughout."""
    one, other = (0.0 if scan.gain_db is None else scan.gain_db for scan in (first, second))
    return bool(np.allclose(one, other))


def _checked_times(times_s: ArrayLike) -> tuple[float, ...]:
    try:
        times = np.array(times_s, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError("The times of the frames must be numbers, in seconds.") from error
    if not (times.ndim == 1 and times.size and np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError("The times of the frames must be finite and rise, with one for each frame.")
    return tuple(times.tolist())


def _checked_gain(gain_db: ArrayLike) -> Array:
    try:
        gain = np.array(gain_db, ndmin=1).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError("The gain must be real numbers, in dB.") from error
    if not (gain.size and np.isfinite(gain).all() and np.ptp(gain) <= WIDEST_GAIN_DB):
        raise InputError(f"The gain must be finite, and span at most {WIDEST_GAIN_DB:g} dB. Give it in dB.")
    return gain


def require_fitting_sector(sector: Sector | None, shape: tuple[int, ...]) -> None:
    """Refuse a fan whose shape does not match the samples, since it would give wrong millimetres."""
    if sector and sector.shape != tuple(shape[-2:]):
        raise InputError(
            f"The sector is one of {sector.shape} samples, but the scan has {tuple(shape[-2:])}. Build it for "
            "this shape, or take a part of a scan with Scan.crop."
        )


def checked_image(image: ArrayLike, name: str) -> Array:
    """A copy of ``image`` as a finite, non-empty 2-D array of numbers; ``name`` is what errors call it."""
    if np.ma.is_masked(image):
        raise InputError(f"The {name} has masked samples. Fill them, with zeros if they hold no data.")
    if (axes := getattr(image, "ndim", 2)) == 2:  # A lazy stack is refused without being read.
        try:
            data = np.array(image, order="C")
        except (ValueError, TypeError) as error:
            raise InputError(f"The {name} is not a rectangular array of numbers ({error}).") from error
        if data.dtype.kind not in "iufc":
            raise InputError(f"The {name} must be an array of numbers, not of {data.dtype}.")
        axes = data.ndim
    if axes != 2:
        cure = " Choose one frame, or use restore_many for a stack." if (axes, name) == (3, "scan") else ""
        raise InputError(f"The {name} must have 2 axes (depth, line), but it has {axes}.{cure}")
    if data.size == 0:
        raise InputError(f"The {name} is empty: its shape is {data.shape}.")
    if bad := data.size - np.count_nonzero(np.isfinite(data)):
        raise InputError(f"The {name} has {bad} NaN or infinite values. Replace them, such as with zeros.")
    return data


def as_floats(data: Array) -> Array:
    """``data`` in double precision, real or complex, so that integers cannot overflow."""
    return np.asarray(data, np.complex128 if np.iscomplexobj(data) else np.float64)
