"""The controls that set the scan against its result."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Slider
from napari.layers import Image, Layer

from sonobayes.plugin.controls.panel import Group, Panel, row
from sonobayes.plugin.layers.aids import add_aid, dismiss
from sonobayes.plugin.layers.content import run_of
from sonobayes.plugin.layers.overlays import BORDERS
from sonobayes.plugin.layers.placement import fit_view, placement
from sonobayes.plugin.layers.scans import scan_content
from sonobayes.plugin.layers.view import DocumentView

GAP = 0.02  # Between two pictures side by side, as a share of their width.
STEPS = 100


class Comparison(Group):
    """Shows the scan in place of its results, beside them, or up to a wipe."""

    def __init__(self, panel: Panel) -> None:
        self._viewer, self._overlays = panel.viewer, panel.workspace.overlays
        self._layer: Layer | None = None
        self._view: DocumentView | None = None
        self._hidden: list[Layer] = []
        self._drawn: object = None
        self._picture: Any = None
        self.original = CheckBox(
            text="Show the original", tooltip="Hide the results for a moment, to see the difference."
        )
        self.mode = ComboBox(
            choices=[("Result alone", ""), ("Scan beside it", "beside"), ("Scan under a wipe", "wipe")],
            tooltip="Compare the result with the scan, at the same range of dB.",
        )
        self.wipe = Slider(
            value=STEPS // 2, max=STEPS, readout=False, tooltip="The scan is left of the wipe."
        )
        super().__init__(row(self.mode, self.original), self.wipe)
        self.wipe.visible = False
        panel.listen(self.original.changed, self._show_original)
        panel.listen(self.mode.changed, self._on_mode)
        panel.listen(self.wipe.changed, self._move_wipe)

    def follow(self, view: DocumentView | None) -> None:
        """Compare with this scan, wherever it now lies, or with none."""
        self._view, mode, wanted = view, self.mode.value, None
        if view and mode:
            wanted = (view.document.scan, mode, *view.scan_layer.scale, *view.scan_layer.translate)
        if wanted == self._drawn:
            return
        self._drawn = wanted
        dismiss(self._viewer, self._layer)
        self._layer = add_aid(self._viewer, _original(view, mode == "beside")) if view and wanted else None
        self._picture = self._layer and self._layer.data
        self._move_wipe()
        fit_view(self._viewer)

    def _on_mode(self) -> None:
        self.wipe.visible = self.mode.value == "wipe"
        self.follow(self._view)

    def _move_wipe(self) -> None:
        if (layer := self._layer) is not None and self._drawn and self.mode.value == "wipe":
            columns = np.ceil(self._picture.shape[-1] * self.wipe.value / STEPS)
            layer.data, layer.visible = self._picture[..., : max(int(columns), 1)], bool(columns)

    def _show_original(self) -> None:
        for layer in self._hidden:
            layer.visible = True
        borders = self._overlays.layers.get(BORDERS)
        results = [x for x in self._viewer.layers if x.visible and (run_of(x) or x is borders)]
        self._hidden = results if self.original.value else []
        for layer in self._hidden:
            layer.visible = False


def _original(view: DocumentView, is_beside: bool) -> Image:
    """The scan's B-mode, over its layer or to the left of it."""
    content, where = scan_content(view.document), placement(view.scan_layer, view.scan_layer.ndim)
    if is_beside:
        where["translate"][-1] -= (1 + GAP) * np.ptp(view.scan_layer.extent.world[:, -1])
    options = {"name": f"{view.document.name} original", "contrast_limits": content.contrast, "rgb": False}
    return Image(content.picture(), **options, **where)
