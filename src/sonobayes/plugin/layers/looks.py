"""How each role is drawn."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from napari.utils.colormaps import Colormap, CyclicLabelColormap

from sonobayes.core.arrays import Array
from sonobayes.core.measures.envelope import DISPLAY_RANGE_DB
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.plots.canvas import colour
from sonobayes.plugin.layers.content import KEY, Content, Role

CONTRAST_PERCENTILE = 99.5  # Of a linear image. At its maximum, one wire would black out the tissue.

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

LABEL_ROLES = (Role.LABELS, Role.TRUE_LABELS)
HIDDEN_ROLES = (Role.TRUE_TRF, Role.TRUE_LABELS, Role.TRF_STD, Role.LABEL_DOUBT)
LABEL_OPACITY = 0.18  # A tint, through which the speckle still shows.


def layer_data(content: Content, name: str, where: dict[str, Any]) -> LayerData:
    """A layer in the form that napari takes from readers."""
    options = {"name": name, "visible": content.role not in HIDDEN_ROLES, **where}
    if content.role in LABEL_ROLES:
        # A colour belongs to a number, as in the figures, so it stays when the count of classes changes.
        colours = ["transparent", *map(colour, range(MAX_CLASSES))]
        options |= {"colormap": CyclicLabelColormap(colors=colours), "opacity": LABEL_OPACITY}
        return content.picture(), options | {"metadata": {KEY: content}}, "labels"
    content = replace(content, contrast=content.contrast or contrast_for(content.role, content.image))
    options |= {"contrast_limits": content.contrast, "colormap": _colormap(content.role), "rgb": False}
    return content.picture(), options | {"metadata": {KEY: content}}, "image"


def visible_part(samples: Array) -> Array:
    """napari cannot draw complex numbers, so IQ is shown by its modulus."""
    return np.abs(samples) if np.iscomplexobj(samples) else samples


def contrast_for(role: Role, image: Array) -> tuple[float, float]:
    """Limits that a few bright echoes do not spoil."""
    if role in (Role.SCAN, Role.BMODE):
        return DISPLAY_RANGE_DB
    if role is Role.LABEL_DOUBT:
        return 0.0, 0.5  # At a half, two classes are equally likely.
    peak = float(np.percentile(np.abs(image), 100 if role is Role.PSF else CONTRAST_PERCENTILE)) or 1.0
    return (-peak if role is Role.PSF or image.min() < 0 else 0.0), peak


def _colormap(role: Role) -> Colormap | str:
    if role is Role.PSF:  # Clear where it is zero, so that it hides little of the scan.
        return Colormap(
            ["#2b83ff", "#2b83ff00", "#ff3b3000", "#ff3b30"], controls=[0, 0.499, 0.501, 1], name="blue-red"
        )
    return "magma" if role in (Role.TRF_STD, Role.LABEL_DOUBT) else "gray"
