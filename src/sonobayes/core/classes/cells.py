"""The cells that are labelled: about two speckles each, and roughly square in the body."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.classes.edges import Edges, edges_of
from sonobayes.core.echo.gain import GainModel, gain_model
from sonobayes.core.echo.level import expected_power
from sonobayes.core.echo.power import Echo
from sonobayes.core.model import grid

# A cell is this many speckles tall, and one wide. Each part is measured separately, so that texture shows.
PARTS = 2
# A Potts prior penalises a smooth border as if it were ragged, which erases faint lesions.
# So the likelihood is weighted by this factor when labels are chosen.
EMPHASIS = 1.9
# Levels under this share of typical tissue's power are not told apart, so that cluttered fluid stays one class.
ANECHOIC = 10 ** (-17 / 10)
# Typical tissue has at least this share of the 86th percentile's power, since the median may lie in fluid.
UNDER_BRIGHT = 10 ** (-6 / 10)
LOBE_FRINGE = 3  # Cells, over which a lobe fades into the tissue.
LEAST_LOBE = 6  # A patch with under this many times the median power may as well be a lesion.
POINT_SHARE = 0.2  # A cell with this share of all bright cells' power holds a lone point.
LOBE_ROWS = 16  # A bright point's grating lobes lie within this many cells of its depth.
# Nepers². Where the level varies more across lines, cells get half the weight, so that chance clumps form no class.
ROUGH = 0.12
PLAIN_STEP = 1.0  # Nepers between a cell's neighbours. A smaller step may be the speckle's.
NEARBY = 1.5  # The width, in cells, over which the tissue's unevenness is measured.


@dataclass(frozen=True, eq=False)
class LabelCells:
    """A scan's cells. A gain that is known already is taken out of them.

    Attributes
    ----------
    log_power
        ``(part, depth, line)``: the sharpened power, freed of the known blur, and lifted by the ``floor``.
    speckles, weight
        How many speckles a part averages, and the share of an independent measurement that each cell's parts hold.
    edges
        Where borders belong.
    lobes
        The cells that one bright point may have lit. They have no say in the number of classes.
    level, own
        The first estimate of the log level, with the floor added, and the TRF's own power, which may be negative.
    first_gain
        The coefficients of the gain that the level's slopes suggest.
    emphasis
        How many times the likelihood counts when labels are chosen.
    held, given
        The labels that are fixed, and those to start from. They count from 1, and 0 means unlabelled.
    drift
        The slow change within tissues that was taken out of ``log_power`` and ``level``.
    """

    log_power: Array
    speckles: float
    weight: Array
    edges: Edges
    lobes: Array
    level: Array
    own: Array
    floor: Array
    gain_model: GainModel
    known_gain: Array
    first_gain: Array
    emphasis: float
    held: Array
    given: Array
    drift: Array | float = 0

    def without(self, drift: Array | float) -> "LabelCells":
        """These cells with a `drift` of the tissue's level taken out, as a known gain is."""
        return replace(self, log_power=self.log_power - drift, level=self.level - drift, drift=drift)

    def gain(self, coefficients: Array) -> Array:
        """The log gain on the cells: the fitted terms plus the known gain."""
        return np.asarray(self.gain_model.gain(coefficients) + self.known_gain)

    def tissue(self, level: Array, coefficients: Array) -> Array:
        """A log level on the working grid, made comparable with the classes': floor added, and `trend` taken out."""
        floor, trend = grid.interpolate(np.stack([self.floor, self.trend(coefficients)]), level.shape)
        return np.asarray(np.log(np.exp(level) + floor) - trend)

    def trend(self, coefficients: Array) -> Array:
        """The sum of the log gain, the drift, and a later frame's offset from the first frame."""
        return np.asarray(self.gain_model.terms.field(coefficients) + self.known_gain + self.drift)


def _cell_counts(echo: Echo) -> tuple[int, ...]:
    """The number of cells along depth and across lines."""
    sizes = np.maximum(echo.speckle.size, 1) * (PARTS, 1)
    return tuple(max(round(pixels / size), 1) for pixels, size in zip(echo.power.shape, sizes, strict=True))


def _unevenness(level: Array, widths: tuple[float, float] = (NEARBY, NEARBY)) -> Array:
    """The variance of the cells' log level about its local mean."""
    return np.asarray(ndimage.gaussian_filter((level - ndimage.gaussian_filter(level, widths)) ** 2, NEARBY))


def _evenness_weights(level: Array) -> Array:
    """A factor on each cell's weight: 1 in even tissue, and a half among few, strong scatterers."""
    return np.asarray(1 / (2 - 1 / (1 + (_unevenness(level, (0, NEARBY)) / ROUGH) ** 4)))


