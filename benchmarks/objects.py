"""How well `outline`, `caliper` and `follow` find what a simulated user points at, against its truth.

python benchmarks/objects.py [patients lesions cysts layers speed loop volume] [--count N] [--cache FOLDER]

It needs the phantoms' makers, the patients of BrEaST and the Field II cysts, which the repository does not ship
(see common.py). `sample.py` outlines the nodules of the one phantom that it does ship.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    DATA,
    PATIENTS_FILE,
    SCANS,
    command_line,
    hardware,
    load_tool,
    require,
    require_known,
    table,
)
from scipy import ndimage
from skimage.measure import label

import sonobayes

prompts = load_tool("prompts")
CYSTS = ("cyst_4mm", "cyst_8mm", "cyst_16mm")
FIRST_SEED = 24  # Constants were chosen on the seeds before it.
# Objects do not depend on the TRF, so few sweeps are spent on it.
QUICK = {"seed": 0, "chains": 2, "iterations": 10, "scheduler": "synchronous"}


@dataclass(frozen=True)
class Phantoms:
    """Makes and restores them, and keeps both in ``cache`` if there is one. ``count`` limits each kind."""

    cache: Path | None
    count: int | None

    def seeds(self, count: int) -> range:
        return range(FIRST_SEED, FIRST_SEED + count)[: self.count]

    def made(self, tool: str, *arguments, **options) -> tuple[dict, list[sonobayes.Restoration]]:
        name = "_".join([tool, *map(str, arguments), *(f"{key}{value}" for key, value in options.items())])
        file = self.cache and self.cache / f"{name}.npz"
        if file and file.exists():
            phantom = dict(np.load(file))
        else:
            phantom = load_tool(tool).make(*arguments, **options)
            if file:
                np.savez(file, **phantom)
        return phantom, self.restored(name, phantom)

    def restored(self, name: str, phantom: dict) -> list[sonobayes.Restoration]:
        file = self.cache and self.cache / f"{name}.objects.nc"
        if file and file.exists():
            return list(sonobayes.load_series(file).values())
        scan = sonobayes.Scan(phantom["rf"], tuple(phantom["spacing_mm"].tolist()))
        if scan.frame_count == 1:
            results = {0: sonobayes.restore(scan, **QUICK)}
        else:
            results = dict(sonobayes.restore_many(scan, share_psf=True, **QUICK))
        if file:
            sonobayes.save_series(results, file)
        return [results[frame] for frame in sorted(results)]


def scored(result: sonobayes.Restoration, found: sonobayes.Outline, truth: np.ndarray) -> dict:
    row, area = sonobayes.measure(result, found).iloc[0], truth.sum() * np.prod(result.scan.spacing_mm)
    return {
        "dice": prompts.dice(found.mask, truth),
        "error": row.area_mm2 / area - 1,
        "covered": row.area_mm2_low <= area <= row.area_mm2_high,
        "width": (row.area_mm2_high - row.area_mm2_low) / row.area_mm2,
        "warned": bool(found.warnings),
    }


def pointed(
    result: sonobayes.Restoration, truth: np.ndarray, seed: int, corrections: int = 0
) -> Iterator[dict]:
    """The scores of a click, of a box, and of the box once it has been corrected."""
    spacing = result.scan.spacing_mm
    found = sonobayes.outline(result, inside=[prompts.click(truth, spacing, seed)])
    yield {"marks": "a click"} | scored(result, found, truth)
    found = sonobayes.outline(result, box=prompts.box(truth, seed))
    yield {"marks": "a box"} | scored(result, found, truth)
    for _ in range(corrections):
        place, is_inside = prompts.correction(found.mask, truth, spacing)
        side = "inside" if is_inside else "outside"
        found = sonobayes.outline(result, **found.marks | {side: [*found.marks[side], place]})
    if corrections:
        yield {"marks": "a box and two clicks"} | scored(result, found, truth)


def summary(title: str, scores: list[dict]) -> str:
    header = (
        title,
        "Count",
        "Dice",
        "Worst",
        "Median area error",
        "In the interval",
        "Mean width",
        "Warned",
    )
    rows = [
        (
            marks,
            len(part),
            f"{part.dice.mean():.3f}",
            part.dice.min(),
            f"{part.error.abs().median():.1%}",
            f"{part.covered.mean():.0%}",
            part.width.mean(),
            part.warned.sum(),
        )
        for marks, part in pd.DataFrame(scores).groupby("marks", sort=False)
    ]
    return table(header, rows)


def patients(phantoms: Phantoms) -> str:
    """Every reporting patient. A third are also turned bright, and scanned a second time."""
    cases, scores, changes, rivals = load_tool("patients").REPORTING[: phantoms.count], [], [], []
    for index, case in enumerate(cases):
        phantom, [result] = phantoms.made("patients", case, 0)
        truth, box = phantom["lesion"], prompts.box(phantom["lesion"], case)
        scores += (own := list(pointed(result, truth, case, corrections=2)))
        star, click = load_tool("outlines").star, prompts.click(truth, phantom["spacing_mm"], case)
        masks = (star(result.echogenicity, phantom["spacing_mm"], *marks) for marks in ([click], [None, box]))
        rivals.append([prompts.dice(mask, truth) for mask in masks])
        if index < len(cases) / 3:
            _, [bright] = phantoms.made("patients", case, 0, bright=True)
            scores.append(
                {"marks": "a box, turned bright"} | scored(bright, sonobayes.outline(bright, box=box), truth)
            )
            second, [again] = phantoms.made("patients", case, 1)
            found = sonobayes.outline(again, box=prompts.box(second["lesion"], case))
            sizes = 1 + own[1]["error"], 1 + scored(again, found, second["lesion"])["error"]
            changes.append(np.ptp(sizes) / np.mean(sizes))
    return (
        f"{summary('Patients', scores)}\n\nMedian change of a boxed area between two scans: {np.median(changes):.1%}. "
        "The strongest closed border has a Dice of {:.2f} from the click and {:.2f} from the box.".format(
            *np.mean(rivals, axis=0)
        )
    )


def lesions(phantoms: Phantoms) -> str:
    scores, chords, invented = [], [], []
    for seed in phantoms.seeds(8):
        phantom, [result] = phantoms.made("scenes", "lesions", seed)
        regions = label(np.where(phantom["labels"] == 2, 0, phantom["labels"]))
        for number in range(1, regions.max() + 1):
            scores += pointed(result, truth := regions == number, 10 * seed + number)
            chords += _chords(result, truth, 10 * seed + number)
    for seed in phantoms.seeds(4):
        _, [plain] = phantoms.made("scenes", "uniform", seed)
        for place in np.random.default_rng(seed).uniform((100, 20), (668, 140), (10, 2)):
            for marks in ({"inside": [place]}, {"box": place + np.outer((-1, 1), (90, 18))}):
                invented.append(not sonobayes.outline(plain, **marks).warnings)
    error, covered, snapped = np.array(chords).T
    return (
        f"{summary('Faint lesions', scores)}\n\nOf {len(chords)} calipers across them, "
        f"{snapped.mean():.0%} snap at both ends."
        f" Those err by a median of {np.median(error[snapped > 0]):.1%}, and {covered[snapped > 0].mean():.0%} "
        f"hold the truth. In plain speckle, {sum(invented)} of {len(invented)} marks get a border."
    )


def _chords(
    result: sonobayes.Restoration, truth: np.ndarray, seed: int
) -> Iterator[tuple[float, bool, bool]]:
    """Calipers along both axes through a lesion's centre, each end put up to a tenth of the length off."""
    centre, rng = np.round(ndimage.center_of_mass(truth)).astype(int), np.random.default_rng(seed)
    for axis, section in enumerate((truth[:, centre[1]], truth[centre[0]])):
        ends, count = np.array([centre, centre], float), section.sum()
        ends[:, axis] = np.flatnonzero(section)[[0, -1]] + rng.uniform(-0.1, 0.1, 2) * count
        found = sonobayes.caliper(result, *ends.clip(0, np.subtract(truth.shape, 1)))
        true = count * result.scan.spacing_mm[axis]
        yield (
            abs(found.length_mm / true - 1),
            found.length_mm_low <= true <= found.length_mm_high,
            not found.warnings,
        )


