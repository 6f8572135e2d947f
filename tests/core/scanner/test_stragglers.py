"""Chains that are stuck in a far worse solution start again, and no others."""

from dataclasses import replace

import numpy as np
import pytest

import sonobayes
from sonobayes.core.classes.law import Law
from sonobayes.core.running.run import begin
from sonobayes.core.scanner import labelling
from sonobayes.core.scanner.stragglers import with_stragglers_restarted
from sonobayes.core.settings import Settings


def searched(scan, **settings):
    run = begin(scan, None, Settings(**settings), None, None)
    return run.job, run.tasks()[0]().fit


def advanced(ensemble, until, check=lambda ensemble: ensemble):
    while not ensemble.is_done and ensemble.sweeps < until:
        ensemble = check(ensemble.after([task() for task in ensemble.tasks()]))
    return ensemble


@pytest.fixture(scope="module")
def disc():
    return searched(sonobayes.simulate("group1", seed=0).scan, classes=2, seed=0)


def with_one_chain_that_lost_the_disc(job, fit):
    ensemble = labelling.begin(job, fit)
    draw, plain = ensemble.chains[2].draw, int(fit.probability.sum(axis=(1, 2)).argmax())
    levels = np.where(np.arange(2) == plain, draw.law.levels, -15)
    lost = replace(draw, labels=np.full_like(draw.labels, plain), law=replace(draw.law, levels=levels))
    chains = list(ensemble.chains)
    # Under so strong a prior, no cell leaves its neighbours' class.
    chains[2] = replace(chains[2], draw=lost, tuning=replace(chains[2].tuning, beta=(12.0, 12.0)))
    stuck = advanced(replace(ensemble, chains=tuple(chains)), 60)
    freed = (replace(chain, tuning=stuck.chains[0].tuning) for chain in stuck.chains)
    return replace(stuck, chains=tuple(freed))


def test_only_the_stuck_chain_starts_again_and_all_must_then_agree_anew(disc):
    stuck = with_one_chain_that_lost_the_disc(*disc)
    assert stuck.failures(stuck.pool())
    again = with_stragglers_restarted(stuck)
    assert [new.draw is old.draw for new, old in zip(again.chains, stuck.chains, strict=True)] == [
        True,
        True,
        False,
        True,
    ]
    assert again.failures(again.pool()) == ["The chains are still in burn-in."]
    done = advanced(again, 400)
    assert not done.failures(done.pool())
    assert done.kept_from > 80 and done.sweeps >= 120


def test_a_given_burn_in_is_left_alone(disc):
    job, fit = disc
    stuck = with_one_chain_that_lost_the_disc(job.running_for(None, 20), fit)
    assert stuck.failures(stuck.pool())
    assert with_stragglers_restarted(stuck) is stuck


def test_a_law_is_read_back_from_its_figures(disc):
    job, fit = disc
    figures, law = job.figures(fit), Law(fit.law.levels + 0.3, np.array([0.1, 0.9]), fit.law.smooth + 0.01)
    read = figures.law_of(figures.of(law)[None])
    np.testing.assert_allclose(np.r_[read.point, read.tails], np.r_[law.point, law.tails], atol=1e-6)


def test_the_bladders_labels_converge_under_every_seed(data_folder):
    """About one chain in five finds a solution that is a hundred nats better than the others'."""
    job, fit = searched(sonobayes.read_scan(data_folder / "scans" / "Bladder.mat", variable="image_RF"))
    for seed in range(5):
        first = labelling.begin(replace(job, settings=Settings(seed=seed)), fit)
        done = advanced(first, 400, with_stragglers_restarted)
        assert not done.failures(done.pool())
