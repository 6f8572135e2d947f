"""Starting again the label chains that are stuck in a far worse solution than another chain has found.

The drift bends to fit a patch of labels, and then holds that patch in place, so a chain may keep it for ever. If the
patch costs dozens of nats, the posterior has no weight there, and waiting for that chain only wastes time. The new
start is as scattered as the first, so the chain must still come to agree with the others by itself.
"""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import Chain
from sonobayes.core.chains.diagnostics import psrf
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.chains.pooling import matched_trace
from sonobayes.core.classes import law as laws
from sonobayes.core.classes.law import Law
from sonobayes.core.scanner.labelling import SCHEDULE, CellPosterior, scattered

BEHIND = 50  # Nats. Short chains in the same solution differ by up to about half of that.
APART = 3  # A PSRF. Above it the chains hardly overlap, which slow mixing alone seldom does.
LAST_SWEEP = 200  # Later, too few sweeps would be left.


def with_stragglers_restarted(ensemble: Ensemble) -> Ensemble:
    """The ensemble as it is, unless it chooses its own length, has failed to converge, and has stragglers."""
    target, schedule = ensemble.target, ensemble.schedule
    assert isinstance(target, CellPosterior)
    if ensemble.is_done or not (schedule.sheds and schedule.least <= ensemble.sweeps <= LAST_SWEEP):
        return ensemble
    figures = matched_trace(ensemble.chains, ensemble.orders(), ensemble.kept_from)[..., : 2 * target.classes]
    if len(figures) < 2 or max(map(psrf, figures.transpose(2, 0, 1))) < APART:
        return ensemble
    fits = [_fit(target, chain, ensemble.kept_from) for chain in ensemble.chains]
    energies = [_free_energy(target, *fit, ensemble.chains[0].tuning.beta) for fit in fits]
    best = int(np.argmin(energies))
    (law, probability), root, draws = fits[best], ensemble.chains[best].draw.root, {}
    for index in np.flatnonzero(np.array(energies) > energies[best] + BEHIND).tolist():
        rng = np.random.default_rng((*ensemble.key, index, ensemble.sweeps, 1))
        draws[index] = scattered(rng, target.cells, law, root, probability)
    return ensemble.restarted(draws, SCHEDULE) if draws else ensemble


def _fit(target: CellPosterior, chain: Chain, kept_from: int) -> tuple[Law, Array]:
    """A chain's mean law, and the share of its draws in which each cell had each label."""
    visits = chain.tally(target).visits
    return target.figures.law_of(chain.trace[kept_from:]), visits / visits.sum(axis=0)


def _free_energy(target: CellPosterior, law: Law, probability: Array, beta: tuple[float, float]) -> float:
    """Minus a lower bound on the log of a solution's posterior weight, but for what all solutions share."""
    energies = laws.under_each_class(target.cells, law)[0] + np.log(probability + np.float32(1e-12))
    along = np.sum(probability[:, 1:] * probability[:, :-1], dtype=float)
    across = np.sum(probability[..., 1:] * probability[..., :-1], dtype=float)
    return float(
        np.sum(probability * energies, dtype=float) - np.dot(beta, (along, across)) + target.prior.energy(law)
    )
