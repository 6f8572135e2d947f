"""The words for a result that several commands print."""

import math

import pandas as pd

from sonobayes.cli.terminal import counted, show, show_facts, tell
from sonobayes.core.marked import Outline, Track
from sonobayes.core.measures.class_summary import Interval, summarise_classes
from sonobayes.core.restoration import Restoration

SIZES = {
    "area_mm2": "Area",
    "long_axis_mm": "Long axis",
    "short_axis_mm": "Short axis",
    "length_mm": "Length",
}


def summary(result: Restoration) -> str:
    verdict = "converged" if result.converged else "not converged"
    classes = counted(len(result.class_std), "class")
    return f"{classes}, {result.status} after {counted(result.sweeps, 'sweep')}, {verdict}"


def track_summary(track: Track) -> str:
    present = sum(not (isinstance(found, Outline) and found.is_empty) for found in track.objects.values())
    return f"found in {present} of {counted(len(track.objects), 'frame')}, {len(track.doubtful)} doubtful"


def show_classes(result: Restoration) -> None:
    for each in summarise_classes(result):
        size = f"{each.share:.1%}" + (" of pixels" if each.area_mm2 is None else f", {each.area_mm2:.4g} mm²")
        parameters = f"shape {_with_interval(each.shape)}, standard deviation {_with_interval(each.std)}"
        show(f"  Class {each.label}: {size}, level {each.level_db:.1f} dB, {parameters}")


def show_objects(table: pd.DataFrame) -> None:
    """The rows that `measure` gives for objects."""
    for _, row in table.iterrows():
        show(row["name"])
        sizes = ("thickness_mm",) if row["thickness_mm"] > 0 else SIZES
        facts = {SIZES.get(name, "Thickness"): _size(row, name) for name in sizes if pd.notna(row[name])}
        if row["pixels"] and not facts:
            facts["Area"] = counted(row["pixels"], "pixel")
        if pd.notna(row["contrast_db"]):
            facts["Contrast"] = f"{row['contrast_db']:+.1f} dB"
        show_facts(facts)
        if row["warning"]:
            tell(f"Warning: {row['warning']}")


def _size(row: pd.Series, name: str) -> str:
    unit, low, high = "mm²" if name.endswith("2") else "mm", row[f"{name}_low"], row[f"{name}_high"]
    digits = max(2 - math.floor(math.log10(row[name] or 1)), 0)
    return f"{row[name]:.{digits}f} {unit}" + (
        f" (95%: {low:.{digits}f} to {high:.{digits}f})" if low < high else ""
    )


def _with_interval(interval: Interval) -> str:
    if not interval.low < interval.high:
        return f"{interval.value:.3g}"
    caveat = f"; {interval.caveat}" if interval.caveat else ""
    return f"{interval.value:.3g} (95%: {interval.low:.3g} to {interval.high:.3g}{caveat})"
