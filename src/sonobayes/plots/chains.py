"""The draws of the class parameters and of the noise variance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.chains.diagnostics import psrf
from sonobayes.core.errors import InputError
from sonobayes.core.measure.class_summary import class_numbers
from sonobayes.core.model import ggd
from sonobayes.core.restoration import Restoration
from sonobayes.plots.canvas import GREY, blank_figure, colour, ink, say, tidy

SYMBOLS = {"class_shape": "shape ξ", "class_std": "std", "class_scale": "scale γ"}
BINS = 30
NO_DRAWS = "The chains have made no draws yet."


@dataclass(frozen=True)
class _Panel:
    axes: Axes
    title: str
    name: str
    index: int
    draws: Array

    @property
    def is_held(self) -> bool:
        return bool(np.ptp(self.draws) == 0)


def traces(result: Restoration, *, figure: Figure | None = None) -> Figure:
    """Every chain's draws of each class's shape and standard deviation, and of a sampled noise variance.

    Each title gives the paper's PSRF, which is under 1.2 when the chains agree.
    """
    figure, grid = _lay_out(result, ["class_shape", "class_std"], figure, panel_size=(4.6, 1.7))
    for panel in grid:
        for chain, draws in enumerate(panel.draws):
            panel.axes.plot(draws, color=colour(chain), linewidth=0.7, alpha=0.85)
        verdict = ""
        if min(panel.draws.shape) > 1:  # One chain has nothing to agree with.
            verdict = f" (PSRF {psrf(panel.draws):.2f})"
        if panel.is_held and panel.draws.shape[1] > 1:
            verdict = " (held)"
        panel.axes.set_title(panel.title + verdict, fontsize="medium")
        panel.axes.margins(x=0)
    if grid:
        grid[-1].axes.set_xlabel("Draw, with one colour for each chain")
    return figure


def posterior_histograms(
    result: Restoration, truth: Mapping[str, ArrayLike] | None = None, *, figure: Figure | None = None
) -> Figure:
    """The marginal posteriors of each class's shape, standard deviation and scale, and of a sampled noise variance.

    A solid line marks the estimate. ``truth`` adds dashed lines: it maps any of ``"class_shape"``,
    ``"class_std"``, ``"class_scale"`` and ``"noise_variance"`` to true values, in the result's class order.
    """
    true_values = {name: np.ravel(values) for name, values in (truth or {}).items()}
    for name, values in true_values.items():
        if name not in (*SYMBOLS, "noise_variance") or values.size != np.size(getattr(result, name)):
            raise InputError(
                f"truth may hold noise_variance, and one value for each class under {', '.join(SYMBOLS)}; "
                f"not {values.size} under {name!r}."
            )
    figure, grid = _lay_out(result, list(SYMBOLS), figure, panel_size=(3.2, 1.9))
    for panel in grid:
        axes = panel.axes
        if not panel.is_held:
            shade = colour(class_numbers(result)[panel.index] - 1) if panel.name in SYMBOLS else GREY
            axes.hist(panel.draws.ravel().astype(float), BINS, histtype="stepfilled", color=shade, alpha=0.7)
        axes.axvline(np.ravel(getattr(result, panel.name))[panel.index], color=ink(), label="Estimate")
        if panel.name in true_values:
            axes.axvline(true_values[panel.name][panel.index], color=ink(), linestyle="--", label="Truth")
        axes.set_title(panel.title + (" (held)" if panel.is_held else ""), fontsize="medium")
        axes.locator_params(axis="x", nbins=4)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    if grid:
        lines = {line.get_label(): line for panel in grid for line in panel.axes.lines}
        figure.legend(handles=list(lines.values()), loc="outside lower right", ncols=2, frameon=False)
    return figure


def _lay_out(
    result: Restoration, names: list[str], figure: Figure | None, panel_size: tuple[float, float]
) -> tuple[Figure, list[_Panel]]:
    """A row of panels for each class, and a last row for the noise variance if that was sampled."""
    numbers = class_numbers(result)
    has_noise = "noise_variance" in result.trace
    rows, columns = len(numbers) + has_noise, len(names)
    figure = blank_figure(figure, (columns * panel_size[0], rows * panel_size[1]))
    if not result.trace.sizes.get("draw"):
        say(figure.add_subplot(), NO_DRAWS)
        return figure, []
    draws = {name: values.transpose("chain", "draw", ...).values for name, values in result.trace.items()}
    dimensions = 2 if np.iscomplexobj(result.trf) else 1
    draws["class_scale"] = ggd.scale_from_std(draws["class_shape"], draws["class_std"], dimensions)
    contents = [
        (f"Class {number}: {SYMBOLS[name]}", name, index, draws[name][..., index])
        for index, number in enumerate(numbers)
        for name in names
    ]
    if has_noise:
        contents.append(("Noise variance σ²", "noise_variance", 0, draws["noise_variance"]))
    grid = [_Panel(figure.add_subplot(rows, columns, at), *content) for at, content in enumerate(contents, 1)]
    for panel in grid:
        tidy(panel.axes)
    return figure, grid
