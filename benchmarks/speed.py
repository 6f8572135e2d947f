"""Speed and memory, each as a ratio within one run. Nothing else may run on the machine meanwhile."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
from common import Bench, alone, table, timed
from distributed import Client, LocalCluster
from tools import cases, data

import sonobayes

RELEASE, RELEASE_NAME = "af75687", "release 0.1.0"
COMPARED = ("bladder", "thyroid", "liver", "wire_phantom", "cyst_8mm")
SEEDS = 3
LONG_LOOP = 200  # Frames.
REST_SECONDS = 4  # For which an idle cluster's own use of the CPU is measured.
WORKERS, LINK_BYTES_PER_SECOND = 100, 10e9 / 8  # Of the cluster that is calculated.
# Reads the arguments of `restore`, and answers with the seconds that it takes.
SERVER = """
import pickle, sys, time, sonobayes
while sys.stdin.buffer.peek(1):
    arguments, options = pickle.load(sys.stdin.buffer)
    start = time.perf_counter()
    sonobayes.restore(*arguments, **options)
    print(time.perf_counter() - start, flush=True)
"""


@alone
def real_scans(bench: Bench) -> str:
    """Default runs, against the release and against one core. The ways alternate, since a machine's speed drifts."""
    scans, rows = {name: np.asarray(data.real_scan(name).frame(0).data) for name in bench.some(COMPARED)}, []
    with _release(bench, *_warm_up("scanner")) as released:
        for name, samples in scans.items():
            runs = []
            for seed in bench.seeds(SEEDS):
                result, now = timed(sonobayes.restore, samples, seed=seed)
                one_core = timed(sonobayes.restore, samples, seed=seed, scheduler="synchronous")[1]
                runs.append((now, released(samples, seed=seed) / now, one_core / now, result.converged))
            rows.append((name, *np.median(runs, axis=0)[:3], f"{sum(run[3] for run in runs)} of {len(runs)}"))
    means = np.exp(np.log([row[1:4] for row in rows]).mean(axis=0))
    header = ["Scan", "Seconds", f"Speed over {RELEASE_NAME}", "Two cores over one", "Converged"]
    return table(header, [*rows, ("Geometric mean", *means, None)])


@alone
def loop(bench: Bench) -> str:
    """The mouse liver, as it is and as a loop that is long enough for its first frame not to count."""
    liver, rows = np.asarray(data.real_scan("liver").data), []
    _warm_up("scanner")
    for repeats, seeds in bench.some([(1, bench.seeds(SEEDS)), (4, bench.seeds(1))]):
        ratios, converged = [], []
        for seed in seeds:
            lone = sum(timed(sonobayes.restore, frame, seed=seed)[1] for frame in liver)
            frames = sonobayes.restore_many(np.tile(liver, (repeats, 1, 1)), seed=seed)
            start = time.perf_counter()
            converged += [result.converged for _, result in frames]
            ratios.append(repeats * lone / (time.perf_counter() - start))
        rows.append((repeats * len(liver), np.median(ratios), f"{sum(converged)} of {len(converged)}"))
    return table(["Frames of the mouse liver", "Speed over lone runs", "Converged"], rows)


@alone
def paper_model(bench: Bench) -> str:
    """The time until a run converges varies widely with the seed, so the times of all seeds are added."""
    rows = []
    with _release(bench, *_warm_up("paper")) as released:
        for name in bench.some(["group3", "two256"]):
            runs = []
            for seed in bench.seeds(4 * SEEDS):
                case = cases.make(name, seed)
                given = case.scan.data, case.psf.at(0)
                options = {"model": "paper", "classes": len(case.class_shape), "seed": seed}
                result, now = timed(sonobayes.restore, *given, **options)
                runs.append(
                    (now, result.sweeps, released(*given, **options), _recipe_seconds(case), result.converged)
                )
            now, sweeps, then, recipe, _ = np.mean(runs, axis=0)
            converged = f"{sum(run[4] for run in runs)} of {len(runs)}"
            rows.append((f"`{name}`", now, round(sweeps), then / now, round(recipe / now), converged))
    header = [
        "Paper's model",
        "Seconds",
        "Sweeps",
        f"Speed over {RELEASE_NAME}",
        "Over its recipe",
        "Converged",
    ]
    return table(header, rows)


