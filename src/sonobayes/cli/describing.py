"""The words for a result that several commands print."""

import pandas as pd

from sonobayes.cli.terminal import counted, show
from sonobayes.core.measures.class_summary import Interval, summarise_classes
from sonobayes.core.restoration import Restoration

SHOWN_REGIONS = 8


def summary(result: Restoration) -> str:
    verdict = "converged" if result.converged else "not converged"
    classes = counted(len(result.class_std), "class")
    return f"{classes}, {result.status} after {counted(result.sweeps, 'sweep')}, {verdict}"


def show_classes(result: Restoration) -> None:
    for each in summarise_classes(result):
        size = f"{each.share:.1%}" + (" of pixels" if each.area_mm2 is None else f", {each.area_mm2:.4g} mm²")
        parameters = f"shape {_with_interval(each.shape)}, standard deviation {_with_interval(each.std)}"
        show(f"  Class {each.label}: {size}, level {each.level_db:.1f} dB, {parameters}")


def show_regions(table: pd.DataFrame) -> None:
    """The largest regions of `measure`, in mm, that lie wholly inside the scan."""
    shown = table[~table["touches_edge"]].nlargest(SHOWN_REGIONS, "area_mm2")
    show(f"Of {counted(len(table), 'region')}, the largest that lie wholly inside the scan:")
    show("  Region  Depth, lateral (mm)  Area (mm²)  95% interval  Diameters (mm)  Contrast (dB)")
    for each in shown.itertuples():
        place = f"{each.depth_mm:.1f}, {each.lateral_mm:4.1f}"
        interval = f"{each.area_mm2_low:.2f} to {each.area_mm2_high:.2f}"
        diameters = f"{each.long_axis_mm:.1f} × {each.short_axis_mm:.1f}"
        show(
            f"{each.region:8}{place:>21}{each.area_mm2:12.2f}{interval:>14}{diameters:>16}{each.contrast_db:+15.1f}"
        )


def _with_interval(interval: Interval) -> str:
    if not interval.low < interval.high:
        return f"{interval.value:.3g}"
    caveat = f"; {interval.caveat}" if interval.caveat else ""
    return f"{interval.value:.3g} (95%: {interval.low:.3g} to {interval.high:.3g}{caveat})"
