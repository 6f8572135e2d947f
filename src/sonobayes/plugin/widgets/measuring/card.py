"""A row of `measure`, in words."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from sonobayes.plugin.controls.text import decibels, number

Row = Mapping[str, Any]

# column: (what the widget calls it, its unit)
SIZES = {
    "length_mm": ("Length", " mm"),
    "thickness_mm": ("Thickness", " mm"),
    "length_pixels": ("Length", " pixels"),
    "thickness_pixels": ("Thickness", " pixels"),
    "area_mm2": ("Area", " mm²"),
}
DIAMETERS = {"long_axis_mm": ("Longest diameter", " mm"), "short_axis_mm": ("Across that", " mm")}
TISSUE = {
    "relative_level_db": ("Level over the reference", " dB"),
    "shape": ("Shape ξ", ""),
    "nakagami_m": ("Nakagami m", ""),
    "slope_contrast_db_mhz": ("Slope against its sides", " dB/MHz"),
    "attenuation_db_cm_mhz": ("Attenuation", " dB/cm/MHz"),
    "slope_db_mhz": ("Spectral slope", " dB/MHz"),
    "backscatter_db": ("Backscatter", " dB"),
}
COLUMN = re.compile(rf"\b({'|'.join(TISSUE)})\b")


def cells(row: Row | None) -> tuple[str, str]:
    """An object's main size and its contrast, for the list."""
    if row is None:
        return "…", "…"
    sizes = [f"{number(row[name])}{unit}" for name, (_, unit) in SIZES.items() if _is_known(row, name)]
    size = sizes[0] if sizes else f"{row['pixels']} pixels" if row["pixels"] else "–"
    return size, f"{decibels(row['contrast_db'])} dB" if _is_known(row, "contrast_db") else "–"


def describe(row: Row) -> str:
    """Its size, its place and its echo."""
    lines = _figures(row, SIZES | ({} if _is_known(row, "thickness_mm") else DIAMETERS))
    if row["pixels"] and not _is_known(row, "area_mm2"):
        lines.append(f"Area {row['pixels']} pixels")
    if _is_known(row, "depth_mm"):
        lines.append(f"Its centre lies at a depth of {number(row['depth_mm'])} mm")
    if _is_known(row, "level_db"):
        lines.append(f"Level {decibels(row['level_db'])} dB, contrast {decibels(row['contrast_db'])} dB")
    lines += ["It reaches the edge, so it may be larger."] * bool(row["touches_edge"])
    return "\n".join([row["name"], *lines])


def describe_tissue(row: Row) -> str:
    """What its echoes say about its tissue."""
    return "\n".join(_figures(row, TISSUE))


def missing_tissue(row: Row) -> list[str]:
    """Why some of those figures are missing."""
    notes = [note for note in row["tissue_note"].split("; ") if note]
    return [f"{COLUMN.sub(lambda found: TISSUE[found[0]][0], note)}." for note in notes]


def figure(row: Row, name: str, title: str, unit: str) -> str:
    """One column, with its interval if it has one."""
    written: Callable[[float], str] = decibels if unit == " dB" else number
    low, high = (written(row.get(f"{name}_{end}", math.nan)) for end in ("low", "high"))
    return f"{title} {written(row[name])}{unit}" + f" (95%: {low} to {high})" * (low != high)


def _figures(row: Row, titles: Mapping[str, tuple[str, str]]) -> list[str]:
    return [figure(row, name, *words) for name, words in titles.items() if _is_known(row, name)]


def _is_known(row: Row, name: str) -> bool:
    return not math.isnan(row.get(name, math.nan))
