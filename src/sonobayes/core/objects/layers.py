"""The two borders of a layer, from a stroke that runs within it.

Notes
-----
At each station along the stroke, the layer has a middle and a half thickness. The pair is a Markov chain along the
stroke, whose posterior follows exactly from a pass each way. A pair gains the steps in level at its two borders,
and loses the changes of level between them, so the borders are the nearest that stand out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special
from scipy.linalg import toeplitz

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import nearest_values
from sonobayes.core.measure.thickness import THINNEST
from sonobayes.core.objects.edges import Edge, edges
from sonobayes.core.objects.marks import Marks
from sonobayes.core.objects.picture import LevelMap
from sonobayes.core.objects.strip import Strip

THICKEST = 0.5  # Borders are looked for within this share of the scan's longer side from the stroke.
ASIDE = (-1.5, 1.5, -3, 3)  # Sideways shifts, in speckles, that are tried on a stroke that misses its layer.
STEP_DB = 6.0  # A step of this size, along one speckle of the layer, makes a border e times as likely.
CROSSING = 3.0  # A further border must step this many times as much as all that lies before it.
# What a step has beyond the border's usual size counts by only this share, so no stronger neighbour attracts it.
EXCESS = 0.2
WANDER = 0.15  # Between two of the stroke's points, the layer may stray from their line by this share of their gap.
# Over one speckle along it, the standard deviations of the change in a layer's middle and half thickness, in
# speckles across it: before its course is known, and then about that course.
ROUGH, FINE = (1.0, 0.25), (0.3, 0.25)
APART = 0.015  # Both change by at least this share of the thickness: a thick layer's borders are independent.
THICKNESS_SPREAD = 1.0  # The prior spread of the log thickness about its value at the stroke's points.
# By chance, a border fitted to plain speckle shows a step of up to this over the root of its length in speckles.
CHANCE_STEP_DB = 13.0
THIN_LINE = 4.0  # A line up to this many speckles wide ends a layer, as the intima ends a wall.
LINE_DB = 4.0  # Such a line must stand out by this much.
# A bright line looks at least as wide as the blur, so its side lies further in than it seems, by an amount that no
# averaging tells. The next three are in units of the blur, which is the width of the border's own step.
UNRESOLVED_LINE = 2.0  # A line that looks no wider than this may be far thinner.
LINE_SHIFT = 0.1  # How much further in the side of such a line lies, on average in simulated vessels.
BLUR_STD = 0.18  # The standard deviation of a border's place. Any bright side may begin with such a line.
MIDDLES, HALVES = 81, 32  # About the most middles and half thicknesses that are tried at a station.
CLICK_COST = 200.0  # What a layer loses in log probability for a click that it disobeys.
STROKE_COST = 1.5  # What it loses for each speckle of the stroke that it leaves out.


@dataclass(frozen=True, eq=False)
class Layer:
    """Two ``borders`` as offsets on a strip, their standard ``deviations``, both ``(station, 2)``, and their steps."""

    strip: Strip
    borders: Array
    deviations: Array
    steps_db: Array
    blur_std: float  # The part of the deviations that is the same all along the layer.
    is_stair: bool  # Both borders step the same way, so that they may be the two sides of one.

    @property
    def thickness(self) -> float:
        return float(np.diff(self.borders).mean())

    @property
    def has_borders(self) -> bool:
        speckles = len(self.borders) * self.strip.spacing / self.strip.along
        return bool(self.steps_db.min() >= self.strip.level_map.ripple_db + CHANCE_STEP_DB / speckles**0.5)

    @property
    def coherence(self) -> float:
        """As in an `Outline`. The error from blur is the same all along the layer, and the rest averages out."""
        return float(self.blur_std**2 / np.mean(self.deviations**2))

    def odds(self) -> Array:
        """The log odds that each of the scan's pixels is in it."""
        strip, shape = self.strip, self.strip.level_map.level.shape
        rim = strip.places(self.borders + 4 * self.deviations * (-1, 1)).reshape(-1, 2)
        first, last = np.clip([rim.min(axis=0) - 1, rim.max(axis=0) + 2], 0, shape).astype(int)
        window = tuple(map(slice, first, last))
        stations, offsets, is_beside = strip.locate_block(window)
        within = (offsets[..., None] - strip.between(self.borders, stations)) * (1, -1)
        score = (within / strip.between(self.deviations, stations)).min(axis=-1).clip(-6, 6)
        odds = np.full(shape, -20, np.float32)
        odds[window] = np.where(is_beside, special.logit(special.ndtr(score)), -20)
        return odds


