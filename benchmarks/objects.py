"""How well `outline`, `caliper` and `follow` find what a simulated user points at.

Each function that scores cases gives a row for each: a size as ``value``, ``low`` and ``high``, and its ``truth``.
"""

import dataclasses
import time

import numpy as np
import pandas as pd
from common import Bench, table
from scipy import ndimage
from skimage.measure import label
from tools import data, fidelity, patients, series, users

import sonobayes

PATIENTS = 12  # Of each set.
# Of the reporting patients. The first six were looked at while the tracing was designed.
PLANTED = slice(6, 26)
# Objects do not depend on the TRF, so few sweeps are spent on it.
QUICK = {"chains": 2, "iterations": 10}
MARKS = ("a click", "a box", "a box and two clicks")


def size(row, column: str, truth: float) -> dict:
    return {"value": row[column], "low": row[f"{column}_low"], "high": row[f"{column}_high"], "truth": truth}


def pointed(result, truth: np.ndarray, seed: int, kind: str, corrects: bool = False) -> list[dict]:
    """The area from a click, from a box, and from the box once it has been corrected. A box gives diameters too."""
    spacing, box = result.scan.spacing_mm, users.box(truth, seed)
    found = [
        sonobayes.outline(result, inside=[users.click(truth, spacing, seed)]),
        sonobayes.outline(result, box=box),
    ]
    if corrects:
        found.append(found[-1])
        for _ in range(2):
            place, is_inside = users.correction(found[-1].mask, truth, spacing)
            side, marks = "inside" if is_inside else "outside", found[-1].marks
            found[-1] = sonobayes.outline(result, **marks | {side: [*marks[side], place]})
    true, *rows = sonobayes.measure(result, [sonobayes.Outline.drawn(truth), *found]).to_dict("records")
    blind = fidelity.dice(_ellipse(box, truth.shape), truth)
    return [
        {"kind": kind, "marks": marks, "size": column, "dice": fidelity.dice(one.mask, truth), "blind": blind}
        | size(row, column, true[column])
        for marks, one, row in zip(MARKS, found, rows, strict=False)
        for column in ("area_mm2", "long_axis_mm", "short_axis_mm")
    ]


def _ellipse(box: tuple, shape: tuple) -> np.ndarray:
    """What a box tells without a look at the scan. It is about a fifth larger than its object."""
    places = (np.moveaxis(np.indices(shape), 0, -1) - np.mean(box, axis=0)) / (np.ptp(box, axis=0) / 2.4)
    return np.sum(places**2, axis=-1) < 1


def _examined(bench: Bench, patient: patients.Patient, kind: str, corrects: bool) -> list[dict]:
    phantom = bench.once(patients.make, patient)
    result = bench.restore(phantom.scan, **QUICK)
    return pointed(result, phantom.labels == patients.OBJECT, patient.case, kind, corrects)


def patient_scores(bench: Bench) -> pd.DataFrame:
    cases = [
        (one, organ) for organ in patients.ORGANS for one in bench.some(patients.reporting(organ)[:PATIENTS])
    ]
    return pd.DataFrame([row for case in cases for row in _examined(bench, *case, corrects=True)])


def planted_scores(bench: Bench) -> pd.DataFrame:
    hosts = bench.some(patients.reporting()[PLANTED])
    cases = [(patients.planted(host, shape), shape) for shape in patients.SHAPES for host in hosts]
    return pd.DataFrame([row for case in cases for row in _examined(bench, *case, corrects=False)])


def faint_lesions(bench: Bench, scans: int = 8):
    """Each with its result, its mask and a seed for the user's hand."""
    for seed in bench.seeds(scans):
        phantom, result = bench.phantom("lesions", seed)
        regions = label(np.where(phantom.labels == 2, 0, phantom.labels))
        yield from ((result, regions == n, 10 * seed + n) for n in bench.some(range(1, regions.max() + 1)))


def lesion_scores(bench: Bench) -> pd.DataFrame:
    return pd.DataFrame([row for case in faint_lesions(bench) for row in pointed(*case, "faint lesion")])


def caliper_scores(bench: Bench) -> pd.DataFrame:
    """Along both axes through a lesion's centre, with each end put up to a tenth of the length off."""
    rows = []
    for result, truth, seed in faint_lesions(bench):
        centre, rng = np.round(ndimage.center_of_mass(truth)).astype(int), np.random.default_rng(seed)
        for axis, section in enumerate((truth[:, centre[1]], truth[centre[0]])):
            ends, count = np.array([centre, centre], float), section.sum()
            ends[:, axis] = np.flatnonzero(section)[[0, -1]] + rng.uniform(-0.1, 0.1, 2) * count
            found = sonobayes.caliper(result, *ends.clip(0, np.subtract(truth.shape, 1)))
            lengths = {"value": found.length_mm, "low": found.length_mm_low, "high": found.length_mm_high}
            rows.append(
                lengths | {"truth": count * result.scan.spacing_mm[axis], "snapped": not found.warnings}
            )
    return pd.DataFrame(rows)


