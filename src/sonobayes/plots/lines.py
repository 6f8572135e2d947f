"""Profiles along one scan line."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sonobayes.core.echo.envelope import DISPLAY_RANGE_DB, trf_bmode
from sonobayes.core.errors import InputError
from sonobayes.core.measure.levels import scan_bmode
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import as_floats
from sonobayes.plots.canvas import GREY, blank_figure, colour, pixel_axes, tidy
from sonobayes.plots.images import checked_trfs

Z_90 = 1.645  # The half-width of a Gaussian's 90% interval, in standard deviations.


def profiles(
    result: Restoration,
    others: Mapping[str, ArrayLike] | None = None,
    *,
    line: int | None = None,
    figure: Figure | None = None,
) -> Figure:
    """One line of the scan and of the restoration: the samples above, and the B-mode below.

    ``others`` maps a title to a further TRF, such as a simulation's truth. ``line`` counts from 0, and is the
    middle one by default. IQ samples are shown by their real part.
    """
    depth, lines = result.trf.shape
    line = lines // 2 if line is None else line
    if line not in range(lines):
        raise InputError(f"There is no line {line}: choose one from 0 to {lines - 1}.")
    trfs = checked_trfs(result, others or {})
    _, (depth_title, _) = pixel_axes(result.scan)
    points = np.array([(row, line) for row in range(depth)])
    depths = (result.scan.position_mm(points) if result.scan.depth_step_mm else points)[:, 0]
    scan = as_floats(result.scan.data)
    if result.settings.model != "paper":  # The scanner model removes the lines' offsets too.
        scan = scan - scan.mean(axis=0)
    curves = [
        ("Scan", scan, scan_bmode(result), GREY),
        *((title, trf, trf_bmode(trf), colour(index)) for index, (title, trf) in enumerate(trfs.items(), 1)),
        ("Restored", result.trf, result.bmode, colour(0)),
    ]

    figure = blank_figure(figure, (10, 5.5))
    upper, lower = figure.subplots(2, sharex=True)
    for title, samples, envelope, shade in curves:
        upper.plot(depths, samples[:, line].real, color=shade, linewidth=1, label=title)
        lower.plot(depths, envelope[:, line], color=shade, linewidth=1)
    is_iq = np.iscomplexobj(result.trf)
    mean, reach = result.trf[:, line].real, Z_90 * result.trf_std[:, line] / np.sqrt(1 + is_iq)
    upper.fill_between(
        depths, mean - reach, mean + reach, color=colour(0), alpha=0.2, linewidth=0, label="90% interval"
    )
    upper.legend(frameon=False, ncols=3, fontsize="small")
    upper.margins(x=0)
    tidy(upper, title=f"Line {line}", ylabel="In-phase amplitude" if is_iq else "Amplitude")
    tidy(lower, xlabel=depth_title, ylabel="B-mode (dB)")
    lower.set_ylim(bottom=max(lower.get_ylim()[0], DISPLAY_RANGE_DB[0] - 10))
    return figure
