"""The picture and the labels of real scans, and of other simulators' phantoms, with default settings."""

import numpy as np
from common import Bench, beside, table
from tools import data, fidelity, imaging, rivals, scores

from sonobayes import Restoration, metrics, plots
from sonobayes.phantoms import Scanner

IN_VIVO = ("bladder", "thyroid", "liver", "elbow", "neck", "carotid_long", "carotid_cross")
REAL = tuple(name for name, (file, _) in data.SCANS.items() if file.startswith("scans/"))
LAYERS = [
    ("bladder", np.s_[160:280, 10:240]),
    ("bladder", np.s_[272:300, 175:245]),
    ("thyroid", np.s_[60:110, 120:240]),
    ("thyroid", np.s_[90:150, 3:60]),
]
BLADDER_WATER, BLADDER_INSIDE, BLADDER_WALL = np.s_[20:120], np.s_[450:600, 100:170], np.s_[400:550, 25:55]
MARGINS = (150, 150), (20, 20)
END_ROWS, WIRE_REACH = 100, (40, 8)  # Left out of a wire phantom's plain material.
WIRES_IN_WATER = np.array([(row, line) for row in (130, 300, 470, 640) for line in (40, 80, 120)])
WIRE_HEADER = "Wires", "Narrowing along depth", "Across lines", "With a second peak"


def restored(bench: Bench, name: str, run: int = 0) -> Restoration:
    return bench.restore(data.real_scan(name).frame(0), seed=bench.seed + run)


def masks_of(shape: tuple[int, ...], *regions: tuple[slice, slice]) -> np.ndarray:
    masks = np.zeros((len(regions), *shape), bool)
    for mask, region in zip(masks, regions, strict=True):
        mask[region] = True
    return masks


def _pictures(result: Restoration) -> list[np.ndarray]:
    """The scan's B-mode, ours, and those of the Wiener filters."""
    rf = result.scan.data - result.scan.data.mean(axis=0)
    return [fidelity.decibels(rf), result.bmode, *rivals.sharpened(rf)]


def _stored(name: str, key: str) -> np.ndarray:
    return np.load(data.file(data.SCANS[name][0]))[key]


def overview(bench: Bench) -> str:
    rows = []
    for name in bench.some(REAL):
        result, other = restored(bench, name), restored(bench, name, 1)
        bench.draw(name, plots.overview, result)
        samples, measures = result.scan.data * 1.0, (fidelity.explained, fidelity.supported)
        counts = "/".join(dict.fromkeys(str(len(each.class_std)) for each in (result, other)))
        rows.append(
            [
                name + " (not converged)" * (not (result.converged and other.converged)),
                counts,
                scores.seed_difference(result.trf, other.trf),
                f"{np.mean(result.labels == other.labels):.1%}",
                None if np.iscomplexobj(samples) else scores.unexplained(samples, result.trf),
                *(each(result.labels, result.echogenicity) if name in IN_VIVO else None for each in measures),
            ]
        )
    header = "Scan", "Classes", "Seed difference", "Equal labels", "Unexplained", "Explained", "Supported"
    return table(header, rows)


def layer_figures(bench: Bench) -> np.ndarray:
    """For each layer, ours and the rival's thickness over the scan's, then their prominence less the scan's."""
    figures = []
    for name, place in bench.some(LAYERS):
        result = restored(bench, name)
        layers = np.array([fidelity.layer(x, result.scan.data * 1.0, *place) for x in _pictures(result)])
        thickness, prominence = layers[1:, 0] / layers[0, 0], layers[1:, 1] - layers[0, 1]
        figures.append([thickness[0], thickness[1:].min(), prominence[0], prominence[1:].max()])
    return np.array(figures)


def layers(bench: Bench) -> str:
    rows = [
        (name, beside(*figures[:2]), beside(*figures[2:], digits=1))
        for (name, _), figures in zip(LAYERS, bench.once(layer_figures, bench), strict=False)
    ]
    return table(("A thin layer of", "Thickness over the scan's", "Prominence over the scan's, dB"), rows)