@alone
def growth(bench: Bench) -> str:
    """The sample against itself mirrored, and the second half of a long loop against the first."""
    samples, times = sonobayes.simulate("anatomy").scan.data, 2 if bench.quick else 10
    large = np.pad(samples, ((0, len(samples)), (0, (times // 2 - 1) * samples.shape[1])), "symmetric")
    frames = np.broadcast_to(samples[200:296, :48], (LONG_LOOP // (10 if bench.quick else 1), 96, 48))
    _warm_up("scanner")
    tracemalloc.start()
    small, big = (_cost(partial(sonobayes.restore, each, seed=bench.seed)) for each in (samples, large))
    results = sonobayes.restore_many(frames, seed=bench.seed)
    first, second = (_cost(lambda: all(next(results) for _ in frames[::2])) for _ in range(2))
    results.close()
    tracemalloc.stop()
    rows = [(f"A pixel, at {times} times the pixels", *big / small / times)]
    return table(
        ["Growth", "Time", "Peak memory"],
        [*rows, (f"The later half of {len(frames)} frames", *second / first)],
    )


@alone
def cluster(bench: Bench) -> str:
    """Two workers on this machine. The bytes are all that its loopback carries, on both sides of the scheduler."""
    scan, count = sonobayes.simulate("anatomy").scan, 2 if bench.quick else 8
    on_loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        client.run(sonobayes.core.warm_up)
        at_rest = _counters(client)
        time.sleep(REST_SECONDS)
        before = _counters(client)
        for _, result in sonobayes.restore_many([scan] * count, seed=bench.seed, scheduler=client):  # noqa: B007
            pass
        moved, seconds, busy, work = (_counters(client) - before) / count
    _, rest_seconds, rest_busy, _ = before - at_rest
    own = max(busy - seconds * rest_busy / rest_seconds, 1e-3)  # Less what Dask uses at rest.
    size = scan.data.nbytes + len(pickle.dumps(replace(result, scan=None)))
    sonobayes.save_result(result, file := bench.cache / "speed.nc", overwrite=True)  # Loads the libraries.
    saving = timed(sonobayes.save_result, result, file, overwrite=True)[1]
    rates = [min(WORKERS / work, LINK_BYTES_PER_SECOND / moved, 1 / serial) for serial in (own, own + saving)]
    rows = [
        ("A frame moves", f"{moved / 1e6:.0f} MB, {moved / size:.1f} times its scan and result"),
        ("CPU time of a frame", f"{work:.1f} s on a worker, {own:.3f} s more on the client and scheduler"),
        ("The client and scheduler are idle", f"{1 - busy / seconds:.0%} of the time"),
        (
            f"{WORKERS} workers at {8 * LINK_BYTES_PER_SECOND / 1e9:g} Gb/s, by calculation",
            f"{rates[0]:.0f} frames a second",
        ),
        (f"The same, if each is saved, in {saving:.2f} s", f"{rates[1]:.0f} frames a second"),
    ]
    return table([f"A sample of {' × '.join(map(str, scan.data.shape))} on two workers", ""], rows)


def _counters(client: Client) -> np.ndarray:
    """Bytes on the loopback, and seconds of the clock, of this process and of the workers."""
    links = psutil.net_io_counters(pernic=True)
    moved = sum(link.bytes_sent for name, link in links.items() if name.lower().startswith("lo"))
    return np.array(
        [moved, time.perf_counter(), time.process_time(), sum(client.run(time.process_time).values())]
    )


def _warm_up(model: str) -> tuple[np.ndarray, dict]:
    """Make a short run, which compiles the model's loops or loads them, and give its arguments."""
    samples = sonobayes.simulate("group2").scan.data
    options = {"model": model, "classes": 2, "iterations": 12}
    sonobayes.restore(samples, **options)
    return samples, options


@contextmanager
def _release(bench: Bench, samples: np.ndarray, options: dict) -> Iterator[Callable[..., float]]:
    """A function that times the release's `restore`, in a process that has compiled by a run with these arguments."""
    if not (folder := bench.cache / RELEASE).exists():
        try:
            archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=data.ROOT)
        except (OSError, subprocess.CalledProcessError) as error:
            raise data.MissingError(f"Git cannot give commit {RELEASE}. Use a full clone.") from error
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    environment, pipe = os.environ | {"PYTHONPATH": str(folder / "src")}, subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", SERVER], env=environment, stdin=pipe, stdout=pipe) as server:

        def seconds(*arguments, **options) -> float:
            server.stdin.write(pickle.dumps((arguments, options)))
            server.stdin.flush()
            return float(server.stdout.readline())

        seconds(samples, **options)
        yield seconds


def _recipe_seconds(case: sonobayes.Simulation) -> float:
    """One chain of the paper: 6,000 sweeps of 60 leapfrog steps in plain NumPy, scaled up from a few steps.

    The other Gibbs steps are left out, which flatters it.
    """
    rf, shape = case.scan.data.astype(float), case.class_shape[case.labels - 1]
    trf, momentum, gram = rf.copy(), np.zeros(rf.shape), np.abs(np.fft.rfft2(case.psf.at(0), rf.shape)) ** 2

    def leapfrog() -> None:
        of_prior = shape * trf * (trf * trf + 1e-6) ** (shape / 2 - 1)
        momentum[:] -= 1e-9 * (np.fft.irfft2(gram * np.fft.rfft2(trf), trf.shape) - rf + of_prior)
        trf[:] += 1e-9 * momentum

    return 6000 * 60 * float(np.median(timeit.repeat(leapfrog, number=1, repeat=100)))


def _cost(call: Callable[[], object]) -> np.ndarray:
    """A call's seconds and its peak bytes, while memory is traced."""
    tracemalloc.reset_peak()
    return np.array([timed(call)[1], tracemalloc.get_traced_memory()[1]])
