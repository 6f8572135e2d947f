"""The rule of storage: no write destroys an object, a track or paint that the writer has not seen."""

import errno
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Track
from sonobayes.core.measure.edits import UNPAINTED, paint_of, with_paint
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.failures import is_damage, reading
from sonobayes.io.store.layout import RESULT_FORMAT, SERIES_FORMAT, portable
from sonobayes.io.store.objects import has_marks_of, is_same
from sonobayes.io.store.reading import MarkedScan, Paint, StoredFile, opened

Found = TypeVar("Found", bound=Marked | Track)

SAME_SIZE_WITHIN = 1e-4  # Of a size. Headers round them.


class UnseenMarksError(InputError):
    """The refusal of a write that would break the rule."""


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
        try:
            with reading(path):
                stored.require_known_version()
        except InputError as error:  # The marks in a newer format cannot be seen.
            raise UnseenMarksError(str(error)) from None
        yield stored


def readable_scan(stored: StoredFile | None, frame: int | None) -> MarkedScan | None:
    """A frame's scan, objects and paint; ``None`` if the file lacks the frame, or they are damaged."""
    found = None
    if stored and (stored.format == RESULT_FORMAT if frame is None else stored.has(frame)):
        with _unless_damaged(stored.path):
            found = stored.marked_scan(frame)
            found = replace(found, paint=stored.paint(frame))  # Damaged labels must not cost the objects.
    return found


def readable_frames(stored: StoredFile, frames: Iterable[int]) -> Iterator[tuple[int, Restoration]]:
    for frame in sorted(frames):
        with _unless_damaged(stored.path):
            yield frame, stored.result(frame)


def readable_tracks(stored: StoredFile | None) -> list[Track]:
    if stored:
        with _unless_damaged(stored.path):
            return stored.tracks()
    return []


def has_samples(earlier: Scan, scan: Scan) -> bool:
    """Whether both have the same samples, as far as a file holds them."""
    return np.array_equal(portable(np.asarray(earlier.data)), portable(np.asarray(scan.data)), equal_nan=True)


def other_geometry(scan: Scan, other: Scan) -> str | None:
    """In what two frames differ that those of one series have in common."""
    if scan.sector != other.sector:
        return "another fan"
    for name, words in (("spacing_mm", "another pixel size"), ("slice_mm", "another step between slices")):
        own, others = (np.asarray(getattr(each, name) or 0) for each in (scan, other))
        if not np.allclose(own, others, rtol=SAME_SIZE_WITHIN, atol=0):
            return words
    return None


def unseen(
    stored: Iterable[Found], own: Mapping[str, Marked | Track], seen: Iterable[Marked | Track], place: object
) -> list[Found]:
    """Those of the stored objects that must stay beside the writer's own. One whose name is taken is refused."""
    known: dict[str | None, list[Marked | Track]] = {}
    for found in (*own.values(), *seen):
        known.setdefault(found.name, []).append(found)
    kept = [found for found in stored if not any(is_same(found, it) for it in known.get(found.name, ()))]
    if taken := [it.name for it in kept if it.name in own and not has_marks_of(own[str(it.name)], it)]:
        raise UnseenMarksError(
            f"{place} has another {taken[0]!r}, which saving would replace unseen. Open the file again and make "
            "your change there, or give yours another name, or save to another file."
        )
    return [found for found in kept if found.name not in own]


def with_unseen(
    result: Restoration, earlier: MarkedScan | None, seen: Iterable[Marked | Track], place: object
) -> Restoration:
    """The result as it is to be stored over an earlier one."""
    if not (earlier and (earlier.objects or earlier.paint)):
        return result
    kept = unseen(earlier.objects, result.objects, (*seen, *result.superseded), place)
    if not (is_same_scan := has_samples(earlier.scan, result.scan)):
        refuse_to_lose(kept, place)
    if earlier.paint:
        result = _with_unseen_paint(result, earlier.paint, is_same_scan, place)
    return result.with_objects(*kept)


def _with_unseen_paint(result: Restoration, stored: Paint, is_same_scan: bool, place: object) -> Restoration:
    """Each painted pixel counts as an object. Among another number of classes, its label would be another tissue's."""
    own, is_unseen = paint_of(result), stored.strokes != UNPAINTED
    for known in (own, *result.superseded_paint):
        if known.shape == is_unseen.shape:
            is_unseen &= stored.strokes != known
    if not is_unseen.any():
        return result
    if not is_same_scan or stored.classes != len(result.class_std):
        _refuse_loss("painted labels, of a scan or of classes", place)
    if (own[is_unseen] != UNPAINTED).any():
        raise UnseenMarksError(
            f"{place} has other labels painted where yours are, which saving would replace unseen. Open the file "
            "again and paint there, or save to another file."
        )
    return with_paint(result, np.where(is_unseen, stored.strokes, UNPAINTED))


def refuse_to_lose(objects: Iterable[Marked | Track], place: object) -> None:
    """For objects on samples that a write would replace or leave out."""
    if names := [repr(found.name) for found in objects]:
        _refuse_loss(f"{', '.join(names[:3])}{' and more' * (len(names) > 3)}, marked on a scan", place)


def _refuse_loss(what: str, place: object) -> None:
    raise UnseenMarksError(
        f"{place} has {what} that would be replaced. Save under another name, or delete the file if its marks are "
        "no longer needed."
    )


def require_nothing_left(
    stored: StoredFile | None, replaced: Iterable[int | None], seen: Iterable[Marked | Track]
) -> None:
    """Refuse to drop a file's other frames if they have paint, or objects that the writer has not seen."""
    if stored:
        frames: list[int | None] = [None] if stored.format == RESULT_FORMAT else list(stored.frames())
        seen, passed = list(seen), set(replaced)
        for frame in frames:
            if frame not in passed and (earlier := readable_scan(stored, frame)):
                place = place_of(stored.path, frame)
                refuse_to_lose(unseen(earlier.objects, {}, seen, place), place)
                if earlier.paint and (earlier.paint.strokes != UNPAINTED).any():
                    _refuse_loss("painted labels, on a scan", place)


def require_replaceable(path: Path) -> None:
    """Refuse to write something else over a result or a series that has marks."""
    with earlier_file(path) as stored:
        refuse_to_lose(readable_tracks(stored), path)
        require_nothing_left(stored, [], ())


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
