"""Speed and memory, each as a ratio within this one run. Run it with nothing else on the machine.

python benchmarks/speed.py [paper] [kernel] [scan] [auto] [cores] [sizes] [memory] [batch] [start] [tasks]
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import kernel
import numpy as np
import psutil
from common import case_names, data_file, hardware, load_tool, make_case, snr_db, table, timed
from limit import limit
from scipy import fft

import sonobayes
from sonobayes.core.loops.filtering import filter_image
from sonobayes.core.model.filters import convolution

BLADDER_SIZE = (1024, 256)
yardsticks = load_tool("yardsticks")


def pair_seconds(shape):
    if yardsticks:
        return yardsticks.fft_pair_seconds(shape)
    image = np.ones(shape, np.float32)
    return np.median(timeit.repeat(lambda: fft.irfft2(fft.rfft2(image), shape), number=1, repeat=300))


def simulated(shape):
    rows, lines = np.indices(shape)
    labels = 1 + (rows // 128 + lines // 128) % 3
    return sonobayes.simulate(labels=labels, classes=[(1.5, 1), (1, 3), (0.7, 2)], seed=0)


def bladder():
    file = data_file("scans/Bladder.mat")
    return sonobayes.read_scan(file, variable="image_RF") if file else simulated(BLADDER_SIZE).scan


def paper():
    name = "two256" if "two256" in case_names() else "group1"
    truth = make_case(name)
    case, runs, recipes = {"rf": truth.scan.data, "psf": truth.psf.at(0), "labels": truth.labels}, [], []
    for seed in range(5):
        runs.append(timed(sonobayes.restore, truth.scan, truth.psf, model="paper", classes=2, seed=seed))
        # Timed beside each run, since a shared machine's speed drifts.
        recipes.append(yardsticks.paper_recipe_seconds(case) if yardsticks else None)
    seconds, best = [each for _, each in runs], snr_db(truth.trf, limit(truth, draws=1500))
    shortfall = max(best - snr_db(truth.trf, result.trf) for result, _ in runs)
    note = (
        f"{np.median(seconds):.1f} s, the median of 5 seeds (slowest {max(seconds):.1f} s); at most {shortfall:.2f} dB "
        f"under the limit; {sum(result.converged for result, _ in runs)} of 5 converged"
    )
    ratio = f"{np.median(np.divide(recipes, seconds)):.0f}×" if yardsticks else None
    yield f"`{name}`, against one chain of the paper's recipe", ratio, note


def kernels():
    for measure, ours, theirs, ratio in kernel.rows():
        yield measure, f"{ratio:.2f}×", f"{ours:.3g} against {theirs:.3g}"


def scan():
    samples, times, start = bladder(), [], time.perf_counter()
    result, seconds = timed(
        sonobayes.restore, samples, classes=3, seed=0, on_update=lambda _: times.append(time.perf_counter())
    )
    pair, verdict = pair_seconds(BLADDER_SIZE), "converged" if result.converged else "not converged"
    yield (
        "the bladder, K = 3, in FFT pairs",
        f"{seconds / pair:,.0f}",
        f"{seconds:.1f} s, {verdict}; a pair takes {1e3 * pair:.1f} ms",
    )
    yield (
        "its first live update, in FFT pairs",
        f"{(times[0] - start) / pair:.0f}",
        f"{times[0] - start:.2f} s",
    )
    yield "its longest wait between updates", None, f"{np.diff(times).max():.2f} s"


def automatic():
    truth = make_case("group2")
    for name, arguments in (("the bladder", (bladder(),)), ("`group2`", (truth.scan, truth.psf))):
        ratios = []
        for seed in range(3):
            chosen, seconds = timed(sonobayes.restore, *arguments, seed=seed)
            classes = len(chosen.class_std)
            ratios.append(seconds / timed(sonobayes.restore, *arguments, classes=classes, seed=seed)[1])
        note = f"K = {classes}; {min(ratios):.2f} to {max(ratios):.2f} in 3 turns"
        yield f'`classes="auto"` against giving its K, {name}', f"{np.median(ratios):.2f}×", note


def bare_threads():
    """How much faster two threads do compiled work that shares nothing: all that the machine has to give."""
    blur = convolution(np.ones((3, 3)), (256, 256), real=True)

    def work(_):
        image = np.ones(blur.shape, np.float32)
        plan, flat = blur.plan_for(image), image.reshape(-1)
        for _ in range(2000):
            filter_image(flat, np.empty_like(flat), plan)

    with ThreadPoolExecutor(2) as threads:
        return timed(list, map(work, range(2)))[1] / timed(lambda: list(threads.map(work, range(2))))[1]


def stolen_seconds():
    """For how long a virtual machine's cores have waited for its host."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def cores():
    truth = simulated((256, 256))
    jobs = {
        "256×256, paper model": {"scan": truth.scan, "psf": truth.psf, "model": "paper", "iterations": 250},
        "the bladder": {"scan": bladder()},
    }
    for name, options in jobs.items():
        run = partial(timed, sonobayes.restore, classes=3, seed=0, **options)
        ratios, bare, withheld = [], [], []
        for _ in range(3):
            one, before, two = run(scheduler="synchronous")[1], stolen_seconds(), run(scheduler="threads")[1]
            withheld.append((stolen_seconds() - before) / (2 * two))
            ratios.append(one / two)
            bare.append(bare_threads())
        yield (
            f"two cores against one, {name}",
            f"{np.median(ratios):.2f}×",
            f"{min(ratios):.2f} to {max(ratios):.2f} in 3 turns; bare threads gave {np.median(bare):.2f}, and the "
            f"host withheld {np.median(withheld):.0%} of the two cores' time",
        )


