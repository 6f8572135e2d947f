"""From the options as they were typed to the scans, PSFs, geometries and references that they name."""

import math
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np

from sonobayes.cli.options import Placing, Reading, Referring, Stacking, parse_integers, parse_numbers
from sonobayes.cli.terminal import warnings_told
from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.timing import Timing
from sonobayes.io.failures import as_path
from sonobayes.io.read.curves import read_gain, read_times
from sonobayes.io.read.flat import RawLayout
from sonobayes.io.read.formats import SCAN_SUFFIXES, files_of
from sonobayes.io.read.psf_file import read_psf
from sonobayes.io.read.scan_file import ReadingWarning, read_scan
from sonobayes.io.read.stored import Order
from sonobayes.io.read.typed_geometry import TYPED_UNITS, typed_geometry
from sonobayes.workflows.geometry import GivenGeometry

LOWEST_FREQUENCY = 1e4  # Hz. Anything lower was meant in MHz.


def scan_reader(reading: Reading, placing: Placing) -> Callable[[Path], Scan]:
    """What reads a file as the options say. A bad option is refused here, and not as the fault of each file."""
    for name in ("sampling_frequency", "center_frequency", "demodulation_frequency"):
        value = getattr(reading, name)
        if not (
            value is None
            or LOWEST_FREQUENCY <= value < math.inf
            or (name, value) == ("demodulation_frequency", 0)
        ):
            raise InputError(f"--{name.replace('_', '-')} is in Hz, such as 20e6, not {value:g}.")
    names = ("variable", "depth_axis", "frame_axis", "iq_axis", "assume_rf")
    arguments = {name: getattr(reading, name) for name in names}
    channels = typed_geometry({name: getattr(reading, name) for name in TYPED_UNITS})
    layout, geometry = given_layout(reading), given_geometry(placing)
    gain = reading.gain and _curve(reading.gain, read_gain, "--gain takes values in dB such as 0,8,20")

    def read(path: Path) -> Scan:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReadingWarning)  # They are among the scan's notes.
            scan = geometry.of_scan(read_scan(path, **arguments, layout=layout, geometry=channels))
        return scan.with_gain(gain[1], gain[0]) if gain else scan

    return read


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


def given_geometry(placing: Placing, stacking: Stacking | None = None) -> GivenGeometry:
    if placing.spacing is not None and placing.sector is not None:
        raise InputError("--spacing is for parallel lines and --sector for a fan. Give one of them.")
    spacing: tuple[float, ...] = ()
    sector: tuple[float, ...] = ()
    if placing.sector is not None:
        radius, angle, *step = sector = parse_numbers(placing.sector, "--sector", "50,60,0.05", (2, 3))
        Sector.centred((2, 2), radius, angle, *step or [1])  # A fan that cannot be is refused at once.
    if (
        placing.spacing is not None
        and min(spacing := parse_numbers(placing.spacing, "--spacing", "0.02,0.1", (2,))) <= 0
    ):
        raise InputError(f"--spacing takes two positive sizes in mm, not {placing.spacing!r}.")
    return GivenGeometry(spacing, sector, placing.first_depth, given_timing(stacking or Stacking()))


def given_timing(stacking: Stacking) -> Timing:
    times = None
    if (typed := stacking.frame_times) is not None:
        usage = "--frame-times takes seconds such as 0,0.04,0.09"
        times = _curve(typed, lambda file: (None, read_times(file)), usage)[1]
    return Timing.of(stacking.frame_rate, times, stacking.slice_mm)


def given_reference(referring: Referring, placing: Placing) -> tuple[Reference | str | None, list[Path]]:
    """What `measure` takes, and the files that it came from. A phantom gets the results' typed geometry."""
    name, attenuation = referring.reference, referring.reference_attenuation
    reading = Reading(variable=referring.reference_variable, gain=referring.reference_gain)
    if name is None and referring != Referring():
        raise InputError("Give the phantom's scan too, with --reference.")
    if name is not None and attenuation is not None:
        return Reference(scan_reader(reading, placing)(file := as_path(name)), attenuation), [*files_of(file)]
    if reading != Reading() or Path(name or "").suffix.lower() in (*SCAN_SUFFIXES, ".nc"):
        raise InputError("Give the phantom's dB/cm/MHz too, such as --reference-attenuation 0.5.")
    return name, []


def _curve(
    text: str, read: Callable[[Path], tuple[Array | None, Array]], usage: str
) -> tuple[Array | None, Array]:
    """The positions, if there are any, and the values that are typed or in a file."""
    if os.path.isfile(file := as_path(text)):  # noqa: PTH113 (it never raises on a long list)
        return read(file)
    try:
        return None, np.array(re.split(r"[,;\s]+", text.strip()), float)
    except ValueError:
        raise InputError(f"{usage}, or a file of them, not {text!r}.") from None
