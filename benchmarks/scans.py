"""The picture and the labels of real scans and of other simulators' phantoms, with default settings.

python benchmarks/scans.py [--seed N] [--pictures FOLDER] [NAME ...]

It needs the scans, the rivals and the measures, which the repository does not ship (see common.py).
"""

import sys
from pathlib import Path

import numpy as np
from common import DATA, SCANS, command_line, hardware, load_tool, real_scan, require, require_known, table

import sonobayes
from sonobayes import plots

TOOLS = ("fidelity", "rivals", "scores")
fidelity, rivals, scores = map(load_tool, TOOLS)
LAYERS = {
    "bladder": (np.s_[160:280, 10:240], np.s_[272:300, 175:245]),
    "thyroid": (np.s_[60:110, 120:240], np.s_[90:150, 3:60]),
}
BLADDER_WATER, BLADDER_INSIDE, BLADDER_WALL = np.s_[20:120], np.s_[450:600, 100:170], np.s_[400:550, 25:55]
IN_VIVO = ("bladder", "thyroid", "liver", "elbow", "neck", "carotid_long", "carotid_cross")
WHITENINGS_DB = (12, 20, 28)
MARGINS = (150, 150), (20, 20)
END_ROWS, WIRE_REACH = 100, (40, 8)  # Left out of the wire phantom's plain material.


def pictures(result):
    """The scan's B-mode, ours, and those of the Wiener filters."""
    rf = result.scan.data - result.scan.data.mean(axis=0)
    linear = [fidelity.decibels(rivals.whitened(rf, depth)) for depth in WHITENINGS_DB]
    return fidelity.decibels(rf), result.bmode, *linear


def layer_rows(name, result):
    for number, place in enumerate(LAYERS[name], 1):
        scan, *others = (
            np.array(fidelity.layer(x, result.scan.data * 1.0, *place)) for x in pictures(result)
        )
        thickness, prominence = np.array(others).T
        thickness, prominence = thickness / scan[0], prominence - scan[1]
        yield f"layer {number}: thickness over the scan's", thickness[0], thickness[1:].min()
        yield f"layer {number}: prominence less the scan's, dB", prominence[0], prominence[1:].max()


def fluid_rows(result):
    for region, place in (("water", BLADDER_WATER), ("inside", BLADDER_INSIDE), ("wall", BLADDER_WALL)):
        yield f"share of the {region} in the darkest class", np.mean(result.labels[place] == 1), None
    scan, *others = (scores.gcnr(x[BLADDER_INSIDE], x[BLADDER_WALL]) for x in pictures(result))
    yield "gCNR of the inside and the wall, in `bmode`", others[0], max(scan, *others[1:])


def wire_rows(result, wires):
    wires = np.round(wires).astype(int)
    scan, *others = (np.array([fidelity.point(x, *wire)[:2] for wire in wires]) for x in pictures(result))
    narrowing = np.median(scan / np.array(others), axis=1)
    for axis, ours, rival in zip(
        ("along depth", "across lines"), narrowing[0], narrowing[1:].max(axis=0), strict=True
    ):
        yield f"narrowing of the wires {axis}", ours, rival
    singles = np.column_stack([wires, 0 * wires[:, 0]])
    ours, *others = (fidelity.split(x, singles) for x in pictures(result)[1:])
    yield "share of the wires with a second peak", ours, min(others)
    is_plain = np.zeros(result.labels.shape, bool)
    is_plain[END_ROWS:-END_ROWS] = True
    for wire in wires:
        is_plain[
            tuple(slice(max(at - reach, 0), at + reach) for at, reach in zip(wire, WIRE_REACH, strict=True))
        ] = False
    both = result.labels, rivals.plain_labels(result.scan.data)
    yield (
        "share of the material in one class",
        *(np.bincount(x[is_plain]).max() / is_plain.sum() for x in both),
    )


