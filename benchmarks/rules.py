"""Each rule of the echo, the classes, the scanner model and the PSF, switched off in turn.

python benchmarks/rules.py [--tests] [RULE ...]

It lists the measures that suffer without each rule. A rule that nothing needs should be deleted. With --tests it
runs the model's tests without the rule instead, of which one should fail. A run takes about 20 s a rule.
"""

import importlib
import subprocess
import sys
from functools import cache
from math import inf
from unittest import mock

import numpy as np
from common import DATA, ROOT, SCANS, command_line, load_tool, real_scan, require, require_known, snr_db

import sonobayes

TOOLS = ("scenes", "patients", "fidelity", "scores", "cases")
scenes, patients, fidelity, scores, cases = map(load_tool, TOOLS)
TESTS = [
    f"tests/core/{room}" for room in ("echo", "classes", "scanner", "psf", "running/test_restore_scans.py")
]
BRIEF = {"chains": 2, "iterations": 18, "seed": 0, "scheduler": "synchronous"}
# A constant of sonobayes.core, and the value that switches its rule off.
RULES = {
    "scanner.clutter.OWN_SHARES": (0, 2),
    "scanner.clutter.OUTSTANDING": 1e9,
    "scanner.clutter.DEEP": 0,
    "scanner.clutter.CLUTTER_SHARE": 0,
    "scanner.deconvolution.GRAIN_SHARE": 0,
    "scanner.tile.START_WEIGHT": 0,
    "scanner.echogenicity.SOFTEST": 1,
    "scanner.echogenicity.EVEN": 1e-9,
    "scanner.echogenicity.GRAINY": 1e3,
    "scanner.echogenicity.LAYERED": 1e9,
    "scanner.labelling.LEAST_BETA": 0,
    "echo.bandwidth.EVIDENCE": 1e9,
    "echo.bandwidth.MOST_GAIN": inf,
    "echo.bandwidth.DIM": 0,
    "echo.bandwidth.ESTIMATE_FLOOR": 0,
    "echo.noise.FRINGE_SHARE": 0,
    "echo.noise.FITS": 1,
    "echo.noise.SPILL": (0, 0),
    "echo.windows.THIN": (),
    "echo.windows.PRICES": (2, 2),
    "echo.windows.TEMPERATURE": 1,
    "echo.gain.UNEVEN": inf,
    "echo.gain.LOPSIDED": 1,
    "echo.gain.DEPTH_ENDS": (),
    "echo.gain.LINE_ENDS": (),
    "classes.cells.EMPHASIS": 1,
    "classes.cells.ANECHOIC": 0,
    "classes.cells.UNDER_BRIGHT": 0,
    "classes.cells.GLARE": inf,
    "classes.cells.ROUGH": inf,
    "classes.edges.CHARGE": 0,
    "classes.edges.RIM_FLATNESS": 0,
    "classes.starts.GROWING_ROUNDS": 0,
    "classes.pixel_labels.ROUNDS": 0,
    "psf.denoising.OUTLIER_DEVIATIONS": 1e9,
    "psf.tissue.DIM_LEVEL": 0,
    "psf.tissue.MIN_COHERENCE": inf,
    "psf.depth.WANTED_PIXELS": 0,
    "psf.spectra.FLOOR_SOFTNESS": 1e-9,
    "psf.spectra.MAX_FLOOR": 1,
    "psf.spectra.EMPTIED": 0,
    "psf.phase.DARK_LEVEL": 1e-9,
    "psf.phase.FREE_EVIDENCE": inf,
    "psf.phase.CANDIDATE_EVIDENCE": inf,
    "psf.phase_fit.MOMENTUM": 0,
    "psf.phase_fit.TAIL_MARGIN": 1e-9,
    "psf.sharpness.LEAST_SPECKLES": inf,
    "psf.sharpness.STRUCTURED": 0,
    "psf.sharpness.ARRAY_END": 1e-6,
    "psf.sharpness.RINGING_DELAY": 0,
    "psf.homomorphic.MIN_AGREEMENT": -inf,
    "psf.homomorphic.SAME_KERNEL": -inf,
}
phantom = cache(lambda name, seed: scenes.make(name, seed))
patient = cache(lambda case: patients.make(case))


def restored(samples, psf=None):
    return sonobayes.restore(samples, psf, **BRIEF)


# Each measure is its name, its value, of which more is better, and the loss that counts.


