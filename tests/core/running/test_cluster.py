"""One seed gives one result on every scheduler, a real cluster of worker processes included."""

import pickle
import threading
import time

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import sonobayes
from sonobayes.core.running import driver

pytestmark = pytest.mark.slow

ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def cluster(processes):
    with LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **ON_LOOPBACK) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def stack(halves):
    return np.stack([halves(seed=seed).scan.data for seed in range(3)])


@pytest.fixture(scope="module")
def brief(brief):
    """Results are compared bit for bit, which needs no long run."""
    return {**brief, "iterations": 12}


@pytest.fixture(scope="module")
def frames_here(stack, brief):
    return dict(sonobayes.restore_many(stack, **brief))


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_threads_give_the_result_of_one_thread(run, assert_same):
    assert_same(run(psf=None, chains=4, scheduler="threads"), run(psf=None, chains=4))


def test_processes_give_the_same_result(truth, stack, brief, frames_here, assert_same):
    on_processes = {**brief, "scheduler": "processes"}
    assert_same(sonobayes.restore(truth.scan, **on_processes), sonobayes.restore(truth.scan, **brief))
    frames = dict(sonobayes.restore_many(stack, **on_processes))
    for index, expected in frames_here.items():
        assert_same(frames[index], expected)


@pytest.mark.parametrize(("model", "dimensions"), [("paper", 2), ("scanner", 1)])
def test_a_cluster_gives_the_same_result_and_live_updates(
    run, halves, dimensions, client, every_update, assert_same
):
    options = {"scan": halves((47, 31), iq=dimensions == 2).scan, "psf": None, "classes": "auto"}
    updates, before = [], tasks_done(client)
    assert_same(run(**options, scheduler=client, on_update=updates.append), run(**options))
    assert len({update.sweeps for update in updates}) > 1
    assert tasks_done(client) - before >= len(updates)


def test_the_active_client_an_address_and_a_cluster_are_used(truth, brief, cluster, assert_same):
    expected = sonobayes.restore(truth.scan, truth.psf, **brief)
    with Client(cluster) as active:
        for scheduler in (None, cluster.scheduler_address, cluster):
            before = tasks_done(active)
            assert_same(
                sonobayes.restore(truth.scan, truth.psf, **{**brief, "scheduler": scheduler}), expected
            )
            assert tasks_done(active) > before


@pytest.mark.parametrize("shares", [False, True])
def test_a_frame_of_a_batch_is_one_task_that_returns_only_its_result(
    stack, brief, client, shares, every_update, assert_same
):
    before, options = tasks_done(client), {**brief, "share_psf": shares, "on_update": lambda *_: None}
    results = dict(sonobayes.restore_many(stack, **options | {"scheduler": client}))
    assert tasks_done(client) - before == len(stack) + shares
    for index, expected in sonobayes.restore_many(stack, **options):
        assert_same(results[index], expected)
        assert len(pickle.dumps(results[index])) < len(pickle.dumps(expected)) / 2


def test_long_frames_report_and_can_be_stopped_and_resumed(
    stack, brief, client, stop_at, monkeypatch, frames_here, assert_same
):
    monkeypatch.setattr(driver, "WORKER_UPDATE_SECONDS", 0)
    stopped = dict(sonobayes.restore_many(stack, **{**brief, "scheduler": client}, **stop_at(5)))
    assert {result.status for result in stopped.values()} == {"stopped"}
    assert max(result.sweeps for result in stopped.values()) >= 5
    resumed = dict(sonobayes.restore_many(stack, **{**brief, "scheduler": client}, resume=stopped.get))
    for index, expected in frames_here.items():
        assert_same(resumed[index], expected)


def test_a_stop_frees_the_workers(stack, truth, brief, client):
    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

    def stop_once_busy():
        wait_until(lambda: busy() == len(stack))
        stop.set()

    endless = {**brief, "scheduler": client, "iterations": 10**7, "stop": (stop := threading.Event())}
    threading.Thread(target=stop_once_busy).start()
    assert not list(sonobayes.restore_many(list(stack), truth.psf, **endless))
    assert wait_until(lambda: not busy())


def wait_until(condition):
    return any(condition() or time.sleep(0.02) for _ in range(3000))


def test_a_refusal_on_a_worker_reaches_the_caller(truth, brief, client):
    finished = sonobayes.restore(truth.scan, truth.psf, **brief)
    with pytest.raises(sonobayes.InputError, match="iterations must be over"):
        dict(
            sonobayes.restore_many(
                [truth.scan] * 2, resume=lambda _: finished, iterations=5, scheduler=client
            )
        )


@pytest.mark.parametrize("frames", [1, 3], ids=["a lone run", "whole frames"])
def test_a_worker_that_is_killed_in_mid_task_changes_nothing(
    truth, stack, brief, cluster, client, frames, assert_same
):
    options = {**brief, "model": "paper", "chains": 4 if frames == 1 else 2, "iterations": 90}
    nannies = {nanny.worker_address: nanny for nanny in cluster.workers.values()}
    killed, is_over = [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not is_over.wait(0.005):
            if busy := [address for address, tasks in client.processing().items() if tasks]:
                psutil.Process(nannies[busy[0]].pid).kill()
                killed.append(busy[0])

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        results = dict(
            sonobayes.restore_many(list(stack[:frames]), truth.psf, **options | {"scheduler": client})
        )
    finally:
        is_over.set()
        killer.join()
    assert killed and killed[0] not in client.nthreads()
    for index in range(frames):
        assert_same(results[index], sonobayes.restore(stack[index], truth.psf, **options))


def test_a_cluster_without_workers_can_be_stopped_and_a_closed_client_is_refused(truth, brief):
    stop = threading.Event()
    with LocalCluster(n_workers=0, **ON_LOOPBACK) as empty, Client(empty, set_as_default=False) as client:
        threading.Timer(0.3, stop.set).start()
        result = sonobayes.restore(truth.scan, truth.psf, **{**brief, "scheduler": client}, stop=stop)
    assert (result.status, result.sweeps) == ("stopped", 0)
    with pytest.raises(sonobayes.InputError, match="closed"):
        sonobayes.restore(truth.scan, truth.psf, scheduler=client)


@pytest.mark.parametrize("frames", [1, 3])
def test_a_cluster_that_goes_away_is_named(stack, truth, brief, frames):
    with (
        LocalCluster(n_workers=0, **ON_LOOPBACK) as empty,
        Client(empty, set_as_default=False, timeout=1) as client,
    ):
        closing = threading.Thread(target=lambda: wait_until(lambda: empty.scheduler.tasks) and empty.close())
        closing.start()
        with pytest.raises(sonobayes.InputError, match="connection to the cluster"):
            list(sonobayes.restore_many(list(stack[:frames]), truth.psf, **{**brief, "scheduler": client}))
        closing.join()
