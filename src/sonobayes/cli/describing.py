"""The words for a result that several commands print."""

from sonobayes.cli.terminal import counted, show
from sonobayes.core.measures.class_summary import Interval, summarise_classes
from sonobayes.core.restoration import Restoration


def summary(result: Restoration) -> str:
    verdict = "converged" if result.converged else "not converged"
    classes = counted(len(result.class_std), "class")
    return f"{classes}, {result.status} after {counted(result.sweeps, 'sweep')}, {verdict}"


def show_classes(result: Restoration) -> None:
    for each in summarise_classes(result):
        size = f"{each.share:.1%}" + (" of pixels" if each.area_mm2 is None else f", {each.area_mm2:.4g} mm²")
        parameters = f"shape {_with_interval(each.shape)}, standard deviation {_with_interval(each.std)}"
        show(f"  Class {each.label}: {size}, level {each.level_db:.1f} dB, {parameters}")


def _with_interval(interval: Interval) -> str:
    if not interval.low < interval.high:
        return f"{interval.value:.3g}"
    caveat = f"; {interval.caveat}" if interval.caveat else ""
    return f"{interval.value:.3g} (95%: {interval.low:.3g} to {interval.high:.3g}{caveat})"
