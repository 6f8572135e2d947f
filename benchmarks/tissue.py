"""How well `measure` and `tissue_maps` tell what a tissue is like, given the true outline."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import Bench, table
from objects import QUICK, size
from tools import rivals, tissues

import sonobayes
from sonobayes.core.marked import Z_95

PIXELS = 40  # Of a map, at random in the lesion and as many outside it.
SPECKLE = ("shape", "nakagami_m")


def _case(bench: Bench, seed: int) -> list[dict]:
    """Rows of the table and of the maps."""
    tissue = bench.once(tissues.make, seed)
    lesion, reference = tissue.lesion, sonobayes.Reference(tissue.reference, tissue.reference_attenuation)
    result = bench.restore(tissue.scan, **QUICK).with_objects(sonobayes.Outline.drawn(lesion))
    around, within = sonobayes.measure(result, 1 + lesion, reference=reference).to_dict("records")
    maps, rng = sonobayes.tissue_maps(result, reference=reference), np.random.default_rng(seed)
    # With 12 scatterers in a square wavelength, speckle is not quite Rayleigh's. The whole phantom tells its law.
    whole, piece = sonobayes.measure(
        replace(result, scan=tissue.reference),
        [sonobayes.Outline.drawn(mask) for mask in (lesion | True, lesion)],
    ).to_dict("records")
    cases = [
        ("attenuation_db_cm_mhz", "tissue", around, tissue.attenuation),
        ("attenuation_db_cm_mhz", "lesion", within, tissue.attenuation),
        ("slope_contrast_db_mhz", "lesion", within, tissue.slope_db_mhz),
        ("slope_db_mhz", "tissue", around, 0),
        ("slope_db_mhz", "lesion", within, tissue.slope_db_mhz),
        ("backscatter_db", "tissue", around, 0),
        ("backscatter_db", "lesion", within, tissue.contrast_db),
        *((name, "tissue", piece, whole[name]) for name in SPECKLE),
    ]
    rows = []
    for name, part, row, truth in cases:
        facts = {"size": name, "part": part, "truth": truth, "case": f"{seed} {name} {part}"}
        rows.append(facts | {"kind": "table"} | size(row, name, truth))
        pixels = tuple(rng.choice(np.argwhere(lesion == (part == "lesion")), PIXELS).T)
        for value, std in zip(maps[name].values[pixels], maps[f"{name}_std"].values[pixels], strict=True):
            ends = {"low": value - Z_95 * std, "high": value + Z_95 * std}
            rows.append(facts | {"kind": "map", "value": value} | ends)
    for (name, part, _, truth), value in zip((cases[0], cases[4]), rivals.textbook(tissue), strict=True):
        rows.append({"kind": "textbook", "size": name, "part": part, "value": value, "truth": truth})
    return rows


def scores(bench: Bench) -> pd.DataFrame:
    return pd.DataFrame([row for seed in bench.seeds(64) for row in _case(bench, seed)]).dropna(
        subset=["value", "truth"]
    )


def errors(bench: Bench) -> str:
    found = bench.once(scores, bench)
    found["square"] = (found.value - found.truth) ** 2
    rms = found.pivot_table("square", ["size", "part"], "kind", sort=False) ** 0.5
    rows = [
        (f"`{name}`, {part}", *(None if np.isnan(error) else f"{error:.3f}" for error in row))
        for (name, part), row in rms[["table", "map", "textbook"]].dropna(subset="table").iterrows()
    ]
    return table(("RMS error", "In the table", "At a pixel of the map", "The textbook's"), rows)
