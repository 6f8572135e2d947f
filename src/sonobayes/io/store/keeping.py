"""Keeps a write from destroying an object, a track or paint that the writer has not seen."""

import errno
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Track
from sonobayes.core.measure.edits import UNPAINTED, paint_of, with_paint
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.failures import FilePath, as_path, is_damage, reading
from sonobayes.io.store.layout import RESULT_FORMAT, SERIES_FORMAT, portable
from sonobayes.io.store.objects import has_marks_of, is_same
from sonobayes.io.store.reading import MarkedScan, StoredFile, opened
from sonobayes.io.writing import writing

Found = TypeVar("Found", bound=Marked | Track)
Seen = Collection[Marked | Track]

SIZE_TOLERANCE = 1e-4  # Relative. Headers round their pixel sizes.


class UnseenMarksError(InputError):
    """A write was refused, since it would destroy marks that its writer has not seen."""


@contextmanager
def replacing(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """`writing`, for a file that is no result or series. It refuses to replace one of those that has marks."""
    with writing(path, overwrite=overwrite) as scratch:
        with earlier_file(as_path(path)) as stored:
            require_nothing_left(stored)
        yield scratch


@contextmanager
def earlier_file(path: Path) -> Iterator[StoredFile | None]:
    """The result or series that a write would replace; ``None`` if there is none that can be read."""
    with ExitStack() as stack:
        stored = None
        if path.is_file() and path.stat().st_size:
            with unless_damaged(path):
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


@contextmanager
def unless_damaged(path: Path) -> Iterator[None]:
    """Ignore errors from a damaged file. What is damaged is lost, and must not block the write that mends it."""
    with reading(path):
        try:
            yield
        except Exception as error:
            # An error of the disk or the network may pass, so it is raised. EINVAL comes from a damaged address.
            if not is_damage(error) or getattr(error, "errno", None) not in (None, errno.EINVAL):
                raise


def readable_scan(stored: StoredFile | None, frame: int | None) -> MarkedScan | None:
    """A frame's scan, objects and paint; ``None`` if the file lacks the frame, or they are damaged."""
    found = None
    if stored and stored.has(frame):
        with unless_damaged(stored.path):
            found = stored.marked_scan(frame)
            found = stored.with_paint(found, frame)  # Damaged labels must not cost the objects.
    return found


def readable_tracks(stored: StoredFile | None) -> list[Track]:
    if stored:
        with unless_damaged(stored.path):
            return stored.tracks()
    return []


def has_samples(earlier: Scan, scan: Scan) -> bool:
    """Whether both have the same samples, as far as a file holds them."""
    return np.array_equal(portable(np.asarray(earlier.data)), portable(np.asarray(scan.data)), equal_nan=True)


def geometry_difference(scan: Scan, other: Scan) -> str | None:
    """Words for how the geometries of two frames differ, or ``None`` if they can be of one series."""
    if scan.data.shape != other.data.shape:
        return "another size"
    if scan.sector != other.sector:
        return "another fan"
    for name, words in (("spacing_mm", "another pixel size"), ("slice_mm", "another step between slices")):
        own, others = (np.asarray(getattr(each, name) or 0) for each in (scan, other))
        if not np.allclose(own, others, rtol=SIZE_TOLERANCE, atol=0):
            return words
    return None


def unseen(
    stored: Iterable[Found], own: Mapping[str, Marked | Track], seen: Seen, place: object
) -> list[Found]:
    """The stored objects that the writer has not seen, which must be kept. A clash with its own names is refused."""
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


def with_unseen(result: Restoration, earlier: MarkedScan | None, seen: Seen) -> Restoration:
    """The result with the earlier one's unseen objects and paint added. Each painted pixel counts as an object."""
    if earlier is None:
        return result
    kept = unseen(earlier.objects, result.objects, (*seen, *result.superseded), earlier.place)
    if not (is_same_scan := has_samples(earlier.scan, result.scan)):
        refuse_to_lose(kept, earlier.place)
    own, is_unseen = paint_of(result), earlier.paint != UNPAINTED
    for known in (own, *result.superseded_paint):
        if known.shape == is_unseen.shape:
            is_unseen &= earlier.paint != known
    if is_unseen.any():
        # With another number of classes, a painted label would mean another tissue.
        if not is_same_scan or earlier.classes != len(result.class_std):
            _refuse_loss("painted labels, of a scan or of classes", earlier.place)
        if (own[is_unseen] != UNPAINTED).any():
            raise UnseenMarksError(
                f"{earlier.place} has other labels painted where yours are, which saving would replace unseen. "
                "Open the file again and paint there, or save to another file."
            )
        result = with_paint(result, np.where(is_unseen, earlier.paint, UNPAINTED))
    return result.with_objects(*kept) if kept else result


def require_nothing_left(
    stored: StoredFile | None, written: Collection[int | None] = (), seen: Seen = ()
) -> None:
    """Refuse to drop unseen marks: those of the frames that are not written again, and tracks if none is."""
    if stored is None:
        return
    if not set(written) - {None}:
        refuse_to_lose(unseen(readable_tracks(stored), {}, seen, stored.path), stored.path)
    for frame in (None, *stored.frames()):
        if frame not in written and (earlier := readable_scan(stored, frame)):
            refuse_to_lose(unseen(earlier.objects, {}, seen, earlier.place), earlier.place)
            if (earlier.paint != UNPAINTED).any():
                _refuse_loss("painted labels, on a scan", earlier.place)


def refuse_to_lose(objects: Iterable[Marked | Track], place: object) -> None:
    """Raise an error if there are any ``objects``: they lie on samples that the write would replace or leave out."""
    if names := [repr(found.name) for found in objects]:
        _refuse_loss(f"{', '.join(names[:3])}{' and more' * (len(names) > 3)}, marked on a scan", place)


def _refuse_loss(what: str, place: object) -> None:
    raise UnseenMarksError(
        f"{place} has {what} that would be replaced. Save under another name, or delete the file if its marks are "
        "no longer needed."
    )
