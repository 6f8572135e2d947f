"""What a study keeps beside its results: its settings, where the user stopped, and which file each result is of."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sonobayes.core.errors import InputError
from sonobayes.core.settings import PreparationSteps, Settings
from sonobayes.io.failures import reading
from sonobayes.io.flat import RawLayout
from sonobayes.io.formats import files_of
from sonobayes.io.writing import write_bytes

RECORD_NAME, RECORD_VERSION = "study.json", 1


@dataclass
class StudyRecord:
    """Scans are known by their file's name, so a study can be moved.

    ``names`` are those of the results, ``stamps`` tell each file as it was read, and ``reading`` has arguments of
    `read_scan`.
    """

    settings: Settings = field(default_factory=Settings)
    reading: dict[str, Any] = field(default_factory=dict)
    spacing_mm: list[float] | None = None
    frame: int = 0
    at: str = ""
    names: dict[str, str] = field(default_factory=dict)
    stamps: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "StudyRecord":
        if not (folder / RECORD_NAME).exists():
            return cls()
        with reading(folder / RECORD_NAME) as file:
            stored = json.loads(file.read_bytes())
            if stored.pop("format_version") > RECORD_VERSION:
                raise InputError("A newer SonoBayes began this study. Upgrade SonoBayes.")
            steps = PreparationSteps(**stored["settings"]["prepare"])
            if layout := stored["reading"].get("layout"):
                stored["reading"]["layout"] = RawLayout(**layout | {"shape": tuple(layout["shape"])})
            return cls(**stored | {"settings": Settings(**stored["settings"] | {"prepare": steps})})

    def write(self, folder: Path) -> None:
        text = json.dumps({"format_version": RECORD_VERSION, **asdict(self)}, indent=1, default=_plain)
        write_bytes(text.encode(), folder / RECORD_NAME, overwrite=True)


def stamp_of(scan_file: Path) -> dict[str, Any]:
    with reading(scan_file):
        return {"status": _status(scan_file), "sha256": _hashes(scan_file)}


def has_changed(scan_file: Path, stamp: dict[str, Any]) -> bool:
    """Whether the content is other than it was. A file that was only copied or touched has not changed."""
    try:
        return bool(_status(scan_file) != stamp["status"] and _hashes(scan_file) != stamp["sha256"])
    except OSError:
        return True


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
