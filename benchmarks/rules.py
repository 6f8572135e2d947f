"""Each rule of the preparation, the PSF, the echo, the classes and the scanner model, switched off in turn.

python benchmarks/rules.py [--tests] [RULE ...]

It lists the measures that suffer without each rule. A rule that nothing needs should be deleted. With --tests it
runs the tests without the rule instead, of which one should fail. A RULE may be the start of several, such as psf.
Rules of the preparation and the PSF are judged by those alone, in a few seconds; the others take about 20 s each.
"""

import argparse
import importlib
import subprocess
import sys
from functools import cache
from math import inf
from unittest import mock

import numpy as np
from psf import ripple_db
from scipy import fft
from tools import cases, data, fidelity, patients, points, scores

import sonobayes
from sonobayes.core.preparation.prepare import mend_scan
from sonobayes.core.psf.estimate import estimate_from_samples

MODEL_TESTS = ("echo", "classes", "scanner", "running/test_restore_scans.py")
BRIEF = {"chains": 2, "iterations": 18, "seed": 0, "scheduler": "synchronous"}
# A constant of sonobayes.core, and the value that switches its rule off.
RULES = {
    "scanner.clutter.MISFIT_SHARE": 0,
    "scanner.clutter.GLARING": 1e9,
    "scanner.clutter.CLEAN_FLOOR": 0,
    "scanner.clutter.CLUTTER_SHARE": 0,
    "scanner.deconvolution.GRAIN_SHARE": 0,
    "scanner.echogenicity.SOFTEST": 1,
    "scanner.echogenicity.EVEN": 1e-9,
    "scanner.echogenicity.GRAINY": 1e3,
    "echo.bandwidth.EVIDENCE": 1e9,
    "echo.bandwidth.DIM": 0,
    "echo.bandwidth.ESTIMATE_FLOOR": 0,
    "echo.noise.FRINGE_SHARE": 0,
    "echo.noise.FITS": 1,
    "echo.noise.SPILL": (0, 0),
    "echo.windows.THIN": (),
    "echo.windows.PRICES": (2, 2),
    "echo.gain.UNEVEN": inf,
    "echo.gain.LOPSIDED": 1,
    "echo.gain.LINE_ENDS": (),
    "classes.cells.EMPHASIS": 1,
    "classes.cells.ANECHOIC": 0,
    "classes.cells.UNDER_BRIGHT": 0,
    "classes.cells.POINT_SHARE": 1,
    "classes.cells.ROUGH": inf,
    "classes.cells.PLAIN_STEP": 1e3,
    "classes.search.RULED_OUT": 0,
    "classes.starts.DARKEST_SHARE": 0,
    "classes.fit.IMPURE": inf,
    "classes.edges.EDGE_FIRMNESS": 1,
    "classes.edges.OFF_EDGE": 0,
    "classes.edges.ON_EDGE": 0,
    "classes.edges.ROUGH_RISE": inf,
    "classes.edges.CHANCE_LENGTH": 0,
    "classes.edges.PLAIN_HEIGHT": inf,
    "classes.drift.MOST_DRIFT": 0,
    "classes.starts.GROWING_ROUNDS": 0,
    "psf.decimation.LEAST_ROWS": 10**9,
    "psf.denoising.OUTLIER_DEVIATIONS": 1e9,
    "psf.tissue.DIM_LEVEL": 0,
    "psf.tissue.MIN_COHERENCE": inf,
    "psf.depth.ENOUGH_PIXELS": 1e-9,
    "psf.depth.CHANCE": 0,
    "psf.spectra.MAX_FLOOR": 1,
    "psf.sparsity.DARK_LEVEL": 1e-9,
    "psf.sparsity.CHANCE": 0,
    "psf.sharpness.STRUCTURED": 0,
    "psf.sharpness.ARRAY_END": 1e-6,
    "psf.sharpness.BEND": 0,
    "psf.sharpness.DEFOCUS": 0,
    "psf.sharpness.CHANCE": 1e-9,
    "preparation.margins.FEWEST_RAGGED": 0,
    "preparation.margins.HELD_JUMP": inf,
    "preparation.margins.STEADY": 1e9,
    "preparation.offsets.LINE_EVIDENCE": inf,
    "preparation.offsets.DRIFT_EVIDENCE": inf,
    "preparation.clipping.LIMIT_SPREAD": 1e-9,
    "preparation.dead_lines.WEAK_DB": inf,
    "preparation.dead_lines.OUTLIER_DB": inf,
    "preparation.line_timing.QUIET": 1e-9,
    "preparation.line_timing.SMALLEST_JUMP": 0,
    "preparation.line_timing.JITTER_EVIDENCE": inf,
    "preparation.line_timing.ENOUGH_PAIRS": 0,
    "preparation.filling.FILL_ROUNDS": 1,
}
phantom = cache(sonobayes.phantoms.make)
true_psf = cache(lambda name, seed: points.true_psf(phantom(name, seed).scanner, seed))
patient = cache(lambda index: patients.make(patients.tuning()[index]))
real_scan = cache(lambda name: data.real_scan(name).frame(0).data)
mended_scan = cache(lambda name: mended(real_scan(name)))


