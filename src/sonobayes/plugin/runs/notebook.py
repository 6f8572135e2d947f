"""The objects that the user has marked on a scan, with their history. They outlast the runs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, Marked, Outline, Place, Track, by_name
from sonobayes.core.measures.regions import Window, is_inside

Frame: TypeAlias = tuple[int, ...]  # An index in the scan. It is empty for a single image.


def frame_number(frame: Frame) -> int:
    """Its place along the axis of frames. A single image is frame 0."""
    return frame[-1] if frame else 0


@dataclass(frozen=True, eq=False)
class Entry:
    """An object or a track, and the block of the scan on whose samples it was marked."""

    found: Marked | Track
    window: Window
    is_provisional: bool = False  # It was marked while the run was going.

    def seen_in(self, frame: Frame, window: Window) -> Marked | None:
        """The object on the samples of another block, if that holds it."""
        found = self.found
        if isinstance(found, Track):
            if not frame or frame[-1] not in found.objects:
                return None
            found = found.at(frame[-1])
        return found if window == self.window else _moved(found, self.window, window)

    def track_in(self, window: Window) -> Track | None:
        """The same for a whole track."""
        track = self.found
        assert isinstance(track, Track)
        if window == self.window:
            return track
        moved = {at: seen for at in track.objects if (seen := self.seen_in((at,), window))}
        return replace(track, objects=moved) if len(moved) == len(track.objects) else None


Page: TypeAlias = Mapping[str, Entry]


@dataclass(frozen=True, eq=False)
class State:
    """The pages of the frames that were edited, and the tracks, which run through all."""

    pages: Mapping[Frame, Page] = field(default_factory=dict)
    tracks: Page = field(default_factory=dict)


class Notebook:
    """All the runs that follow each other in one set of layers share one.

    Attributes
    ----------
    state
        Each edit replaces it, so that it tells by its identity whether anything has changed.
    selected
        The name of the object that the next click mends.
    """

    def __init__(self, tracks: Iterable[Track] = (), window: Window = (slice(0), slice(0))) -> None:
        self.state = State(tracks={str(track.name): Entry(track, window) for track in tracks})
        self.selected: str | None = None
        self._stored: dict[Frame, Page] = {}
        self._undone: list[State] = []
        self._earlier: list[State] = []
        self._saved: State | None = self.state

    @property
    def is_saved(self) -> bool:
        """Whether closing would lose nothing that the user did by hand."""
        return self._saved is self.state

    @property
    def is_empty(self) -> bool:
        """Whether it has no object in any frame."""
        return not (self.state.tracks or any(map(self.page, {*self._stored, *self.state.pages})))

    @property
    def can_undo(self) -> bool:
        """Whether there was an edit."""
        return bool(self._earlier)

    @property
    def can_redo(self) -> bool:
        """Whether the last thing done was an undo."""
        return bool(self._undone)

    def note_saved(self, state: State | None) -> None:
        """Record what is in the file. ``None`` says that something besides the objects has changed since."""
        self._saved = state

    def adopt(self, frame: Frame, window: Window, objects: Mapping[str, Marked]) -> None:
        """Learn of the objects that a frame came with. A series is read frame by frame, so this is no edit."""
        if frame not in self._stored:
            self._stored[frame] = {name: Entry(found, window) for name, found in objects.items()}

    def page(self, frame: Frame) -> Page:
        """The objects of one frame alone."""
        return self.state.pages.get(frame, self._stored.get(frame, {}))

    def objects(self, frame: Frame, window: Window, *, with_tracks: bool = True) -> dict[str, Marked]:
        """What there is to see in a block of a frame."""
        entries = {**(self.state.tracks if with_tracks else {}), **self.page(frame)}
        return {name: seen for name, entry in entries.items() if (seen := entry.seen_in(frame, window))}

    def tracks(self, window: Window) -> dict[str, Track]:
        """Those that stay within this block."""
        seen = {name: entry.track_in(window) for name, entry in self.state.tracks.items()}
        return {name: track for name, track in seen.items() if track is not None}

    def count_elsewhere(self, frames: Iterable[Frame], window: Window) -> int:
        """How many objects a run on these frames and this block does not reach."""
        reached = set(frames)
        return (
            len(self.state.tracks)
            - len(self.tracks(window))
            + sum(
                frame not in reached or entry.seen_in(frame, window) is None
                for frame in {*self._stored, *self.state.pages}
                for entry in self.page(frame).values()
            )
        )

    def put(self, frame: Frame, entries: Iterable[Entry], *, is_edit: bool = True) -> None:
        """Add objects and select the last. Each replaces one of its name, or gets a name if it has none."""
        page, tracks = dict(self.page(frame)), dict(self.state.tracks)
        for entry in entries:
            name = entry.found.name or self._free_name(entry.found, {*page, *tracks})
            into, other = (tracks, page) if isinstance(entry.found, Track) else (page, tracks)
            into[name] = replace(entry, found=replace(entry.found, name=name))
            other.pop(name, None)
            self.selected = name if is_edit else self.selected
        self._write(frame, page, tracks, is_edit=is_edit)

    def rename(self, frame: Frame, old: str, new: str) -> None:
        """Give an object another name, in its place in the list."""
        if (new := new.strip()) == old:
            return
        if not new or new in self.page(frame) or new in self._names_beside(old):
            raise InputError(f"There is already an object “{new}”." if new else "An object needs a name.")

        def renamed(page: Page) -> Page:
            names = {name: new if name == old else name for name in page}
            return {names[at]: replace(e, found=replace(e.found, name=names[at])) for at, e in page.items()}

        self._write(frame, renamed(self.page(frame)), renamed(self.state.tracks))
        self.selected = new

    def delete(self, frame: Frame, name: str) -> None:
        """Take an object away, or a track from all frames."""
        page, tracks = (
            {k: v for k, v in x.items() if k != name} for x in (self.page(frame), self.state.tracks)
        )
        self._write(frame, page, tracks)

    def undo(self) -> None:
        """Go back by one edit."""
        self._step(self._earlier, self._undone)

    def redo(self) -> None:
        """Make the edit again that was undone last."""
        self._step(self._undone, self._earlier)

    def _step(self, source: list[State], sink: list[State]) -> None:
        if source:
            sink.append(self.state)
            self.state = source.pop()

    def _write(self, frame: Frame, page: Page, tracks: Page, *, is_edit: bool = True) -> None:
        if is_edit:
            self._earlier.append(self.state)
            self._undone.clear()
        self.state = State({**self.state.pages, frame: page}, tracks)

    def _names_beside(self, name: str) -> set[str]:
        """A track shares its frames with every other object, and an object with every track."""
        frames = {*self._stored, *self.state.pages} if name in self.state.tracks else ()
        return {*self.state.tracks, *(other for frame in frames for other in self.page(frame))}

    def _free_name(self, found: Marked | Track, taken: set[str]) -> str:
        """Free in every frame, so that the object can be followed through them."""
        assert not isinstance(found, Track)
        taken |= {name for frame in {*self._stored, *self.state.pages} for name in self.page(frame)}
        return list(by_name(dict.fromkeys(taken, found), [found]))[-1]


def _moved(found: Marked, old: Window, new: Window) -> Marked | None:
    shift = np.array([before.start - after.start for before, after in zip(old, new, strict=True)])
    shape = new[0].stop - new[0].start, new[1].stop - new[1].start

    def places(given: Iterable[Place]) -> tuple[Place, ...]:
        return tuple((row + float(shift[0]), line + float(shift[1])) for row, line in given)

    if isinstance(found, Caliper):
        start, end = places([found.start, found.end])
        fits = is_inside(np.array([start, end]), shape).all()
        return replace(found, start=start, end=end, placed=places(found.placed)) if fits else None

    def image(values: np.ndarray) -> np.ndarray:
        whole = np.zeros(
            [max(one.stop, other.stop) for one, other in zip(old, new, strict=True)], values.dtype
        )
        whole[old] = values
        return whole[new].copy()

    block = Outline.of(image(found.probability))
    if block.mask.sum() < found.mask.sum():
        return None
    return replace(
        found,
        shape=shape,
        corner=block.corner,
        patch=block.patch,
        inside=places(found.inside),
        outside=tuple(place for place in places(found.outside) if is_inside(np.array(place), shape)),
        box=found.box and places(found.box),
        along=found.along and places(found.along),
        painted=None if found.painted is None else image(found.painted),
    )
