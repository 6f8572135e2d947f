"""What a study keeps beside its results: its settings, where the user stopped, and which file each result is of."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from sonobayes.core.errors import InputError, Note
from sonobayes.core.restoration import Restoration
from sonobayes.core.settings import Settings
from sonobayes.io.failures import reading
from sonobayes.io.read.flat import RawLayout
from sonobayes.io.read.formats import files_of
from sonobayes.io.store.layout import settings_from
from sonobayes.io.store.result import load_result
from sonobayes.io.store.series import Series
from sonobayes.io.writing import locked, writing

RECORD_NAME, RECORD_VERSION = "study.json", 2
OUTPUT_NAME = "sonobayes-results"
TEMPORARY = "temporary"  # The kind of a warning that holds only now, and so is not saved.
CHANGED = Note(
    "Its file has changed or gone since it was restored. This result and its objects are of the earlier scan.",
    TEMPORARY,
)


@dataclass
class StudyRecord:
    """The record in the folder ``output``. Scans are known by their file's name, so a study can be moved.

    ``scans`` is the way from there to their folder, ``names`` are those of the results, ``stamps`` tell each file as
    it was read, and ``reading`` has arguments of `read_scan`.
    """

    output: Path
    scans: str | None = None
    settings: Settings = field(default_factory=Settings)
    reading: dict[str, Any] = field(default_factory=dict)
    spacing_mm: list[float] | None = None
    frame: int = 0
    at: str = ""
    names: dict[str, str] = field(default_factory=dict)
    stamps: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def read(cls, output: Path) -> "StudyRecord":
        if not (output / RECORD_NAME).exists():
            return cls(output)
        with reading(output / RECORD_NAME) as file:
            stored = json.loads(file.read_bytes())
            if stored.pop("format_version") > RECORD_VERSION:
                raise InputError("A newer SonoBayes began this study. Upgrade SonoBayes.")
            stored.setdefault("scans", ".." if output.name == OUTPUT_NAME else None)  # Format 1 lacks it.
            if layout := stored["reading"].get("layout"):
                stored["reading"]["layout"] = RawLayout(**layout | {"shape": tuple(layout["shape"])})
            return cls(output, **stored | {"settings": settings_from(stored["settings"])})

    @classmethod
    @contextmanager
    def changing(cls, output: Path) -> Iterator["StudyRecord"]:
        """The record as it is now, which is written if the block changes it. Other writers wait meanwhile."""
        with locked(output / RECORD_NAME):
            record = cls.read(output)
            before = record._text()
            yield record
            if (text := record._text()) != before:
                with writing(output / RECORD_NAME, overwrite=True) as scratch:
                    scratch.write_bytes(text.encode())

    def result_file(self, scan_file: Path) -> Path:
        return self.output / f"{self.names[scan_file.name]}.nc"

    def scan_of(self, result_file: Path) -> Path | None:
        """The scan's file, if this is one of the study's results."""
        name = next((scan for scan, name in self.names.items() if f"{name}.nc" == result_file.name), None)
        return None if name is None or self.scans is None else (self.output / self.scans).resolve() / name

    def has_changed(self, scan_file: Path) -> bool:
        """Whether the content is other than it was. A file that was only copied or touched has not changed."""
        if not (stamp := self.stamps.get(scan_file.name)):
            return False
        try:
            return bool(_status(scan_file) != stamp["status"] and _hashes(scan_file) != stamp["sha256"])
        except OSError:
            return True

    def result_of(self, scan_file: Path) -> Restoration:
        result = load_result(self.result_file(scan_file))
        changed = [CHANGED] if self.has_changed(scan_file) else []
        return replace(result, warnings=(*changed, *result.warnings))

    def series_of(self, scan_file: Path) -> Series:
        """That result, at the index that its frame has in the scan."""
        frame = self.stamps.get(scan_file.name, {}).get("frame", 0)
        return Series([frame], lambda _: self.result_of(scan_file))

    def _text(self) -> str:
        facts = {name: value for name, value in asdict(self).items() if name != "output"}
        return json.dumps({"format_version": RECORD_VERSION, **facts}, indent=1, default=_plain)


def stamp_of(scan_file: Path) -> dict[str, Any]:
    with reading(scan_file):
        return {"status": _status(scan_file), "sha256": _hashes(scan_file)}


def _status(scan_file: Path) -> list[list[int]]:
    return [[status.st_size, status.st_mtime_ns] for status in map(Path.stat, files_of(scan_file))]


def _hashes(scan_file: Path) -> list[str]:
    hashes = []
    for part in files_of(scan_file):
        with part.open("rb") as stream:
            hashes.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return hashes


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
