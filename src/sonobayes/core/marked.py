"""What a user has marked on a scan: outlines, calipers, and tracks of either through a series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import bounding_window, window_at
from sonobayes.core.scan import Scan

Place: TypeAlias = tuple[float, float]  # (row, line)

Z_95 = 1.96  # The half-width of a Gaussian's 95% interval, in standard deviations.


@dataclass(frozen=True, eq=False, repr=False)
class Outline:
    """An object on the scan's grid, with the doubt about its border. `outline` and `Outline.drawn` make one.

    Attributes
    ----------
    shape, corner, patch
        The scan's shape, and the block of ``probability`` outside which it is 0: its first pixel and its values.
    coherence
        The variance of its area, over what that would be if the whole border moved in or out as one.
    inside, outside, box, along
        The marks that made it.
    painted
        Where the user's brush has decided: 1 in, -1 out, and 0 elsewhere. ``None`` without any.
    warnings
        Plain sentences, such as that no border was found.
    """

    shape: tuple[int, int]
    corner: tuple[int, int]
    patch: Array
    name: str | None = None
    coherence: float = 1.0
    inside: tuple[Place, ...] = ()
    outside: tuple[Place, ...] = ()
    box: tuple[Place, ...] | None = None
    along: tuple[Place, ...] | None = None
    painted: Array | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, probability: Array, **others: Any) -> "Outline":
        """The outline with this probability at each of the scan's pixels."""
        rows, lines = bounding_window(probability) if probability.any() else np.s_[0:1, 0:1]
        patch = probability[rows, lines].astype(np.float32)
        return cls((probability.shape[0], probability.shape[1]), (rows.start, lines.start), patch, **others)

    @classmethod
    def drawn(cls, mask: ArrayLike, name: str | None = None) -> "Outline":
        """A region that the user drew. It is taken as it is, so its size has no interval."""
        inside = np.nan_to_num(np.asarray(mask)) != 0
        if inside.ndim != 2 or not inside.any():
            raise InputError("A drawn region must be an image (depth, line) with at least one pixel set.")
        return cls.of(inside, name=name, painted=inside.astype(np.int8))

    @property
    def window(self) -> tuple[slice, slice]:
        """Where ``patch`` lies on the scan."""
        return window_at(self.corner, self.patch.shape)

    @property
    def probability(self) -> Array:
        """The probability that each of the scan's pixels belongs to the object."""
        whole = np.zeros(self.shape, np.float32)
        whole[self.window] = self.patch
        return whole

    @property
    def mask(self) -> Array:
        """The pixels that more likely belong to it than not."""
        return self.probability > 0.5

    @property
    def is_empty(self) -> bool:
        """Whether the mask has no pixel, as in a frame of a track from which the object is absent."""
        return not (self.patch > 0.5).any()

    @property
    def marks(self) -> dict[str, Any]:
        """The arguments with which `outline` makes it again. Add a click to them to mend it."""
        return {key: getattr(self, key) for key in ("inside", "outside", "box", "along", "painted")}

    def brushed(self, mask: ArrayLike) -> "Outline":
        """The outline with ``mask`` as its mask. What differs is kept as paint, which outlasts further clicks."""
        wanted = np.nan_to_num(np.asarray(mask)) != 0
        if wanted.shape != self.shape:
            raise InputError(f"The mask has the shape {wanted.shape}, but the scan has {self.shape}.")
        if not (changed := wanted != self.mask).any():
            return self
        painted = np.where(changed, 2 * wanted - 1, 0 if self.painted is None else self.painted)
        block = Outline.of(np.where(changed, wanted, self.probability))
        return replace(
            self,
            corner=block.corner,
            patch=block.patch,
            painted=painted.astype(np.int8),
            inside=tuple(place for place in self.inside if wanted[pixel_at(place)]),
            outside=tuple(place for place in self.outside if not wanted[pixel_at(place)]),
        )

    def __repr__(self) -> str:
        pixels = np.count_nonzero(self.patch > 0.5)
        return f"<Outline {self.name!r} of {pixels} pixels, {len(self.warnings)} warnings>"


@dataclass(frozen=True)
class Caliper:
    """A straight distance in the body. `caliper` makes one.

    Attributes
    ----------
    start, end
        Its ends as (row, line), after any snapping.
    placed, snap
        Where the user put them, and whether they were to move to borders.
    doubt
        The length's standard deviation over the length. An end that did not snap is taken as it is.
    length_mm
        NaN where the scan's spacing is not known.
    """

    start: Place
    end: Place
    placed: tuple[Place, ...]
    snap: bool = True
    name: str | None = None
    doubt: float = 0.0
    length_mm: float = field(default=np.nan, compare=False)
    warnings: tuple[str, ...] = ()

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the length's 95% interval, over the length."""
        return max(1 - Z_95 * self.doubt, 0), 1 + Z_95 * self.doubt

    @property
    def length_mm_low(self) -> float:
        """The low end of the length's 95% interval."""
        return self.length_mm * self.interval[0]

    @property
    def length_mm_high(self) -> float:
        """The high end of the length's 95% interval."""
        return self.length_mm * self.interval[1]

    @property
    def marks(self) -> dict[str, Any]:
        """The arguments with which `caliper` makes it again."""
        return {"start": self.placed[0], "end": self.placed[1], "snap": self.snap}

    def on(self, scan: Scan) -> "Caliper":
        """The caliper between the same samples, with its length in the millimetres of ``scan``."""
        start, end = scan.position_mm([self.start, self.end])
        return replace(self, length_mm=float(np.linalg.norm(end - start)))


