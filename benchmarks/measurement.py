"""How well `sonobayes.measure` sizes the faint lesions of the `lesions` phantoms, with default settings.

python benchmarks/measurement.py [--seeds 200 201 ...]

It needs the phantoms' maker, `scenes.py`, which the repository does not ship (see common.py).
"""

import numpy as np
import pandas as pd
from common import chosen_seeds, hardware, load_tool, require, table
from skimage.measure import label, regionprops

import sonobayes

BACKGROUND = 2


def restored(phantom: dict, seed: int) -> sonobayes.Restoration:
    scan = sonobayes.Scan(phantom["rf"], tuple(phantom["spacing_mm"].tolist()))
    return sonobayes.restore(scan, seed=seed)


def lesion_errors(phantom: dict, result: sonobayes.Restoration) -> list[dict]:
    """Each true lesion against the region that overlaps it best. One that was missed counts too."""
    found, measured = sonobayes.regions(result), sonobayes.measure(result).set_index("region")
    sizes, truth, levels = np.bincount(found.ravel()), phantom["labels"], phantom["level_db"]
    errors = []
    for lesion in regionprops(label(np.where(truth == BACKGROUND, 0, truth))):
        at = tuple(lesion.coords.T)
        dice = 2 * np.bincount(found[at], minlength=len(sizes)) / (sizes + lesion.area)
        region, area = measured.loc[dice[1:].argmax() + 1], lesion.area * phantom["spacing_mm"].prod()
        contrast = np.median(levels[at]) - np.median(levels[truth == BACKGROUND])
        errors.append(
            {
                "is_found": dice[1:].max() > 0.5,
                "area": abs(region.area_mm2 / area - 1),
                "contrast": abs(region.contrast_db - contrast),
                "is_covered": region.area_mm2_low <= area <= region.area_mm2_high,
                "width": (region.area_mm2_high - region.area_mm2_low) / region.area_mm2,
            }
        )
    return errors


def report(errors: pd.DataFrame) -> str:
    rows = [
        ("Lesions found, with a Dice overlap above 0.5", f"{errors.is_found.sum()} of {len(errors)}", ""),
        ("Median error of the area", f"{errors.area.median():.1%}", "≤ 10%"),
        ("Median error of the contrast", f"{errors.contrast.median():.2f} dB", "≤ 1 dB"),
        ("True areas within their 95% intervals", f"{errors.is_covered.mean():.0%}", "≥ 80%"),
        ("Median width of the interval, over the area", f"{errors.width.median():.0%}", ""),
    ]
    return table(("", "Measured", "Target"), rows)


def main() -> None:
    seeds = chosen_seeds(__doc__, range(200, 208))
    require(tools=["scenes", "echoes"])
    scenes, errors = load_tool("scenes"), []
    for seed in seeds:
        phantom = scenes.make("lesions", seed)
        errors += lesion_errors(phantom, restored(phantom, seed))
    print(hardware(), report(pd.DataFrame(errors)), sep="\n\n")


if __name__ == "__main__":
    main()
