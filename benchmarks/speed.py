"""Speed and memory, each as a ratio within this one run. Run it with nothing else on the machine.

python benchmarks/speed.py [scans] [finer] [size] [first] [loop] [cores] [memory] [tasks] [paper] [kernel] [start]

With --against COMMIT, `scans` also times that commit. Where a real scan is missing, the sample stands in for it.
"""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import kernel
import numpy as np
from common import (
    ROOT,
    SCANS,
    case_names,
    data_file,
    hardware,
    load_tool,
    make_case,
    real_scan,
    require_known,
    snr_db,
    table,
    timed,
)
from limit import limit
from scipy import fft, signal

import sonobayes
from sonobayes.core.running.run import begin
from sonobayes.core.settings import Settings
from sonobayes.metrics import overall_accuracy

COMPARED = ("bladder", "thyroid", "liver", "wire_phantom", "cyst_8mm")
SEEDS = range(5)
# Restores each array whose path it is sent, and answers with the seconds. A short run compiles first.
SERVER = """
import sys, time, numpy, sonobayes
sonobayes.restore(sonobayes.simulate().scan, iterations=30)
for line in sys.stdin:
    seed, path = line.rstrip().split(" ", 1)
    samples, start = numpy.load(path), time.perf_counter()
    sonobayes.restore(samples, seed=int(seed))
    print(time.perf_counter() - start, flush=True)
"""
yardsticks = load_tool("yardsticks")


def frames(name):
    """A real scan's frames, or the sample without the data folder."""
    scan = real_scan(name) if data_file(SCANS[name][0]) else sonobayes.simulate("anatomy").scan
    return [np.asarray(scan.frame(index).data) for index in range(scan.frame_count)]


def named(name):
    """What a row calls the scan that `frames` gave."""
    return name if data_file(SCANS[name][0]) else f"the sample in place of {name}"


def restoring(samples, **options):
    """A function from a seed to the seconds that a run takes."""
    return lambda seed: timed(sonobayes.restore, samples, seed=seed, **options)[1]


def in_turns(*timers):
    """Each one's median over the seeds. They alternate, since a shared machine's speed drifts."""
    return np.median([[timer(seed) for timer in timers] for seed in SEEDS], axis=0)


def scans():
    for name in (*COMPARED, "elbow"):
        runs = [timed(sonobayes.restore, frames(name)[0], seed=seed) for seed in SEEDS]
        times, converged = [each for _, each in runs], sum(result.converged for result, _ in runs)
        note = f"the slowest {max(times):.1f}; {converged} of {len(runs)} converged"
        yield f"seconds for a run, {named(name)}", f"{np.median(times):.1f}", note


def against(commit):
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment, path = {**os.environ, "PYTHONPATH": str(Path(folder, "src"))}, Path(folder, "scan.npy")
        with subprocess.Popen([sys.executable, "-c", SERVER], env=environment, **pipes) as other:

            def in_other(seed):
                print(seed, path, file=other.stdin, flush=True)
                return float(other.stdout.readline())

            for name in COMPARED:
                np.save(path, samples := frames(name)[0])
                then, now = in_turns(in_other, restoring(samples))
                ratios.append(then / now)
                note = f"{now:.1f} s against {then:.1f} s"
                yield f"speed over that of {commit}, {named(name)}", f"{ratios[-1]:.2f}×", note
    yield "the geometric mean of those", f"{np.exp(np.mean(np.log(ratios))):.2f}×", None


def finer():
    for name in COMPARED:
        samples = frames(name)[0]
        usual, fine = in_turns(
            restoring(samples), restoring(signal.resample(samples * 1.0, 3 * len(samples)))
        )
        yield f"time at three times the sampling rate, {named(name)}", f"{fine / usual:.2f}×", f"{fine:.1f} s"