def mended(samples):
    return mend_scan(samples, sonobayes.PreparationSteps())


def restored(samples, psf=None):
    return sonobayes.restore(samples, psf, **BRIEF)


# Each measure is its name, its value, of which more is better, and the loss that counts.


def on_phantoms():
    for name, seed in (("anatomy", 0), ("uniform", 4), ("texture", 1)):
        result = restored((truth := phantom(name, seed)).scan)
        yield f"{name}: level", -fidelity.level_error_db(result.echogenicity, truth.level_db), 0.03
        yield f"{name}: accuracy", sonobayes.metrics.overall_accuracy(truth.labels, result.labels), 0.015
    for name, seed in (("lesions", 3), ("uneven", 4), ("needle", 0)):
        result = restored((truth := phantom(name, seed)).scan)
        yield f"{name}: Dice", fidelity.objects(result.labels, truth.labels, 2).mean(), 0.015
        yield f"{name}: classes", -abs(len(result.class_std) - 3), 0.5
    result = restored((truth := phantom("pairs", 1)).scan)
    yield "pairs", fidelity.resolved(result.bmode, truth.pairs).mean(), 0.06
    yield "lone points", -fidelity.split(result.bmode, truth.singles), 0.1
    result = restored((truth := patient(6)).scan)
    yield (
        "patient: coverage",
        fidelity.covered(result.echogenicity, result.echogenicity_std, truth.level_db),
        0.03,
    )
    yield "patient: level", -fidelity.level_error_db(result.echogenicity, truth.level_db), 0.03


def on_scans():
    result = restored(rf := real_scan("bladder")[:640] * 1.0)
    yield "bladder: explained", fidelity.explained(result.labels, result.echogenicity), 0.02
    yield "bladder: supported", fidelity.supported(result.labels, result.echogenicity), 0.02
    yield "bladder: fluid", np.mean(result.labels[450:600, 100:170] == 1), 0.02
    thickness, prominence = fidelity.layer(result.bmode, rf, *np.s_[160:280, 10:240])
    yield "bladder: thin layer", -np.log(thickness), 0.05
    yield "bladder: prominent layer", prominence, 0.7
    stored = np.load(data.file("scans/wire_phantom.npz"))
    picture = restored(stored["rf"]).bmode
    widths = np.array([fidelity.point(picture, *wire) for wire in np.round(stored["wires"]).astype(int)])
    yield "narrow wires", -np.log(widths[:, :2]).mean(), 0.05


def on_cases():
    noisy = cases.with_coloured_noise(cases.make("group3"))
    for name, case in (("group2", cases.make("group2")), ("noisy group3", noisy)):
        yield f"{name}: SNR", scores.snr_db(case, restored(case.scan, case.psf).trf), 0.1


def of_the_psf():
    for name, seed in (("anatomy", 4), ("sheets", 7), ("pairs", 2), ("uniform", 5), ("needle", 12)):
        estimate = estimate_from_samples(phantom(name, seed).scan.data)
        yield name, points.sharpened_match(estimate, true_psf(name, seed)), 0.008
    for name in ("bladder", "liver", "curvilinear", "tank", "plane_wave_wires"):
        samples, has_data = mended_scan(name).samples, mended_scan(name).has_data
        yield f"{name}: ripple", -ripple_db(samples, estimate_from_samples(samples, has_data)), 0.1
    for name in ("group1", "group2", "group3", "two256"):
        for kind, kernel in (("usual", None), ("ringing", cases.ringing_psf())):
            made = [cases.make(name, seed, kernel) for seed in range(4)]
            found = [estimate_from_samples(case.scan.data).at(0) for case in made]
            yield f"{name}, {kind}", np.mean([scores.psf_match(k, made[0].psf.at(0)) for k in found]), 0.003