@dataclass(frozen=True, eq=False)
class _MarkedPoints:
    """The marks on a strip: each one's station and offset, whether it is inside, and which are the stroke's."""

    stations: Array
    offsets: Array
    is_inside: Array
    of_stroke: slice

    @classmethod
    def of(cls, strip: Strip, marks: Marks) -> "_MarkedPoints":
        inside = [*(marks.along or ()), *marks.inside]
        stations, offsets = strip.locate(np.array([*inside, *marks.outside]))
        stations = stations.round().clip(0, len(strip.course) - 1).astype(int)
        return cls(stations, offsets, np.arange(len(offsets)) < len(inside), slice(len(marks.along or ())))


@dataclass(frozen=True, eq=False)
class _Appearance:
    """What the layer is like: its thickness, the way and the size of each border's step, and its inner variation."""

    thickness: float
    signs: Array
    steps_db: Array
    variation: float


def find(level_map: LevelMap, marks: Marks) -> Layer:
    """The layer that the stroke runs in. If it is far from that one's middle, the layer whose middle is nearest."""
    stroke = Marks(along=marks.along)
    strip = Strip.of(level_map, stroke)
    middle = len(strip.course) // 2
    pulse = level_map.speckle_along(strip.course[middle], strip.normals[middle], level_map.pulse)

    def flaws(layer: Layer) -> tuple[bool, bool, bool, float]:
        # Too thin to resolve: the two sides of one border, or a line that the stroke only runs beside.
        off_middle = abs(layer.borders.mean())
        is_mere_line = layer.thickness < THINNEST * pulse and (
            layer.is_stair or off_middle > layer.thickness / 2
        )
        is_missed = off_middle > min(layer.thickness / 2, max(ASIDE) * pulse)
        return not layer.has_borders, is_mere_line, is_missed, off_middle

    found = {0.0: (own := _traced(strip, stroke, 0))}
    lacks_borders, is_mere_line, _, off_middle = flaws(own)
    if (
        lacks_borders
        or is_mere_line
        or off_middle > max(own.thickness / 4, own.thickness / 2 - max(ASIDE) * pulse)
    ):
        others = {aside * pulse: _traced(strip, stroke, aside * pulse) for aside in ASIDE}
        found |= {aside: layer for aside, layer in others.items() if layer.has_borders}
    aside = min(found, key=lambda aside: flaws(found[aside]))
    return (
        _traced(Strip.of(level_map, marks), marks, aside) if marks.inside or marks.outside else found[aside]
    )


def _traced(strip: Strip, marks: Marks, aside: float) -> Layer:
    """The layer that the stroke would mark if it were shifted sideways by ``aside``."""
    points = _MarkedPoints.of(strip, marks)
    points.offsets[points.of_stroke] += aside
    usual, stations = _appearance(strip, points), np.arange(len(strip.course))
    order = np.argsort(points.stations[points.of_stroke])
    known, offsets = points.stations[order], points.offsets[order]
    middle = np.interp(stations, known, offsets)
    wander = WANDER * np.diff(known, prepend=0, append=stations[-1]).max() * strip.spacing
    borders, _ = _posterior(strip, points, usual, middle, usual.thickness + wander, ROUGH)
    smoothing = max(strip.along, usual.thickness / 2) / strip.spacing
    middle = ndimage.gaussian_filter1d(borders.mean(axis=1), smoothing, mode="nearest")
    borders, deviations = _posterior(strip, points, usual, middle, usual.thickness / 2 + strip.across, FINE)
    sides = list(zip(borders.T, usual.signs, strict=True))
    steps_db = np.array([_step_in_scan(strip, *side) for side in sides])
    shifts, blur_stds = np.transpose([_to_half_power(strip, *side, points) for side in sides])
    deviations = np.hypot(deviations, blur_stds)
    return Layer(strip, borders + shifts, deviations, steps_db, blur_stds.mean(), usual.signs.prod() > 0)