def cysts(phantoms: Phantoms) -> str:
    scores = []
    for name in CYSTS:
        phantom = dict(np.load(DATA / SCANS[name][0]))
        [result] = phantoms.restored(name, phantom)
        scores += [score for seed in range(3) for score in pointed(result, phantom["labels"] == 1, seed)]
    return summary("Field II cysts", scores)


def layers(phantoms: Phantoms) -> str:
    found = {"lumen": [], "wall layer": []}
    for seed in phantoms.seeds(8):
        phantom, [result] = phantoms.made("scenes", "anatomy", seed)
        down, across = phantom["spacing_mm"]
        for name, truth in zip(found, prompts.vessel(phantom["labels"]), strict=True):
            stroke = prompts.stroke(truth, seed)
            middle = ndimage.gaussian_filter1d(np.arange(len(truth)) @ truth / truth.sum(axis=0) * down, 3)
            true = (truth.sum(axis=0) * down / np.hypot(1, np.gradient(middle, across)))[
                stroke[0][1] : stroke[-1][1]
            ]
            row = sonobayes.measure(result, sonobayes.outline(result, along=stroke)).iloc[0]
            found[name].append(
                np.array([row.thickness_mm, row.thickness_mm_low, row.thickness_mm_high]) / true.mean()
            )
    return table(("Thickness of", *SIZE_COLUMNS), [(name, *_sizes(ratios)) for name, ratios in found.items()])


