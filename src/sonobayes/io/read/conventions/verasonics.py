"""A Verasonics workspace: the reconstructed IQ buffers, on the grid of ``PData``, in wavelengths of ``Trans``."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.scan import SOFT_TISSUE_SPEED
from sonobayes.io.read.conventions.variables import Variables
from sonobayes.io.read.stored import StoredArray, Window

BUFFER_NAME = re.compile(r"(IQData|IQ)(?:\.(\d+))?")  # IData and QData are joined by now, as IQ.
OWN_STRUCTS = (
    r"(Trans|PData|Resource|TW|TX|TGC|TPC|Receive|Recon|ReconInfo|SeqControl|SFormat|Media|P|UI)\..*"
)
LARGEST_ANGLE_STEP = 0.1  # Radians. A rectangular grid's lines are a quarter of a wavelength apart or more.


@dataclass(frozen=True)
class Transducer:
    wavelength_mm: float
    pitch: float  # In wavelengths; NaN if it is not told.

    def counts_wavelengths(self, line_step: float) -> bool:
        """Whether lines lie a simple fraction of the pitch, or of a wavelength, apart if that is their unit."""

        def divides(length: float) -> bool:
            return any(math.isclose(length, line_step * parts, rel_tol=0.01) for parts in (0.5, 1, 2, 3, 4))

        return divides(self.pitch) or (divides(1.0) and not divides(self.pitch * self.wavelength_mm))


def find_transducer(arrays: dict[str, StoredArray]) -> Transducer | None:
    trans = Variables(arrays, "Trans.")
    has_marks = (
        "spacing" in trans or "spacingMm" in trans or any(name.startswith("PData.") for name in arrays)
    )
    if not has_marks or not (frequency := trans.optional("frequency")):
        return None
    pitch, pitch_mm = trans.optional("spacing"), trans.optional("spacingMm")
    speed = Variables(arrays, "Resource.Parameters.").optional("speedOfSound")
    wavelength = (speed or SOFT_TISSUE_SPEED) / frequency / 1e3
    if pitch and pitch_mm and not speed:
        wavelength = pitch_mm / pitch
    return Transducer(wavelength, pitch or (pitch_mm or math.nan) / wavelength)


def mark_verasonics(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    workspace, transducer = Variables(arrays), find_transducer(arrays)
    grids = workspace.members("PData", "Size")
    has_steps = all("PDelta" in grid or "pdeltaZ" in grid for grid in grids)
    if not (transducer and grids and has_steps):
        return arrays
    marked = dict(arrays)
    for name, buffer in arrays.items():
        if not (match := BUFFER_NAME.fullmatch(name)) or len(buffer.long_axes) < 2:
            continue
        if f"{name}.0" in arrays:  # The cells are separate buffers, and no frames.
            del marked[name]
            continue
        recon = _recon_of(workspace, int(match[2] or 0) + 1)
        if grid := _grid_of(buffer, grids, recon):
            marked[name] = _placed(
                _frames(buffer, grid, _pages_are_waves(workspace, recon)), grid, transducer
            )
    return marked


def _recon_of(workspace: Variables, buffer_number: int) -> Variables | None:
    writers = workspace.members("Recon", "IntBufDest")
    return next((each for each in writers if each.number("IntBufDest", 0.0) == buffer_number), None)


def _grid_of(buffer: StoredArray, grids: list[Variables], recon: Variables | None) -> Variables | None:
    """Older software allots a buffer more rows and columns than its grid has."""
    if recon and 1 <= (number := int(recon.number("pdatanum", 0.0))) <= len(grids):
        grids = [grids[number - 1]]
    spare = [np.subtract(buffer.shape[:2], grid.vector("Size")[:2]) for grid in grids]
    fitting = [(room.sum(), index) for index, room in enumerate(spare) if room.min() >= 0]
    return grids[min(fitting)[1]] if fitting else None


def _pages_are_waves(workspace: Variables, recon: Variables | None) -> bool:
    """Whether each page comes from transmits of its own. Those of a Doppler ensemble repeat the same ones."""
    steps = workspace.members("ReconInfo", "txnum")
    if recon and "RINums" in recon:
        steps = [steps[int(number) - 1] for number in recon.vector("RINums") if 1 <= number <= len(steps)]
    pairs = {(step.number("pagenum", 1.0), step.number("txnum", 0.0)) for step in steps}
    return len({page for page, _ in pairs}) > 1 and len({transmit for _, transmit in pairs}) == len(pairs)


def _frames(buffer: StoredArray, grid: Variables, are_waves: bool) -> StoredArray:
    """``[row, column, section, page, frame]`` as ``(depth, line, frame)``."""
    rows, columns, *sections = (int(size) for size in grid.vector("Size"))
    rest = buffer.shape[2:]
    if math.prod(sections) > 1:
        return replace(buffer, refusal="It is a volume, by PData.Size. Save one plane of it.")
    pages = rest[1] if len(rest) > 1 else 1
    summed = (3,) if are_waves and pages > 1 else ()
    counts = tuple(1 if axis in summed else size for axis, size in enumerate(rest, 2))

    def frame(index: int) -> Array:
        places = enumerate(np.unravel_index(index, counts, order="F"), 2) if counts else ()
        parts = {axis: slice(place, place + 1) for axis, place in places if axis not in summed}
        return np.asarray(
            buffer.read({0: slice(rows), 1: slice(columns), **parts}).reshape(rows, columns, -1).sum(2)
        )

    def read_window(window: Window) -> Array:
        return np.stack([frame(index)[window[:2]] for index in range(math.prod(counts))[window[2]]], axis=-1)

    if len(buffer.long_axes) <= 3 and buffer.shape[:2] == (rows, columns) and not summed:
        frames = replace(
            buffer, depth_axis=0, frame_axis=buffer.long_axes[2] if buffer.long_axes[2:] else None
        )
    else:
        frames = StoredArray(
            (rows, columns, math.prod(counts)), buffer.dtype, read_window, 0, 2, notes=buffer.notes
        )
    fate = "come from different transmits, and are compounded" if summed else "are read as frames"
    return frames.noting(f"Its {pages} pages {fate}.") if pages > 1 else frames


def _placed(frames: StoredArray, grid: Variables, transducer: Transducer) -> StoredArray:
    if "PDelta" in grid:
        across, radial, down = grid.vector("PDelta")[:3]
    else:
        across, radial, down = grid.number("pdeltaX"), 0.0, grid.number("pdeltaZ")
    mm = transducer.wavelength_mm
    left, _, top = mm * grid.vector("Origin")[:3] if "Origin" in grid else np.zeros(3)
    frames = replace(frames, is_scan=True, explained=OWN_STRUCTS).noting(
        f"Its grid is {grid.prefix[:-1]}, in wavelengths of {mm:.4g} mm."
    )
    if down == 0 and radial > 0 and across < LARGEST_ANGLE_STEP:  # Polar: the origin is the apex.
        rows, columns = frames.shape[:2]
        fan = Sector((rows, columns), 0.0, mm * radial, -across * (columns - 1) / 2, across, max(-top, 0.0))
        return replace(frames, sector=fan)
    spacing = (mm * down, mm * across, *[math.nan] * (len(frames.shape) - 2))
    return replace(frames, spacing_mm=spacing, origin_mm=(float(top), float(left)))
