"""The Ultrasound File Format of the UltraSound ToolBox, in HDF5. Points are ``depth + 1j * lateral``, in metres."""

import math
import re
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.probe import Probe, describe_probe
from sonobayes.core.errors import InputError
from sonobayes.core.scan import SOFT_TISSUE_SPEED
from sonobayes.io.limits import check_frames, describe_shape
from sonobayes.io.read.flat import coherence
from sonobayes.io.read.placement import place_at
from sonobayes.io.read.stored import Channels, Contents, Order, Shape, StoredArray, by_frames
from sonobayes.io.read.variables import Struct

BEAMFORMED, CHANNELS = "uff.beamformed_data", "uff.channel_data"
PLANE, SPHERICAL, PHOTOACOUSTIC = 0, 1, 2
# The names of the axes in each class of grid: linear, sector, and the older linear_3D_scan.
GRID_AXES = (("z_axis", "x_axis"), ("depth_axis", "azimuth_axis"), ("axial_axis", "radial_axis"))
# The fields that turn or shift a grid.
TRANSFORM_FIELDS = r"rotation_angle|transform\.(.*\.)?(roll|pitch|yaw|distance)"
# The toolbox stores an image line after line, but its Python port stores a sector row after row.
ORDERS: tuple[Order, ...] = ("F", "C")
# All variables but those for elevation or the probe's place.
USED_NAMES = r"(?!.*(elevation|probe\.origin)).*"
SAME_PLACE_M = 1e-6  # Points this near each other count as one.


def mark(contents: Contents) -> None:
    """Replace each UFF object's members by one array, since neither its "data" nor its grid is an image as stored."""
    arrays, objects = contents.arrays, {}
    for name, kind in contents.classes.items():
        if kind not in (BEAMFORMED, CHANNELS) or not (samples := arrays.get(f"{name}.data")):
            continue
        objects[name], members = samples, Struct(arrays, f"{name}.")
        try:
            if kind == CHANNELS:
                samples.channels = partial(_channels, samples, members)
            else:
                objects[name] = _image(samples, members.inside("scan"))
        except InputError as error:  # The file's other objects may still be of use.
            samples.refusal = str(error)
        objects[name].used_names = USED_NAMES
    if {BEAMFORMED, CHANNELS} & {*contents.classes.values()}:
        # The frame_rate of an image is that at which USTB plays its film.
        scalars = {n: a for n, a in arrays.items() if a.size == 1 and not n.endswith(".frame_rate")}
        contents.format, contents.arrays = "UFF", objects | scalars


def _points(members: list[Struct]) -> Array:
    """UFF keeps a point as its distance and its azimuth."""
    return np.array([it.number("distance", 0.0) * np.exp(1j * it.number("azimuth", 0.0)) for it in members])


def _image(pixels: StoredArray, grid: Struct) -> StoredArray:
    names = next((pair for pair in GRID_AXES if all(name in grid for name in pair)), None)
    listed = grid.vector("z") + 1j * grid.vector("x") if "x" in grid and "z" in grid else np.zeros(0)
    if names == GRID_AXES[1]:
        depths, angles = map(grid.vector, names)
        # Depths count from one apex, or from each line's own origin on the array.
        starts = _points(grid.members("origin", "distance") or grid.members("apex", "distance"))
        if len(starts) not in (0, 1, len(angles)):
            raise InputError(f"Its sector has {len(angles)} lines, but {len(starts)} origins. Save it again.")
        places = (starts if len(starts) else 0) + depths[:, None] * np.exp(1j * angles)
        image = max((_as_frames(pixels, places.shape, order) for order in ORDERS), key=coherence)
    else:
        places = grid.vector(names[0])[:, None] + 1j * grid.vector(names[1]) if names else _folded(listed)
        image = _as_frames(pixels, places.shape, "F")
    transform = re.compile(f"{re.escape(grid.prefix)}({TRANSFORM_FIELDS})")
    if names and any(array.read().any() for name, array in grid.arrays.items() if transform.fullmatch(name)):
        # The listed x and z hold only if the grid stayed in the probe's plane, which keeps their distances.
        spans = abs(places - places[0, 0])
        folds = [listed.reshape(places.shape, order=order) for order in ORDERS if listed.size == places.size]
        if moved := [fold for fold in folds if np.allclose(abs(fold - fold[0, 0]), spans, atol=SAME_PLACE_M)]:
            places = moved[0]
        else:
            image.facts["unknown"] = ("first_depth_mm",)
            image.note("Its grid has a transform or a rotation_angle, but is drawn and measured upright.")
    place_at(image, 1, 2, 1e3 * places)
    return image


def _folded(listed: Array) -> Array:
    """The positions, as ``(depth, line)``, of a grid that lists only its pixels, line after line."""
    steps = np.diff(listed)
    rows = 1 + int((abs(steps - steps[:1]) > abs(steps[:1])).argmax()) if len(steps) else 0
    if rows < 2 or len(listed) % rows:
        raise InputError("Its pixels lie on no linear or sector grid. Beamform onto one of those.")
    return listed.reshape(rows, -1, order="F")


