"""Finds the input files and reads them as the options say."""

import math
import os
import re
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from sonobayes.cli.geometry import Geometry, noted
from sonobayes.cli.options import Reading, parse_integers, parse_span
from sonobayes.cli.terminal import tell, warnings_told
from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.timing import Timing
from sonobayes.io.flat import RawLayout
from sonobayes.io.formats import files_of
from sonobayes.io.psf_file import read_psf
from sonobayes.io.scan_file import ReadingWarning, read_scan
from sonobayes.io.scan_folder import scans_in
from sonobayes.io.stored import Order
from sonobayes.io.typed_geometry import TYPED_UNITS, typed_geometry

LOWEST_FREQUENCY = 1e4  # Hz. Anything lower was meant in MHz.


@dataclass(frozen=True)
class Sources:
    """The scans to restore. ``side_files`` are read too, so they are no scans and are never written."""

    inputs: list[Path]
    reading: Reading
    frame: str | None = None
    side_files: list[Path] = field(default_factory=list)
    timing: Timing = field(default_factory=Timing)

    def __post_init__(self) -> None:
        # A bad option is refused once, and not as the fault of each file.
        given_layout(self.reading)
        given_facts(self.reading)
        given_gain(self.reading)
        given_geometry(self.reading)
        Geometry.parse(self.reading.spacing, self.reading.sector)

    @property
    def is_one_file(self) -> bool:
        return len(self.inputs) == 1 and not self.inputs[0].is_dir()

    @cached_property
    def files(self) -> list[Path]:
        """Each input file once, and the scans directly inside each input folder."""
        found = (file for path in self.inputs for file in (self._scans_in(path) if path.is_dir() else [path]))
        return list({file.resolve(): file for file in found}.values())

    @cached_property
    def protected(self) -> list[Path]:
        """Every file that is read."""
        return [part for file in (*self.files, *self.side_files) for part in files_of(file)]

    def frames_of(self, file: Path, scan: Scan) -> range:
        if self.frame is None:
            return range(scan.frame_count)
        return parse_span(self.frame, scan.frame_count, f"{file}: --frame")

    def frame_of(self, scan: Scan, frame: int, index: int) -> Scan:
        """One frame of a file, as number ``index`` of its series."""
        timed = self.timing.of_frame(scan.frame(frame), index)
        return noted(timed, [name for name, value in vars(self.timing).items() if value])

    def _scans_in(self, folder: Path) -> list[Path]:
        others = {file.resolve() for file in self.side_files}
        return scans_in(folder, is_raw=bool(self.reading.dtype), others=others, tell=tell)


def load_scan(path: Path, reading: Reading) -> Scan:
    """The scan in a file. How it was read is in its notes, and is not printed."""
    facts, geometry = given_facts(reading), Geometry.parse(reading.spacing, reading.sector)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReadingWarning)
        scan = read_scan(
            path,
            variable=reading.variable,
            depth_axis=reading.depth_axis,
            frame_axis=reading.frame_axis,
            iq_axis=reading.iq_axis,
            layout=given_layout(reading),
            assume_rf=reading.assume_rf,
            geometry=given_geometry(reading),
        )
    if (gain := given_gain(reading)) is not None:
        scan, facts = scan.with_gain(gain), facts | {"gain_db": gain}
    return geometry.of_scan(noted(scan, facts))


def tell_notes(path: Path, scan: Scan) -> None:
    tell(f"{path}: {' '.join(note for note in scan.notes if not isinstance(note, Doubt))}")
    for note in scan.notes:
        if isinstance(note, Doubt):
            tell(f"Warning: {path}: {note}")


def load_psf(path: Path | None, variable: str | None, depth_axis: int | None) -> Psf | None:
    if path is None:
        if variable is not None or depth_axis is not None:
            raise InputError(
                "--psf-variable and --psf-depth-axis say how to read the file of --psf. Give that too."
            )
        return None
    with warnings_told():
        return read_psf(path, variable=variable, depth_axis=depth_axis)


def given_layout(reading: Reading) -> RawLayout | None:
    if reading.shape is None:
        if reading.dtype or reading.order or reading.header_bytes:
            raise InputError(
                "--dtype, --order and --header-bytes describe raw samples. Give their --shape too."
            )
        return None
    shape = parse_integers(reading.shape, "--shape", "1024x256", (2, 3))
    order = cast(Order | None, reading.order and reading.order.upper())
    return RawLayout(shape, reading.dtype, order, reading.header_bytes)


def given_geometry(reading: Reading) -> dict[str, Any]:
    return typed_geometry({name: getattr(reading, name, None) for name in TYPED_UNITS})


def given_facts(reading: Reading) -> dict[str, Any]:
    """The fields of a `Scan` that the options set."""
    facts: dict[str, Any] = {}
    for name in ("sampling_frequency", "center_frequency"):
        if (value := getattr(reading, name)) is not None:
            if not LOWEST_FREQUENCY <= value < math.inf:
                raise InputError(f"--{name.replace('_', '-')} is in Hz, such as 20e6, not {value:g}.")
            facts[name] = value
    return facts


def given_gain(reading: Reading) -> Array | None:
    """The values of ``--gain``, typed or in a file."""
    if reading.gain is None:
        return None
    try:
        file = Path(reading.gain).expanduser()
        if file.suffix.lower() == ".npy":
            return np.asarray(np.load(file, allow_pickle=False), float)
        text = file.read_text("utf-8-sig") if os.path.isfile(file) else reading.gain  # noqa: PTH113 (a long list)
        return np.array(re.split(r"[,\s]+", text.strip()), float)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"--gain takes values in dB such as 0,8,20, or a text or .npy file of them, not {reading.gain!r}."
        ) from error
