# mypy: allow-untyped-calls
"""Keeps compiled loops on disk, never past a change to their source, and never at the cost of a run.

Numba's own cache watches a loop's file alone, although code and constants from other files are compiled into it.
It also lists an entry before it writes it, so after a failed write the list names the code of an earlier source.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

PACKAGE = Path(__file__).parents[2]
IMPORT = re.compile(rb"^from sonobayes\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


class LoopCache(FunctionCache):
    """Takes the place of a dispatcher's cache."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = source_stamp(Path(function.__code__.co_filename))
        self._cache_file = _StampedEntries(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged entry fails to unpickle with an error of any type.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)

    @property
    def has_entries(self) -> bool:
        """Whether code of today's source is on disk."""
        try:
            return bool(self._cache_file._load_index())
        except Exception:
            return False


class _StampedEntries(IndexDataCacheFile):
    """Each entry tells what it was compiled from and for, and is used for nothing else."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._source_stamp, key), data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        return entry[1] if entry and entry[0] == (self._source_stamp, key) else None


@cache
def source_stamp(file: Path) -> str:
    """A hash of a file, and of all files of this package that it imports, directly or not."""
    sources: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        if (next_file := waiting.pop()) not in sources:
            sources[next_file] = next_file.read_bytes()
            waiting += _imported(sources[next_file])
    return hashlib.sha256(b"\0".join(sorted(sources.values()))).hexdigest()


def _imported(source: bytes) -> list[Path]:
    files = []
    for module, names in IMPORT.findall(source):
        place = PACKAGE.joinpath(*module.decode().split("."))
        files += [
            place.with_suffix(".py"),
            *(place / f"{name}.py" for name in re.findall(r"\w+", names.decode())),
        ]
    return [file for file in files if file.is_file()]
