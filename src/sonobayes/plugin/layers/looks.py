"""How each role is drawn."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Layer
from napari.utils.colormaps import Colormap, CyclicLabelColormap

from sonobayes.core.arrays import Array
from sonobayes.core.echo.envelope import FLOOR_DB
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.plots.canvas import colour
from sonobayes.plugin.layers.content import KEY, Content, Role

CONTRAST_PERCENTILE = 99.5  # Of a linear image. At its maximum, one wire would black out the tissue.

# Classes are tinted. napari's own outlines are one sample thick, so they look dashed where pixels are not square.
LABEL_OPACITY = 0.3

TISSUE_GREY = 0.45  # Where the usual tissue lies between black and white.
TISSUE_PERCENTILE = 60  # Above the middle, since fluid, shadow and depth are dark.
WHITE_PERCENTILE = 95  # The range is widened so that no more of the picture is white.
TISSUE_DB = (-45.0, -15.0)  # Under this, what fills the picture is water or noise, and should stay dark.
RANGE_DB = {Role.SCAN: 50, Role.BMODE: 50, Role.LEVEL: 40}  # Speckle takes up some of a B-mode's range.
SLIDER_DB = (FLOOR_DB, 20.0)

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

LABEL_ROLES = (Role.LABELS, Role.TRUE_LABELS)
UNCERTAIN_ROLES = (Role.TRF_STD, Role.LEVEL_STD, Role.LABEL_DOUBT)
HIDDEN_ROLES = (Role.TRUE_TRF, Role.TRUE_LEVEL, Role.TRF, *LABEL_ROLES)


def layer_data(content: Content, name: str, where: dict[str, Any]) -> LayerData:
    """A layer in the form that napari takes from readers."""
    options = {"name": name, "visible": content.role not in HIDDEN_ROLES, **where}
    content = replace(content, named=name)
    if content.role in LABEL_ROLES:
        # A colour belongs to a number, as in the figures, so it stays when the count of classes changes.
        colours = ["transparent", *map(colour, range(MAX_CLASSES))]
        options |= {"colormap": CyclicLabelColormap(colors=colours), "opacity": LABEL_OPACITY}
        return content.picture(), options | {"metadata": {KEY: content}}, "labels"
    content = replace(content, contrast=content.contrast or contrast_for(content.role, content.image))
    options |= {"contrast_limits": content.contrast, "colormap": _colormap(content.role), "rgb": False}
    if content.role is Role.LEVEL:  # It is smooth, and a line is many pixels of the screen wide.
        options["interpolation2d"] = "linear"
    return content.picture(), options | {"metadata": {KEY: content}}, "image"


def show_content(layer: Layer, content: Content) -> None:
    """Put new content into a layer, with the contrast that it asks for unless the user has set one."""
    before = layer.metadata[KEY].contrast
    is_ours = before is not None and np.allclose(layer.contrast_limits, before, rtol=1e-6, atol=0)
    content = replace(content, named=layer.metadata[KEY].named)
    layer.metadata[KEY] = content if is_ours else replace(content, contrast=before)
    layer.data = content.picture()
    if is_ours and content.contrast not in (None, before):
        layer.contrast_limits_range = SLIDER_DB if content.role in RANGE_DB else content.contrast
        layer.contrast_limits = content.contrast


def visible_part(samples: Array) -> Array:
    """napari cannot draw complex numbers, so IQ is shown by its modulus."""
    return np.abs(samples) if np.iscomplexobj(samples) else samples


def contrast_for(role: Role | None, image: Array) -> tuple[float, float]:
    """Limits that show soft tissue in mid-grey, and that a few bright echoes do not spoil."""
    if role in RANGE_DB:
        levels = image[image > FLOOR_DB] if (image > FLOOR_DB).any() else [FLOOR_DB]
        tissue, bright = np.percentile(levels, (TISSUE_PERCENTILE, WHITE_PERCENTILE))
        black = round(np.clip(tissue, *TISSUE_DB) - TISSUE_GREY * RANGE_DB[role])
        return float(black), float(max(black + RANGE_DB[role], round(bright)))
    if role is Role.LABEL_DOUBT:
        return 0.0, 0.5  # At a half, two classes are equally likely.
    if role in (Role.GAIN, Role.TRUE_LEVEL):
        return float(image.min()) - 1, float(image.max()) + 1
    peak = float(np.percentile(np.abs(image), 100 if role is Role.PSF else CONTRAST_PERCENTILE)) or 1.0
    return (-peak if role is Role.PSF or image.min() < 0 else 0.0), peak


def _colormap(role: Role | None) -> Colormap | str:
    if role is Role.PSF:  # Clear where it is zero, so that it hides little of the scan.
        colours = ["#2b83ff", "#2b83ff00", "#ff3b3000", "#ff3b30"]
        return Colormap(colours, controls=[0, 0.499, 0.501, 1], name="blue-red")
    if role in UNCERTAIN_ROLES:  # Clear where all is sure, and never so dense that the anatomy is hidden.
        return Colormap(["#ff2bd600", "#ff2bd68c"], name="clear-magenta")
    return "viridis" if role is Role.GAIN else "gray"
