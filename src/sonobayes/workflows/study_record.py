"""What a study keeps beside its results: how it reads and restores its scans, and where the user stopped."""

import hashlib
import json
import os
import warnings
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from sonobayes.core.errors import InputError, Note
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.core.settings import Settings
from sonobayes.io.failures import reading
from sonobayes.io.read.flat import RawLayout
from sonobayes.io.read.formats import files_of
from sonobayes.io.read.scan_file import read_scan
from sonobayes.io.read.scan_folder import distinct_names, scans_in
from sonobayes.io.store.layout import settings_from
from sonobayes.io.store.result import load_result
from sonobayes.io.store.result_folder import natural_order
from sonobayes.io.store.series import Series
from sonobayes.io.writing import writing
from sonobayes.workflows.reruns import scan_difference

RECORD_NAME, RECORD_VERSION = "study.json", 2
OUTPUT_NAME = "sonobayes-results"
TEMPORARY = "temporary"  # The kind of a warning that holds only now, and so is not saved.
CHANGED = Note(
    "Its file has changed or gone since it was restored. This result and its objects are of the earlier scan.",
    TEMPORARY,
)


@dataclass(frozen=True)
class StudyRecord:
    """The record in the folder ``output``. Scans are known by their file's name, so a study can be moved.

    ``scans`` is the relative path to their folder, ``reading`` has arguments of `read_scan`, and ``at`` is the scan
    that was last open. ``names`` maps each scan to its result's name. ``stamps`` has the frames of older results.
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

    def write(self) -> None:
        facts = {name: value for name, value in asdict(self).items() if name != "output"}
        text = json.dumps({"format_version": RECORD_VERSION, **facts}, indent=1, default=_plain)
        with writing(self.output / RECORD_NAME, overwrite=True) as scratch:
            scratch.write_bytes(text.encode())

    def with_scans_in(self, folder: Path) -> tuple[list[Path], "StudyRecord"]:
        """The scans that are in the folder or have a result, and the record with that folder and their names added."""
        done = [file for name in self.names if self.result_file(file := folder / name).exists()]
        try:
            found = scans_in(folder, is_raw=bool(self.reading.get("layout")))
        except InputError:
            if not (found := done):
                raise
        new = distinct_names([file for file in found if file.name not in self.names], self.names.values())
        names, way = self.names | {file.name: name for file, name in new.items()}, folder.resolve()
        with suppress(ValueError):  # On Windows, no relative path leads to another drive.
            way = Path(os.path.relpath(way, self.output.resolve()))
        files = sorted({*found, *done}, key=lambda file: (natural_order(file), file.name))
        return files, replace(self, scans=way.as_posix(), names=names)

    def result_file(self, scan_file: Path) -> Path:
        return self.output / f"{self.names[scan_file.name]}.nc"

    def scan_file(self, result_file: Path) -> Path | None:
        """The scan's file, if this is one of the study's results."""
        name = next((scan for scan, name in self.names.items() if f"{name}.nc" == result_file.name), None)
        return None if name is None or self.scans is None else (self.output / self.scans).resolve() / name

    def scan_in(self, scan_file: Path, frame: int) -> tuple[Scan, dict[str, str]]:
        """The frame that stands for a file, and what its result notes of that file in `Restoration.given`."""
        source = {"file_status": _sizes_and_times(scan_file), "file_hash": _content_hash(scan_file)}
        scan = self._read_scan(scan_file)
        frame = frame if scan.frame_count > 1 else 0
        return scan.frame(frame), source | {"file_frame": str(frame), "file_frames": str(scan.frame_count)}

    def result_of(self, scan_file: Path) -> Restoration:
        """A scan's saved result, with a warning if the file holds another scan by now."""
        result = load_result(self.result_file(scan_file))
        if self._has_changed(scan_file, result):
            return replace(result, warnings=(CHANGED, *result.warnings))
        return result

    def series_of(self, scan_file: Path) -> Series:
        """A scan's saved result as a series of one frame, at the index that this frame has in the file."""
        if CHANGED in (result := self.result_of(scan_file)).warnings:
            warnings.warn(f"{scan_file}: {CHANGED}", stacklevel=4)
        return Series([self._frame_of(scan_file, result)], lambda _: result)

    def _read_scan(self, scan_file: Path) -> Scan:
        scan = read_scan(scan_file, **self.reading)
        return scan.with_spacing(*self.spacing_mm) if self.spacing_mm else scan

    def _has_changed(self, scan_file: Path, result: Restoration) -> bool:
        """The quickest test comes first, since reading a file may take seconds."""
        with suppress(InputError):
            if result.given.get("file_status") == _sizes_and_times(scan_file):
                return False
            scan = self._read_scan(scan_file)
            scan = scan.frame(self._frame_of(scan_file, result) if scan.frame_count > 1 else 0)
            if not scan_difference(result, scan, ["spacing_mm"] if scan.spacing_mm else []):
                return False
        # A copy of the file differs from the result too, if the user has since set another pixel size or reading.
        with suppress(InputError):
            return result.given.get("file_hash") != _content_hash(scan_file)
        return True

    def _frame_of(self, scan_file: Path, result: Restoration) -> int:
        return int(result.given.get("file_frame") or self.stamps.get(scan_file.name, {}).get("frame", 0))


def _sizes_and_times(scan_file: Path) -> str:
    with reading(scan_file):
        return " ".join(f"{part.st_size}:{part.st_mtime_ns}" for part in map(Path.stat, files_of(scan_file)))


def _content_hash(scan_file: Path) -> str:
    hashes = []
    with reading(scan_file):
        for part in files_of(scan_file):
            with part.open("rb") as stream:
                hashes.append(hashlib.file_digest(stream, "sha256").hexdigest()[:16])
    return " ".join(hashes)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
