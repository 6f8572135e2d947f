"""How well `sonobayes.measure` tells what a tissue is like, given the true outline, against the textbook's method.

python benchmarks/tissue.py [--seeds 200 201 ...]

It needs the phantoms' maker, `tissues.py`, which the repository does not ship (see common.py). The constants were
chosen on seeds 0 to 15 and 100 to 125.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import chosen_seeds, hardware, load_tool, require, table
from scipy import stats

import sonobayes

PLAIN = 12  # Scatterers in a square wavelength.


def errors(phantom: dict, first_depth_wavelengths: float, textbook: tuple[float, float]) -> dict:
    """Each figure less its truth, and whether the truth is in its interval."""
    frequencies = float(phantom["sampling_frequency"]), float(phantom["center_frequency"])
    origin = first_depth_wavelengths * 1540e3 / frequencies[1], 0.0
    scan = sonobayes.Scan(
        phantom["rf"], tuple(phantom["spacing_mm"].tolist()), *frequencies, origin_mm=origin
    )
    result = sonobayes.restore(scan, seed=0, scheduler="synchronous")
    reference = sonobayes.Reference(phantom["reference"], phantom["reference_attenuation"])
    around, lesion = sonobayes.measure(result, 1 + phantom["lesion"], reference=reference).to_dict("records")
    unplaced = replace(result, scan=replace(scan, origin_mm=None))
    figures = {
        "attenuation": (around, "attenuation_db_cm_mhz", phantom["attenuation"]),
        "own_attenuation": (lesion, "attenuation_db_cm_mhz", phantom["attenuation"]),
        "slope_contrast": (lesion, "slope_contrast_db_mhz", phantom["slope_db_mhz"]),
        "slope": (lesion, "slope_db_mhz", phantom["slope_db_mhz"]),
        "unplaced": (
            sonobayes.measure(unplaced, 1 + phantom["lesion"], reference=reference).iloc[1],
            "slope_db_mhz",
            phantom["slope_db_mhz"],
        ),
        "backscatter": (lesion, "backscatter_db", phantom["contrast_db"]),
    }
    row = {
        "textbook_attenuation": textbook[0] - phantom["attenuation"],
        "textbook_slope": textbook[1] - phantom["slope_db_mhz"],
        "contrast": lesion["contrast_db"] - phantom["contrast_db"],
        "scatterers": phantom["scatterers"],
        "shape": lesion["shape"],
        "plain_shape": around["shape"],
    }
    for name, (found, column, truth) in figures.items():
        row[name] = found[column] - truth
        row[f"{name}_covered"] = found[f"{column}_low"] <= truth <= found[f"{column}_high"]
    return row


def report(found: pd.DataFrame) -> str:
    rms = np.sqrt((found.astype(float) ** 2).mean(skipna=False))

    def line(title: str, name: str, rival: str | None = None) -> tuple:
        covered = f"{found[f'{name}_covered'].sum()} of {len(found)}" if f"{name}_covered" in found else None
        ratio = rival and rms[name] / rms[rival]
        return title, f"{rms[name]:.3f}", f"{found[name].abs().max():.3f}", ratio, covered

    rows = [
        line("Attenuation of the tissue, dB/cm/MHz", "attenuation", "textbook_attenuation"),
        line("The textbook's", "textbook_attenuation"),
        line("Attenuation of the lesion alone", "own_attenuation"),
        line("`slope_contrast_db_mhz`", "slope_contrast", "textbook_slope"),
        line("`slope_db_mhz`", "slope", "textbook_slope"),
        line("The same if the first row's depth is not given", "unplaced", "textbook_slope"),
        line("The textbook's", "textbook_slope"),
        line("`backscatter_db`", "backscatter"),
        line("`contrast_db`", "contrast"),
    ]
    ranks = stats.spearmanr(found["scatterers"], found["shape"]).statistic
    plain = np.abs(np.r_[found["plain_shape"], found["shape"][found["scatterers"] == PLAIN]] - 2)
    return (
        f"{table(('', 'RMS error', 'Worst', 'Over the textbook’s', 'Truth in the interval'), rows)}\n\n"
        f"Rank correlation of shape with the scatterers: {ranks:.2f}\n"
        f"Distance of shape from 2 in plain speckle: {plain.mean():.2f} on average, {plain.max():.2f} at most"
    )


def main() -> None:
    seeds = chosen_seeds(__doc__, range(200, 216))
    require(tools=["tissues", "echoes"])
    tissues, rows = load_tool("tissues"), []
    for seed in seeds:
        phantom = tissues.make(seed)
        rows.append(
            errors(phantom, tissues.echoes.random_scanner(seed).first_depth, tissues.textbook(phantom))
        )
    print(hardware(), report(pd.DataFrame(rows)), sep="\n\n")


if __name__ == "__main__":
    main()
