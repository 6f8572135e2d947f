"""The level once the labels are known, which gives it their crisp borders, and its uncertainty."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.stages import Task
from sonobayes.core.model import grid
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.scanner import level
from sonobayes.core.scanner.survey import Survey
from sonobayes.core.settings import Settings

STREAM = 1  # Of randomness, under the run's seed.
DRAWS = 2  # Their squares are averaged over so many speckles as well:
POOLED_OVER = 2.0
# The guide blurs a border over about so many speckles. The labels' step is put in place of that blur,
BORDER_WIDTH = 1.5
CRISP = 0.5
EVEN = 0.1  # as far as a class is even: half, where its level has this variance in nepers².


@dataclass(frozen=True, eq=False)
class Echogenicity:
    """On the working grid: the Gaussian posterior of the log level, and its variance once it has been drawn from."""

    field: level.Field
    variance: Array | None = None


def fit(survey: Survey, probability: Array, log_gain: Array) -> Echogenicity:
    """The level under bonds that follow the first level and the cells' label ``probability``."""
    cells, echo = survey.cells, survey.echo
    tissue, weights = cells.level - log_gain, probability * (cells.plain.weight > 0) + np.float32(1e-9)
    means = np.array([np.average(tissue, weights=weight) for weight in weights], np.float32)
    spreads = np.array(
        [
            np.average((tissue - mean) ** 2, weights=weight)
            for mean, weight in zip(means, weights, strict=True)
        ],
        np.float32,
    )
    steps, spread = (
        grid.interpolate(np.tensordot(values, probability, 1), survey.level.shape)
        for values in (means, spreads)
    )
    crisp = (steps - smoothed(steps, echo.speckle.widths(BORDER_WIDTH))) * EVEN / (EVEN + spread)
    guide = (survey.guide + survey.level) / 2 + np.float32(CRISP) * crisp
    return Echogenicity(
        level.fit_level(echo, survey.guide, survey.level, level.bonds_along(guide, echo.speckle))
    )


def draws(field: level.Field, settings: Settings) -> list[Task]:
    """Tasks that each give the square of a draw about the field's mean."""
    return [partial(_square, field, (settings.seed or 0, STREAM, draw)) for draw in range(DRAWS)]


def with_variance(survey: Survey, field: level.Field, squares: list[Array]) -> Echogenicity:
    """The field with the variance of its draws, plus the doubt about where its bonds should have been slack."""
    widths = survey.echo.speckle.widths(POOLED_OVER)
    return Echogenicity(
        field,
        smoothed(np.mean(squares, axis=0), widths)
        + survey.doubt
        + smoothed((field.mean - survey.guide) ** 2, survey.echo.speckle.widths(1.0)),
    )


def _square(field: level.Field, key: tuple[int, ...]) -> Array:
    return field.deviation(np.random.default_rng(key)) ** 2
