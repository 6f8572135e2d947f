"""The draws of the class parameters and of the noise variance."""

from collections.abc import Iterator, Mapping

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


def traces(result: Restoration, *, figure: Figure | None = None) -> Figure:
    """Every chain's draws of each class's shape and standard deviation, and of a sampled noise variance.

    Each title gives the paper's PSRF, which is under 1.2 when the chains agree.
    """
    figure = blank_figure(figure, (9.2, 1.7 * _row_count(result)))
    for axes, _, _, draws in _panels(figure, result, ["class_shape", "class_std"]):
        for chain, values in enumerate(draws):
            axes.plot(values, color=colour(chain), linewidth=0.7, alpha=0.85)
        if min(draws.shape) > 1 and np.ptp(draws):  # One chain has nothing to agree with.
            axes.title.set_text(f"{axes.get_title()} (PSRF {psrf(draws):.2f})")
        axes.margins(x=0)
    figure.axes[-1].set_xlabel("Draw, with one colour for each chain")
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
    figure = blank_figure(figure, (9.6, 1.9 * _row_count(result)))
    for axes, name, index, draws in _panels(figure, result, list(SYMBOLS)):
        if np.ptp(draws):
            shade = colour(class_numbers(result)[index] - 1) if name in SYMBOLS else GREY
            axes.hist(draws.ravel().astype(float), BINS, histtype="stepfilled", color=shade, alpha=0.7)
        axes.axvline(np.ravel(getattr(result, name))[index], color=ink(), label="Estimate")
        if name in true_values:
            axes.axvline(true_values[name][index], color=ink(), linestyle="--", label="Truth")
        axes.locator_params(axis="x", nbins=4)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    if lines := {line.get_label(): line for axes in figure.axes for line in axes.lines}:
        figure.legend(handles=list(lines.values()), loc="outside lower right", ncols=2, frameon=False)
    return figure


def _row_count(result: Restoration) -> int:
    """One for each class, and a last for the noise variance if that was sampled."""
    return len(result.class_std) + ("noise_variance" in result.trace)


def _panels(figure: Figure, result: Restoration, names: list[str]) -> Iterator[tuple[Axes, str, int, Array]]:
    """Each panel under its title, with its quantity, the index of its class, and its ``(chain, draw)``."""
    if not result.trace.sizes.get("draw"):
        say(figure.add_subplot(), "The chains have made no draws yet.")
        return
    draws = {name: values.transpose("chain", "draw", ...).values for name, values in result.trace.items()}
    dimensions = 2 if np.iscomplexobj(result.trf) else 1
    draws["class_scale"] = ggd.scale_from_std(draws["class_shape"], draws["class_std"], dimensions)
    contents = [
        (f"Class {number}: {SYMBOLS[name]}", name, index, draws[name][..., index])
        for index, number in enumerate(class_numbers(result))
        for name in names
    ]
    if "noise_variance" in draws:
        contents.append(("Noise variance σ²", "noise_variance", 0, draws["noise_variance"]))
    for at, (title, name, index, own) in enumerate(contents, 1):
        tidy(axes := figure.add_subplot(_row_count(result), len(names), at))
        axes.set_title(title + (" (held)" if own.shape[1] > 1 and not np.ptp(own) else ""), fontsize="medium")
        yield axes, name, index, own
