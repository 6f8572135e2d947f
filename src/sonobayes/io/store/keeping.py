"""The rule of storage: no write destroys an object that the writer has not seen."""

import errno
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Track
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.failures import FilePath, as_path, is_damage, reading
from sonobayes.io.store.layout import RESULT_FORMAT, SERIES_FORMAT, portable
from sonobayes.io.store.objects import has_marks_of, is_same
from sonobayes.io.store.reading import MarkedScan, StoredFile, opened

Found = TypeVar("Found", bound=Marked | Track)


@contextmanager
def earlier_file(path: Path) -> Iterator[StoredFile | None]:
    """The result or series that a write would replace; ``None`` if there is none that can be read."""
    with ExitStack() as stack:
        stored = None
        if path.is_file() and path.stat().st_size:
            with _unless_damaged(path):
                stored = stack.enter_context(opened(path))
        if stored is None or stored.format not in (RESULT_FORMAT, SERIES_FORMAT):
            yield None
            return
        with reading(path):
            stored.require_known_version()
        yield stored


def readable_scan(stored: StoredFile | None, frame: int | None) -> MarkedScan | None:
    """A frame's scan and objects; ``None`` if the file lacks the frame, or they are damaged."""
    if stored and (stored.format == RESULT_FORMAT if frame is None else stored.has(frame)):
        with _unless_damaged(stored.path):
            return stored.marked_scan(frame)
    return None


def readable_tracks(stored: StoredFile | None) -> list[Track]:
    if stored:
        with _unless_damaged(stored.path):
            return stored.tracks()
    return []


def has_samples(earlier: MarkedScan, scan: Scan) -> bool:
    return np.array_equal(earlier.scan.data, portable(np.asarray(scan.data)), equal_nan=True)


def unseen(
    stored: Iterable[Found], own: Mapping[str, Marked | Track], seen: Iterable[Marked | Track], place: object
) -> list[Found]:
    """Those of the stored objects that must stay beside the writer's own. One whose name is taken is refused."""
    known: dict[str | None, list[Marked | Track]] = {}
    for found in (*own.values(), *seen):
        known.setdefault(found.name, []).append(found)
    kept = [found for found in stored if not any(is_same(found, it) for it in known.get(found.name, ()))]
    if taken := [it.name for it in kept if it.name in own and not has_marks_of(own[str(it.name)], it)]:
        raise InputError(
            f"{place} has another {taken[0]!r}, which saving would replace unseen. Open the file again and make "
            "your change there, or give yours another name, or save to another file."
        )
    return [found for found in kept if found.name not in own]


def with_unseen(
    result: Restoration, earlier: MarkedScan | None, seen: Iterable[Marked | Track], place: object
) -> Restoration:
    """The result as it is to be stored over an earlier one."""
    if not (earlier and earlier.objects):
        return result
    kept = unseen(earlier.objects, result.objects, (*seen, *result.superseded), place)
    if not has_samples(earlier, result.scan):
        refuse_to_lose(kept, place)
    return result.with_objects(*kept)


def refuse_to_lose(objects: Iterable[Marked | Track], place: object) -> None:
    """For objects on samples that a write would replace or leave out."""
    if names := [repr(found.name) for found in objects]:
        raise InputError(
            f"{place} has {', '.join(names[:3])}{' and more' * (len(names) > 3)}, marked on a scan that would be "
            "replaced. Save under another name, or delete the file if its marks are no longer needed."
        )


def require_nothing_left(
    stored: StoredFile | None, replaced: Iterable[int | None], seen: Iterable[Marked | Track]
) -> None:
    """Refuse to drop a file's other frames if they have objects that the writer has not seen."""
    if stored:
        frames: list[int | None] = [None] if stored.format == RESULT_FORMAT else list(stored.frames())
        seen, passed = list(seen), set(replaced)
        for frame in frames:
            if frame not in passed and (earlier := readable_scan(stored, frame)):
                place = place_of(stored.path, frame)
                refuse_to_lose(unseen(earlier.objects, {}, seen, place), place)


def require_replaceable(path: FilePath, scan: Scan | None, frame: int | None = None) -> None:
    """Raise before a run what saving a result of this scan would raise. With no scan, nothing could be kept."""
    with earlier_file(file := as_path(path)) as stored:
        earlier = readable_scan(stored, frame)
        if not (earlier and scan and has_samples(earlier, scan)):
            tracks = [track for track in readable_tracks(stored) if frame is None or frame in track.objects]
            refuse_to_lose([*(earlier.objects if earlier else ()), *tracks], place_of(file, frame))
            if frame is None:
                require_nothing_left(stored, [None], ())


def place_of(path: Path, frame: int | None) -> str:
    return str(path) if frame is None else f"Frame {frame} of {path}"


@contextmanager
def _unless_damaged(path: Path) -> Iterator[None]:
    """What is damaged is lost already, and must not stand in the way of the write that mends it."""
    with reading(path):
        try:
            yield
        except Exception as error:
            # The disk or the network may work again. A damaged address gives an invalid argument.
            if not is_damage(error) or getattr(error, "errno", None) not in (None, errno.EINVAL):
                raise
