"""The "Scan geometry" widget: what a file did not tell about the size and shape of its scan."""

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, FloatSpinBox
from napari.viewer import Viewer

from sonobayes import Scan
from sonobayes.plugin.controls.fields import OptionalNumber
from sonobayes.plugin.controls.panel import Panel, column, row
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.geometry import facts_of, geometry_code
from sonobayes.plugin.document.lazy import map_frames
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.placement import fit_view

DECIMALS = 5
LARGEST_MM = 1000.0
HIGHEST_MHZ = 200.0


class GeometryWidget(Panel):
    """Gives a scan its pixel size, or shows it as a sector. Its results are redrawn with it."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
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
        tip = "From the probe's face to the first sample. Backscatter and attenuation need it."
        self.first_depth = OptionalNumber("First depth (mm)", tip, lowest=0, highest=LARGEST_MM, step=0.1)
        tip = "By how much the IQ samples were shifted down. It is 0 if they keep their carrier."
        self.demodulation = OptionalNumber("Demodulation (MHz)", tip, lowest=0, highest=HIGHEST_MHZ, step=0.1)
        self._shown = self.first_depth.value, self.demodulation.value
        self.hint = Text()
        self.apply_button = self.button("Apply", "Redraw the scan and its results.", self._apply)
        self.swap_button = self.button(
            "Swap axes", "If the scan lies on its side, add a copy whose depth runs down.", self._swap
        )
        buttons = row(self.apply_button, self.swap_button)
        fields = [self.scan, self.probe, self.depth_step, self.line_step, self.radius, self.angle]
        form = column(*fields, self.first_depth, self.demodulation, labels=True)
        self.lay_out(form, self.hint, buttons, self.message)
        self.listen(self.probe.changed, self.refresh)

    def refresh(self) -> None:
        """Show the fields that apply."""
        document = self.workspace.document
        self.line_step.visible = not self.probe.value
        self.radius.visible = self.angle.visible = self.probe.value
        self.demodulation.visible = bool(document and document.scan.data.dtype.kind == "c")

    def on_other_scan(self) -> None:
        """Show what is known of it."""
        self.message.say("")
        self.hint.say("")
        if (document := self.workspace.document) is None:
            return
        scan, sector = document.scan, document.scan.sector
        self.probe.value, self.depth_step.value = (
            sector is not None,
            scan.depth_step_mm or self.depth_step.value,
        )
        if sector:
            self.radius.value, self.angle.value = sector.radius_mm, min(sector.angle_degrees, self.angle.max)
        elif scan.spacing_mm:
            self.line_step.value = scan.spacing_mm[1]
        elif scan.depth_step_mm:
            self.hint.say("The sample step follows from the sampling rate. The other values are examples.")
        else:
            self.hint.say("This scan's size is not known. The values above are examples: enter your probe's.")
        shift = scan.demodulation_frequency
        self.first_depth.show_number(scan.first_depth_mm)
        self.demodulation.show_number(None if shift is None else shift / 1e6)
        self._shown = self.first_depth.value, self.demodulation.value

    def _apply(self) -> None:
        view, step = self.workspace.require_view(), self.depth_step.value
        if self.probe.value:
            scan = view.document.scan.with_sector(self.radius.value, self.angle.value, step)
        else:
            scan = view.document.scan.with_spacing(step, self.line_step.value)
        # A box rounds what it shows, so only one that the user has changed counts.
        if self.first_depth.value != self._shown[0]:
            first = self.first_depth.chosen(None)
            origin = None if scan.sector else (first or 0.0, (scan.origin_mm or (0, 0.0))[1])
            scan = replace(scan, first_depth_mm=first, origin_mm=origin)
        if self.demodulation.value != self._shown[1]:
            shift = self.demodulation.chosen(None)
            scan = replace(scan, demodulation_frequency=None if shift is None else shift * 1e6)
        view.set_geometry(scan)
        self.viewer.canvas.overlays.scale_bar.visible = True
        fit_view(self.viewer)
        self.refit_soon()
        self.on_other_scan()
        self.message.say("Applied. The picture, the measurements and what you save now have this geometry.")

    def _swap(self) -> None:
        view = self.workspace.require_view()
        scan, code = view.document.scan, scans.scan_code(view.document, view.scan_layer)
        data = map_frames(np.transpose, scan.data, scan.data.shape[:-3:-1], scan.data.dtype)
        spacing = scan.spacing_mm[::-1] if scan.spacing_mm and not scan.sector else None
        lost: dict[str, Any] = {"gain_db": None, "voxels": None, "flips": ()}
        swapped = Scan(**facts_of(scan) | lost | {"data": data})
        swapped = replace(swapped, spacing_mm=spacing, origin_mm=None, sector=None, first_depth_mm=None)
        changes = f"data=np.swapaxes(s.data, -2, -1), **{lost}, {geometry_code(swapped)}"
        self.workspace.open(
            Document(f"{view.document.name} swapped", swapped, f"replace(s := {code}, {changes})")
        )


def _box(label: str, unit: str, value: float, tooltip: str) -> FloatSpinBox:
    box = FloatSpinBox(label=label, value=value, max=LARGEST_MM, tooltip=tooltip)
    box.native.setSuffix(unit)
    return box
