"""What the "Measure" widget tells about a frame: its objects' figures, what to do next, and what to beware of."""

from typing import Any

from matplotlib.figure import Figure

from sonobayes import Reference, measure
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.tissue.scanned import Scanned
from sonobayes.plugin.layers.placement import spacing_mm
from sonobayes.plugin.measuring import card
from sonobayes.plugin.measuring.shown import Shown
from sonobayes.plugin.measuring.tools import Tool

NO_RESULT = "Restore a scan first: press Run in “Segment and deconvolve”, or open a result."
NOT_YET = "The run has no picture of this frame yet. You can click already; the outline follows."


def plot_course(table: Any, figure: Figure) -> None:
    """A table of `layer_thickness`."""
    axes = figure.add_subplot(xlabel="Along the layer (mm)", ylabel="Thickness (mm)", xmargin=0)
    axes.fill_between("along_mm", "thickness_mm_low", "thickness_mm_high", data=table, alpha=0.3, linewidth=0)
    axes.plot("along_mm", "thickness_mm", data=table)


def measured(result: Restoration, reference: Reference | str | None) -> tuple[Any, tuple[str, ...]]:
    """The table, and what is doubtful about the phantom."""
    try:
        table = measure(result, result.objects, reference=reference)
    except InputError as refusal:  # The sizes need no reference.
        return measure(result, result.objects), (str(refusal),)
    phantom = Scanned(result, reference).phantom if isinstance(reference, Reference) else None
    return table, tuple(phantom.warnings) if phantom else ()


def hint(shown: Shown | None, tool: Tool) -> str:
    """What the user can do now."""
    if shown is None:
        return NO_RESULT
    if shown.has_picture:
        return str(tool.value)
    return NOT_YET if shown.run.is_running else "This frame has no result. Restore it, or move the slider."


def cautions(shown: Shown, found: card.Row | None) -> list[str]:
    """What to know about the selected object, and about those that the run does not reach."""
    said = [found["warning"]] if found and found["warning"] else []
    if found and shown.run.is_running:
        said.append("The run is still going. The outline is made again from your marks when it ends.")
    if found and spacing_mm(shown.layer) is None:
        said.append("For millimetres, give the pixel size in Scan geometry.")
    if count := shown.notebook.count_elsewhere(shown.run.frames, shown.run.window):
        said.append(
            f"This run does not reach {count} of your objects, so they are not saved with it. They come back with "
            "a run that does."
        )
    return said
