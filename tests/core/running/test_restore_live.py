"""Watching, stopping and resuming a run."""

import copy
import threading
from dataclasses import replace

import dask
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sonobayes
from sonobayes.core.running.serial_blas import with_serial_blas
from sonobayes.io.store.checkpoint import load_checkpoint, save_checkpoint


@pytest.fixture
def updates_of(run, every_update):
    def watch(**options):
        updates = []
        return updates, run(on_update=updates.append, **options)

    return watch


@pytest.mark.slow
def test_updates_come_in_this_thread_and_never_change(run, every_update, assert_same, assert_finite):
    seen = []

    def on_update(so_far):
        seen.append((so_far, copy.deepcopy(replace(so_far, state=None)), threading.current_thread()))

    result = run(on_update=on_update, scheduler="threads", iterations=120)
    assert len(seen) > 5 and seen[0][0].sweeps == 0
    for update, as_it_was, thread in seen:
        assert_same(update, as_it_was)
        assert_finite(update)
        assert (update.status, thread) == ("running", threading.current_thread())
    progress = [update.progress for update, *_ in seen]
    assert progress == sorted(progress) and progress[-1] < 1
    assert_same(result, run(iterations=120))


def test_an_error_in_the_callback_reaches_the_caller(run):
    with pytest.raises(ZeroDivisionError):
        run(on_update=lambda _: 1 / 0)


@pytest.mark.slow
def test_a_stop_that_is_already_set_returns_a_first_picture(run, truth, assert_finite, assert_same):
    stop = threading.Event()
    stop.set()
    stopped = run(stop=stop)
    assert_finite(stopped)
    assert (stopped.status, stopped.sweeps, stopped.converged) == ("stopped", 0, False)
    assert np.corrcoef(stopped.trf.ravel(), truth.trf.ravel())[0, 1] > 0.6
    assert_same(run(resume=stopped), run())


@pytest.mark.slow
def test_a_stop_does_not_wait_for_the_other_chains(run, assert_same):
    stop, finished = threading.Event(), []

    def stop_in_mid_round(graph, keys, callbacks, **options):
        def after_task(key, *_):
            finished.append(key)
            if len(finished) == 2:  # The search, and the first of the chains.
                stop.set()

        return dask.get(graph, keys, callbacks=[*callbacks, (None, None, None, after_task, None)], **options)

    stopped = run(chains=4, stop=stop, scheduler=stop_in_mid_round)
    assert (stopped.status, len(finished)) == ("stopped", 2)
    assert_same(run(chains=4, resume=stopped), run(chains=4))


@pytest.mark.slow
def test_every_update_resumes_to_the_unbroken_result(updates_of, assert_same):
    updates, unbroken = updates_of(classes="auto", iterations=12, seed=None)
    for update in updates:
        assert_same(sonobayes.restore(update.scan, resume=update), unbroken)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "iq"), [("paper", True), ("scanner", False)])
def test_a_stopped_run_resumes_through_a_checkpoint(run, halves, iq, stop_at, tmp_path, assert_same):
    truth = halves(iq=iq)
    given = {"scan": truth.scan, "psf": truth.psf, "labels": truth.labels * (np.arange(48) < 4)[:, None]}
    unbroken = run(**given)
    stopped = run(**given, **stop_at(unbroken.sweeps - 20))
    assert stopped.status == "stopped" and 0 < stopped.sweeps < unbroken.sweeps
    save_checkpoint(stopped, tmp_path / "run.checkpoint")
    assert_same(run(**given, resume=load_checkpoint(tmp_path / "run.checkpoint")), unbroken)


def test_a_finished_run_goes_on(run):
    finished = run(iterations=20, burn_in=10)
    for iterations, expected in ((None, 30), (45, 45)):
        longer = sonobayes.restore(finished.scan, resume=finished, iterations=iterations)
        assert (longer.status, longer.settings.iterations) == ("finished", expected)
        assert longer.trace.sizes["draw"] == expected - 10
        assert longer.trace.isel(draw=slice(10)).equals(finished.trace)


def test_a_resumed_run_refuses_what_it_would_have_to_ignore(run, truth):
    finished = run(iterations=6)
    for change, message in [
        ({"scan": 2 * truth.scan.data}, "another scan"),
        ({"psf": [[1]]}, "keeps its PSF"),
        ({"labels": truth.labels}, "keeps its held labels"),
        ({"classes": 3}, "keeps its settings"),
        ({"iterations": 4}, "must be over 6"),
        ({"resume": replace(finished, state=None)}, "does not hold"),
    ]:
        with pytest.raises(sonobayes.InputError, match=message):
            run(**{"resume": finished, **change})


def test_blas_has_one_thread_during_a_task():
    with threadpool_limits(2, user_api="blas"):
        pools = with_serial_blas(threadpool_info)
    assert min((pool["num_threads"] for pool in pools if pool["user_api"] == "blas"), default=1) == 1


def test_a_run_leaves_global_settings_as_they_were(run):
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info(), copy.deepcopy(dask.config.config), np.geterr()
        run(scheduler="threads", chains=4)
        assert (threadpool_info(), dask.config.config, np.geterr()) == before
