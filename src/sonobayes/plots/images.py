"""Pictures of a restoration side by side, each as it lies in the body."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sonobayes import baselines
from sonobayes.core.arrays import Array
from sonobayes.core.echo.envelope import DISPLAY_RANGE_DB, trf_bmode
from sonobayes.core.errors import InputError
from sonobayes.core.measure.class_summary import class_numbers
from sonobayes.core.measure.edits import label_doubt
from sonobayes.core.measure.levels import scan_bmode
from sonobayes.core.measure.tissue.maps import MAPS, NEED_REFERENCE, tissue_maps
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import checked_image
from sonobayes.plots import canvas
from sonobayes.plots.objects import draw_objects
from sonobayes.plots.view import Crop, Viewport

PANEL_INCHES = 3.6
MAP_COVER = 0.8  # The opacity of a map where it is sure. The anatomy shows through.
TITLES = {
    "scan": "Scan",
    "bmode": "Restored",
    "echogenicity": "Echogenicity",
    "labels": "Classes",
    "uncertainty": "Chance of a wrong class",
    **{name: title for name, (title, *_) in MAPS.items()},
}
GREY_PANELS = ("scan", "bmode", "echogenicity")


def overview(
    result: Restoration,
    *,
    figure: Figure | None = None,
    panels: Sequence[str] | None = None,
    outlines: bool = False,
    doubt: bool | str = False,
    crop: Crop | None = None,
    db_range: tuple[float, float] = DISPLAY_RANGE_DB,
    dpi: float | None = None,
    reference: Reference | None = None,
) -> Figure:
    """The pictures of a restoration, with a colour bar, and in true proportions with a scale bar if they are known.

    The result's objects are drawn over the last of the grey panels.

    Parameters
    ----------
    panels
        Any of ``"scan"``, ``"bmode"``, ``"echogenicity"``, ``"labels"`` and ``"uncertainty"``, in their order. By
        default the first four. The name of one of `tissue_maps` draws that over the
        restored image.
    outlines
        Draw the borders of the classes there too.
    doubt
        Dot the limits between which each outline's border lies with 95%, or those of the one with this name.
    crop
        ``((top, bottom), (left, right))`` in the units of the axes: mm, or else samples and lines. ``None`` leaves
        an end where it is.
    db_range
        The levels that are black and white.
    dpi
        Dots an inch, in which the figure is saved.
    reference
        The phantom for those maps that need one.
    """
    names = checked_panels((*GREY_PANELS, "labels") if panels is None else panels, TITLES)
    if not -math.inf < db_range[0] < db_range[1] < math.inf:
        raise InputError(f"The dB range runs from black up to white, such as -50 to 0, not {db_range}.")
    if isinstance(doubt, str) and doubt not in result.objects:
        raise InputError(f"There is no object {doubt!r}. The result has {list(result.objects) or 'none'}.")
    view = Viewport.of(result.scan, crop)
    shown = [(TITLES[name], grey_panel(result, name) if name in GREY_PANELS else name) for name in names]
    if reference is None and (wanting := [name for name in names if name in NEED_REFERENCE]):
        raise InputError(f"A map of {wanting[0]} needs a reference phantom. Give one, with its attenuation.")
    maps = tissue_maps(result, reference=reference) if set(names) & set(MAPS) else None
    figure = _draw(result, shown, view, db_range, figure, maps)
    outlined = [axes for axes, name in zip(figure.axes, names, strict=True) if name in GREY_PANELS]
    last = (outlined or figure.axes)[-1]
    draw_objects(last, view, result.objects.values(), doubt, result.labels if outlines else None)
    return canvas.with_dpi(figure, dpi)


def comparison(
    result: Restoration, others: Mapping[str, ArrayLike] | None = None, *, figure: Figure | None = None
) -> Figure:
    """The B-modes of the scan, of other TRFs and of the restoration, and then its labels.

    ``others`` maps a title to a TRF, such as a simulation's truth. The default computes the ℓ2 and ℓ1
    baselines with the result's PSF. All TRFs are drawn with the paper's envelope, so that none is favoured.
    """
    if others is None:
        others = {"ℓ2": baselines.l2(result.scan, result.psf), "ℓ1": baselines.l1(result.scan, result.psf)}
    shown: list[tuple[str, Array | str]] = [
        (TITLES["scan"], scan_bmode(result)),
        *((title, trf_bmode(trf)) for title, trf in checked_trfs(result, others).items()),
        (TITLES["bmode"], trf_bmode(result.trf)),
        (TITLES["labels"], "labels"),
    ]
    return _draw(result, shown, Viewport.of(result.scan), DISPLAY_RANGE_DB, figure)


def grey_panel(result: Restoration, name: str) -> Array:
    return scan_bmode(result) if name == "scan" else np.asarray(getattr(result, name))


def checked_trfs(result: Restoration, others: Mapping[str, ArrayLike]) -> dict[str, Array]:
    trfs = {title: checked_image(trf, f"TRF {title!r}") for title, trf in others.items()}
    for title, trf in trfs.items():
        if trf.shape != result.trf.shape:
            raise InputError(f"The TRF {title!r} {trf.shape} must have the scan's shape {result.trf.shape}.")
    return trfs


def checked_panels(panels: Sequence[str], offered: Collection[str], whose: str = "the") -> list[str]:
    names = [panels] if isinstance(panels, str) else list(panels)
    if not names or set(names) - set(offered):
        raise InputError(f"Choose {whose} panels among {', '.join(offered)}; not {names or 'none'}.")
    return names


def _draw(
    result: Restoration,
    shown: Sequence[tuple[str, Array | str]],
    view: Viewport,
    db_range: tuple[float, float],
    figure: Figure | None,
    maps: xr.Dataset | None = None,
) -> Figure:
    """A panel for each title: an image in dB, or one of the other panels by its name."""
    count, proportions = len(shown), view.height_over_width
    rows = 1 if count <= 3 or proportions > 1 else math.ceil(count / 4) + (count == 4)
    height = PANEL_INCHES * float(np.clip(proportions, 0.3, 1.5))
    width = height / float(np.clip(proportions, 0.3, 3))
    width += 0 if maps is None else 0.4  # Each map has a colour bar of its own.
    size = math.ceil(count / rows) * (width + 0.5) + 1.3, rows * (height + 0.85)
    figure = canvas.blank_figure(figure, size)
    figure.set_layout_engine("compressed")  # "constrained" cuts the titles off panels of fixed proportions.
    grid, last_grey = canvas.panels(figure, count, proportions), None
    for axes, (title, image) in zip(grid, shown, strict=True):
        axes.set_title(title)
        if not isinstance(image, str):
            last_grey = axes
            view.show(axes, image).set(cmap="gray", clim=db_range)
        elif maps is not None and image in MAPS:
            view.show(axes, result.bmode).set(cmap="gray", clim=db_range)
            _show_map(axes, view, maps, image)
        elif image == "labels":
            _show_labels(figure, axes, view, result)
        else:
            doubt = view.show(axes, label_doubt(result))
            doubt.set(cmap="magma", clim=(0, 0.5))
            figure.colorbar(doubt, _beside(axes))
        axes.label_outer()
    if last_grey:
        bar = figure.colorbar(last_grey.images[0], _beside(last_grey))
        bar.ax.set_title("dB", fontsize="small", loc="left")
    view.add_scale(grid[0])
    return figure


def _show_labels(figure: Figure, axes: Axes, view: Viewport, result: Restoration) -> None:
    numbers = np.setdiff1d(np.union1d(class_numbers(result), result.labels), [0])
    shown, labels = view.show(axes, result.labels), view.picture(result.labels)
    shown.set_data(np.ma.masked_where(labels == 0, np.searchsorted(numbers, labels)))
    colours = ListedColormap([canvas.colour(number - 1) for number in numbers])
    shown.set(cmap=colours, clim=(-0.5, len(numbers) - 0.5), interpolation="nearest")
    key = figure.colorbar(shown, _beside(axes))
    key.set_ticks(range(len(numbers)), labels=[str(number) for number in numbers])
    key.ax.tick_params(length=0)


def _show_map(axes: Axes, view: Viewport, maps: xr.Dataset, name: str) -> None:
    """One of `tissue_maps`, over a grey picture, and faded where it is unsure."""
    values, facts = maps[name].to_numpy(), maps[name].attrs
    colours = ScalarMappable(Normalize(*facts["limits"]), facts["colormap"])
    opacity = np.nan_to_num(view.picture(maps[f"{name}_opacity"].to_numpy())).clip(0, 1)
    view.show(axes, values).set(cmap=colours.cmap, norm=colours.norm, alpha=MAP_COVER * opacity)
    axes.figure.colorbar(colours, _beside(axes), label="" if facts["units"] == "1" else facts["units"])
    if note := facts.get("note"):
        style = {"ha": "center", "color": "white", "backgroundcolor": "black", "size": "small"}
        axes.text(0.5, 0.5, f"No map: {note}", style, transform=axes.transAxes)


def _beside(axes: Axes) -> Axes:
    """Room for a colour bar that is exactly as tall as the image."""
    return axes.inset_axes((1.03, 0, 0.04, 1))