def peak_bytes(samples, **options):
    tracemalloc.start()
    sonobayes.restore(samples, seed=0, on_update=lambda _: None, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def size():
    samples = frames("thyroid")[0]
    large = np.pad(samples, ((0, len(samples)), (0, 4 * samples.shape[1])), "symmetric")
    [usual], long = in_turns(restoring(samples)), restoring(large)(0)
    small, peak = peak_bytes(samples), peak_bytes(large)
    mirrored = f"at ten times the pixels, {named('thyroid')} mirrored"
    yield f"time for a pixel {mirrored}", f"{long / usual / 10:.2f}×", f"{long:.0f} s"
    yield f"memory for a pixel {mirrored}", f"{peak / small / 10:.2f}×", f"{peak / 1e6:.0f} MB"


def first_picture():
    samples, waits = frames("bladder")[0], []
    for seed in SEEDS:
        times, start = [], time.perf_counter()
        sonobayes.restore(
            samples, seed=seed, on_update=lambda _, times=times: times.append(time.perf_counter())
        )
        waits.append(times[0] - start)
    image = np.ones(samples.shape, np.float32)
    pair = np.median(timeit.repeat(lambda: fft.irfft2(fft.rfft2(image), image.shape), number=1, repeat=300))
    note = f"{np.median(waits):.2f} s; a pair takes {1e3 * pair:.1f} ms"
    yield f"FFT pairs until the first picture, {named('bladder')}", f"{np.median(waits) / pair:.0f}", note


def loop():
    """Later frames are timed from the end of the first two, which are restored together."""
    cysts, rng = frames("cysts")[0] * 1.0, np.random.default_rng(0)
    noisy = [cysts + 0.05 * cysts.std() * rng.standard_normal(cysts.shape) for _ in range(4)]
    moving = [frame[4 * index : len(frame) - 12 + 4 * index] for index, frame in enumerate(noisy)]
    for name, stack in ((named("liver"), frames("liver")), (f"{named('cysts')}, moving", moving)):
        cold = [timed(sonobayes.restore, frame, seed=0) for frame in stack]
        ends, equal = [], []
        for index, result in sonobayes.restore_many(stack * 4, share_psf=True, seed=0):
            ends.append(time.perf_counter())
            equal.append((cold[index % len(stack)][0].labels, result.labels))
        later, first = (ends[-1] - ends[1]) / (len(ends) - 2), np.median([each for _, each in cold])
        shares = [overall_accuracy(*pair) for pair in equal]
        note = f"{later:.2f} s against {first:.2f} s; {np.mean(shares):.1%} equal labels, at worst {min(shares):.1%}"
        yield f"speed of a loop's later frames over a cold run's, {name}", f"{first / later:.1f}×", note


def cores():
    for name in ("bladder", "thyroid"):
        one, two = in_turns(
            *(restoring(frames(name)[0], scheduler=each) for each in ("synchronous", "threads"))
        )
        yield (
            f"speed on two cores over one, {named(name)}",
            f"{one / two:.2f}×",
            f"{two:.1f} s against {one:.1f} s",
        )


def memory():
    samples = frames("bladder")[0]
    for model, options in (("scanner", {}), ("paper", {"classes": 3, "iterations": 60})):
        peak = peak_bytes(samples, model=model, **options)
        yield (
            f"peak bytes for a pixel and chain, {model} model",
            f"{peak / samples.size / 4:.0f}",
            f"{peak / 1e6:.0f} MB",
        )


def tasks():
    run, sizes = begin(sonobayes.Scan(frames("bladder")[0]), None, Settings(seed=0), None, None), []
    while not run.is_done:
        results = [(task, task()) for task in run.tasks()]
        sizes += [sum(len(pickle.dumps(part)) for part in pair) / 1e6 for pair in results]
        run = run.after([result for _, result in results])
    note = f"the mean of {len(sizes)} tasks; the largest moves {max(sizes):.1f} MB"
    yield f"megabytes that a task takes and returns, {named('bladder')}", f"{np.mean(sizes):.1f}", note


def paper():
    name = "two256" if "two256" in case_names() else "group1"
    truth = make_case(name)
    case, runs, recipes = {"rf": truth.scan.data, "psf": truth.psf.at(0), "labels": truth.labels}, [], []
    for seed in SEEDS:
        runs.append(timed(sonobayes.restore, truth.scan, truth.psf, model="paper", classes=2, seed=seed))
        # Timed beside each run, since a shared machine's speed drifts.
        recipes.append(yardsticks.paper_recipe_seconds(case) if yardsticks else None)
    times, best = [each for _, each in runs], snr_db(truth.trf, limit(truth, draws=1500))
    shortfall = max(best - snr_db(truth.trf, result.trf) for result, _ in runs)
    note = (
        f"{np.median(times):.1f} s, the median of 5 seeds (slowest {max(times):.1f} s); at most {shortfall:.2f} dB "
        f"under the limit; {sum(result.converged for result, _ in runs)} of 5 converged"
    )
    ratio = f"{np.median(np.divide(recipes, times)):.0f}×" if yardsticks else None
    yield f"speed of the paper's model over one chain of its recipe, `{name}`", ratio, note


def kernels():
    for measure, ours, theirs, ratio in kernel.rows():
        yield measure, f"{ratio:.2f}×", f"{ours:.3g} against {theirs:.3g}"


def start():
    command = [sys.executable, "-c", "import sonobayes.core; sonobayes.core.warm_up()"]
    with tempfile.TemporaryDirectory() as cache:
        run = partial(
            timed, subprocess.run, command, env={**os.environ, "NUMBA_CACHE_DIR": cache}, check=True
        )
        first, second = run()[1], run()[1]
    yield "compiling, on a first run", None, f"{first - second:.0f} s"


PARTS = {
    "scans": scans,
    "finer": finer,
    "size": size,
    "first": first_picture,
    "loop": loop,
    "cores": cores,
    "memory": memory,
    "tasks": tasks,
    "paper": paper,
    "kernel": kernels,
    "start": start,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--against", metavar="COMMIT")
    arguments = parser.parse_args()
    require_known(arguments.parts, PARTS)
    parts = [PARTS[part] for part in arguments.parts]
    if arguments.against:
        parts = [partial(against, arguments.against) if part is scans else part for part in parts]
    for model in ("paper", "scanner"):  # Compiles, or loads what was compiled.
        sonobayes.restore(sonobayes.simulate("anatomy").scan, model=model, classes=2, iterations=3)
    rows = (row for part in parts for row in part())
    print(hardware(), table(["measure", "figure", "from"], rows), sep="\n\n")