SIZE_COLUMNS = "Count", "Mean error", "Worst", "In the interval", "Mean width"


def _sizes(ratios: list) -> tuple:
    """From each estimate, and the ends of its interval, over the truth."""
    value, low, high = np.array(ratios).T
    errors, covered = abs(value - 1), np.mean((low <= 1) & (high >= 1))
    return (
        len(value),
        f"{errors.mean():.1%}",
        f"{errors.max():.1%}",
        f"{covered:.0%}",
        np.mean((high - low) / value),
    )


def speed(phantoms: Phantoms) -> str:
    def seconds(function, *arguments, **options) -> str:
        start = time.process_time()
        function(*arguments, **options)
        return f"{time.process_time() - start:.3f}"

    phantom, [result] = phantoms.made("patients", load_tool("patients").REPORTING[0], 0)
    click, box = prompts.click(phantom["lesion"], phantom["spacing_mm"]), prompts.box(phantom["lesion"])
    pulse, frames = phantoms.made("series", "pulse", FIRST_SEED)
    rows = [
        ("The first click on a scan", seconds(sonobayes.outline, result, inside=[click])),
        (
            "A box and two clicks",
            seconds(sonobayes.outline, result, box=box, inside=[click], outside=[box[0]]),
        ),
        ("A layer", seconds(sonobayes.outline, result, along=[(click[0], 10), (click[0], 120)])),
        ("follow, 16 frames", seconds(sonobayes.follow, frames, box=prompts.box(pulse["mask"][0]))),
    ]
    return table(("", "CPU seconds"), rows)


def _followed(phantoms: Phantoms, name: str, seed: int, frame: int) -> tuple[dict, list, sonobayes.Track]:
    phantom, results = phantoms.made("series", name, seed)
    click = prompts.click(phantom["mask"][frame], phantom["spacing_mm"], seed)
    return phantom, results, sonobayes.follow(results, frame=frame, inside=[click])


def loop(phantoms: Phantoms) -> str:
    rows = []
    for seed in phantoms.seeds(6):
        phantom, results, track = _followed(phantoms, "pulse", seed, 0)
        areas, true = sonobayes.measure_loop(results, track).area_mm2, phantom["area_mm2"]
        rows.append((abs(areas.mean() / true.mean() - 1), np.std(areas / areas.mean() - true / true.mean())))
    names = "Error of the mean area", "RMS error of its curve"
    return table(
        (f"A pulsing vessel, {len(rows)} loops", "Mean", "Worst"),
        [
            (name, f"{np.mean(e):.2%}", f"{max(e):.2%}")
            for name, e in zip(names, np.transpose(rows), strict=True)
        ],
    )


def volume(phantoms: Phantoms) -> str:
    ratios, dice = [], []
    for seed in phantoms.seeds(16):
        phantom, results, track = _followed(phantoms, "sweep", seed, 8)
        row = sonobayes.measure_volume(results, track, slice_mm=float(phantom["slice_mm"])).iloc[0]
        ratios.append(
            np.array([row.volume_mm3, row.volume_mm3_low, row.volume_mm3_high]) / phantom["volume_mm3"]
        )
        dice.append(prompts.dice(track.masks, phantom["mask"]))
    header = "A faint lump", *SIZE_COLUMNS, "Dice", "Worst"
    return table(header, [("volume", *_sizes(ratios), np.mean(dice), min(dice))])


PARTS = {part.__name__: part for part in (speed, patients, lesions, cysts, layers, loop, volume)}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--count", type=int, help="At most so many phantoms of each kind.")
    parser.add_argument("--cache", type=Path, help="A folder that keeps the phantoms and their results.")
    options = parser.parse_args()
    require_known(options.parts, PARTS)
    files = [PATIENTS_FILE] * bool({"patients", "speed"} & {*options.parts})
    files += [SCANS[name][0] for name in CYSTS if "cysts" in options.parts]
    require(tools=["prompts", "outlines", "patients", "scenes", "series", "echoes"], files=files)
    print(hardware())
    for name in options.parts:
        print("", PARTS[name](Phantoms(options.cache, options.count)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
