"""Calipers, whose ends snap to borders."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, Place, checked_name, pixel_at
from sonobayes.core.measure.levels import SPECKLE_VARIANCE
from sonobayes.core.objects.edges import Edge, edges, smoothed_share
from sonobayes.core.objects.marks import places_on_data
from sonobayes.core.objects.picture import LevelMap
from sonobayes.core.restoration import Restoration

REACH = 0.35  # An end may move by this share of the caliper's length, so that the two never meet.
LEAST_STEP_DB = 2.0  # A border's step must exceed the level's ripple by this much.
# A step under this share of a nearby one, its rival, is only that border's side lobe, or clutter.
WEAKEST = 0.3
RIVAL_REACH = 1.5  # A step's rivals lie up to this many times as far from the caliper's end as it does.
SKIRT = 3.0  # Rivals may lie this many speckles further still, which is as far as side lobes reach.
SMOOTHING = 2.5  # The echogenicity smooths a faint border over this many speckles to each side.
# The standard deviation that blur leaves in an end's place, in speckles. A bright line that is thinner than the pulse
# looks as wide as the pulse, so its side may lie further in than it seems.
BLUR_STD = 0.6
PER_SPECKLE = 6  # Samples of the profile in a speckle's width.
NO_BORDER = "No border was found near the caliper's {}, which stays where it was put."


def caliper(
    result: Restoration, start: ArrayLike, end: ArrayLike, *, snap: bool = True, name: str | None = None
) -> Caliper:
    """The straight distance in the body between two places, each (row, line) on the scan's grid.

    With ``snap``, each end moves along the line to the nearest border, and the length has an interval. An end
    with no border near it stays, and ``warnings`` says so.
    """
    level_map = LevelMap.of(result)
    placed = tuple(_single_place(place, what, level_map) for place, what in ((start, "start"), (end, "end")))
    if pixel_at(placed[0]) == pixel_at(placed[1]):
        raise InputError("The caliper's two ends are the same place. Move one of them.")
    positions, ends, stds, warnings = level_map.plane.positions(np.array(placed)), list(placed), [0.0], []
    for index, which in enumerate(("start", "end") if snap else ()):
        if border := _nearest_border(level_map, positions[index], positions[1] - positions[0]):
            row, line = (
                level_map.plane.samples(border[0]).clip(0, np.subtract(level_map.level.shape, 1)).tolist()
            )
            ends[index] = row, line
            stds.append(border[1])
        else:
            warnings.append(NO_BORDER.format(which))
    length = np.linalg.norm(np.diff(level_map.plane.positions(np.array(ends)), axis=0))
    doubt = float(np.linalg.norm(stds) / length)
    found = Caliper(ends[0], ends[1], placed, bool(snap), checked_name(name), doubt, warnings=tuple(warnings))
    return found.on(result.scan)


def _single_place(given: ArrayLike, what: str, level_map: LevelMap) -> Place:
    places = places_on_data(given, what, level_map.picture.has_data)
    if len(places) != 1:
        raise InputError(f"{what} must be one place as (row, line), such as (410, 80).")
    return places[0]


def _nearest_border(level_map: LevelMap, position: Array, line: Array) -> tuple[Array, float] | None:
    """The position of the border on the line that is nearest to one end, and its standard deviation."""
    length = float(np.linalg.norm(line))
    ahead, aside = line / length, line[::-1] * (1, -1) / length
    speckle, breadth = (level_map.speckle_along(position, direction) for direction in (ahead, aside))
    step = speckle / PER_SPECKLE
    count = int((REACH * length + 4 * speckle) / step)

    def edges_beside(offset: float) -> list[Edge]:
        """On a parallel to the line, each at its distance ahead of the end."""
        beside = (offset + np.linspace(-1, 1, 5)[:, None, None] * min(breadth, length / 10)) * aside
        sections = position + beside + np.arange(-count, count + 1)[:, None] * step * ahead
        profile = level_map.at(level_map.plane.samples(sections)).mean(axis=0)
        smooth = ndimage.gaussian_filter1d(profile, max(0.2 * speckle, length / 150) / step)
        return [
            Edge((edge.at - count) * step, edge.rise_db, edge.width * step)
            for edge in edges(smooth, is_local=True)
        ]

    near = [edge for edge in edges_beside(0) if abs(edge.at) < REACH * length]

    def least_db(edge: Edge) -> float:
        reach = RIVAL_REACH * abs(edge.at) + SKIRT * speckle
        rivals = (WEAKEST * abs(other.rise_db) for other in near if abs(other.at) <= reach)
        return max([LEAST_STEP_DB + level_map.ripple_db, *rivals])

    if not (borders := [edge for edge in near if abs(edge.rise_db) >= least_db(edge)]):
        return None
    nearest = min(borders, key=lambda edge: abs(edge.at))
    # Smoothing cuts the tip off a curved border, by as much as the border falls back within the smoothing's reach.
    offset = max(length / 4, SMOOTHING * breadth)
    sag = _sag(nearest, [edges_beside(side) for side in (-offset, offset)], offset)
    at = nearest.at - sag * smoothed_share(nearest.rise_db) * (SMOOTHING * breadth / offset) ** 2
    # A step in noise is found to within the noise's variance over the step's square. The smoothing pools speckles
    # along the border too, so the unit is the root of a speckle's area, whichever way the line runs.
    noise_std = np.sqrt(speckle * breadth) * SPECKLE_VARIANCE / nearest.rise_db**2
    return position + at * ahead, float(np.hypot(BLUR_STD * speckle, noise_std))


def _sag(border: Edge, sides: list[list[Edge]], reach: float) -> float:
    """How far ahead a border lies on the two parallels, on average. 0 if one has no such step within ``reach``."""
    shifts = []
    for side in sides:
        alike = [edge.at - border.at for edge in side if edge.rise_db / border.rise_db > WEAKEST]
        shifts.append(min(alike, key=abs, default=np.inf))
    return float(np.mean(shifts)) if max(map(abs, shifts)) < reach else 0.0