Marked: TypeAlias = Outline | Caliper


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """One object through the frames of a series. `follow` makes one.

    Attributes
    ----------
    objects
        Its outline or caliper in each frame, by the frame's index. An outline is empty where it is absent.
    marked
        The frames in which the user marked it, and then corrected it. The object there has the marks.
    doubtful
        The frames that the user should look at. The object there says why, in its ``warnings``.
    """

    objects: dict[int, Marked]
    name: str | None = None
    marked: tuple[int, ...] = ()
    doubtful: tuple[int, ...] = ()

    @property
    def frames(self) -> tuple[int, ...]:
        """The frames' indices, in the order of ``masks``."""
        return tuple(sorted(self.objects))

    @property
    def masks(self) -> Array:
        """The masks as ``(frame, depth, line)``. A frame's is empty where the object is absent."""
        outlines = [found for frame in self.frames if isinstance(found := self.objects[frame], Outline)]
        if not outlines:
            raise InputError("The track of a caliper has no masks. Use measure_loop for its lengths.")
        return np.stack([found.mask for found in outlines])

    @property
    def corrections(self) -> dict[int, dict[str, Any]]:
        """The user's marks by frame, as `follow` takes them. Add to them to mend the track."""
        marks = {frame: self.objects[frame].marks for frame in self.marked}
        return {frame: given if has_marks(given) else {"absent": True} for frame, given in marks.items()}

    def at(self, frame: int) -> Marked:
        """The object in one frame, under the track's name."""
        if frame not in self.objects:
            raise InputError(f"The track has no frame {frame}. It has {self.frames[0]} to {self.frames[-1]}.")
        return replace(self.objects[frame], name=self.name)

    def __repr__(self) -> str:
        return f"<Track {self.name!r} over {len(self.objects)} frames, {len(self.doubtful)} of them doubtful>"


def listed_tracks(tracks: Any) -> list[Track]:
    """One track or several, in a list or by name, as a list."""
    several = tracks.values() if isinstance(tracks, Mapping) else tracks
    listed = list(several) if isinstance(several, Iterable) else [several]
    if not all(isinstance(track, Track) for track in listed):
        raise InputError("tracks takes what follow gives: one Track, or a list of them.")
    return listed


def outline_tracks(tracks: Iterable[Track]) -> list[Track]:
    """The tracks of outlines. Those of calipers have neither masks nor a volume."""
    return [track for track in tracks if isinstance(track.objects[track.frames[0]], Outline)]


def has_marks(marks: Mapping[str, Any]) -> bool:
    """Whether any of the marks is more than ``None`` or an empty list."""
    return any(value is not None and np.size(value) for value in marks.values())


def pixel_at(place: Place) -> tuple[int, int]:
    """The pixel on which a place falls."""
    return int(np.floor(place[0] + 0.5)), int(np.floor(place[1] + 0.5))


def checked_name(name: object) -> str | None:
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise InputError(f"An object's name must be text that is not blank, not {name!r}.")
    return name


def require_object(found: object, shape: tuple[int, ...]) -> None:
    """Refuse what is no outline or caliper of a scan of this shape."""
    if not isinstance(found, Outline | Caliper):
        raise InputError(
            f"An object must be an Outline or a Caliper, not {type(found).__name__}. For a mask of your own, "
            "use Outline.drawn(mask)."
        )
    checked_name(found.name)
    if isinstance(found, Outline):
        fits = tuple(found.shape) == tuple(shape)
    else:
        fits = bool(np.all(np.array([found.start, found.end]) <= np.subtract(shape, 0.5)))
    if not fits:
        raise InputError(
            f"The object {found.name or 'without a name'} was marked on a scan of another shape than {shape}. "
            "Mark it on this one."
        )


def by_name(earlier: Mapping[str, Marked], added: Iterable[Marked]) -> dict[str, Marked]:
    """All the objects by name. An added one replaces an earlier one of its name, or gets a free name if it has none."""
    added = list(added)
    named, taken = dict(earlier), {*earlier, *(found.name for found in added)}
    for found in added:
        kind = "caliper" if isinstance(found, Caliper) else "layer" if found.along else "object"
        name = found.name or next(free for number in count(1) if (free := f"{kind} {number}") not in taken)
        taken.add(name)
        named[name] = found if found.name else replace(found, name=name)
    return named
