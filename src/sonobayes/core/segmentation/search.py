"""The search for the classes' levels and the depth gain, before the chains start.

A sampler cannot leave a solution that splits one tissue and merges two others, or that takes layers for gain. So
many guesses are tried briefly, and the chains start around the best. The search is seeded by a constant: it belongs
to the scan, not to the run.
"""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.turns import taking_turns
from sonobayes.core.model import grid
from sonobayes.core.segmentation import class_count
from sonobayes.core.segmentation.granularity import least_beta, unlike_neighbours, without_strays
from sonobayes.core.segmentation.model import Cells, Draw, energies, sweep
from sonobayes.core.segmentation.start import guess

# How many guesses go into each heat, and for how many sweeps.
HEATS = ((16, 4), (4, 8), (2, 12), (1, 12))
ONE_GUESS = ((1, 36),)  # Where no labels are open to choice.
PASSES = 6
# A heat ends with sweeps at a larger β, which removes the stray labels that any draw has.
QUENCH_SWEEPS, QUENCH = 2, 2.0
# What a pair of unlike neighbours costs: less than β, since a border can take many courses.
BORDER_COST = 0.6

# A larger scan is searched on larger cells.
MOST_CELLS = 10_000


def search(cells: Cells, classes: int, given: Array) -> tuple[Draw, float]:
    """The best solution found with this many classes, and its penalised log posterior."""
    merged = max(np.sqrt(cells.power.size / MOST_CELLS), 1.0)
    cells = _merged(class_count.levelled(cells), merged)
    given = grid.majority(given, cells.power.shape)
    rng, beta = np.random.default_rng(classes), least_beta(classes)
    heats = HEATS if classes > 1 and not given.all() else ONE_GUESS
    with taking_turns(classes * cells.power.size):
        draws = [guess(rng, cells, classes, given, trial) for trial in range(heats[0][0])]
        for entrants, sweeps in heats:
            strengths = [beta] * sweeps + [QUENCH * beta] * QUENCH_SWEEPS
            draws = [_climbed(rng, cells, draw, strengths) for draw in draws[:entrants]]
            draws.sort(key=lambda draw: -_log_posterior(cells, draw, merged))
    return draws[0], _log_posterior(cells, draws[0], merged) - class_count.penalty(cells, classes)


def _climbed(rng: np.random.Generator, cells: Cells, draw: Draw, betas: list[float]) -> Draw:
    for beta in betas:
        draw = sweep(rng, cells, draw, (beta, beta), climbing=True, passes=PASSES)
    return draw


def _log_posterior(cells: Cells, draw: Draw, merged: float) -> float:
    """The log likelihood of the cells, less what the priors charge for the borders and the gain."""
    labels = without_strays(draw.labels, len(draw.levels))  # A class of specks would not last in the chains.
    energy = np.take_along_axis(energies(cells, draw), labels[None], axis=0).sum(dtype=float)
    borders = merged * unlike_neighbours(labels).sum()  # As long as they are on the scan's own cells.
    return float(-energy - BORDER_COST * borders - draw.gain @ draw.gain / 2)


def _merged(cells: Cells, factor: float) -> Cells:
    """Cells that are ``factor`` times as large each way, and hold as many independent samples in all."""
    counts = tuple(max(round(count / factor), 1) for count in cells.power.shape)
    power, leak, weight = (grid.average(values, counts) for values in (cells.power, cells.leak, cells.weight))
    area = cells.power.size / power.size
    looks = cells.looks * (1 + (area - 1) * float(cells.weight.max()))
    basis = grid.interpolate(cells.gain_basis.T, counts[:1]).T
    weight *= area * cells.looks / looks
    return replace(
        cells,
        power=power,
        leak=leak,
        weight=weight,
        looks=looks,
        gain_basis=basis,
        fixed=grid.majority(cells.fixed, counts),
    )
