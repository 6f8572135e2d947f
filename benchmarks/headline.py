"""The README's figures. Each comes from the runs behind a table of the manual."""

from collections.abc import Iterator

import numpy as np
import objects
import phantoms
import scans
from common import Bench, table
from tools import fidelity, patients, rivals, users

FILTERS = "Wiener and despeckling filters"


def _row(title: str, form: str, mean: float, worst: float, rival: float, name: str) -> tuple:
    return title, form.format(mean), form.format(worst), f"{form.format(rival)}, {name}"


def _traced(bench: Bench, patient: patients.Patient) -> list[float]:
    """The Dice of edge tracing on the B-mode, from the click and from the box that SonoBayes gets."""
    phantom = bench.once(patients.make, patient)
    truth, spacing = phantom.labels == patients.OBJECT, phantom.scan.spacing_mm
    marks = {"click": users.click(truth, spacing, patient.case)}, {"box": users.box(truth, patient.case)}
    picture = fidelity.decibels(phantom.scan.data)
    return [fidelity.dice(rivals.star(picture, spacing, **mark), truth) for mark in marks]


def _outlines(bench: Bench) -> Iterator[tuple]:
    scores = bench.once(objects.patient_scores, bench)
    click, box = (scores[scores.marks == marks] for marks in objects.MARKS[:2])
    cases = (bench.some(patients.reporting(organ)[: objects.PATIENTS]) for organ in patients.ORGANS)
    from_click, from_box = np.mean([_traced(bench, one) for group in cases for one in group], axis=0)
    title = "Overlap with people's outlines of patients (Dice), from a click"
    yield _row(title, "{:.2f}", click.dice.mean(), click.dice.min(), from_click, "edge tracing")
    rival = max((from_box, "edge tracing"), (box.blind.mean(), "an ellipse in it"))
    yield _row("The same, from a loose box", "{:.2f}", box.dice.mean(), box.dice.min(), *rival)


def _known_truth(bench: Bench) -> Iterator[tuple]:
    breast = bench.once(phantoms.patient_summary, bench)
    lesions, pairs = (bench.once(phantoms.scene_summary, bench, name) for name in ("lesions", "pairs"))
    yield _row(
        "Error of the speckle-free echo level, on patients", "{:.1f} dB", *breast["level error, dB"], FILTERS
    )
    for title, figures in (
        ("Faint lesions segmented without a click (Dice), simulated", lesions["lesions' Dice"]),
        ("A patient's lesion as one region of the labels (Dice)", breast["lesion's Dice"]),
    ):
        yield _row(title, "{:.2f}", *figures, "a threshold")
    yield _row(
        "Close pairs of points resolved, simulated", "{:.0%}", *pairs["pairs resolved"], "a Wiener filter"
    )


def _real_layers(bench: Bench) -> tuple:
    ours, rival = bench.once(scans.layer_figures, bench).T[:2]
    title = f"Thickness of {len(ours)} real layers, relative to the scan"
    return _row(title, "{:.2f}", ours.mean(), ours.max(), rival.mean(), "a Wiener filter")


def figures(bench: Bench) -> str:
    rows = [*_outlines(bench), *_known_truth(bench), _real_layers(bench)]
    return table(["", "SonoBayes", "Worst case", "Strongest rival"], rows)
