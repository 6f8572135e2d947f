"""The level at each pixel, given the labels and the gain: the class's level, plus the gain, plus fine detail."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes.figures import mean_powers
from sonobayes.core.classes.job import ClassPosterior
from sonobayes.core.classes.law import HEAVIEST, Law, shapes_of
from sonobayes.core.classes.pixel_labels import pixel_probability
from sonobayes.core.classes.survey import Survey
from sonobayes.core.echo import level
from sonobayes.core.model import grid
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.scanner.deconvolution import TrfPrior
from sonobayes.core.spare_cores import both, side_by_side

# In plain speckle the detail is smoothed as strongly as the survey's level; a heavier tail lowers that stiffness.
# This tail about halves it.
SOFTENING_TAIL = 0.01
SOFTEST = 0.15  # The share of the stiffness that remains under the heaviest tail.
# The survey's level is smoothed over this many speckles to guide the fit. Its finer lines are the windows' streaks.
GUIDE_WIDTH = 0.5
# The guide blurs a border over this many speckles. In even classes, the step between the labels sharpens it again.
BORDER_WIDTH = 1.5
EVEN = 0.1  # A class with this tail gets half of that sharpening.
# A very heavy tail throughout a wide region comes from few scatterers, and not from the level.
GRAINY = 0.5  # The tail at which half of such a class is shown at its mean power.
GRAIN_CELLS = 2  # A cell counts as such texture only if its own class surrounds it over this width.
# Draws of the level are smoothed over this many speckles. The TRF's heavy-tailed prior stands for finer uncertainty.
DRAW_WIDTH = 1
# The least ξ of the TRF within a class. The level has taken up a heavier tail, which would only slow the chains.
LEAST_SHAPE = 0.42


@dataclass(frozen=True, eq=False)
class Echogenicity:
    """The fitted level and labels on the working grid. The levels include the gain.

    Attributes
    ----------
    local
        The log variance of the TRF, which follows single scatterers too.
    level, variance
        The tissue's log level, and its variance.
    probability
        Each pixel's probability of each class.
    """

    local: Array
    level: Array
    variance: Array
    probability: Array


def fit(
    survey: Survey, classes: ClassPosterior, draws: list[tuple[np.random.Generator, Array, Law]]
) -> tuple[Echogenicity, list[TrfPrior]]:
    """Fit the level by a Gaussian about its posterior's mode, and draw a prior of the TRF for each of the ``draws``.

    Each of the ``draws`` is a random generator, the cells' labels from 0, and their law.
    """
    cells, widths, shape = survey.cells, survey.echo.speckle.widths, survey.level.shape
    gain = cells.gain_model.terms.field(classes.gain)
    weights = classes.probability * (cells.weight > 0) + np.float32(1e-9)
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    levels = np.tensordot(weights, cells.level - gain)
    powers = mean_powers(cells, cells.own * np.exp(-gain - cells.drift), weights, levels)[0]
    tails = np.mean([law.tails for *_, law in draws], axis=0)
    grainy = _grainy_shares(classes.probability, weights, tails, cells.log_power.mean(axis=0) - gain)

    def border_steps_under(probability: Array) -> Array:
        by_class = np.array([levels, tails], np.float32)
        steps, tail = grid.interpolate(np.tensordot(by_class, probability, 1), shape)
        return np.asarray((steps - smoothed(steps, widths(BORDER_WIDTH))) * EVEN / (EVEN + tail) / 2)

    by_class, border_steps = (
        np.array([tails, powers], np.float32),
        border_steps_under(classes.probability),
    )
    tail, mean_power = grid.interpolate(np.tensordot(by_class, classes.probability, 1), shape)
    stiffness = SOFTEST + (1 - SOFTEST) / (1 + (tail / SOFTENING_TAIL) ** 2)
    guide = smoothed(survey.level, widths(GUIDE_WIDTH)) + border_steps
    bonds = level.bonds_along(guide, survey.echo.speckle.area, stiffness)
    trend = grid.interpolate(cells.trend(classes.gain), shape)
    field = level.fit_level(survey.echo, survey.guide, survey.level, bonds, trend + border_steps)

    def fitted() -> Echogenicity:
        # Where the detail may be the scatterers', the level is either the fit or the class's mean power.
        share = grid.interpolate(
            ndimage.maximum_filter(np.tensordot(grainy, classes.probability, 1), 3), shape
        )
        to_mean = mean_power + trend - field.mean
        variance = field.variance(survey.echo.speckle) + smoothed((field.mean - survey.guide) ** 2, widths(1))
        variance = (1 - share) * (variance + share * to_mean**2)
        tissue = cells.tissue(field.mean, classes.gain)
        plain = float(np.mean(EVEN / (EVEN + tail)))
        probability = pixel_probability(
            classes.probability, tissue, survey.working.has_data, cells.edges.continuum, share, plain
        )
        return Echogenicity(field.mean, field.mean + share * to_mean, variance, probability)

    def prior_under(rng: np.random.Generator, labels: Array, law: Law) -> TrfPrior:
        members = (labels == np.arange(len(tails))[:, None, None]).astype(np.float32)
        own_trend = grid.interpolate(cells.trend(law.gain), shape)
        deviation = field.deviation(rng, own_trend - trend + border_steps_under(members) - border_steps)
        # Far from its mode the posterior is not Gaussian: the echo rules a much higher level out.
        deviation = np.clip(deviation, -level.LONGEST_STEP, level.LONGEST_STEP)
        local = field.mean + smoothed(deviation, widths(DRAW_WIDTH))
        drawn = most_likely(grid.interpolate(members, shape))
        return TrfPrior(local, drawn, np.interp(shapes_of(law.tails), (HEAVIEST, 2), (LEAST_SHAPE, 2)))

    priors, echogenicity = both(lambda: side_by_side(lambda draw: prior_under(*draw), draws), fitted)
    return echogenicity, priors


def _grainy_shares(probability: Array, weights: Array, tails: Array, log_power: Array) -> Array:
    """How far, from 0 to 1, each class consists of few, strong scatterers. Its ``weights`` on the cells sum to 1."""

    def variances(image: Array) -> Array:
        return np.asarray(np.tensordot(weights, image**2) - np.tensordot(weights, image) ** 2)

    # Lone points are no texture: a class counts as far as its cells have their own kind around them.
    around = np.sum(
        weights * ndimage.gaussian_filter(probability, (0, GRAIN_CELLS, GRAIN_CELLS)), axis=(1, 2)
    )
    # Nor is a wide patch of another level, which a class may have had to take in.
    fine = variances(log_power - ndimage.gaussian_filter(log_power, GRAIN_CELLS)) / (
        variances(log_power) + 1e-6
    )
    return np.asarray(1 - 1 / (1 + (tails * around**2 * fine.clip(0, 1) / GRAINY) ** 8))
