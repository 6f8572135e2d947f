"""The geometry of UFF channel data. Points are ``depth + 1j * lateral``, in metres."""

import math

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.probe import Probe, describe_probe
from sonobayes.core.errors import InputError
from sonobayes.core.scan import SOFT_TISSUE_SPEED
from sonobayes.io.read.conventions.variables import Variables
from sonobayes.io.read.stored import Channels, StoredArray

PLANE, SPHERICAL, PHOTOACOUSTIC = 0, 1, 2
ROUNDING = 1e-6  # m. A source this near the plane z = 0 lies in it.


def points(members: list[Variables]) -> Array:
    """UFF keeps a point as its distance and its azimuth."""
    return np.array(
        [each.number("distance", 0.0) * np.exp(1j * each.number("azimuth", 0.0)) for each in members]
    )


def uff_channels(samples: StoredArray, data: Variables) -> Channels:
    """Stored as ``([frame,] [wave,] element, sample)``."""
    speed = data.optional("sound_speed") or SOFT_TISSUE_SPEED
    probe = _probe(data.inside("probe"), samples.shape[-2] if len(samples.shape) > 1 else 0)
    sequence = data.members("sequence", "source.azimuth") or data.members("sequence", "source.distance")
    if not sequence:
        raise InputError("Its raw channel data tell no sequence of waves. Save that with the samples.")
    if any(wave.number("wavefront", SPHERICAL) == PHOTOACOUSTIC for wave in sequence):
        raise InputError("Its channel data are photoacoustic, with no pulse to deconvolve.")
    origins, angles, focus, leads = zip(
        *map(_wave, sequence, [probe] * len(sequence), _origins(sequence, probe)), strict=True
    )
    delays = np.array([wave.number("delay", 0.0) for wave in sequence])
    geometry = {
        "sampling_frequency": data.number("sampling_frequency"),
        "center_frequency": data.optional("pulse.center_frequency"),
        "demodulation_frequency": data.number("modulation_frequency", 0.0),
        "sound_speed": speed,
        "elements": np.column_stack([probe.elements.imag, probe.elements.real]),
        "origins": np.imag(origins),
        "angles": angles,
        "focus": focus,
        "start_time": data.number("initial_time", 0.0) + delays - np.array(leads) / speed,
    }
    return Channels.of_matlab_order(samples, "UFF", geometry).repeated_at(data.optional("PRF"), len(sequence))


def _probe(probe: Variables, count: int) -> Probe:
    if "geometry" not in probe:
        return describe_probe(count, probe.number("pitch"), probe.optional("radius"), None)
    table = probe.values("geometry")  # x, y, z, and then the elements' angles and sizes.
    return describe_probe(count, None, None, (table.T if table.shape[1] == count else table)[:, :3])


def _is_plane(wave: Variables) -> bool:
    return wave.number("wavefront", SPHERICAL) == PLANE or math.isinf(wave.number("source.distance", 0.0))


def _origins(sequence: list[Variables], probe: Probe) -> Array:
    """Where each wave's axis leaves the face. Most files leave it out, so it follows from how the sources lie."""
    if any(map(_is_plane, sequence)):
        return probe.on_face(np.zeros(len(sequence)))
    told, sources = (points([wave.inside(part) for wave in sequence]) for part in ("origin", "source"))
    # On reading, USTB moves an origin of (0, 0) to under its source, whatever the array. That tells nothing.
    if np.allclose(told.imag, sources.imag, atol=ROUNDING):
        told = np.zeros(len(sequence))
    if np.ptp(told.imag) > ROUNDING:
        return probe.on_face(told.imag)
    if probe.is_convex and (abs(sources - probe.apex) > probe.radius - probe.pitch).all():
        return probe.on_face(probe.apex.imag + probe.radius * np.sin(probe.normal(sources)))
    # A linear array has its foci in a row for each zone, and a phased one on an arc.
    rows, arcs = (1 + (np.diff(np.sort(each)) > ROUNDING).sum() for each in (sources.real, abs(sources)))
    is_under_array = (sources.real > -ROUNDING) & (
        abs(sources.imag - probe.apex.imag) < probe.width / 2 + probe.pitch
    )
    return probe.on_face(sources.imag if rows <= arcs and is_under_array.all() else told.imag)


def _wave(wave: Variables, probe: Probe, origin: complex) -> tuple[complex, float, float, float]:
    """Origin, angle and focus, and how far the wave has come at the origin since it passed the point (0, 0)."""
    if _is_plane(wave):
        angle = wave.number("source.azimuth", 0.0)
        return origin, angle, math.inf, float((origin * np.exp(-1j * angle)).real)
    (source,) = points([wave.inside("source")])
    at_source = -abs(source) if source.real < -ROUNDING else abs(source)
    normal = float(probe.normal(np.array(origin)))
    if abs(source - origin) < probe.pitch / 2:
        return origin, normal, 0.0, at_source
    focus = math.copysign(abs(source - origin), ((source - origin) * np.exp(-1j * normal)).real)
    return origin, float(np.angle((source - origin) / focus)), focus, at_source - focus
