"""How often each 95% interval that the product prints holds the truth."""

import numpy as np
import objects
import pandas as pd
import tissue
from common import Bench, table

import sonobayes
from sonobayes.core.marked import Z_95

HEADER = "Interval", "Cases", "Holds", "Median bias", "Median width", "Width over the need"
EDGE = 3  # Pixels.


def region_scores(bench: Bench) -> pd.DataFrame:
    """Each faint lesion against the region of the labels that overlaps it best. One that was missed has no area."""
    rows, measured = [], {}
    for result, truth, _ in objects.faint_lesions(bench, scans=9):
        if result not in measured:
            measured = {result: (sonobayes.regions(result), sonobayes.measure(result).set_index("region"))}
        regions, found = measured[result]
        sizes = np.bincount(regions.ravel())
        dice = 2 * np.bincount(regions[truth], minlength=len(sizes)) / (sizes + truth.sum())
        if dice[1:].max() > 0.5:
            area = truth.sum() * np.prod(result.scan.spacing_mm)
            rows.append(objects.size(found.loc[dice[1:].argmax() + 1], "area_mm2", area))
    return pd.DataFrame(rows)


def trf_scores(bench: Bench) -> pd.DataFrame:
    """Crops of a wider simulation, so that echoes come in from outside. Each gives all its pixels of each part."""
    window, parts = np.s_[24:-24, 16:-16], []
    rows, lines = np.indices((112, 80))
    for seed in bench.seeds(60):
        top = np.random.default_rng(seed).uniform(40, 72)
        case = sonobayes.simulate(
            labels=1 + (rows > top + 0.3 * (lines - 40)), classes=[(2, 1), (1, 2)], seed=seed
        )
        result = bench.restore(case.scan.data[window], case.psf)
        edges = sum(np.minimum(at, at.max() - at) < EDGE for at in np.indices(result.trf.shape))
        value, reach = result.trf.ravel(), Z_95 * result.trf_std.ravel()
        kind = np.array(["inside", "at the edges", "in the corners"])[edges.ravel()]
        columns = {"kind": kind, "value": value, "low": value - reach, "high": value + reach}
        parts.append(pd.DataFrame(columns | {"truth": case.trf[window].ravel(), "case": seed}))
    return pd.concat(parts)


def line(title: str, scores: pd.DataFrame, is_size: bool = True) -> tuple:
    """The *need* is the width with which just 95% of these cases would hold."""
    scores = scores.dropna(subset="value")
    error = (scores.value - scores.truth).to_numpy()
    reach = np.where(error > 0, scores.value - scores.low, scores.high - scores.value)
    strain = abs(error) / np.maximum(reach, 1e-12)
    relative = (
        [np.median(each / scores.truth) for each in (error, scores.high - scores.low)] if is_size else []
    )
    return (
        title,
        scores.case.nunique() if "case" in scores else len(scores),
        f"{np.mean(strain <= 1):.0%}",
        *([f"{relative[0]:+.1%}", f"{relative[1]:.0%}"] if is_size else [None, None]),
        f"{1 / np.quantile(strain, 0.95):.1f}",
    )


def _outline_lines(name: str, scores: pd.DataFrame) -> list[tuple]:
    is_area = scores["size"] == "area_mm2"
    areas = scores[is_area].groupby("marks", sort=False)
    return [
        *(line(f"Area, {name}, from {marks}", part) for marks, part in areas),
        line(f"Both diameters, {name}", scores[~is_area & (scores.marks != objects.MARKS[2])]),
    ]


def patients(bench: Bench) -> str:
    """The intervals that need the outside data."""
    sets = {"patients": objects.patient_scores, "planted fluid": objects.planted_scores}
    return table(
        HEADER, [row for name in sets for row in _outline_lines(name, bench.once(sets[name], bench))]
    )


def coverage(bench: Bench) -> str:
    def made(function) -> pd.DataFrame:
        return bench.once(function, bench)

    rows = _outline_lines("faint lesions", made(objects.lesion_scores))
    rows.append(line("Area of a region of the labels", made(region_scores)))
    rows.append(line("Caliper that snaps", made(objects.caliper_scores).query("snapped")))
    for title, scores in (("Thickness", made(objects.layer_scores)), ("Volume", made(objects.volume_scores))):
        rows += [line(f"{title}, {kind}", part) for kind, part in scores.groupby("kind", sort=False)]
    properties = made(tissue.scores).query("kind != 'textbook'")
    properties["group"] = properties["size"].replace(
        dict.fromkeys(tissue.SPECKLE, "`shape` and `nakagami_m`")
        | {"slope_db_mhz": "Slope", "slope_contrast_db_mhz": "Slope contrast"}
        | {"attenuation_db_cm_mhz": "Attenuation", "backscatter_db": "Backscatter"}
    )
    for (name, kind), part in properties.groupby(["group", "kind"], sort=False):
        rows.append(line(f"{name}, {kind}", part, is_size=False))
    rows += [
        line(f"`trf_std` {kind}", part, is_size=False) for kind, part in made(trf_scores).groupby("kind")
    ]
    return table(HEADER, rows)
