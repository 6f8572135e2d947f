"""The objects that the user has marked on a scan, with their history."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from sonobayes import InputError
from sonobayes.core.marked import Marked, Track, by_name

Named = TypeVar("Named", Marked, Track)


@dataclass(frozen=True, eq=False)
class ObjectState:
    """The objects of the frames that were edited, and the tracks, which run through all."""

    frames: Mapping[int, Mapping[str, Marked]] = field(default_factory=dict)
    tracks: Mapping[str, Track] = field(default_factory=dict)


class MarkedObjects:
    """A document's objects. ``on_edit`` is called after each change, and ``on_select`` after a new selection.

    Attributes
    ----------
    state
        The objects as edited. Each edit replaces it, so its identity tells whether anything has changed.
    stored
        The objects that each frame came with. A series is read frame by frame, so this grows without an edit.
    selected
        The name of the object that the next click mends.
    earlier, undone
        The states that Undo and Redo go to.
    provisional
        The objects that were marked while a run was going, by their frame and name.
    """

    def __init__(self, on_edit: Callable[[], None], on_select: Callable[[], None]) -> None:
        self.state = ObjectState()
        self.stored: dict[int, Mapping[str, Marked]] = {}
        self.selected: str | None = None
        self.provisional: set[tuple[int, str]] = set()
        self._on_edit, self._on_select = on_edit, on_select
        self.earlier: list[ObjectState] = []
        self.undone: list[ObjectState] = []

    @property
    def frames(self) -> set[int]:
        """The frames with an object or a track."""
        followed = {frame for track in self.state.tracks.values() for frame in track.objects}
        return followed | set(filter(self.of, {*self.stored, *self.state.frames}))

    def of(self, frame: int, state: ObjectState | None = None) -> Mapping[str, Marked]:
        """The objects of one frame alone, now or in an earlier state."""
        return (state or self.state).frames.get(frame, self.stored.get(frame, {}))

    def select(self, name: str | None) -> None:
        """Choose the object that the next click mends."""
        self.selected = name
        self._on_select()

    def put(self, frame: int, added: Iterable[Marked | Track], *, is_edit: bool = True) -> list[str]:
        """Add objects, select the last, and give their names. Each replaces one of its name, or gets a free one."""
        own, tracks, names = dict(self.of(frame)), dict(self.state.tracks), list[str]()
        for found in added:
            if isinstance(found, Track):
                own.pop(name := str(found.name), None)
                tracks[name] = found
            else:
                # A new name must be free in every frame, so that the object can be followed through them.
                taken = dict.fromkeys({*self._all_names(), *own}, found)
                tracks.pop(name := found.name or list(by_name(taken, [found]))[-1], None)
                own[name] = replace(found, name=name)
            names.append(name)
            self.selected = name if is_edit else self.selected
        self._write(frame, own, tracks, is_edit=is_edit)
        return names

    def rename(self, frame: int, old: str, new: str) -> None:
        """Give an object another name, in its place in the list."""
        if (new := new.strip()) == old:
            return
        tracks = self.state.tracks
        if not new or new in (self._all_names() if old in tracks else {*tracks, *self.of(frame)}):
            raise InputError(f"There is already an object “{new}”." if new else "An object needs a name.")
        if (frame, old) in self.provisional:
            self.provisional.add((frame, new))
        self.selected = new
        self._write(frame, _renamed(self.of(frame), old, new), _renamed(tracks, old, new))

    def delete(self, frame: int, name: str) -> None:
        """Take an object away, or a track from all frames."""
        own = {key: found for key, found in self.of(frame).items() if key != name}
        self._write(frame, own, {key: track for key, track in self.state.tracks.items() if key != name})

    def undo(self, *, is_redo: bool = False) -> None:
        """Go back by one edit, or make the one again that was undone last."""
        source, sink = (self.undone, self.earlier) if is_redo else (self.earlier, self.undone)
        if source:
            sink.append(self.state)
            self.state = source.pop()
            self._on_edit()

    def _write(
        self, frame: int, own: Mapping[str, Marked], tracks: Mapping[str, Track], *, is_edit: bool = True
    ) -> None:
        if is_edit:
            self.earlier.append(self.state)
            self.undone.clear()
        self.state = ObjectState({**self.state.frames, frame: own}, tracks)
        self._on_edit()

    def _all_names(self) -> set[str]:
        return {*self.state.tracks, *(name for frame in self.frames for name in self.of(frame))}


def _renamed(named: Mapping[str, Named], old: str, new: str) -> dict[str, Named]:
    renamed = {old: replace(named[old], name=new)} if old in named else {}
    return {new if name == old else name: found for name, found in {**named, **renamed}.items()}