def _evidence(strip: Strip, levels: Array, step: float) -> tuple[Array, Array, int]:
    """The step in level at each offset, the variation up to it, and how many offsets a border takes on each side."""
    half = max(round(strip.across / step), 1)
    padded = np.pad(levels, ((0, 0), (half, half)), "edge")
    rises = padded[:, 2 * half :] - padded[:, : -2 * half]
    slopes = abs(np.gradient(levels, axis=1)) - strip.level_map.ripple_db * step / strip.across
    return rises, slopes.clip(0).cumsum(axis=1), half


def _appearance(strip: Strip, points: _MarkedPoints) -> _Appearance:
    """The layer's usual look, from the nearest clear borders at the stroke's points and beyond any click inside."""
    level_map, step = strip.level_map, strip.across / 2
    count = int(THICKEST * max(np.multiply(level_map.level.shape, level_map.plane.steps)) / step) + 4
    known, offsets = points.stations[points.of_stroke], points.offsets[points.of_stroke]
    line = np.interp(np.arange(len(strip.course)), np.sort(known), offsets[np.argsort(known)])
    levels = strip.levels(line[:, None] + np.arange(-count, count + 1) * step)
    levels = ndimage.gaussian_filter1d(levels, strip.along / strip.spacing, axis=0)[np.unique(known)]
    clicks = slice(points.of_stroke.stop, None)
    clicked, is_inside = (points.offsets - line[points.stations])[clicks] / step, points.is_inside[clicks]
    outwards, rows, sides = np.arange(count + 1), np.arange(len(levels)), []
    for side in (-1, 1):
        rises, variation, half = _evidence(strip, levels[:, ::side], step)
        crossed = variation[:, count + (outwards - half).clip(0)] - variation[:, count, None]
        least = (side * clicked[is_inside]).max(initial=0)
        most = min((side * clicked)[~is_inside & (side * clicked > least)], default=count)
        is_allowed = (outwards >= least) & (outwards <= most + 1)
        best = np.where(is_allowed, abs(rises[:, count:]) - CROSSING * crossed, -np.inf).argmax(axis=1)
        sides.append((best * step, side * rises[rows, count + best], crossed[rows, best]))
    reaches, rises, variations = np.swapaxes(sides, 0, 1)
    # A hand strays. A point on a border finds that one border on both sides, and one beyond it another layer.
    patterns, thickness = (rises[0] > 0) + 2 * (rises[1] > 0), reaches.sum(axis=0)
    on_border = (rises.prod(axis=0) > 0) & (thickness <= 2 * strip.across)
    counted = ~on_border | on_border.all()
    counted &= patterns == np.bincount(patterns[counted]).argmax()
    steps = np.median(rises[:, counted], axis=1)
    width = max(float(np.median(thickness[counted])), strip.across)
    return _Appearance(
        width, np.where(steps > 0, 1, -1), abs(steps), np.median(variations.sum(axis=0)[counted])
    )


def _posterior(
    strip: Strip,
    points: _MarkedPoints,
    usual: _Appearance,
    middle: Array,
    reach: float,
    stiffness: tuple[float, float],
) -> tuple[Array, Array]:
    """The mean and the standard deviation of both borders, for a middle within ``reach`` of the one given."""
    step = max(2 * reach / MIDDLES, usual.thickness / HALVES, strip.across / 6)
    most = int(reach / step) + 1
    middles, halves = np.arange(-most, most + 1)[:, None], np.arange(1, int(usual.thickness / step) + 3)
    count = most + halves[-1]
    levels = strip.levels(middle[:, None] + np.arange(-count, count + 1) * step)
    rises, variation, half = _evidence(strip, levels, step)
    first, last, inner = count + middles - halves, count + middles + halves, (halves - half).clip(0)
    crossed = variation[:, count + middles + inner] - variation[:, count + middles - inner]
    near, far = (
        np.minimum(sign * rises, full + EXCESS * (sign * rises - full))
        for sign, full in zip(usual.signs, usual.steps_db, strict=True)
    )
    gain = near[:, first] + far[:, last] - (crossed - usual.variation).clip(0)
    gain -= (usual.variation - crossed - STEP_DB).clip(0)  # A layer that a click added stays in all along.
    score = gain / STEP_DB - np.log(2 * halves * step / usual.thickness) ** 2 / THICKNESS_SPREAD**2
    score *= (share := strip.spacing / strip.along)
    costs = np.full(len(points.offsets), CLICK_COST)
    costs[points.of_stroke] = min(STROKE_COST * len(middle) * share / points.of_stroke.stop, CLICK_COST)
    for point, station in enumerate(points.stations):
        holds = abs(middle[station] + middles * step - points.offsets[point]) <= halves * step
        score[station] -= costs[point] * (holds != points.is_inside[point])
    spreads = np.maximum(np.multiply(stiffness, strip.across), APART * usual.thickness) * share**0.5 / step
    posterior = _smoothed_chain(np.exp(score - score.max(axis=(1, 2), keepdims=True)), spreads)
    offsets = (np.stack([first, last]) - count) * step
    mean, square = (np.tensordot(posterior, offsets**power, ((1, 2), (1, 2))) for power in (1, 2))
    return middle[:, None] + mean, np.sqrt((square - mean**2).clip(0))


