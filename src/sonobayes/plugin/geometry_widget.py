"""The "Scan geometry" widget: what a file did not tell about the size and shape of its scan."""

from dataclasses import replace

import numpy as np
from magicgui.widgets import ComboBox, FloatSpinBox
from napari.layers import Layer
from napari.viewer import Viewer

from sonobayes.core.geometry.sector import Sector
from sonobayes.plugin.controls.chooser import scan_chooser
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.layers import drawings, scans
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import (
    AID,
    KEY,
    Role,
    content_of,
    family_of,
    map_frames,
    role_of,
    sector_of,
)
from sonobayes.plugin.layers.looks import layer_data
from sonobayes.plugin.layers.placement import fit_view, place, placement
from sonobayes.plugin.layers.results import run_of
from sonobayes.plugin.runs.stored import geometry_code

DECIMALS = 5
LARGEST_MM = 1000.0


class GeometryWidget(Panel):
    """Gives a scan its pixel size, or shows it as a sector. Its results are redrawn with it."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.scan = scan_chooser(self.viewer)
        self.probe = ComboBox(
            label="Lines are",
            choices=[("Parallel (linear probe)", False), ("A fan (sector probe)", True)],
            tooltip="A sector is drawn as a fan, but is still processed along its lines.",
        )
        self.depth_step = _box(
            "Sample step", " mm", 0.02, "From one sample to the next: sound speed / (2 × sampling rate)."
        )
        self.line_step = _box("Line step", " mm", 0.15, "From one line to the next.")
        self.radius = _box(
            "Radius", " mm", 50, "From the fan's apex to the first sample: the probe's radius."
        )
        self.angle = _box("Angle", "°", 60, "From the first line to the last.")
        for box in (self.depth_step, self.line_step):
            box.step = 0.001
            box.native.setDecimals(DECIMALS)
            box.min = 10**-DECIMALS
        self.angle.max = 180
        self.hint = Text()
        self.apply_button = self.button("Apply", "Redraw the scan and its results.", self._apply)
        self.swap_button = self.button(
            "Swap axes", "If the scan lies on its side, add a copy whose depth runs down.", self._swap
        )
        buttons = row(self.apply_button, self.swap_button)
        fields = [self.scan, self.probe, self.depth_step, self.line_step, self.radius, self.angle]
        self.lay_out([column(*fields, labels=True), self.hint, buttons, self.message], [self.scan])
        self.listen(self.scan.changed, self._show_known)
        self.listen(self.probe.changed, self._show_what_applies)
        self._show_what_applies()
        self.guarded(self._show_known)()

    def _show_what_applies(self) -> None:
        self.line_step.visible = not self.probe.value
        self.radius.visible = self.angle.visible = self.probe.value

    def _show_known(self) -> None:
        self.message.say("")
        self.hint.say("")
        if (layer := self.scan.value) is None:
            return
        sector, spacing = sector_of(layer), scans.scan_of(layer).spacing_mm
        self.probe.value = sector is not None
        if sector:
            self.depth_step.value, self.radius.value = sector.depth_step_mm, sector.radius_mm
            self.angle.value = min(sector.angle_degrees, self.angle.max)
        elif spacing:
            self.depth_step.value, self.line_step.value = spacing
        else:
            self.hint.say("This scan's size is not known. The values above are examples: enter your probe's.")

    def _apply(self) -> None:
        layer, is_fan = self.scan.value, self.probe.value
        before, depth_step = scans.scan_of(layer), self.depth_step.value
        if is_fan:
            scan = before.with_sector(self.radius.value, self.angle.value, depth_step)
        else:
            scan = before.with_spacing(depth_step, self.line_step.value)
        self._take_changes(layer)  # Paint on a fan is in its picture, which is about to be drawn anew.
        lifted = drawings.lift_drawings(self.viewer, layer)
        if content_of(layer) is None and is_fan:
            # napari wants one kind of unit in all layers.
            place(layer, scans.scan_placement(replace(scan, sector=None)))
            layer = self._add_bmode_of(layer)
        if content := content_of(layer):
            code = content.code and f"replace({content.code}, {geometry_code(scan)})"
            layer.metadata[KEY] = replace(content, scan=scan, code=code)
        self._redraw_family(layer, scan.sector, scans.scan_placement(scan))
        drawings.put_back(lifted, layer)
        for aid in (each for each in self.viewer.layers if AID in each.metadata):
            aid.units = layer.units[-aid.ndim :]  # Until it is drawn anew, napari would warn of mixed units.
        self._take_changes(layer)
        self.viewer.canvas.overlays.scale_bar.visible = True
        fit_view(self.viewer)
        self.refit_soon()
        self._show_known()
        self.message.say("Applied. The picture, the measurements and what you save now have this geometry.")

    def _take_changes(self, scan_layer: Layer) -> None:
        for layer in self.viewer.layers:
            if run_of(layer) and family_of(layer) == family_of(scan_layer):
                take_changes(self.viewer.layers, layer, None if role_of(layer) is Role.LABELS else ())

    def _swap(self) -> None:
        layer = self.scan.value
        scan, code = scans.scan_of(layer), scans.scan_code(layer)
        data = map_frames(np.transpose, scan.data, scan.data.shape[:-3:-1], scan.data.dtype)
        spacing = scan.spacing_mm[::-1] if scan.spacing_mm and not scan.sector else None
        swapped = replace(
            scan, data=data, spacing_mm=spacing, origin_mm=None, sector=None, gain_db=None, voxels=None
        )
        changes = f"data=np.swapaxes(s.data, -2, -1), gain_db=None, voxels=None, {geometry_code(swapped)}"
        code = f"replace(s := {code}, {changes})"
        content = scans.scan_content(swapped, code)
        layer.visible = False
        self.viewer.add_layer(
            Layer.create(*layer_data(content, f"{layer.name} swapped", scans.scan_placement(swapped)))
        )
        self.viewer.reset_view()

    def _add_bmode_of(self, layer: Layer) -> Layer:
        """The data of a layer that we did not make stay as they are, so its sector needs another."""
        content = replace(scans.scan_content(scans.scan_of(layer)), family=family_of(layer))
        added = Layer.create(*layer_data(content, f"{layer.name} sector", placement(layer, content.origin)))
        self.viewer.layers.insert(self.viewer.layers.index(layer) + 1, added)
        layer.visible = False
        return added

    def _redraw_family(self, scan_layer: Layer, sector: Sector | None, where: dict[str, object]) -> None:
        family = family_of(scan_layer)
        members = {
            layer: c for layer in self.viewer.layers if (c := content_of(layer)) and c.family == family
        }
        for layer, content in members.items():
            part = sector and sector.part(content.origin[-2:], content.shape)
            if part != content.sector:
                layer.metadata[KEY] = replace(content, sector=part)
                layer.data = layer.metadata[KEY].picture()
        place(scan_layer, where)
        for layer, content in members.items():
            if layer is not scan_layer:
                place(layer, placement(scan_layer, content.origin))


def _box(label: str, unit: str, value: float, tooltip: str) -> FloatSpinBox:
    box = FloatSpinBox(label=label, value=value, max=LARGEST_MM, tooltip=tooltip)
    box.native.setSuffix(unit)
    return box