def of_the_preparation():
    clean, rng = phantom("anatomy", 0).scan.data.astype(float), np.random.default_rng(0)
    (rows, lines), size = np.indices(clean.shape), clean.std()
    faults = {
        "offsets": clean + size * rng.normal(size=clean.shape[1]),
        "drift": clean + 3 * size * np.exp(-rows / 60) * rng.normal(1, 0.3, clean.shape[1]),
        "clipping": np.clip(clean, -3 * size, 3 * size),
        "a weak line": clean * np.where(lines == 70, 0.5, 1),
        "clipping about each line's mean": (cut := np.clip(clean, -3 * size, 3 * size)) - cut.mean(axis=0),
        "three weak lines": clean * np.where(abs(lines - 70) < 2, 0.05, 1),
        "slight jitter": _late(clean, rng.normal(0, 0.1, clean.shape[1])),
        "heavy jitter": _late(clean, rng.normal(0, 0.6, clean.shape[1])),
    }
    for name, faulty in faults.items():
        # Sharpening amplifies what changes quickly from line to line.
        error = np.diff(mended(faulty).samples - clean, 2, axis=1)[10:-10]
        yield f"{name}: error", -20 * np.log10(error.std() / size), 1
    yield "liver: held rows", np.mean(~mended(real_scan("liver")).has_data), 0.01
    yield "wires: left alone", float(mended(real_scan("wire_phantom")).timing is None), 0.5
    yield "neck: margin", np.sum(~mended(real_scan("neck")).has_data), 100
    shallow = np.where(
        rows < 100, _late(clean, 2.0 * (lines[0] > 70)), size * rng.normal(0, 0.01, rows.shape)
    )
    yield "a jump above noise: found", float(mended(shallow).timing is not None), 0.5
    yield "thyroid: data", np.sum(mended(real_scan("thyroid")).has_data), 0.5
    for name in ("neck", "curvilinear"):
        parts = (mended_scan(name).samples[top : top + 150, 20:50] for top in range(100, 1400, 150))
        yield f"{name}: false alarms", -sum(len(mended(part).record.steps) for part in parts), 0.5


def _late(rf, delays):
    ramps = np.exp(-2j * np.pi * np.outer(fft.rfftfreq(len(rf)), delays))
    return fft.irfft(fft.rfft(rf, axis=0) * ramps, len(rf), axis=0)


def of_the_model():
    return [*on_phantoms(), *on_scans(), *on_cases()]


def measures_for(rule):
    return {"psf": of_the_psf, "preparation": of_the_preparation}.get(rule.split(".")[0], of_the_model)


def switched_off(rule):
    module, constant = rule.rsplit(".", 1)
    return mock.patch.object(importlib.import_module(f"sonobayes.core.{module}"), constant, RULES[rule])


def first_failure(rule):
    """Of the tests without the rule, in a process of their own."""
    folders = MODEL_TESTS if measures_for(rule) is of_the_model else rule.split(".")[:1]
    options = ["-qx", "--tb=no", *(f"tests/core/{folder}" for folder in folders)]
    run = f"import pytest, rules; rules.switched_off({rule!r}).start(); pytest.main({options})"
    words = [sys.executable, "-c", f"import sys; sys.path.append('benchmarks'); {run}"]
    lines = subprocess.run(words, cwd=data.ROOT, capture_output=True, text=True).stdout.splitlines()
    return next((line for line in lines if line.startswith("FAILED")), f"No test fails: {lines[-1:]}")


@cache
def usual(measures):
    return list(measures())


def changes(rule):
    """The measures that suffer without the rule, and those that gain."""
    before = usual(measures := measures_for(rule))
    with switched_off(rule):
        pairs = list(zip(before, measures(), strict=True))
    moved = [(name, off - on, least) for (name, on, least), (_, off, _) in pairs]
    said = (
        ", ".join(f"{name} {by:+.3f}" for name, by, least in moved if side * by > least) for side in (-1, 1)
    )
    return "suffers [{}]; gains [{}]".format(*said)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rules", nargs="*", default=[""])
    parser.add_argument("--tests", action="store_true")
    arguments = parser.parse_args()
    if not (chosen := [rule for rule in RULES if rule.startswith(tuple(arguments.rules))]):
        parser.error(f"Choose among {', '.join(RULES)}.")
    for rule in chosen:
        print(f"{rule}: {first_failure(rule) if arguments.tests else changes(rule)}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except data.MissingError as error:
        sys.exit(str(error))