def sweep_seconds(shape, model):
    """For each pixel, the time of a reflection step and its share of the rest of a sweep, on the fine grid."""
    truth = simulated(shape)
    psf = truth.psf if model == "paper" else None
    options = {
        "model": model,
        "classes": 3,
        "chains": 1,
        "iterations": 2,
        "burn_in": 1,
        "seed": 0,
        "refine_psf": False,
    }
    fine = sonobayes.restore(truth.scan, psf, **options).state.work.fine
    draw, tuning = fine.chains[0].draw, replace(fine.chains[0].tuning, steps=12, trajectory=48)
    rng, start, count = np.random.default_rng(0), time.perf_counter(), max(8, 8_000_000 // truth.trf.size)
    for _ in range(count):
        draw, _ = fine.target.sweep(rng, draw, tuning, None)
    return (time.perf_counter() - start) / count / truth.trf.size


def sizes():
    for model in ("paper", "scanner"):
        usual = sweep_seconds(BLADDER_SIZE, model)
        for shape in ((3200, 810), (1021, 257)):
            seconds = sweep_seconds(shape, model)
            measure = f"time for a pixel and sweep at {shape[0]}×{shape[1]}, against 1024×256, {model} model"
            yield measure, f"{seconds / usual:.2f}×", f"{1e9 * seconds:.0f} ns against {1e9 * usual:.0f} ns"


def memory():
    truth = simulated(BLADDER_SIZE)
    for model, scan, psf in (("paper", truth.scan, truth.psf), ("scanner", bladder(), None)):
        peaks = []
        for iterations in (20, 60):
            tracemalloc.start()
            sonobayes.restore(
                scan, psf, model=model, classes=3, iterations=iterations, on_update=lambda _: None
            )
            peaks.append(tracemalloc.get_traced_memory()[1] / scan.data.size / 4)
            tracemalloc.stop()
        yield (
            f"peak bytes for a pixel and chain, {model} model",
            f"{max(peaks):.0f}",
            f"{peaks[0]:.0f} at 20 sweeps, {peaks[1]:.0f} at 60",
        )


def batch():
    samples, peaks = bladder(), []
    for frames in (3, 12):
        tracemalloc.start()
        for _ in sonobayes.restore_many((samples for _ in range(frames)), classes=3, iterations=3, seed=0):
            pass
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    measure = "peak memory for 12 frames of the bladder, against 3"
    yield measure, f"{peaks[1] / peaks[0]:.2f}×", f"{peaks[1]:.0f} MB against {peaks[0]:.0f} MB"


def start():
    program = "import sonobayes as s; s.restore(s.simulate().scan, classes=2, iterations=3, seed=0)"
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        first, second = (
            timed(subprocess.run, [sys.executable, "-c", program], env=environment, check=True)[1]
            for _ in range(2)
        )
    yield "compiling, on a first run", None, f"{first - second:.1f} s"


def tasks():
    runs = []
    sonobayes.restore(
        bladder(), classes=3, iterations=30, seed=0, on_update=lambda so_far: runs.append(so_far.state)
    )
    for grid in ("coarse", "fine"):
        ensemble = getattr(runs[-1], grid).lengthened(1000, exactly=True)
        task = ensemble.tasks()[0]
        chain, seconds = timed(task)
        sent, returned = (len(pickle.dumps(each)) / 1e6 for each in (task, chain))
        yield (
            f"one task of the bladder's {grid} grid",
            None,
            f"{seconds:.2f} s; {sent:.1f} MB sent, {returned:.1f} MB returned",
        )


PARTS = {
    "paper": paper,
    "kernel": kernels,
    "scan": scan,
    "auto": automatic,
    "cores": cores,
    "sizes": sizes,
    "memory": memory,
    "batch": batch,
    "start": start,
    "tasks": tasks,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parts = parser.parse_args().parts
    for model in ("paper", "scanner"):  # Compiles, or loads what was compiled.
        sonobayes.restore(simulated((64, 64)).scan, model=model, classes=2, iterations=3)
    print(
        hardware(),
        table(["measure", "ratio", "from"], (row for part in parts for row in PARTS[part]())),
        sep="\n\n",
    )