def _as_frames(pixels: StoredArray, shape: Shape, order: Order) -> StoredArray:
    """``[pixel, channel, wave, frame]``, which MATLAB stores in reverse, as ``(frame, depth, line)``.

    Channels and waves that were kept apart are summed.
    """
    is_reversed = pixels.shape[0] != math.prod(shape)
    pixel_count, channels, waves, frames = (*pixels.shape[:: -1 if is_reversed else 1], 1, 1, 1)[:4]
    if pixel_count != math.prod(shape):
        raise ValueError(f"{describe_shape(pixels.shape)} samples on a grid of {describe_shape(shape)}")
    check_frames(frames, shape)
    dtype = np.result_type(pixels.dtype, np.float32 if channels * waves > 1 else bool)

    def frame(index: int) -> Array:
        block = pixels.read({0 if is_reversed else 3: index} if frames > 1 else {})
        by_pixel = (block.T if is_reversed else block).reshape(pixel_count, -1)
        return np.asarray(by_pixel.sum(axis=1, dtype=dtype).reshape(shape, order=order))

    image = by_frames((frames, *shape), dtype, frame)
    image.depth_axis, counts = 1, {"channels are summed": channels, "waves are compounded": waves}
    image.note(*(f"Its {count} {what}." for what, count in counts.items() if count > 1))
    return image


def _channels(samples: StoredArray, data: Struct) -> Channels:
    """Stored as ``([frame,] [wave,] element, sample)``."""
    speed = data.optional("sound_speed") or SOFT_TISSUE_SPEED
    probe = _probe(data.inside("probe"), samples.shape[-2] if len(samples.shape) > 1 else 0)
    sequence = data.members("sequence", "source.azimuth") or data.members("sequence", "source.distance")
    if not sequence:
        raise InputError("Its raw channel data tell no sequence of waves. Save that with the samples.")
    if any(wave.number("wavefront", SPHERICAL) == PHOTOACOUSTIC for wave in sequence):
        raise InputError("Its channel data are photoacoustic, with no pulse to deconvolve.")
    origins = _origins(sequence, probe)
    angles, focus, paths = np.transpose([*map(partial(_wave, probe), sequence, origins)])
    delays = np.array([wave.number("delay", 0.0) for wave in sequence])
    geometry = {
        "sampling_frequency": data.number("sampling_frequency"),
        "center_frequency": data.optional("pulse.center_frequency"),
        "demodulation_frequency": data.number("modulation_frequency", 0.0),
        "sound_speed": speed,
        "elements": np.column_stack([probe.elements.imag, probe.elements.real]),
        "origins": origins.imag,
        "angles": angles,
        "focus": focus,
        "start_time": data.number("initial_time", 0.0) + delays - paths / speed,
    }
    return Channels("UFF", samples, geometry, pulse_rate=data.optional("PRF"))


def _probe(probe: Struct, count: int) -> Probe:
    if "geometry" not in probe:
        return describe_probe(count, probe.number("pitch"), probe.optional("radius"), None)
    table = probe.values("geometry")  # x, y, z, and then the elements' angles and sizes.
    return describe_probe(count, None, None, (table.T if table.shape[1] == count else table)[:, :3])


def _is_plane(wave: Struct) -> bool:
    return wave.number("wavefront", SPHERICAL) == PLANE or math.isinf(wave.number("source.distance", 0.0))


def _origins(sequence: list[Struct], probe: Probe) -> Array:
    """Where each wave's axis leaves the probe's face. Most files omit it, so it is inferred from the sources."""
    if any(map(_is_plane, sequence)):
        return probe.on_face(np.zeros(len(sequence)))
    told, sources = (_points([wave.inside(part) for wave in sequence]) for part in ("origin", "source"))
    # On reading, USTB moves an origin of (0, 0) to under its source, whatever the array. That tells nothing.
    if np.allclose(told.imag, sources.imag, atol=SAME_PLACE_M):
        told = np.zeros(len(sequence))
    if np.ptp(told.imag) > SAME_PLACE_M:
        return probe.on_face(told.imag)
    if probe.is_convex and (abs(sources - probe.apex) > probe.radius - probe.pitch).all():
        return probe.on_face(probe.apex.imag + probe.radius * np.sin(probe.normal(sources)))
    # A linear array has its foci in a row for each zone, and a phased one on an arc.
    rows, arcs = (1 + (np.diff(np.sort(each)) > SAME_PLACE_M).sum() for each in (sources.real, abs(sources)))
    is_within = abs(sources.imag - probe.apex.imag).max() < probe.width / 2 + probe.pitch
    is_linear = rows <= arcs and is_within and sources.real.min() > -SAME_PLACE_M
    return probe.on_face(sources.imag if is_linear else told.imag)


def _wave(probe: Probe, wave: Struct, origin: complex) -> tuple[float, float, float]:
    """A wave's angle and focus, and how far it travels from passing the point (0, 0) to its origin."""
    if _is_plane(wave):
        angle = wave.number("source.azimuth", 0.0)
        return angle, math.inf, float((origin * np.exp(-1j * angle)).real)
    (source,) = _points([wave.inside("source")])
    at_source = -abs(source) if source.real < -SAME_PLACE_M else abs(source)
    normal = float(probe.normal(np.array(origin)))
    if abs(source - origin) < probe.pitch / 2:
        return normal, 0.0, at_source
    focus = math.copysign(abs(source - origin), ((source - origin) * np.exp(-1j * normal)).real)
    return float(np.angle((source - origin) / focus)), focus, at_source - focus
