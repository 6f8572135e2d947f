"""The labels and the classes, on the coarse grid."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import new_chain
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.model import grid
from sonobayes.core.segmentation import model
from sonobayes.core.segmentation.calibration import Calibration, calibrate
from sonobayes.core.segmentation.cells import gain_basis, whiten
from sonobayes.core.segmentation.given_labels import combined
from sonobayes.core.segmentation.granularity import estimate_beta, least_beta
from sonobayes.core.segmentation.model import Cells, Draw
from sonobayes.core.segmentation.noise_map import noise_variances
from sonobayes.core.segmentation.scene import Scene
from sonobayes.core.segmentation.start import scatter
from sonobayes.core.settings import Settings

SCHEDULE = Schedule(burn_in=60, least=180, patience=180, most=1500)
# Enough to give the paper's model labels to start from.
STARTING_SCHEDULE = Schedule(burn_in=6, least=12, patience=12, most=12)
STREAM = 0  # Of randomness, under the run's seed.
# The rest of the noise is left to the darkest class, which keeps its level measurable and fluid textured.
NOISE_SHARE = 0.5
EXACT_NOISE_SHARE = (
    0.85  # An exact scene is whitened down to its noise, so far more of that reaches the cells.
)
STEPS_PER_CELL_AND_CLASS = 4.5


@dataclass(frozen=True, eq=False)
class Survey:
    """A scene on the coarse grid.

    Attributes
    ----------
    noise, typical_noise
        The noise variance at each cell, and its median at the middle row.
    calibration
        How to read the cells' classes.
    held, given
        On the fine grid, the labels that are fixed and those that chains start from: from 1, with 0 left open.
    """

    cells: Cells
    noise: Array
    typical_noise: float
    calibration: Calibration
    held: Array | None
    given: Array


def survey(
    scene: Scene, held: Array | None, initial: Array | None, *, fits_gain: bool, has_clutter: bool
) -> Survey:
    """Measure a scene. ``held`` and ``initial`` are the user's labels."""
    power, speckle, noise_gains = whiten(scene)
    cells = speckle.cells(power, scene.has_data)
    counts = cells.power.shape
    measured, total = noise_variances(scene, power, counts, has_clutter=has_clutter)
    rows = (np.arange(counts[0]) + 0.5) * len(power) / counts[0]
    whitened_noise = measured * np.interp(rows, scene.tiling.centres, noise_gains)[:, None]
    noise_share = EXACT_NOISE_SHARE if scene.is_exact else NOISE_SHARE
    cells = replace(
        cells,
        leak=(cells.leak + noise_share * whitened_noise).astype(np.float32),
        gain_basis=gain_basis(counts[0]) if fits_gain else cells.gain_basis,
        fixed=cells.fixed if held is None else grid.majority(held, counts),
    )
    calibration, typical = (
        calibrate(speckle, 1 if scene.is_real else 2),
        float(np.median(total[counts[0] // 2])),
    )
    return Survey(cells, total, typical, calibration, held, combined(held, initial, power.shape))


@dataclass(frozen=True, eq=False)
class Labelling:
    """The `Target` of the coarse grid."""

    survey: Survey
    classes: int
    estimates_beta: bool

    def sweep(
        self, rng: np.random.Generator, draw: Draw, tuning: Tuning, burning: int | None
    ) -> tuple[Draw, Tuning]:
        # The gain stays as the search found it. With labels it has several modes, and chains would part ways.
        return model.sweep(
            rng, self.survey.cells, draw, tuning.beta, climbing=burning is not None, holds_gain=True
        ), tuning

    def retune(self, draws: list[Draw], tunings: list[Tuning]) -> list[Tuning]:
        if not self.estimates_beta:
            return tunings
        return [Tuning(estimate_beta([draw.labels for draw in draws], self.classes))] * len(draws)

    def images(self, draw: Draw) -> tuple[Array, None]:
        return draw.labels, None

    def parameters(self, draw: Draw) -> Array:
        calibration = self.survey.calibration
        shape, std = calibration.shape(draw.roughness), calibration.std(draw.levels, draw.roughness)
        return np.concatenate([shape, std, [self.survey.typical_noise]])

    def weight(self) -> float:
        return 1.0

    def cost(self, tuning: Tuning) -> int:
        return int(STEPS_PER_CELL_AND_CLASS * self.classes * self.survey.cells.power.size)


def begin(survey: Survey, around: Draw, settings: Settings, is_start: bool) -> Ensemble:
    """Chains that start apart, around one solution."""
    classes = len(around.levels)
    target = Labelling(survey, classes, is_start or settings.beta == "auto")
    tuning = Tuning(first_beta(replace(settings, beta="auto") if is_start else settings, classes))
    key, given = (settings.seed or 0, STREAM), grid.majority(survey.given, survey.cells.power.shape)
    draws = [
        scatter(np.random.default_rng((*key, index, 0)), survey.cells, around, given)
        for index in range(settings.chains)
    ]
    schedule = STARTING_SCHEDULE if is_start else SCHEDULE.overruled(settings.iterations, settings.burn_in)
    anchored = (
        () if survey.held is None else tuple(int(label) - 1 for label in np.unique(survey.held) if label)
    )
    return Ensemble(target, tuple(new_chain(target, draw, tuning) for draw in draws), schedule, key, anchored)


def first_beta(settings: Settings, classes: int) -> tuple[float, float]:
    """β along depth and across lines, as given or as chains start."""
    beta = least_beta(classes) if settings.beta == "auto" else settings.beta
    return beta if isinstance(beta, tuple) else (beta, beta)


def pixel_probability(survey: Survey, probability: Array) -> Array:
    """The cells' label probabilities at the pixels."""
    at_pixels = grid.interpolate(probability, survey.given.shape)
    if survey.held is None:
        return at_pixels
    return np.where(
        survey.held > 0, survey.held == np.arange(1, len(probability) + 1)[:, None, None], at_pixels
    )


def depth_gain(coarse: Ensemble, rows: int) -> Array:
    """The amplitude's gain at each row of pixels: 1 at the middle."""
    coefficients = coarse.chains[0].draw.gain
    return np.asarray(np.exp(gain_basis(rows)[:, : coefficients.size] @ coefficients / 2))
