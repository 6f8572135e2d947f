"""A map of the tissue as a coloured overlay, with a colour bar and its unit."""

from typing import Any

import numpy as np
import xarray as xr
from napari.layers import Image, Layer

from sonobayes.core.arrays import Array
from sonobayes.plugin.controls.panel import LayerWatch, Panel
from sonobayes.plugin.layers.aids import add_aid, dismiss
from sonobayes.plugin.layers.content import Role, sector_of
from sonobayes.plugin.layers.placement import place, placement, shown_frame
from sonobayes.plugin.layers.view import DocumentView

OPACITY = 0.7  # The anatomy still shows through.


class MapLayers:
    """The map is a plain layer of values, so that napari reads them out and draws its colour bar.

    Such a layer has one opacity. So it is faded by a second, which lays the grey picture back over it.
    """

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self._watch = LayerWatch(panel)
        self.values: Image | None = None
        self.fade: Image | None = None
        self._drawn: tuple[object, ...] = ()

    def show(self, view: DocumentView, maps: xr.Dataset, name: str) -> None:
        """Lay one of the maps over the frame that is shown."""
        layer, pictures = view.scan_layer, view.layers_of(view.document.run)
        greys = [pictures[role] for role in (Role.BMODE, Role.LEVEL) if role in pictures]
        self._watch.follow([event for x in greys for event in (x.events.visible, x.events.contrast_limits)])
        grey = next((x for x in reversed(greys) if x.visible), None)
        drawn = (id(maps), name, grey, grey and tuple(grey.contrast_limits))
        if drawn == self._drawn:
            return
        is_another, self._drawn = drawn[1:2] != self._drawn[1:2], drawn
        sector, facts = sector_of(layer), maps[name].attrs
        values, opacity = (
            sector.convert(image) if sector else image
            for image in (maps[name].values, maps[f"{name}_opacity"].values)
        )
        title = facts["long_name"] + f" ({facts['units']})" * (facts["units"] != "1")
        is_another |= self.values not in self._viewer.layers
        self.values = self._put(
            self.values, values, layer, opacity=OPACITY, rgb=False, contrast_limits=facts["limits"]
        )
        if is_another:
            self.values.name, self.values.colormap = title, facts["colormap"]
            self.values.contrast_limits_range = self.values.contrast_limits = facts["limits"]
            self.values.name_overlay.position = (
                "top_center"  # Beside the bar it would push that over the picture.
            )
            self.values.name_overlay.visible = self.values.colorbar.visible = True
        self.fade = self._put(
            self.fade, self._veil(grey, values, opacity), layer, name="Map's fade", rgb=True
        )

    def hide(self, *, for_good: bool) -> None:
        """Take the map away, or only out of sight while the next is made."""
        self._drawn = () if for_good else (None, *self._drawn[1:])
        for layer in filter(None, (self.values, self.fade)):
            if for_good:
                dismiss(self._viewer, layer)
            layer.visible = False
        if for_good:
            self.values = self.fade = None

    def _put(self, earlier: Image | None, data: Array, over: Layer, **options: Any) -> Image:
        if earlier is None or earlier not in self._viewer.layers:
            return add_aid(self._viewer, Image(data, **options, **placement(over)))
        earlier.data, earlier.visible = data, True
        place(earlier, placement(over))
        return earlier

    def _veil(self, grey: Image | None, values: Array, opacity: Array) -> Array:
        level = np.zeros(values.shape)
        if grey is not None:
            picture = np.asarray(grey.data[shown_frame(self._viewer, grey)])
            level = np.interp(np.nan_to_num(picture, nan=-np.inf), grey.contrast_limits, (0, 1))
        alpha = np.where(np.isfinite(values), 1 - np.nan_to_num(opacity), 0)
        return np.asarray(np.rint(255 * np.stack([level, level, level, alpha], axis=-1)), np.uint8)
