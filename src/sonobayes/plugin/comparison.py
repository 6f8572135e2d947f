"""The controls that set the scan against its result."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, Slider, Widget
from napari.layers import Layer

from sonobayes.plugin.controls.panel import Panel, row
from sonobayes.plugin.layers.aids import add_aid, dismiss, original
from sonobayes.plugin.layers.content import sector_of
from sonobayes.plugin.layers.placement import fit_view
from sonobayes.plugin.layers.results import run_of

STEPS = 100


class Comparison(Container[Widget]):
    """Shows the scan in place of its results, beside them, or up to a wipe."""

    def __init__(self, panel: Panel) -> None:
        self._viewer = panel.viewer
        self._layer: Layer | None = None
        self._scan: Layer | None = None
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
        super().__init__(widgets=[row(self.mode, self.original), self.wipe], labels=False)
        self.margins = (0, 0, 0, 0)
        self.wipe.visible = False
        panel.listen(self.original.changed, self._show_original)
        panel.listen(self.mode.changed, self._on_mode)
        panel.listen(self.wipe.changed, self._move_wipe)

    def follow(self, scan: Layer | None) -> None:
        """Compare with this scan, wherever it now lies, or with none."""
        self._scan, mode = scan, self.mode.value
        wanted = (scan, mode, sector_of(scan), *scan.scale, *scan.translate) if scan and mode else None
        if wanted == self._drawn:
            return
        self._drawn = wanted
        dismiss(self._viewer, self._layer)
        self._layer = add_aid(self._viewer, original(scan, is_beside=mode == "beside")) if wanted else None
        self._picture = self._layer and self._layer.data
        self._move_wipe()

    def _on_mode(self) -> None:
        self.wipe.visible = self.mode.value == "wipe"
        self.follow(self._scan)
        fit_view(self._viewer)

    def _move_wipe(self) -> None:
        if (layer := self._layer) is not None and self._drawn and self.mode.value == "wipe":
            columns = np.ceil(self._picture.shape[-1] * self.wipe.value / STEPS)
            layer.data, layer.visible = self._picture[..., : max(int(columns), 1)], bool(columns)

    def _show_original(self) -> None:
        for layer in self._hidden:
            layer.visible = True
        results = [layer for layer in self._viewer.layers if layer.visible and run_of(layer)]
        self._hidden = results if self.original.value else []
        for layer in self._hidden:
            layer.visible = False
