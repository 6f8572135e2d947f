"""What the "Measure" widget tells about a frame: its objects' figures, what to do next, and what to beware of."""

from typing import Any

from matplotlib.figure import Figure

from sonobayes import InputError, Outline, Reference, Restoration
from sonobayes.core.measure.tissue.scanned import Scanned
from sonobayes.plugin.widgets.measuring import card
from sonobayes.plugin.widgets.measuring.editor import ShownFrame
from sonobayes.plugin.widgets.measuring.tools import Tool
from sonobayes.workflows.tables import table

NO_RESULT = "Restore a scan first: press Run in “Segment and deconvolve”, or open a result."
NOT_YET = "The run has no picture of this frame yet. You can click already; the outline follows."


def plot_course(course: Any, figure: Figure) -> None:
    """A table of `layer_thickness`."""
    unit = "pixels" if "along_pixels" in course else "mm"
    along, thickness = f"along_{unit}", f"thickness_{unit}"
    axes = figure.add_subplot(xlabel=f"Along the layer ({unit})", ylabel=f"Thickness ({unit})", xmargin=0)
    axes.fill_between(along, f"{thickness}_low", f"{thickness}_high", data=course, alpha=0.3, linewidth=0)
    axes.plot(along, thickness, data=course)


def measured(result: Restoration, reference: Reference | str | None) -> tuple[dict[str, card.Row], list[str]]:
    """Each object's row, and what is doubtful about the phantom."""
    try:
        rows = table({0: result}, reference=reference)
        phantom = Scanned(result, reference).phantom if isinstance(reference, Reference) else None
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


def cautions(shown: ShownFrame, found: card.Row | None) -> list[str]:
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
        said.append(
            f"{len(frames)} other frames have objects but no result, so those are not saved. They come back with a "
            "run of all frames."
        )
    return said
