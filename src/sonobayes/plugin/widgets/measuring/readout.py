"""What the "Measure" widget tells about a frame: its objects' figures, what to do next, and what to beware of."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.figure import Figure

from sonobayes import InputError, Outline, Reference, Restoration, layer_thickness
from sonobayes.core.measure.tissue.scanned import TissueScan
from sonobayes.plugin.controls.text import decibels, number
from sonobayes.plugin.widgets.measuring.editor import ShownFrame
from sonobayes.plugin.widgets.measuring.tools import Tool
from sonobayes.workflows.tables import table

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
NO_RESULT = "Restore a scan first: press Run in “Segment and deconvolve”, or open a result."
NOT_YET = "The run has no picture of this frame yet. You can click already; the outline follows."


def plot_course(result: Restoration, name: str, figure: Figure) -> None:
    """Plot a layer's thickness along its length."""
    course = layer_thickness(result, result.objects[name])  # type: ignore[arg-type]
    unit = "pixels" if "along_pixels" in course else "mm"
    along, thickness = f"along_{unit}", f"thickness_{unit}"
    axes = figure.add_subplot(xlabel=f"Along the layer ({unit})", ylabel=f"Thickness ({unit})", xmargin=0)
    axes.fill_between(along, f"{thickness}_low", f"{thickness}_high", data=course, alpha=0.3, linewidth=0)
    axes.plot(along, thickness, data=course)


def measured(result: Restoration, reference: Reference | str | None) -> tuple[dict[str, Row], list[str]]:
    """Each object's row, and what is doubtful about the phantom."""
    try:
        rows = table({0: result}, reference=reference)
        phantom = TissueScan(result, reference).phantom if isinstance(reference, Reference) else None
        doubts = list(phantom.warnings) if phantom else []
    except InputError as refusal:  # The sizes need no reference.
        rows, doubts = table({0: result}), [str(refusal)]
    return {row["name"]: row for row in rows.to_dict("records")}, doubts


def hint(shown: ShownFrame | None, tool: Tool) -> str:
    """What the user can do now."""
    if shown is None:
        return NO_RESULT
    if shown.has_picture:
        return str(tool.value)
    return NOT_YET if shown.run.is_running else "This frame has no result. Restore it, or move the slider."


def cautions(shown: ShownFrame, found: Row | None) -> list[str]:
    """What to know about the selected object, and about those that the run does not reach."""
    said = [found["warning"]] if found and found["warning"] else []
    if found and shown.run.is_running:
        said.append("The run is still going. The outline is made again from your marks when it ends.")
    if found and shown.document.scan.spacing_mm is None:
        said.append("For millimetres, give the pixel size in Scan geometry.")
    outline, region = shown.result.objects.get(found["name"]) if found else None, shown.run.region
    if region and isinstance(outline, Outline) and outline.mask[region].sum() < outline.mask.sum():
        said.append("It reaches outside the Region that was restored, where there is no echo level.")
    if not shown.run.is_running and (frames := shown.document.frames_without_result):
        said.append(f"{len(frames)} marked frames have no result. To save them, run all frames.")
    return said


def cells(row: Row | None) -> tuple[str, str]:
    """An object's main size and its contrast, for the list."""
    if row is None:
        return "…", "…"
    sizes = [f"{number(row[name])}{unit}" for name, (_, unit) in SIZES.items() if _is_known(row, name)]
    size = sizes[0] if sizes else f"{row['pixels']} pixels" if row["pixels"] else "–"
    return size, f"{decibels(row['contrast_db'])} dB" if _is_known(row, "contrast_db") else "–"


def describe(row: Row) -> str:
    """The text on an object's size, place and echo level."""
    lines = figures(row, SIZES | ({} if _is_known(row, "thickness_mm") else DIAMETERS))
    if row["pixels"] and not _is_known(row, "area_mm2"):
        lines.append(f"Area {row['pixels']} pixels")
    if _is_known(row, "depth_mm"):
        lines.append(f"Its centre lies at a depth of {number(row['depth_mm'])} mm")
    if _is_known(row, "level_db"):
        lines.append(f"Level {decibels(row['level_db'])} dB, contrast {decibels(row['contrast_db'])} dB")
    lines += ["It reaches the edge, so it may be larger."] * bool(row["touches_edge"])
    return "\n".join([row["name"], *lines])


def missing_tissue(row: Row) -> list[str]:
    """Why some of an object's tissue figures are missing."""
    notes = [note for note in row["tissue_note"].split("; ") if note]
    return [f"{COLUMN.sub(lambda found: TISSUE[found[0]][0], note)}." for note in notes]


def figure(row: Row, name: str, title: str, unit: str) -> str:
    """The text of one column's value, with its interval if it has one."""
    written: Callable[[float], str] = decibels if unit == " dB" else number
    low, high = (written(row.get(f"{name}_{end}", math.nan)) for end in ("low", "high"))
    return f"{title} {written(row[name])}{unit}" + f" (95%: {low} to {high})" * (low != high)


def figures(row: Row, titles: Mapping[str, tuple[str, str]]) -> list[str]:
    """The text of each of these columns that the row has a value for."""
    return [figure(row, name, *words) for name, words in titles.items() if _is_known(row, name)]


def _is_known(row: Row, name: str) -> bool:
    return not math.isnan(row.get(name, math.nan))
