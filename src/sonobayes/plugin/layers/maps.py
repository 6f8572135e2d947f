"""A map of the tissue as a coloured overlay, with a colour bar and its unit."""

from functools import partial

import numpy as np
import xarray as xr
from napari.layers import Image

from sonobayes.core.arrays import Array
from sonobayes.plugin.document.lazy import frame_in
from sonobayes.plugin.layers.aids import Aid
from sonobayes.plugin.layers.content import Role, content_of
from sonobayes.plugin.layers.placement import place, placement
from sonobayes.plugin.layers.view import DocumentView

OPACITY = 0.7  # The anatomy still shows through.


def map_aids(view: DocumentView, maps: xr.Dataset, name: str, *, is_shown: bool) -> dict[str, Aid]:
    """The map is a plain layer of values, so that napari reads them out and draws its colour bar.

    Such a layer has one opacity. So it is faded by a second, which lays the grey picture back over it.
    """
    facts, pictures = maps[name].attrs, view.layers_of(view.document.run)
    grey = next((x for x in map(pictures.get, (Role.LEVEL, Role.BMODE)) if x and x.visible), None)
    sector = content_of(view.scan_layer).sector

    def picture(key: str) -> Array:
        return sector.convert(maps[key].values) if sector else maps[key].values

    def coloured() -> Image:
        layer = Image(np.zeros((1, 1)), opacity=OPACITY, colormap=facts["colormap"])
        layer.contrast_limits_range = layer.contrast_limits = facts["limits"]
        layer.name_overlay.position = "top_center"  # Beside the bar it would push that over the picture.
        layer.name_overlay.visible = layer.colorbar.visible = True
        return layer

    def veil() -> Array:
        alpha = np.where(np.isfinite(picture(name)), 1 - np.nan_to_num(picture(f"{name}_opacity")), 0)
        level = np.zeros(alpha.shape)
        if grey is not None:
            decibels = np.nan_to_num(frame_in(grey.data, view.frame), nan=-np.inf)
            level = np.interp(decibels, grey.contrast_limits, (0, 1))
        return np.asarray(np.rint(255 * np.stack([level, level, level, alpha], axis=-1)), np.uint8)

    def fill(layer: Image) -> None:
        layer.data, layer.visible = veil() if layer.rgb else picture(name), is_shown
        place(layer, placement(view.scan_layer))

    title = facts["long_name"] + f" ({facts['units']})" * (facts["units"] != "1")
    look = is_shown, grey, grey and tuple(grey.contrast_limits)
    clear = partial(Image, np.zeros((1, 1, 4), np.uint8), rgb=True)
    fade = Aid("Map's fade", maps, look, clear, fill)
    return {name: Aid(title, maps, look, coloured, fill), f"{name} fade": fade}