def margin_rows(result):
    padded = sonobayes.restore(np.pad(result.scan.data, MARGINS), seed=result.settings.seed)
    inside = tuple(slice(before, -after) for before, after in MARGINS)
    yield "in a margin of zeros: equal labels", np.mean(padded.labels[inside] == result.labels), None
    change = np.sqrt(np.mean((padded.echogenicity[inside] - result.echogenicity) ** 2))
    yield "in a margin of zeros: RMS change of the echogenicity, dB", change, None


def water_rows():
    """Twelve points and nothing else, under each of four random scanners."""
    echoes, found = load_tool("echoes"), []
    wires = np.array([(row, line) for row in (130, 300, 470, 640) for line in (40, 80, 120)])
    for seed in range(200, 204):
        scanner = echoes.random_scanner(seed)
        places = (axis[index] for axis, index in zip(scanner.grid, wires.T, strict=True))
        result = sonobayes.restore(
            echoes.scan(scanner, *places, np.full(len(wires), 100.0), seed)[0], seed=seed
        )
        found.append(list(wire_rows(result, wires))[:3])
    for each, worst in zip(zip(*found, strict=True), (min, min, max), strict=True):
        yield "points in water, worst of four", *worst(each, key=lambda row: row[1])


def truth_rows(name, result, truth):
    both = result.labels, rivals.plain_labels(result.scan.data)
    if name.startswith("cyst_"):
        dice = (2 * np.sum((x == 1) & (truth == 1)) / (np.sum(x == 1) + np.sum(truth == 1)) for x in both)
        yield "Dice overlap of the darkest class with the cyst", *dice
    else:
        yield "accuracy", *(scores.accuracy(x, truth) for x in both)


def special_rows(name, result):
    file = DATA / SCANS[name][0]
    stored = np.load(file) if file.suffix == ".npz" else {}
    if name in LAYERS:
        yield from layer_rows(name, result)
    if name == "thyroid":
        yield from margin_rows(result)
    if name == "bladder":
        yield from fluid_rows(result)
    if "wires" in stored:
        yield from wire_rows(result, stored["wires"])
    elif "labels" in stored:
        yield from truth_rows(name, result, stored["labels"])


def common_row(name, result, other):
    samples = result.scan.data * 1.0
    return [
        name,
        f"{len(result.class_std)}, {len(other.class_std)}",
        f"{result.converged + other.converged} of 2",
        scores.seed_difference(result.trf, other.trf),
        f"{np.mean(result.labels == other.labels):.1%}",
        None if np.iscomplexobj(samples) else f"{scores.unexplained(samples, result.trf):.3f}",
        *(
            measure(result.labels, result.echogenicity) if name in IN_VIVO else None
            for measure in (fidelity.explained, fidelity.supported)
        ),
    ]


def main():
    parser = command_line(__doc__)
    parser.add_argument("names", nargs="*", default=list(SCANS))
    parser.add_argument("--seed", type=int, default=200)
    parser.add_argument("--pictures", type=Path)
    arguments = parser.parse_args()
    require_known(arguments.names, SCANS)
    require(tools=[*TOOLS, "echoes"], files=[SCANS[name][0] for name in arguments.names])
    common, special = [], []
    for name in arguments.names:
        scan = real_scan(name).frame(0)
        result, other = (sonobayes.restore(scan, seed=arguments.seed + step) for step in range(2))
        common.append(common_row(name, result, other))
        special += [(name, *row) for row in special_rows(name, result)]
        print(*common[-1], *result.warnings, *other.warnings, file=sys.stderr)
        if arguments.pictures:
            plots.overview(result).savefig(arguments.pictures / f"{name}.png", dpi=110)
    special += water_rows()
    header = [
        "scan",
        "classes",
        "converged",
        "seed difference",
        "equal labels",
        "unexplained",
        "explained",
        "supported",
    ]
    print(
        hardware(),
        table(header, common),
        table(["scan", "measure", "SonoBayes", "rival"], special),
        sep="\n\n",
    )


if __name__ == "__main__":
    main()