def _wire_figures(result: Restoration, wires: np.ndarray) -> np.ndarray:
    """Ours and the rival's narrowing along depth, narrowing across lines, and share of split wires."""
    pictures = _pictures(result)
    widths = np.array([[fidelity.point(x, *wire)[:2] for wire in wires] for x in pictures])
    narrowing, split = (
        np.median(widths[0] / widths[1:], axis=1),
        [fidelity.split(x, wires) for x in pictures[1:]],
    )
    return np.array([*zip(narrowing[0], narrowing[1:].max(axis=0), strict=True), (split[0], min(split[1:]))])


def wire_figures(bench: Bench, name: str) -> np.ndarray:
    return _wire_figures(restored(bench, name), _stored(name, "wires"))


def _in_one_class(result: Restoration, wires: np.ndarray) -> list[float]:
    """Ours and the rival's share of the material between the wires."""
    is_plain = np.zeros(result.labels.shape, bool)
    is_plain[END_ROWS:-END_ROWS] = True
    for first, last in zip(np.maximum(wires - WIRE_REACH, 0), wires + WIRE_REACH, strict=True):
        is_plain[first[0] : last[0], first[1] : last[1]] = False
    both = result.labels, rivals.plain_labels(result.scan.data)
    return [np.bincount(labels[is_plain]).max() / is_plain.sum() for labels in both]


def wires(bench: Bench) -> str:
    rows = []
    for name in bench.some(["wire_phantom", "plane_wave_wires"]):
        material = _in_one_class(restored(bench, name), _stored(name, "wires"))
        rows.append([name, *(beside(*pair) for pair in [*bench.once(wire_figures, bench, name), material])])
    return table([*WIRE_HEADER, "Material in one class"], rows)


def water(bench: Bench) -> str:
    """Twelve points and nothing else. It needs no outside data."""
    found = []
    for seed in bench.seeds(4):
        scanner = Scanner.random(seed)
        scan = imaging.scan(
            scanner, (WIRES_IN_WATER * scanner.steps).T, np.full(len(WIRES_IN_WATER), 100), seed
        )
        found.append(_wire_figures(bench.restore(scan, seed=seed), WIRES_IN_WATER))
    measures = zip(np.swapaxes(found, 0, 1), (min, min, max), strict=True)
    worst = (beside(*choose(pairs, key=lambda pair: pair[0])) for pairs, choose in measures)
    return table(WIRE_HEADER, [(f"Simulated in water, worst of {len(found)}", *worst)])


def regions(bench: Bench) -> str:
    bladder, rows = restored(bench, "bladder"), []
    dark = (np.mean(bladder.labels[part] == 1) for part in (BLADDER_WATER, BLADDER_INSIDE, BLADDER_WALL))
    rows.append(
        ("The bladder's water, inside and wall in the darkest class", ", ".join(f"{x:.0%}" for x in dark))
    )
    masks = masks_of(bladder.labels.shape, BLADDER_INSIDE, BLADDER_WALL)
    scan, ours, *filtered = (metrics.gcnr(picture, *masks) for picture in _pictures(bladder))
    rows.append(("gCNR of its inside and wall, in `bmode`", beside(ours, max(scan, *filtered))))

    plain = restored(bench, "thyroid")
    padded = bench.restore(np.pad(plain.scan.data, MARGINS))
    inside = tuple(slice(before, -after) for before, after in MARGINS)
    change = np.sqrt(np.mean((padded.echogenicity[inside] - plain.echogenicity) ** 2))
    same = f"{np.mean(padded.labels[inside] == plain.labels):.0%}, {change:.2f} dB"
    rows.append(("The thyroid in a margin of zeros: equal labels, change of level", same))

    for size in bench.some((4, 8, 16)):
        result, cyst = restored(bench, f"cyst_{size}mm"), _stored(f"cyst_{size}mm", "labels") == 1
        dice = (fidelity.dice(x == 1, cyst) for x in (result.labels, rivals.plain_labels(result.scan.data)))
        rows.append((f"Field II cyst of {size} mm: Dice of the darkest class", beside(*dice)))
    return table(("Measure", "Result"), rows)