def _smoothed_chain(likelihood: Array, spreads: Array) -> Array:
    """The posterior of each state ``(station, middle, half)``, which drifts by Student's t of these scales."""
    down, across = (
        (1 + (toeplitz(np.arange(size)) / max(spread, 0.4)) ** 2 / 8) ** -4.5
        for size, spread in zip(likelihood.shape[1:], spreads, strict=True)
    )
    posterior = likelihood.copy()
    for way in (1, -1):
        carried = np.ones(likelihood.shape[1:])
        for station in range(len(likelihood))[::way]:
            posterior[station] *= carried
            carried = down @ (carried * likelihood[station]) @ across
            carried /= carried.max()
    return np.asarray(posterior / posterior.sum(axis=(1, 2), keepdims=True))


def _to_half_power(strip: Strip, border: Array, sign: int, points: _MarkedPoints) -> tuple[float, float]:
    """How far the border lies from the steepest step in dB, in the mean profile across it, and the error of that.

    That step may be the far side of a thin line, whose near side shows only in this mean. The layer ends there.
    """
    offsets = np.linspace(-8, 8, 97) * strip.across
    steps = edges(strip.levels(border[:, None] + offsets).mean(axis=0))
    shifts = np.interp([edge.at for edge in steps], np.arange(len(offsets)), offsets)
    rises = sign * np.array([edge.rise_db for edge in steps])
    marked = (points.offsets - border[points.stations])[points.is_inside]
    inside = min([marked[points.of_stroke].mean(), *marked[points.of_stroke.stop :]], key=abs)
    is_inwards = (shifts * (inside - shifts) > 0) & (abs(shifts) < THIN_LINE * strip.across)
    is_line = is_inwards & (rises < -LINE_DB)
    is_own = (rises > 1) & (abs(shifts) < 5 * strip.across)
    chosen = min(
        np.flatnonzero(is_line if is_line.any() else is_own), key=lambda at: abs(shifts[at]), default=None
    )
    if chosen is None:
        return 0.0, BLUR_STD * strip.across
    edge, blur = steps[chosen], steps[chosen].width * (offsets[1] - offsets[0])
    shift = shifts[chosen] + np.sign(edge.rise_db) * LINE_SHIFT * _thinness(edge, steps) * blur
    return float(shift), float(BLUR_STD * blur)


def _thinness(border: Edge, steps: list[Edge]) -> float:
    """1 if the border's bright side is a line that the blur hides the width of, and towards 0 the wider that is."""
    way = np.sign(border.rise_db)
    widths = [way * (edge.at - border.at) for edge in steps if -way * edge.rise_db > 1]
    width = min((width for width in widths if width > 0), default=np.inf)
    return float(min(UNRESOLVED_LINE * border.width / width, 1) ** 2)


def _step_in_scan(strip: Strip, border: Array, sign: int) -> float:
    """The step across a border in the scan itself, between bands that are a few speckles wide."""
    offsets = np.linspace(-3.5, 3.5, 29) * strip.across
    places, picture = strip.places(border[:, None] + offsets), strip.level_map.picture
    amplitude, seen = (
        ndimage.uniform_filter1d(np.sqrt(nearest_values(image, places), dtype=float).sum(axis=0), 5)
        for image in (picture.power, picture.has_data)
    )
    if seen.min() < len(border) / 4:  # The data ends here, and the layer may not.
        return 0.0
    level = sign * 20 * np.log10(amplitude / seen + 1e-9)
    return float(level[14:].max() - level[:15].min())
