"""The scans that a batch reads, frame by frame."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

from sonobayes.core.errors import InputError
from sonobayes.core.scan import Scan
from sonobayes.core.timing import Timing
from sonobayes.io.read.formats import files_of
from sonobayes.io.read.scan_folder import scans_in


@dataclass(frozen=True)
class InputFrame:
    """One frame of a file, at ``index`` in its series. ``name`` is for its result's file, if it gets one."""

    file: Path
    frame: int
    index: int
    title: str
    name: str
    shape: tuple[int, ...]
    flips: tuple[str, ...]
    is_chosen: bool


@dataclass(frozen=True)
class Sources:
    """The scans to restore.

    Attributes
    ----------
    inputs, read
        Files and folders, and what reads a file. ``is_raw`` says that a folder's are raw binary.
    chosen
        The frames to restore in each file.
    side_files
        They are read too, so they are no scans and are never written.
    is_described
        Whether the user gave any fact about the scans in place of the files'.
    """

    inputs: list[Path]
    read: Callable[[Path], Scan]
    timing: Timing = field(default_factory=Timing)
    chosen: slice = field(default_factory=lambda: slice(None))
    side_files: list[Path] = field(default_factory=list)
    is_raw: bool = False
    is_described: bool = False
    remark: Callable[[str], object] = str

    @cached_property
    def files(self) -> list[Path]:
        """Each input file once, and the scans directly inside each input folder."""
        others, found = {file.resolve() for file in self.side_files}, []
        for path in self.inputs:
            is_file = not path.is_dir()
            found += (
                [path] if is_file else scans_in(path, is_raw=self.is_raw, others=others, tell=self.remark)
            )
        return list({file.resolve(): file for file in found}.values())

    @cached_property
    def protected(self) -> list[Path]:
        """Every file that is read."""
        return [part for file in (*self.files, *self.side_files) for part in files_of(file)]

    @cached_property
    def opened(self) -> Callable[[Path], Scan]:
        """`read`, with one file open at a time."""
        return lru_cache(1)(self.read)

    def frames_of(self, file: Path, name: str, position: int) -> list[InputFrame]:
        """All frames of a file. A single image is at the file's ``position`` among the inputs."""
        scan = self.opened(file)
        count, shape = scan.frame_count, tuple(scan.data.shape[-2:])
        if not (chosen := range(count)[self.chosen]):
            raise InputError(f"{file}: --frame is out of range: choose from 0 to {count - 1}.")
        self.timing.require_frames(count if count > 1 else len(self.files))
        if count == 1:
            return [InputFrame(file, 0, position, str(file), name, shape, scan.flips, is_chosen=True)]
        names = {at: (f"{file}, frame {at}", f"{name}_frame{at:04}") for at in range(count)}
        return [InputFrame(file, at, at, *names[at], shape, scan.flips, at in chosen) for at in names]

    def scan_of(self, frame: InputFrame) -> Scan:
        return self.timing.of_frame(self.opened(frame.file).frame(frame.frame), frame.index)
