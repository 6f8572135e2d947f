"""The README's figures. Each comes from the runs behind a table of the manual."""

from collections.abc import Iterator

import numpy as np
import objects
import phantoms
import scans
from common import Bench, table
from paper import in_vivo
from tools import data, fidelity

from sonobayes import metrics

FILTERS = "Wiener and despeckling filters"


def _row(
    title: str, form: str, mean: float, worst: float, rival: float | None = None, name: str = ""
) -> tuple:
    return title, form.format(mean), form.format(worst), name and f"{form.format(rival)}, {name}"


def _outlines(bench: Bench) -> Iterator[tuple]:
    scores = objects.patient_scores(bench)
    click, box = (scores[scores.marks == marks] for marks in objects.MARKS[:2])
    title = f"Overlap with people's outlines (Dice) in {scores.kind.nunique()} sets of patients, from a click"
    yield _row(title, "{:.2f}", click.dice.mean(), click.dice.min())
    yield _row(
        "The same, from a loose box",
        "{:.2f}",
        box.dice.mean(),
        box.dice.min(),
        box.blind.mean(),
        "an ellipse in it",
    )


def _known_truth(bench: Bench) -> Iterator[tuple]:
    breast = bench.once(phantoms.patient_summary, bench)
    anatomy, lesions, pairs = (
        bench.once(phantoms.scene_summary, bench, name) for name in ("anatomy", "lesions", "pairs")
    )
    yield _row(
        "Error of the speckle-free echo level, on patients", "{:.1f} dB", *breast["level error, dB"], FILTERS
    )
    yield _row("The same, on simulated anatomy", "{:.1f} dB", *anatomy["level error, dB"], "the same")
    for title, figures in (
        ("Faint lesions segmented without a click (Dice), simulated", lesions["lesions' Dice"]),
        ("A patient's lesion as one region of the labels (Dice)", breast["lesion's Dice"]),
    ):
        yield _row(title, "{:.2f}", *figures, "a threshold")
    yield _row(
        "Close pairs of points resolved, simulated", "{:.0%}", *pairs["pairs resolved"], "a Wiener filter"
    )


def _real_scans(bench: Bench) -> Iterator[tuple]:
    results = [scans.restored(bench, name) for name in bench.some(scans.IN_VIVO)]
    shares = [fidelity.explained(result.labels, result.echogenicity) for result in results]
    title = f"Share of the picture that the labels explain, on {len(shares)} scans in vivo"
    yield _row(title, "{:.2f}", np.mean(shares), min(shares))

    runs = ([scans.restored(bench, name, run).labels for run in (0, 1)] for name in bench.some(scans.REAL))
    equal = [np.mean(first == second) for first, second in runs]
    yield _row(
        f"Labels on which two seeds agree, on {len(equal)} real scans", "{:.1%}", np.mean(equal), min(equal)
    )

    ours, rival = bench.once(scans.layer_figures, bench).T[:2]
    title = f"Thickness of {len(ours)} real layers, relative to the scan"
    yield _row(title, "{:.2f}", ours.mean(), ours.max(), rival.mean(), "a Wiener filter")

    for title, name in (
        ("Narrowing of real wires, axial and lateral, with a focused beam", "wire_phantom"),
        ("The same, with plane waves", "plane_wave_wires"),
    ):
        ours, rival = (
            "{:.1f}×, {:.1f}×".format(*each) for each in bench.once(scans.wire_figures, bench, name)[:2].T
        )
        yield title, ours, None, f"{rival}, a Wiener filter"


def _resolution_gain(bench: Bench) -> tuple:
    gains: dict[str, list[float]] = {}
    for name in bench.some(in_vivo.REGIONS):
        for method, (trf, _) in bench.once(in_vivo.quick_methods, bench, name).items():
            gains.setdefault(method, []).append(metrics.resolution_gain(data.real_scan(name), trf))
    ours = gains.pop("Default")
    rivals = ", ".join(f"{np.mean(each):.1f} for {method}" for method, each in gains.items())
    return (
        f"The paper's resolution gain, on {len(ours)} real scans",
        f"{np.mean(ours):.1f}",
        f"{min(ours):.1f}",
        rivals,
    )


def figures(bench: Bench) -> str:
    rows = [*_outlines(bench), *_known_truth(bench), *_real_scans(bench), _resolution_gain(bench)]
    return table(["", "SonoBayes", "Worst case", "Strongest rival"], rows)
