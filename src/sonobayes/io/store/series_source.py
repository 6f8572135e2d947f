"""The file behind a `Series`, which may be replaced while the series is in use."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sonobayes.core.errors import InputError
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.marked import Track
from sonobayes.core.restoration import Restoration
from sonobayes.io.failures import reading
from sonobayes.io.store.keeping import readable_scan
from sonobayes.io.store.reading import StoredFile, opened

REPLACED = "The file has changed, and no longer has the frames with which it was opened. Open it again."


class SeriesSource:
    """Reads frames and tracks for as long as the file holds the recording with which it was opened.

    Attributes
    ----------
    stamp
        That of the file when it was opened.
    seen
        The tracks that were read from here, or saved with this series.
    """

    def __init__(self, path: Path) -> None:
        with reading(path), opened(path) as stored:
            stored.require_known_version()
            self.path, self.stamp = path, stored.stamp
            self.frames, self.view = stored.frames(), stored.view()
            self._checked_stamp, self._samples = stored.stamp, self._outer_samples(stored)
        self._tracks: list[Track] | None = None
        self.seen: list[Track] = []

    def result(self, frame: int) -> Restoration:
        try:
            with self._opened() as stored:
                if not stored.has(frame):
                    raise InputError(REPLACED)
                return stored.result(frame)
        except InputError as error:
            raise InputError(f"Frame {frame} of {error}") from error

    def tracks(self) -> list[Track]:
        if self._tracks is None:
            self._tracks = self.present_tracks()
            self.seen += self._tracks
        return self._tracks

    def present_tracks(self) -> list[Track]:
        """Those that the file has now, for a copy. Nobody has seen them for that."""
        with self._opened() as stored:
            return stored.tracks()

    def note_saved(self, tracks: list[Track]) -> None:
        self.seen += tracks
        self._tracks = None

    @contextmanager
    def _opened(self) -> Iterator[StoredFile]:
        with reading(self.path), opened(self.path) as stored:
            if stored.stamp != self._checked_stamp:
                if not self._samples.items() <= self._outer_samples(stored).items():
                    raise InputError(REPLACED)
                self._checked_stamp = stored.stamp
            yield stored

    def _outer_samples(self, stored: StoredFile) -> dict[int, str]:
        """Fingerprints of the first and the last frame, where they can be read."""
        prints = {}
        for frame in {*self.frames[:1], *self.frames[-1:]}:
            with suppress(InputError):  # It is reported when that frame is asked for.
                if marked := readable_scan(stored, frame):
                    prints[frame] = fingerprint(marked.scan.data)
        return prints
