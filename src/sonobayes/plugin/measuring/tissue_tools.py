"""What an object's tissue is like: the reference to compare it with, its figures, and maps of them."""

from pathlib import Path
from typing import Any

import xarray as xr
from magicgui.widgets import ComboBox, Container, FloatSpinBox, Widget
from napari.layers import Layer
from napari.utils.history import get_open_history
from qtpy.QtWidgets import QFileDialog

from sonobayes import Reference, Scan, read_scan, tissue_maps
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline
from sonobayes.core.tissue.maps import MAPS, NEED_REFERENCE
from sonobayes.plugin.controls.chooser import keep_narrow, refill
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.content import Role, family_of, is_image
from sonobayes.plugin.layers.maps import MapLayers
from sonobayes.plugin.measuring import card
from sonobayes.plugin.measuring.shown import Shown
from sonobayes.plugin.runs.stored import geometry_code

USUAL_ATTENUATION = 0.5  # dB/cm/MHz, as in most commercial phantoms.


class TissueTools(Container[Widget]):
    """It has the panel look again when the reference changes."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer, self._layers = panel, panel.viewer, MapLayers(panel)
        self._entries: list[tuple[str, Layer | Scan | str | None]] = [("None", None)]
        self._read: list[tuple[str, Scan]] = []
        self._phantom: tuple[object, Reference | None] = None, None
        self._shown: Shown | None = None
        self._mapped: object = None
        self._maps: xr.Dataset | None = None
        self._job = Job(panel.native, on_end=self._on_mapped, on_error=panel.explain)
        self.source = ComboBox(
            label="Reference",
            choices=lambda _: self._entries,
            tooltip="An object of this scan to compare levels with, or the scan of a uniform phantom that was "
            "taken with the same settings.",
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
        keep_narrow(self.source)
        self.figures, self.notes = Text(), Text()
        fields = column(
            row(self.source, self.open_button, label="Reference"), self.attenuation, self.map, labels=True
        )
        super().__init__(widgets=[fields, self.figures, self.notes], labels=False)
        self.margins = (0, 0, 0, 0)
        for field in (self.source, self.attenuation, self.map):
            panel.listen(field.changed, lambda: panel.message.say(""))
            panel.listen(field.changed, panel.on_layers_changed)
        panel.until_closed(self._job.abandon)

    @property
    def is_busy(self) -> bool:
        """Whether maps are being made."""
        return self._job.running

    @property
    def reference(self) -> Reference | str | None:
        """The phantom, which stays one object while nothing changes, or the name of an object."""
        return self.source.value if isinstance(self.source.value, str) else self._phantom[1]

    @property
    def maps(self) -> xr.Dataset | None:
        """Those of the shown frame, while one of them is shown."""
        return self._maps if self.map.value else None

    def follow(self, shown: Shown | None) -> None:
        """Turn to a frame, and offer what can be its reference."""
        self._shown = shown = shown if shown and shown.has_picture else None
        self._offer(shown)
        self.attenuation.enabled = isinstance(self.source.value, Layer | Scan)
        self._choose_phantom(shown)
        is_mapped = shown is not None and self.map.value and not shown.run.is_running
        wanted = (shown.identity, self._phantom[1]) if shown and is_mapped else None
        if wanted != self._mapped:
            self._mapped, self._maps = wanted, None
            self._job.abandon()
            if shown and wanted:
                result, phantom = shown.result, self._phantom[1]
                self._job.start(lambda _: tissue_maps(result, reference=phantom))
        self._panel.guarded(self._show_map)()

    def present(self, found: card.Row | None, doubts: tuple[str, ...]) -> None:
        """Show the selected object's figures, why some are missing, and what is doubtful about the phantom."""
        self.figures.say(card.describe_tissue(found) if found else "", "reading")
        self.notes.say("\n".join([*card.missing_tissue(found), *doubts] if found else doubts), "caution")

    def _offer(self, shown: Shown | None) -> None:
        entries: list[tuple[str, Any]] = [("None", None)]
        if shown:
            entries += [
                (key, key) for key, found in shown.result.objects.items() if isinstance(found, Outline)
            ]
            others = [x for x in self._viewer.layers if is_image(x, Role.SCAN)]
            entries += [(f"Phantom: {x.name}", x) for x in others if family_of(x) != family_of(shown.layer)]
        if (entries := entries + self._read) != self._entries:
            before, self._entries = self.source.value, entries
            with self.source.changed.blocked():
                refill(self.source, lambda: self._entries)
                self.source.value = before if before in [value for _, value in entries] else None

    def _open_phantom(self) -> None:
        """It gets no layer, which would cover the scan."""
        path, _ = QFileDialog.getOpenFileName(self.native, "Open a phantom's scan", get_open_history()[0])
        if path:
            self._read.append((f"Phantom: {Path(path).name}", read_scan(path)))
            self._offer(self._shown)
            self.source.value = self._read[-1][1]

    def _choose_phantom(self, shown: Shown | None) -> None:
        if not (shown and isinstance(source := self.source.value, Layer | Scan)):
            self._phantom = None, None
            return
        scan, window = source if isinstance(source, Scan) else scans.scan_of(source), shown.run.window
        if (key := (source, geometry_code(scan), self.attenuation.value, window)) != self._phantom[0]:
            request = shown.run.request
            is_part = request is not None and request.scan.data.shape[-2:] == scan.data.shape[-2:]
            self._phantom = key, Reference(scan.crop(*window) if is_part else scan, self.attenuation.value)

    def _on_mapped(self, maps: xr.Dataset | None) -> None:
        self._maps = maps
        self._panel.on_layers_changed()

    def _show_map(self) -> None:
        name, maps = self.map.value, self._maps
        if self._shown and maps is not None and name in maps and "note" not in maps[name].attrs:
            self._layers.show(self._shown.layer, maps, name)
            return
        self._layers.hide(for_good=not self._job.running)
        if name in NEED_REFERENCE and self._shown and self._phantom[1] is None:
            raise InputError("That map needs a phantom. Press Phantom…, and choose its scan.")
        if maps is not None and name in maps:
            raise InputError(f"The scan cannot support that map: {maps[name].attrs['note']}.")
