"""From a named scene or a map to a scan with its truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.beamformer import MOST_THREADS, beamform
from sonobayes.core.beamforming.grid import MOST_PIXELS
from sonobayes.core.errors import InputError
from sonobayes.core.phantoms.canvas import MARGIN, SCENE_DENSITY, STEP, Canvas
from sonobayes.core.phantoms.channels import record
from sonobayes.core.phantoms.maps import checked_maps, checked_spacing
from sonobayes.core.phantoms.scanner import CHANNEL_SAMPLES, FEWEST_PIXELS, Scanner, generator
from sonobayes.core.phantoms.scenes import SCENES
from sonobayes.core.running.free_memory import free_bytes
from sonobayes.core.scan import SOFT_TISSUE_SPEED, Scan

NOTE = "The scan is simulated, from scatterers under a linear array."
MAP_DENSITY = 36.0  # Scatterers in a square wavelength, with which the speckle is fully developed.
LARGEST_MM = 800  # The beamformer reaches 1 m, and may take sound to be a fifth faster.
# The memory that a simulation takes, rounded up from measured peaks.
CELL_BYTES = 90  # For each cell of the canvas.
SCATTERER_BYTES = 140
FILTER_BYTES = 20  # For each pair of a channel's samples.
BEAMFORMING_BYTES = 50  # For each pixel and each of a wave's samples, in each thread.


@dataclass(frozen=True, eq=False)
class Phantom:
    """A scan that was simulated from scatterers and waves, and its truth. It has no one TRF or PSF.

    Attributes
    ----------
    scan
        The RF samples, with their spacing and frequencies.
    labels
        The true classes on the scan's grid, where 0 is not known. A scene's count from dark to bright. In "anatomy",
        1 is fluid; 2 fat, muscle and dark nodules; 3 gland; and 4 skin, fibres, walls and bright nodules.
    level_db
        The true echogenicity on the scan's grid. It leaves out points and membranes.
    pairs, singles
        A scene's point targets: ``(pair, 2, 2)`` with the (row, line) of two equal points, and the (row, line, dB)
        of each lone one.
    scanner
        The `Scanner` that took the scan.
    channels, geometry
        On request, the channel data as ``(wave, sample, element)``. ``beamform(channels, **geometry)`` gives the
        scan's samples again.
    """

    scan: Scan
    labels: Array
    level_db: Array
    pairs: Array = field(default_factory=lambda: np.empty((0, 2, 2)))
    singles: Array = field(default_factory=lambda: np.empty((0, 3)))
    scanner: Scanner | None = None
    channels: Array | None = None
    geometry: dict[str, Any] | None = None


def make(
    name: str,
    seed: int = 0,
    *,
    scanner: Scanner | None = None,
    channels: bool = False,
    on_progress: Callable[[float], object] | None = None,
) -> Phantom:
    """Simulate the scan of a named scene.

    Parameters
    ----------
    name
        ``"anatomy"``, ``"lesions"``, ``"inclusion"``, ``"uneven"``, ``"needle"``, ``"texture"``, ``"layers"``,
        ``"uniform"``, ``"sheets"`` or ``"pairs"``.
    seed
        It draws the scene, its speckle and its noise.
    scanner
        The default is ``Scanner.random(seed)``.
    channels, on_progress
        As in `scan`.
    """
    if not isinstance(name, str) or name not in SCENES:
        raise InputError(f"There is no scene {name!r}. Choose among {', '.join(SCENES)}.")
    scanner = _checked_scanner(Scanner.random(seed) if scanner is None else scanner)
    canvas = _canvas(scanner, SCENE_DENSITY, seed)
    SCENES[name](canvas)
    return _imaged(canvas, seed, channels, on_progress)


def scan(
    level_db: ArrayLike,
    spacing_mm: ArrayLike,
    *,
    scanner: Scanner | None = None,
    labels: ArrayLike | None = None,
    scatterers: ArrayLike | None = None,
    seed: int | None = None,
    channels: bool = False,
    on_progress: Callable[[float], object] | None = None,
) -> Phantom:
    """Simulate the scan of your own tissue. It covers the map, whose top lies at the scanner's first depth.

    Parameters
    ----------
    level_db
        The echogenicity as ``(depth, line)``: 0 dB for usual tissue, and about -40 for fluid.
    spacing_mm
        The size of the map's pixels, as one number or as ``(depth, line)``.
    scanner
        The default is ``Scanner()``.
    labels
        The class of each of the map's pixels. By default each level is a class, if there are only a few.
    scatterers
        How many lie in a mm², as a number or a map. They lie at random, and fewer are each stronger, so that the
        level holds. The default, 36 in a square wavelength, gives fully developed speckle.
    seed
        One seed gives one scan.
    channels
        Keep the channel data too.
    on_progress
        Is called with the share that is done, from 0 to 1. An exception that it raises ends the work.
    """
    scanner = _checked_scanner(Scanner() if scanner is None else scanner)
    spacing = checked_spacing(spacing_mm)
    level, classes, density = checked_maps(
        level_db, labels, MAP_DENSITY if scatterers is None else scatterers
    )
    if scatterers is not None:
        density *= scanner.wavelength_mm**2
    height, width = size = spacing * level.shape
    rows, lines = map(round, size / scanner.spacing_mm)
    if min(rows, lines) < FEWEST_PIXELS:
        raise InputError(
            f"The map is {height:.3g} mm deep and {width:.3g} mm wide, too small for a scan of {FEWEST_PIXELS} rows "
            "and lines. Check that its spacing is in mm."
        )
    canvas = _canvas(replace(scanner, shape=(rows, lines)), float(density.max()), seed)
    # The map's first pixel and the scan's share their outer corner. Beyond the map, its edges go on.
    down, across = (
        np.clip((places + step / 2) * scanner.wavelength_mm // pixel, 0, count - 1).astype(int)
        for places, step, pixel, count in zip(
            (canvas.z, canvas.x), scanner.steps, spacing, level.shape, strict=True
        )
    )
    canvas.level, canvas.labels, canvas.density = (image[down, across] for image in (level, classes, density))
    return _imaged(canvas, seed, channels, on_progress)


def _imaged(
    canvas: Canvas, seed: int | None, keeps_channels: bool, on_progress: Callable[[float], object] | None
) -> Phantom:
    scanner, rng = canvas.scanner, generator(seed, "channels")
    channels = record(scanner, canvas.scatterers(), rng, on_progress=on_progress)
    points = canvas.pairs / scanner.steps, canvas.singles / [*scanner.steps, 1]
    phantom = Phantom(beamformed(scanner, channels), *canvas.truth(), *points, scanner)
    if on_progress:
        on_progress(1.0)
    return replace(phantom, channels=channels, geometry=scanner.geometry) if keeps_channels else phantom


def beamformed(scanner: Scanner, channels: Array) -> Scan:
    """The scan of what `record` gave, in its true place whatever speed the beamformer assumes."""
    top, left = (scanner.corner * scanner.wavelength_mm).tolist()
    rf = beamform(channels, **scanner.geometry).data
    frequencies = scanner.row_frequency, scanner.center_frequency
    return Scan(rf, scanner.spacing_mm, *frequencies, SOFT_TISSUE_SPEED, (NOTE,), origin_mm=(top, left))


def _checked_scanner(scanner: object) -> Scanner:
    if not isinstance(scanner, Scanner):
        raise InputError(f"scanner must be a Scanner, such as Scanner(5e6), not {scanner!r}.")
    return scanner


def needed_bytes(scanner: Scanner, density: float) -> float:
    """The most memory that a scan takes, with so many scatterers in a square wavelength."""
    area, waves = float(np.prod(scanner.size + 2 * MARGIN)), len(scanner.angles)
    samples = CHANNEL_SAMPLES * scanner.record_span[1]
    in_a_wave = samples * scanner.element_count
    tissue = area * (CELL_BYTES / STEP**2 + SCATTERER_BYTES * density)
    beamforming = BEAMFORMING_BYTES * min(waves, MOST_THREADS) * (math.prod(scanner.shape) + in_a_wave)
    # The receiver's filter is freed before the beamforming starts.
    return tissue + 4 * waves * in_a_wave + max(FILTER_BYTES * samples**2, beamforming)


def _canvas(scanner: Scanner, density: float, seed: int | None) -> Canvas:
    """A blank canvas. It is refused if its scan would not fit in memory at this ``density`` of scatterers."""
    height, width = scanner.size * scanner.wavelength_mm
    what = f"A scan that is {height:.4g} mm deep and {width:.4g} mm wide"
    cure = "Check that the spacing is in mm, or take a smaller piece, a lower frequency or fewer scatterers."
    needed, (free, bound) = needed_bytes(scanner, density), free_bytes()
    if needed > free:
        raise InputError(
            f"{what} would need about {needed / 2**30:.2g} GiB of memory, and {max(free, 0) / 2**30:.2g} GiB are "
            f"free{bound}. {cure}"
        )
    reach = max(scanner.last_depth * scanner.wavelength_mm, width)
    if math.prod(scanner.shape) > MOST_PIXELS or reach > LARGEST_MM:
        raise InputError(f"{what} is more than the beamformer takes. {cure}")
    return Canvas(scanner, generator(seed, "tissue"))