def on_phantoms():
    for name, seed in (("anatomy", 0), ("uniform", 4), ("texture", 1)):
        truth, result = phantom(name, seed), restored(phantom(name, seed)["rf"])
        yield f"{name}: level", -fidelity.level_error_db(result.echogenicity, truth["level_db"]), 0.03
        yield f"{name}: accuracy", scores.accuracy(result.labels, truth["labels"]), 0.015
    for name, seed in (("lesions", 3), ("uneven", 4), ("needle", 0)):
        truth, result = phantom(name, seed), restored(phantom(name, seed)["rf"])
        yield f"{name}: Dice", fidelity.objects(result.labels, truth["labels"], 2).mean(), 0.015
        yield f"{name}: classes", -abs(len(result.class_std) - 3), 0.5
    truth, result = phantom("pairs", 1), restored(phantom("pairs", 1)["rf"])
    yield "pairs", fidelity.resolved(result.bmode, truth["pairs"]).mean(), 0.06
    yield "lone points", -fidelity.split(result.bmode, truth["singles"]), 0.1
    truth, result = patient(9), restored(patient(9)["rf"])
    yield "patient: level", -fidelity.level_error_db(result.echogenicity, truth["level_db"]), 0.03


def on_scans():
    result = restored(rf := real_scan("bladder").data[:640] * 1.0)
    yield "bladder: explained", fidelity.explained(result.labels, result.echogenicity), 0.02
    yield "bladder: supported", fidelity.supported(result.labels, result.echogenicity), 0.02
    yield "bladder: fluid", np.mean(result.labels[450:600, 100:170] == 1), 0.02
    thickness, prominence = fidelity.layer(result.bmode, rf, *np.s_[160:280, 10:240])
    yield "bladder: thin layer", -np.log(thickness), 0.05
    yield "bladder: prominent layer", prominence, 0.7
    stored = np.load(DATA / SCANS["wire_phantom"][0])
    picture = restored(stored["rf"]).bmode
    points = np.array([fidelity.point(picture, *wire) for wire in np.round(stored["wires"]).astype(int)])
    yield "narrow wires", -np.log(points[:, :2]).mean(), 0.05


def on_cases():
    noisy = cases.disturbed(cases.make("group3"), "noise")
    for name, case in (("group2", cases.make("group2")), ("noisy group3", noisy)):
        yield f"{name}: SNR", snr_db(case["trf"], restored(case["rf"], case["psf"]).trf), 0.1
    for name, kernel in (("group2", None), ("two256", None), ("group3", cases.ringing_psf())):
        case = cases.make(name, psf=kernel)
        yield f"{name}: PSF", scores.psf_match(sonobayes.estimate_psf(case["rf"]).at(0), case["psf"]), 0.004


def measures():
    return [*on_phantoms(), *on_scans(), *on_cases()]


def switched_off(rule):
    module, constant = rule.rsplit(".", 1)
    return mock.patch.object(importlib.import_module(f"sonobayes.core.{module}"), constant, RULES[rule])


def first_failure(rule):
    """Of the tests without the rule, in a process of their own."""
    run = f"import pytest, rules; rules.switched_off({rule!r}).start(); pytest.main({['-qx', '--tb=no', *TESTS]})"
    words = [sys.executable, "-c", f"import sys; sys.path.append('benchmarks'); {run}"]
    lines = subprocess.run(words, cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
    return next((line for line in lines if line.startswith("FAILED")), "No test fails.")


def main():
    parser = command_line(__doc__)
    parser.add_argument("rules", nargs="*", default=list(RULES))
    parser.add_argument("--tests", action="store_true")
    arguments = parser.parse_args()
    require_known(arguments.rules, RULES)
    require(tools=TOOLS, files=[SCANS[name][0] for name in ("bladder", "wire_phantom")])
    usual = None if arguments.tests else measures()
    for rule in arguments.rules:
        if arguments.tests:
            print(f"{rule}: {first_failure(rule)}", flush=True)
            continue
        with switched_off(rule):
            pairs = zip(usual, measures(), strict=True)
        changes = [(name, off - on, least) for (name, on, least), (_, off, _) in pairs]
        said = (
            ", ".join(f"{name} {by:+.3f}" for name, by, least in changes if side * by > least)
            for side in (-1, 1)
        )
        print("{}: suffers [{}]; gains [{}]".format(rule, *said), flush=True)


if __name__ == "__main__":
    main()
