"""One seed gives one result on every scheduler, a real cluster of worker processes included."""

import threading

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import sonobayes

ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **ON_LOOPBACK) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_threads_give_the_result_of_one_thread(run, assert_same):
    assert_same(run(psf=None, chains=4, scheduler="threads"), run(psf=None, chains=4))


def test_processes_give_the_same_result(truth, brief, assert_same):
    on_processes = sonobayes.restore(truth.scan, **{**brief, "scheduler": "processes"})
    assert_same(on_processes, sonobayes.restore(truth.scan, **brief))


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


def test_a_batch_runs_on_a_cluster(halves, truth, brief, client, assert_same):
    stack = np.stack([halves(seed=seed).scan.data for seed in range(3)])
    results = dict(
        sonobayes.restore_many(stack, truth.psf, share_psf=False, **{**brief, "scheduler": client})
    )
    for index, frame in enumerate(stack):
        assert_same(results[index], sonobayes.restore(frame, truth.psf, **brief))


def test_a_refusal_on_a_worker_reaches_the_caller(truth, brief, client):
    finished = sonobayes.restore(truth.scan, truth.psf, **brief)
    with pytest.raises(sonobayes.InputError, match="iterations must be over"):
        sonobayes.restore(truth.scan, resume=finished, iterations=5, scheduler=client)


def test_a_worker_that_is_killed_in_mid_task_changes_nothing(
    truth, brief, cluster, client, every_update, assert_same
):
    options = {**brief, "model": "paper", "chains": 4, "iterations": 90}
    nannies = {nanny.worker_address: nanny for nanny in cluster.workers.values()}
    killed, sweeps, is_over = [], [0], threading.Event()

    def kill_a_busy_worker():
        while not killed and not is_over.wait(0.005):
            busy = [address for address, tasks in client.processing().items() if tasks]
            if sweeps[-1] and busy:
                psutil.Process(nannies[busy[0]].pid).kill()
                killed.append(sweeps[-1])

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        live = {"scheduler": client, "on_update": lambda so_far: sweeps.append(so_far.sweeps)}
        result = sonobayes.restore(truth.scan, truth.psf, **{**options, **live})
    finally:
        is_over.set()
        killer.join()
    assert killed and sweeps[-1] > killed[0]
    assert_same(result, sonobayes.restore(truth.scan, truth.psf, **options))


def test_a_cluster_without_workers_can_be_stopped_and_a_closed_client_is_refused(truth, brief):
    stop = threading.Event()
    with LocalCluster(n_workers=0, **ON_LOOPBACK) as empty, Client(empty, set_as_default=False) as client:
        threading.Timer(0.3, stop.set).start()
        result = sonobayes.restore(truth.scan, truth.psf, **{**brief, "scheduler": client}, stop=stop)
    assert (result.status, result.sweeps) == ("stopped", 0)
    with pytest.raises(sonobayes.InputError, match="closed"):
        sonobayes.restore(truth.scan, truth.psf, scheduler=client)
