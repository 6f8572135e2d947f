"""How well the classes fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sonobayes.core.arrays import Array
from sonobayes.core.measure.class_summary import class_numbers
from sonobayes.core.measure.levels import gain_db
from sonobayes.core.model import ggd
from sonobayes.core.restoration import Restoration
from sonobayes.plots.canvas import blank_figure, colour, ink, panels, say, tidy

BINS = 61  # Odd, so that one bin is centred on zero.
HISTOGRAM_STDS = 5  # Class standard deviations: far enough to show a heavy tail.


def class_histograms(result: Restoration, *, figure: Figure | None = None) -> Figure:
    """Each class's histogram of the TRF (of its modulus for IQ), under its fitted density.

    A posterior mean is narrower than the TRF itself. So the outline spreads each pixel by its ``trf_std``,
    and it is the outline that should follow the density. The instrument's gain is divided out.
    """
    numbers = class_numbers(result)
    gain = 10 ** (gain_db(result) / 20)
    jitter = np.random.default_rng(0).standard_normal((2, *result.trf.shape))
    spread = (jitter[0] + 1j * jitter[1]) / np.sqrt(2) if np.iscomplexobj(result.trf) else jitter[0]
    mean, widened = result.trf / gain, (result.trf + result.trf_std * spread) / gain

    rows = int(np.ceil(len(numbers) / 4))
    figure = blank_figure(figure, (max(3.8 * np.ceil(len(numbers) / rows), 5.5), 3.3 * rows + 0.3))
    legend = {}
    for index, (number, axes) in enumerate(zip(numbers, panels(figure, len(numbers), 0.8), strict=True)):
        members = result.labels == number
        if not members.any():
            say(axes, f"Class {number} is empty.")
            continue
        shape, std = float(result.class_shape[index]), float(result.class_std[index])
        _draw_class(axes, mean[members], widened[members], shape, std, colour(number - 1))
        axes.set_title(f"Class {number}: ξ = {shape:.2f}, std = {std:.3g}", fontsize="medium")
        legend = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _draw_class(axes: Axes, mean: Array, widened: Array, shape: float, std: float, shade: str) -> None:
    is_iq = np.iscomplexobj(mean)
    edges = np.linspace(0 if is_iq else -HISTOGRAM_STDS * std, HISTOGRAM_STDS * std, BINS + 1)
    one_pixel = 1 / (mean.size * (edges[1] - edges[0]))
    inner, outer = (one_pixel * np.histogram(abs(x) if is_iq else x, edges)[0] for x in (mean, widened))
    axes.stairs(inner, edges, fill=True, color=shade, alpha=0.35, label="Posterior mean")
    axes.stairs(outer, edges, color=shade, linewidth=1.3, label="With its uncertainty")

    x = np.linspace(edges[0], edges[-1], 401)
    scale = ggd.scale_from_std(shape, std, 1 + is_iq)
    density = np.exp(ggd.log_density(x + 0j if is_iq else x, shape, scale)) * (2 * np.pi * x if is_iq else 1)
    axes.plot(x, density, color=ink(), linewidth=1.2, label="Fitted density")
    top = 2 * max(inner.max(), density.max(), one_pixel)
    tidy(axes, yscale="log", ylim=(one_pixel / 2, top), xlabel="|TRF|" if is_iq else "TRF", ylabel="Density")
