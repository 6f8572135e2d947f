"""What an object's tissue is like: the reference to compare it with, its figures, and maps of them."""

from pathlib import Path
from typing import Any

import xarray as xr
from magicgui.widgets import ComboBox, FloatSpinBox
from napari.layers import Layer
from napari.utils.history import get_open_history
from qtpy.QtWidgets import QFileDialog

from sonobayes import InputError, Outline, Reference, Scan, read_scan, tissue_maps
from sonobayes.core.measure.tissue.maps import MAPS, NEED_REFERENCE
from sonobayes.plugin.controls.chooser import Chooser, named
from sonobayes.plugin.controls.panel import Group, Panel, column, row
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.geometry import geometry_code
from sonobayes.plugin.widgets.measuring import card
from sonobayes.plugin.widgets.measuring.editor import ShownFrame
from sonobayes.plugin.widgets.measuring.map_layers import MapLayers

USUAL_ATTENUATION = 0.5  # dB/cm/MHz, as in most commercial phantoms.


class TissueTools(Group):
    """It has the panel look again when the reference changes."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._layers, self._job = panel, MapLayers(panel), panel.job()
        self._read: list[tuple[str, Scan]] = []
        self._phantom: tuple[object, Reference | None] = None, None
        self.source = Chooser(
            "Reference",
            "An object of this scan to compare levels with, or the scan of a uniform phantom that was taken with the "
            "same settings.",
        )
        self.attenuation = FloatSpinBox(
            label="Phantom's loss",
            value=USUAL_ATTENUATION,
            max=5,
            step=0.01,
            tooltip="From the phantom's data sheet.",
        )
        self.attenuation.native.setSuffix(" dB/cm/MHz")
        self.attenuation.native.setKeyboardTracking(False)
        self.map = ComboBox(
            label="Map",
            choices=[("None", ""), *((title, name) for name, (title, *_) in MAPS.items())],
            tooltip="A coloured overlay, which fades where it is unsure.",
        )
        self.open_button = panel.button("Phantom…", "Read a phantom's scan from a file.", self._open_phantom)
        self.figures, self.notes = Text(), Text()
        fields = column(
            row(self.source, self.open_button, label="Reference"), self.attenuation, self.map, labels=True
        )
        super().__init__(fields, self.figures, self.notes)
        for field in (self.source, self.attenuation, self.map):
            panel.listen(field.changed, lambda: panel.message.say(""))
            panel.listen(field.changed, panel.refresh_soon)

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
        """Those of the shown frame, while one of them is shown."""
        return self._job.value if self.map.value else None

    def follow(self, shown: ShownFrame | None) -> None:
        """Turn to a frame that has a picture, and offer what can be its reference."""
        self._offer(shown, self.source.value)
        self.attenuation.enabled = isinstance(self.source.value, Layer | Scan)
        self._choose_phantom()
        phantom, name = self._phantom[1], self.map.value

        def plan() -> Any:
            result = shown and shown.result
            return lambda _: result and tissue_maps(result, reference=phantom)

        self._job.keep(
            (shown.identity, phantom) if shown and name and not shown.run.is_running else None, plan
        )
        maps = self._job.value
        if shown and maps is not None and name in maps and "note" not in maps[name].attrs:
            self._layers.show(shown.view, maps, name)
            return
        self._layers.hide(for_good=not self._job.running)
        if name in NEED_REFERENCE and shown and phantom is None:
            raise InputError("That map needs a phantom. Press Phantom…, and choose its scan.")
        if maps is not None and name in maps:
            raise InputError(f"The scan cannot support that map: {maps[name].attrs['note']}.")

    def present(self, found: card.Row | None, doubts: list[str]) -> None:
        """Show the selected object's figures, why some are missing, and what is doubtful about the phantom."""
        self.figures.say(card.describe_tissue(found) if found else "", "reading")
        self.notes.say("\n".join([*card.missing_tissue(found), *doubts] if found else doubts), "caution")

    def _offer(self, shown: ShownFrame | None, value: object) -> None:
        objects, workspace = shown.result.objects if shown else {}, self._panel.workspace
        others = [x for x in workspace.scan_layers if not (workspace.view and x is workspace.view.scan_layer)]
        entries: list[tuple[str, Any]] = [("None", None)]
        entries += [(name, name) for name, found in objects.items() if isinstance(found, Outline)]
        entries += [(f"Phantom: {name}", source) for name, source in (*named(others), *self._read)]
        self.source.offer(entries, value)

    def _open_phantom(self) -> None:
        """It gets no layer, which would take the scan's place."""
        path, _ = QFileDialog.getOpenFileName(self.native, "Open a phantom's scan", get_open_history()[0])
        if path:
            self._read.append((Path(path).name, scan := read_scan(path)))
            self._offer(None, scan)
            self._panel.refresh_soon()

    def _choose_phantom(self) -> None:
        if not isinstance(source := self.source.value, Layer | Scan):
            self._phantom = None, None
            return
        scan = source if isinstance(source, Scan) else self._panel.workspace.scan_of(source)
        if (key := (source, geometry_code(scan), self.attenuation.value)) != self._phantom[0]:
            self._phantom = key, Reference(scan, self.attenuation.value)
