"""A Verasonics workspace: the reconstructed IQ buffers, on the grid of ``PData``, in wavelengths of ``Trans``."""

import math
import re

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.scan import SOFT_TISSUE_SPEED
from sonobayes.io.read.stored import Contents, StoredArray, by_frames
from sonobayes.io.read.variables import Struct

BUFFER_NAME = re.compile(r"(?:IQData|IQ)(?:\.(\d+))?")  # IData and QData are joined by now, as IQ.
STRUCTS = r"(Trans|PData|Resource|TW|TX|TGC|TPC|Receive|Recon|ReconInfo|SeqControl|SFormat|Media|P|UI)\..*"
# Lines of a rectangular grid are at least this many wavelengths apart. A smaller step is a polar grid's, in radians.
SMALLEST_LINE_STEP = 0.1


def wavelength_mm(workspace: Struct) -> float | None:
    """The wavelength in mm, or ``None`` if the variables are not those of Verasonics."""
    pitch, pitch_mm = workspace.optional("Trans.spacing"), workspace.optional("Trans.spacingMm")
    has_marks = pitch or pitch_mm or any(name.startswith("PData.") for name in workspace.arrays)
    if not (has_marks and (megahertz := workspace.optional("Trans.frequency"))):
        return None
    speed = workspace.optional("Resource.Parameters.speedOfSound")
    if pitch and pitch_mm and not speed:
        return pitch_mm / pitch
    return (speed or SOFT_TISSUE_SPEED) / megahertz / 1e3


def counted_wavelength_mm(workspace: Struct, line_step: float, notes: list[str]) -> float | None:
    """The wavelength in mm, if a step between lines that has no unit is in wavelengths; else ``None``.

    The unit shows in that such a step is a simple fraction of the pitch, or of one wavelength.
    """
    if line_step < SMALLEST_LINE_STEP or not (wavelength := wavelength_mm(workspace)):
        return None
    pitch = workspace.optional("Trans.spacing") or workspace.number("Trans.spacingMm", math.nan) / wavelength
    in_wavelengths, in_mm, divides_one = (
        any(math.isclose(length, line_step * parts, rel_tol=0.01) for parts in (0.5, 1, 2, 3, 4))
        for length in (pitch, pitch * wavelength, 1.0)
    )
    is_counted = in_wavelengths or (divides_one and not in_mm)
    note = f"Lengths are taken to be in {f'wavelengths of {wavelength:.4g} ' * is_counted}mm."
    cure = "If they are not, give the `spacing`, or name their unit, as in x_mm."
    notes.append(note if in_wavelengths != in_mm else Doubt(f"{note} {cure}"))
    return wavelength if is_counted else None


def mark(contents: Contents) -> None:
    arrays, workspace = contents.arrays, Struct(contents.arrays)
    grids, wavelength = workspace.members("PData", "Size"), wavelength_mm(workspace)
    if not (wavelength and grids and all("PDelta" in grid or "pdeltaZ" in grid for grid in grids)):
        return
    for name, buffer in list(arrays.items()):
        if not (match := BUFFER_NAME.fullmatch(name)) or len(buffer.long_axes) < 2:
            continue
        if f"{name}.0" in arrays:  # The cells are separate buffers, and no frames.
            del arrays[name]
            continue
        writers, number = workspace.members("Recon", "IntBufDest"), int(match[1] or 0) + 1
        recon = next((each for each in writers if each.number("IntBufDest", 0.0) == number), Struct({}))
        own = int(recon.number("pdatanum", 0.0))
        if grid := _fitting_grid(buffer, grids[own - 1 : own] or grids):
            arrays[name] = _frames(buffer, grid, _pages_are_waves(workspace, recon))
            _place(arrays[name], grid, wavelength)


def _fitting_grid(buffer: StoredArray, grids: list[Struct]) -> Struct | None:
    """The largest grid that fits in a buffer. Older software allots more rows and columns than the grid has."""
    fitting = [grid for grid in grids if (grid.vector("Size")[:2] <= buffer.shape[:2]).all()]
    return max(fitting, key=lambda grid: grid.vector("Size")[:2].sum(), default=None)


def _pages_are_waves(workspace: Struct, recon: Struct) -> bool:
    """Whether each page comes from transmits of its own. Those of a Doppler ensemble repeat the same ones."""
    steps = workspace.members("ReconInfo", "txnum")
    if "RINums" in recon:
        steps = [steps[int(number) - 1] for number in recon.vector("RINums") if 1 <= number <= len(steps)]
    pairs = {(step.number("pagenum", 1.0), step.number("txnum", 0.0)) for step in steps}
    return len({page for page, _ in pairs}) > 1 and len({transmit for _, transmit in pairs}) == len(pairs)


def _frames(buffer: StoredArray, grid: Struct, are_waves: bool) -> StoredArray:
    """``[row, column, section, page, frame]`` as ``(depth, line, frame)``."""
    rows, columns, *sections = (int(size) for size in grid.vector("Size"))
    if math.prod(sections) > 1:
        buffer.refusal = "It is a volume, by PData.Size. Save one plane of it."
        return buffer
    # The lengths of the axes that count frames. Pages of different waves are no frames, and are summed.
    counts = {axis: size for axis, size in enumerate(buffer.shape[2:], 2) if not (axis == 3 and are_waves)}

    def frame(index: int) -> Array:
        places = map(int, np.unravel_index(index, tuple(counts.values()), order="F"))
        block = buffer.read({0: slice(rows), 1: slice(columns), **dict(zip(counts, places, strict=True))})
        return np.asarray(block.reshape(rows, columns, -1).sum(2))

    frames = by_frames((rows, columns, math.prod(counts.values())), buffer.dtype, frame, axis=2)
    frames.depth_axis, frames.notes = 0, buffer.notes
    if 3 in buffer.long_axes:
        fate = "come from different transmits, and are compounded" if are_waves else "are read as frames"
        frames.note(f"Its {buffer.shape[3]} pages {fate}.")
    return frames


def _place(frames: StoredArray, grid: Struct, wavelength: float) -> None:
    if "PDelta" in grid:
        across, radial, down = grid.vector("PDelta")[:3]
    else:
        across, radial, down = grid.number("pdeltaX"), 0.0, grid.number("pdeltaZ")
    left, _, top = wavelength * np.resize(grid.vector("Origin", 0.0), 3)
    frames.is_scan, frames.used_names, (rows, columns) = True, STRUCTS, frames.shape[:2]
    frames.note(f"Its grid is {grid.prefix[:-1]}, in wavelengths of {wavelength:.4g} mm.")
    if down == 0 and radial > 0 and across < SMALLEST_LINE_STEP:  # Polar: the origin is the apex.
        first = -across * (columns - 1) / 2
        frames.facts["sector"] = Sector((rows, columns), 0, wavelength * radial, first, across, max(-top, 0))
    else:
        frames.steps_mm = {0: wavelength * down, 1: wavelength * across}
        frames.facts["origin_mm"] = float(top), float(left)