def _with_sharper_borders(parts: Array) -> Array:
    """The parts' log level with its borders one cell sharper. Otherwise a middle class would make a halo of each.

    A cell on a border mixes its darkest and brightest neighbours' power. It takes the level of whichever fills more.
    """
    level = parts.mean(axis=0)
    low, high = ndimage.minimum_filter(level, 3), ndimage.maximum_filter(level, 3)
    step = high - low
    share = np.expm1(level - low) / (np.expm1(step) + np.float32(1e-9))
    decided = low + step * share**4 / (share**4 + (1 - share) ** 4)
    moved = parts + (decided - level) * step**4 / (step**4 + np.float32(PLAIN_STEP**4))
    return np.asarray(np.clip(moved, np.minimum(parts, low), np.maximum(parts, high)))


def _by_part(image: Array) -> Array:
    """An image with a row for each part, rearranged as ``(part, depth, line)``."""
    return np.ascontiguousarray(image.reshape(-1, PARTS, image.shape[1]).swapaxes(0, 1))


def _lobes(power: Array) -> Array:
    """The cells that the brightest echo, such as a needle's tip, may have lit. ``power`` is over the median's."""
    is_bright = power > LEAST_LOBE
    is_point = power.max() > POINT_SHARE * power[is_bright].sum()
    is_near = np.abs(np.arange(len(power)) - power.max(axis=1).argmax())[:, None] < LOBE_ROWS
    return np.asarray(ndimage.binary_dilation(is_point & is_near & is_bright, iterations=LOBE_FRINGE))


def _held_label_weights(level: Array, held: Array, given: Array) -> Array:
    """A factor on each cell's weight: near 0 where a held label contradicts the echo, which would bend the gain."""
    shares = np.ones_like(level)
    for label in np.unique(held[held > 0]):
        members = held == label
        shares[members] /= 1 + (level[members] - np.median(level[members | (given == label)])) ** 4
    return shares


def make_cells(
    echo: Echo, level: Array, known_gain: Array | None, held: Array | None, given: Array, **terms: bool
) -> LabelCells:
    """The cells of an echo of the log ``level``. The labels are on the scan's grid; ``terms`` are `gain_model`'s."""
    counts = _cell_counts(echo)
    parts = PARTS * counts[0], counts[1]
    sizes = np.divide(level.shape, parts)
    speckles = float(np.prod(np.sqrt(1 + np.maximum(sizes**2 - 1, 0) / np.square(echo.speckle.size))))
    has_data = grid.average((echo.weight > 0).astype(np.float32), counts) > 3 / 4
    has_data |= ~has_data.any()
    known_gain = np.zeros(counts, np.float32) if known_gain is None else grid.interpolate(known_gain, counts)

    rough, noise = grid.average(level, counts) - known_gain, grid.average(echo.floor, (counts[0], 1))
    is_clear = has_data & (rough + known_gain > np.log(noise))
    is_clear = is_clear if is_clear.any() else has_data
    unevenness = float(np.median(_unevenness(rough)[has_data]))
    model = gain_model(counts, unevenness, **terms)
    of_gain = model.from_slopes(rough, is_clear)
    trend = model.terms.field(of_gain)
    middle, bright = np.quantile(np.exp(rough - trend)[is_clear], [1 / 2, 6 / 7]).tolist()
    # The floor hides differences among the levels of fluid, and among levels under half of the noise.
    floor = np.exp(trend + known_gain) * (ANECHOIC * max(middle, UNDER_BRIGHT * bright)) + noise / 2

    seen = np.log(np.exp(level) + grid.interpolate(floor, level.shape))
    speckle = echo.power / expected_power(echo, level)
    grain, of_floor = grid.average(speckle, parts), grid.average(1 - np.exp(level - seen), parts)
    # The floor has the scan's grain, but not its mean: fluid that is quieter than the noise is no darker for that.
    grain /= ndimage.gaussian_filter(grain, (PARTS * NEARBY, NEARBY)) ** of_floor
    log_power = _with_sharper_borders(_by_part(grid.average(seen, parts))) + np.log(_by_part(grain))
    seen = grid.average(seen, counts) - known_gain
    weight = np.float32(sizes.prod() / (echo.speckle.area * speckles))
    tissue, given = seen - trend - np.float32(np.log(middle)), grid.majority(given, counts)
    held = np.zeros(counts, np.uint8) if held is None else grid.majority(held, counts)
    shares = _evenness_weights(tissue) * _held_label_weights(tissue, held, given)
    lobes = _lobes(np.exp(tissue) * has_data)
    # A point is dimmed to the brightest tissue's level. It then joins that class, and does not set its figures.
    glare = np.maximum(tissue - tissue.max(where=~lobes, initial=0), 0)
    log_power = log_power - known_gain - glare
    roughness = np.abs(log_power - ndimage.gaussian_filter(log_power.mean(axis=0), NEARBY)).mean(axis=0)
    return LabelCells(
        log_power,
        speckles,
        weight * has_data * shares,
        edges_of(tissue, has_data, roughness),
        lobes,
        seen,
        grid.average(echo.own_power, counts) * np.exp(-known_gain - glare),
        floor,
        model,
        known_gain,
        of_gain,
        EMPHASIS,
        held,
        given,
    )