def layer_scores(bench: Bench) -> pd.DataFrame:
    """A lumen, and the middle layer of its wall, each stroked in the scan's left half and in its right."""
    rows = []
    for seed in bench.seeds(32):
        phantom = bench.once(sonobayes.phantoms.make, "anatomy", seed)
        result, (down, across) = bench.restore(phantom.scan, **QUICK), phantom.scan.spacing_mm
        for kind, truth in zip(("lumen", "wall"), users.vessel(phantom.labels), strict=True):
            middle = ndimage.gaussian_filter1d(np.arange(len(truth)) @ truth / truth.sum(axis=0) * down, 3)
            true, stroke = (
                truth.sum(axis=0) * down / np.hypot(1, np.gradient(middle, across)),
                users.stroke(truth, seed),
            )
            for half in (stroke[:3], stroke[2:]):
                row = sonobayes.measure(result, sonobayes.outline(result, along=half)).iloc[0]
                rows.append({"kind": kind} | size(row, "thickness_mm", true[half[0][1] : half[-1][1]].mean()))
    return pd.DataFrame(rows)


def _restored_frames(scan: sonobayes.Scan) -> list[sonobayes.Restoration]:
    results = dict(sonobayes.restore_many(scan, seed=0, scheduler="synchronous", **QUICK))
    return [dataclasses.replace(results[frame], state=None) for frame in sorted(results)]


def sphere(seed: int) -> series.Sweep:
    """A sharp, dark sphere under the paper's model, as in the manual."""
    z, y, x = np.ogrid[-4:5, -64:64, -48:48]
    radius, middle = np.random.default_rng(seed).uniform((20, -3.5), (24, 3.5))
    masks = np.sqrt((7 * z - middle) ** 2 + y**2 + x**2) < radius
    slices = [
        sonobayes.simulate(labels=2 - mask, classes=[(2, 0.05), (2, 1)], seed=10 * seed + index).scan.data
        for index, mask in enumerate(masks)
    ]
    return series.Sweep(
        sonobayes.Scan(np.stack(slices), (0.1, 0.1)), masks, 0.7, 4 / 3 * np.pi * (radius / 10) ** 3
    )


def _followed(bench: Bench, make, seed: int, frame: int) -> tuple:
    made = bench.once(make, seed)
    results, click = (
        bench.once(_restored_frames, made.scan),
        users.click(made.masks[frame], made.scan.spacing_mm, seed),
    )
    return made, results, sonobayes.follow(results, frame=frame, inside=[click])


def volume_scores(bench: Bench) -> pd.DataFrame:
    rows = []
    for kind, make, count, frame in (("faint lump", series.sweep, 20, 8), ("sharp sphere", sphere, 20, 4)):
        for seed in bench.seeds(count):
            made, results, track = _followed(bench, make, seed, frame)
            row = sonobayes.measure_volume(results, track, slice_mm=made.slice_mm).iloc[0]
            rows.append({"kind": kind} | size(row, "volume_mm3", made.volume_mm3))
    return pd.DataFrame(rows)


def _overlaps(scores: pd.DataFrame) -> str:
    rows = []
    for kind, part in scores[scores["size"] == "area_mm2"].groupby("kind", sort=False):
        clicked = part[part.marks == MARKS[0]]
        dice = [f"{part.dice[part.marks == marks].mean():.3f}" for marks in part.marks.unique()]
        bias = f"{np.median(clicked.value / clicked.truth - 1):+.1%}"
        rows.append((kind, len(clicked), *dice, f"{part.blind.mean():.3f}", bias))
    return table(
        ("Dice from", "Cases", *scores.marks.unique(), "the ellipse", "Median bias of a click's area"), rows
    )


def organs(bench: Bench) -> str:
    return _overlaps(bench.once(patient_scores, bench))


def exact_shapes(bench: Bench) -> str:
    cysts = []
    for name in bench.some(("cyst_4mm", "cyst_8mm", "cyst_16mm")):
        result = bench.restore(data.real_scan(name), **QUICK)
        truth = np.load(data.file(data.SCANS[name][0]))["labels"] == 1
        cysts += pointed(result, truth, bench.seed, "Field II cyst")
    return _overlaps(pd.concat([bench.once(planted_scores, bench), pd.DataFrame(cysts)]))


def lesions(bench: Bench) -> str:
    return _overlaps(bench.once(lesion_scores, bench))


def others(bench: Bench) -> str:
    curves, warned, seconds = [], [], []
    for seed in bench.seeds(12):
        made, _, track = _followed(bench, series.pulse, seed, 0)
        areas = track.masks.sum(axis=(1, 2))
        curves.append(np.std(areas / areas.mean() - made.area_mm2 / made.area_mm2.mean()))
    for seed in bench.seeds(4):
        _, plain = bench.phantom("uniform", seed)
        for place in bench.some(np.random.default_rng(seed).uniform((100, 20), (668, 140), (10, 2))):
            for marks in ({"inside": [place]}, {"box": place + np.outer((-1, 1), (90, 18))}):
                warned.append(bool(sonobayes.outline(plain, **marks).warnings))
    for result, truth, seed in faint_lesions(bench):
        click, start = users.click(truth, result.scan.spacing_mm, seed), time.process_time()
        sonobayes.outline(result, inside=[click])
        seconds.append((seed % 10 == 1, time.process_time() - start))
    times = pd.DataFrame(seconds).groupby(0)[1].median().reindex([True, False])
    rows = [
        (
            f"RMS error of a pulsing lumen's area curve, {len(curves)} loops: mean, worst",
            f"{np.mean(curves):.2%}, {max(curves):.2%}",
        ),
        ("Marks in plain speckle that get a warning", f"{sum(warned)} of {len(warned)}"),
        (
            "Calipers on faint lesions that snap at both ends",
            f"{bench.once(caliper_scores, bench).snapped.mean():.0%}",
        ),
        (
            "CPU seconds of the first click on a 768×160 scan, and of a further one",
            "{:.2f}, {:.2f}".format(*times),
        ),
    ]
    return table(("Measure", "Result"), rows)
