"""The "Scan geometry" widget: what a file did not tell about the size and shape of its scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes import InputError, Scan
from sonobayes.plugin.controls.fields import Button, Choice, Column, OptionField, form, row
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.geometry import fields_of, geometry_code
from sonobayes.plugin.document.lazy import map_frames
from sonobayes.plugin.layers.placement import fit_view
from sonobayes.workflows.options import OPTIONS, Option

PROBES = {"Parallel (linear probe)": False, "A fan (sector probe)": True}
FIELDS = {
    "depth_step": Option("Sound speed / (2 × sampling rate).", float, "Sample step (mm)", "such as 0.02"),
    "line_step": Option("From one line to the next.", float, "Line step (mm)", "such as 0.15"),
    "radius": Option("From the fan's apex to the first sample.", float, "Radius (mm)", "such as 50"),
    "angle": Option("From the first line to the last.", float, "Angle (°)", "such as 60"),
    "first_depth": OPTIONS["first_depth"],
    "demodulation": OPTIONS["demodulation_frequency"],
}


class GeometryWidget(Panel):
    """Gives a scan its pixel size, or shows it as a sector. Its results are redrawn with it."""

    def build(self) -> Column:
        self.probe = Choice("Lines are", "A fan is still processed along its lines.", PROBES)
        self.fields = {name: OptionField(option) for name, option in FIELDS.items()}
        apply = Button("Apply", "Redraw the scan and its results.", self._apply)
        swap = Button("Swap axes", "If the scan lies on its side, add an upright copy.", self._swap)
        return Column(form(self.scan, self.probe, *self.fields.values()), row(apply, swap), self.message)

    def refresh(self) -> None:
        """Show the fields that apply."""
        document, fields = self.workspace.document, self.fields
        fields["line_step"].visible = not self.probe.value
        fields["radius"].visible = fields["angle"].visible = self.probe.value
        fields["demodulation"].visible = bool(document and document.scan.data.dtype.kind == "c")

    def on_other_scan(self) -> None:
        """Fill the fields with what is known of the new scan."""
        self.message.say("")
        if document := self.workspace.document:
            self.probe.value = document.scan.sector is not None
            for name, text in _texts(document.scan).items():
                self.fields[name].value = text

    def _apply(self) -> None:
        view, fields = self.workspace.require_view(), self.fields
        scan, before = view.document.scan, _texts(view.document.scan)
        needed = ("radius", "angle", "depth_step") if self.probe.value else ("depth_step", "line_step")
        # Only edited fields count. The fields round, and cannot describe a steered fan or a trapezoid.
        edited = {name for name, field in fields.items() if field.value != before[name]}
        is_resized = edited.intersection(needed) or self.probe.value != (scan.sector is not None)
        if is_resized or not (edited or scan.spacing_mm):
            if empty := [fields[name].label for name in needed if fields[name].read() is None]:
                source = "the probe's data sheet or the scanner's settings"
                raise InputError(f"Fill in “{empty[0]}”, from {source}.")
            sizes = [fields[name].read() for name in needed]
            scan = scan.with_sector(*sizes) if self.probe.value else scan.with_spacing(*sizes)
        if "first_depth" in edited:
            first, has_origin = fields["first_depth"].read(), scan.spacing_mm and not scan.sector
            origin = (first or 0.0, (scan.origin_mm or (0, 0.0))[1]) if has_origin else None
            scan = replace(scan, first_depth_mm=first, origin_mm=origin)
        if "demodulation" in edited:
            scan = replace(scan, demodulation_frequency=fields["demodulation"].read())
        view.set_geometry(scan)
        self.viewer.canvas.overlays.scale_bar.visible = scan.spacing_mm is not None
        fit_view(self.viewer)
        self.refit_soon()
        self.on_other_scan()
        self.message.say("Applied. The picture, the measurements and what you save now have this geometry.")

    def _swap(self) -> None:
        view = self.workspace.require_view()
        scan, code = view.document.scan, view.code
        data = map_frames(np.transpose, scan.data, scan.data.shape[:-3:-1], scan.data.dtype)
        spacing = scan.spacing_mm[::-1] if scan.spacing_mm and not scan.sector else None
        lost: dict[str, Any] = {"gain_db": None, "voxels": None, "flips": ()}
        swapped = Scan(**fields_of(scan) | lost | {"data": data})
        swapped = replace(swapped, spacing_mm=spacing, origin_mm=None, sector=None, first_depth_mm=None)
        code = f"replace(s := {code}, data=np.swapaxes(s.data, -2, -1), **{lost}, {geometry_code(swapped)})"
        self.workspace.open(Document(f"{view.document.name} swapped", swapped, code))


def _texts(scan: Scan) -> dict[str, str]:
    """What the scan tells, as the fields show it. The others stay empty, so that no example is taken for a fact."""
    known = {
        "depth_step": scan.depth_step_mm,
        "line_step": scan.spacing_mm[1] if scan.spacing_mm and not scan.sector else None,
        "radius": scan.sector and scan.sector.radius_mm,
        "angle": scan.sector and scan.sector.angle_degrees,
        "first_depth": scan.first_depth_mm,
        "demodulation": scan.demodulation_frequency and scan.demodulation_frequency / 1e6,
    }
    return {name: "" if value is None else f"{value:.8g}" for name, value in known.items()}
