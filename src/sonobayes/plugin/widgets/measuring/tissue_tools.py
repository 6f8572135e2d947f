"""What an object's tissue is like: the reference to compare it with, its figures, and maps of them."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from magicgui.widgets import FloatSpinBox
from napari.layers import Image, Layer
from napari.utils.history import get_open_history
from qtpy.QtWidgets import QFileDialog

from sonobayes import InputError, Outline, Reference, Scan, read_scan, tissue_maps
from sonobayes.core.measure.tissue.maps import MAPS, NEED_REFERENCE
from sonobayes.plugin.controls.fields import Button, Choice, Column, form, named, row
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.geometry import geometry_code
from sonobayes.plugin.document.lazy import frame_in
from sonobayes.plugin.layers.aids import Aid
from sonobayes.plugin.layers.content import Role
from sonobayes.plugin.layers.placement import place, placement
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.widgets.measuring import readout
from sonobayes.plugin.widgets.measuring.editor import ShownFrame

USUAL_ATTENUATION = 0.5  # dB/cm/MHz, as in most commercial phantoms.
MAP_OPACITY = 0.7  # The anatomy still shows through.
MAP_NAMES = {"None": ""} | {title: name for name, (title, *_) in MAPS.items()}


class TissueTools(Column):
    """The “Tissue” fold. The panel calls `refresh` before it measures, and `present` after."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._job = panel, BackgroundJob(panel)
        self._read: dict[str, Scan] = {}
        self._phantom: tuple[object, Reference | None] = None, None
        self._drawn: xr.Dataset | None = None  # The last maps keep their layers while the next are made.
        tip = "An object to compare levels with, or a uniform phantom, scanned with the same settings."
        self.source = Choice("Reference", tip, {"None": None})
        self.attenuation = FloatSpinBox(value=USUAL_ATTENUATION, max=5, step=0.01, label="Phantom's loss")
        self.attenuation.tooltip = "From the phantom's data sheet."
        self.attenuation.native.setSuffix(" dB/cm/MHz")
        self.attenuation.native.setKeyboardTracking(False)
        self.map = Choice("Map", "A coloured overlay, which fades where it is unsure.", MAP_NAMES)
        opener = Button("Phantom…", "Read its scan from a file.", self._open_phantom)
        source = row(self.source, opener)
        self.figures, self.notes = Text(), Text()
        super().__init__(form(source, self.attenuation, self.map), self.figures, self.notes)
        panel.show_aids(self._aids)
        for field in (self.source, self.attenuation, self.map):
            panel.listen(field.changed, lambda: panel.message.say(""))

    @property
    def reference(self) -> Reference | str | None:
        """The phantom, which stays one object while nothing changes, or the name of an object."""
        return self.source.value if isinstance(self.source.value, str) else self._phantom[1]

    @property
    def shown_map(self) -> str:
        """The name of the map that is shown, if any."""
        return str(self.map.value)

    @property
    def maps(self) -> xr.Dataset | None:
        """The maps of the shown frame, while one of them is chosen."""
        return self._job.value if self.map.value else None

    def refresh(self, shown: ShownFrame | None) -> None:
        """Turn to a frame that has a picture, and offer what can be its reference."""
        self._offer(shown, self.source.value)
        phantom, name = self._chosen_phantom(), self.map.value
        self.attenuation.enabled = phantom is not None
        key = (shown.identity, phantom) if shown and name and not shown.run.is_running else None
        if self._job.is_outdated(key) and shown and (result := shown.result):
            self._job.start(lambda _: tissue_maps(result, reference=phantom))
        if name or self._drawn is not None:
            self._drawn = self._drawn if self._job.running else self.maps
            self._panel.workspace.redraw_soon()
        if name in NEED_REFERENCE and shown and phantom is None:
            raise InputError("That map needs a phantom. Press Phantom…, and choose its scan.")
        if (maps := self.maps) is not None and "note" in maps[name].attrs:
            raise InputError(f"The scan cannot support that map: {maps[name].attrs['note']}.")

    def present(self, found: readout.Row | None, doubts: list[str]) -> None:
        """Show the selected object's figures, why some are missing, and what is doubtful about the phantom."""
        self.figures.say("\n".join(readout.figures(found, readout.TISSUE)) if found else "", "reading")
        self.notes.say("\n".join([*readout.missing_tissue(found), *doubts] if found else doubts), "caution")

    def _aids(self, view: DocumentView) -> dict[str, Aid]:
        """The map is a plain layer of values, so that napari reads them out and draws its colour bar.

        Such a layer has one opacity. So it is faded by a second, which lays the grey picture back over it.
        """
        maps, name, sector = self._drawn, self.map.value, view.document.scan.sector
        if maps is None or name not in maps or "note" in (facts := maps[name].attrs):
            return {}
        pictures = map(view.layers_of(view.document.run).get, (Role.LEVEL, Role.BMODE))
        grey = next((layer for layer in pictures if layer and layer.visible), None)

        def coloured() -> Image:
            layer = Image(np.zeros((1, 1)), opacity=MAP_OPACITY, colormap=facts["colormap"])
            layer.contrast_limits_range = layer.contrast_limits = facts["limits"]
            layer.name_overlay.position = "top_center"  # Beside the bar it would push that over the picture.
            layer.name_overlay.visible = layer.colorbar.visible = True
            return layer

        def fill(layer: Image) -> None:
            images = maps[name].values, maps[f"{name}_opacity"].values
            values, opacity = map(sector.convert, images) if sector else images
            if layer.rgb:
                alpha, level = np.isfinite(values) * (1 - np.nan_to_num(opacity)), np.zeros(values.shape)
                if grey is not None:
                    decibels = np.nan_to_num(frame_in(grey.data, view.frame), nan=-np.inf)
                    level = np.interp(decibels, grey.contrast_limits, (0, 1))
                values = np.rint(255 * np.dstack([level, level, level, alpha])).astype(np.uint8)
            layer.data, layer.visible = values, maps is self.maps
            place(layer, placement(view.scan_layer))

        title = facts["long_name"] + f" ({facts['units']})" * (facts["units"] != "1")
        look = maps is self.maps, grey, grey and tuple(grey.contrast_limits)
        fade = Aid("Map's fade", maps, look, partial(Image, np.zeros((1, 1, 4), np.uint8), rgb=True), fill)
        return {name: Aid(title, maps, look, coloured, fill), f"{name} fade": fade}

    def _offer(self, shown: ShownFrame | None, value: object) -> None:
        objects, workspace = shown.result.objects if shown else {}, self._panel.workspace
        others = [x for x in workspace.scan_layers if not (workspace.view and x is workspace.view.scan_layer)]
        entries: dict[str, Any] = {name: name for name in objects if isinstance(objects[name], Outline)}
        entries |= {f"Phantom: {name}": source for name, source in (named(others) | self._read).items()}
        self.source.offer({"None": None} | entries, value)

    def _open_phantom(self) -> None:
        """Read a phantom's scan. It gets no layer, since that would take the shown scan's place."""
        path, _ = QFileDialog.getOpenFileName(self.native, "Open a phantom's scan", get_open_history()[0])
        if path:
            self._read[Path(path).name] = scan = read_scan(path)
            self._offer(None, scan)

    def _chosen_phantom(self) -> Reference | None:
        if not isinstance(source := self.source.value, Layer | Scan):
            self._phantom = None, None
        else:
            scan = source if isinstance(source, Scan) else self._panel.workspace.scan_of(source)
            if (key := (source, geometry_code(scan), self.attenuation.value)) != self._phantom[0]:
                self._phantom = key, Reference(scan, self.attenuation.value)
        return self._phantom[1]
