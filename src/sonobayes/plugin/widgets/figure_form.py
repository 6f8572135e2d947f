"""What “Save figure…” shows."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, SpinBox
from napari.layers import Layer

from sonobayes import InputError, Restoration
from sonobayes.core.echo.envelope import DISPLAY_RANGE_DB, FLOOR_DB
from sonobayes.core.marked import Caliper, Marked
from sonobayes.plots.images import DPI_RANGE
from sonobayes.plugin.controls.panel import Group, column, row
from sonobayes.plugin.layers.content import sector_of

PANELS = {
    "scan": "Scan",
    "bmode": "B-mode",
    "echogenicity": "Echogenicity",
    "labels": "Classes",
    "uncertainty": "Uncertainty",
}
TICKED = ("scan", "echogenicity")
JOURNAL_DPI = 300
MARGIN = 0.5  # Around a selected object, as a share of its size.
BRIGHTEST_DB = 40


class FigureForm(Group):
    """The options of `plots.overview`."""

    def __init__(self) -> None:
        self._limits: tuple[float, ...] = ()
        tip = "A panel of the figure."
        self.panels = {
            name: CheckBox(text=text, value=name in TICKED, tooltip=tip) for name, text in PANELS.items()
        }
        self.outlines = CheckBox(
            text="Borders", value=False, tooltip="The classes' borders, on the last grey panel."
        )
        self.doubt = CheckBox(
            text="Doubt",
            value=False,
            tooltip="Dot where the selected outline's border may lie, or every one's.",
        )
        self.crop = ComboBox(
            label="Crop",
            choices=[
                ("The whole scan", "whole"),
                ("What the viewer shows", "view"),
                ("The selected object", "object"),
            ],
            tooltip="To choose a part, zoom in on it or click it.",
        )
        self.black, self.white = (
            SpinBox(
                value=round(level),
                min=round(FLOOR_DB),
                max=BRIGHTEST_DB,
                tooltip=f"The level that is {shade}.",
            )
            for level, shade in zip(DISPLAY_RANGE_DB, ("black", "white"), strict=True)
        )
        self.dpi = SpinBox(
            label="Dots an inch",
            value=JOURNAL_DPI,
            min=DPI_RANGE[0],
            max=DPI_RANGE[1],
            tooltip="Journals ask for 300.",
        )
        boxes = [*self.panels.values(), self.outlines, self.doubt]
        fields = column(self.crop, row(self.black, self.white, label="Range, dB"), self.dpi, labels=True)
        super().__init__(row(*boxes[:3]), row(*boxes[3:]), fields)

    def follow(self, picture: Layer) -> None:
        """Take the range of dB from a layer, whenever that changes."""
        if (
            limits := tuple(np.clip(picture.contrast_limits, FLOOR_DB, BRIGHTEST_DB).round())
        ) != self._limits:
            self._limits = limits
            self.black.value, self.white.value = map(int, limits)

    def style(
        self, layer: Layer, result: Restoration, selection: Marked | None, shown_map: str
    ) -> dict[str, Any]:
        """The arguments for the result that an image layer shows. A map is a panel too."""
        return {
            "panels": [name for name, box in self.panels.items() if box.value]
            + [shown_map] * bool(shown_map),
            "outlines": self.outlines.value,
            "doubt": self.doubt.value and ((selection and selection.name) or True),
            "dpi": self.dpi.value,
            "crop": self._crop(layer, result, selection),
            "db_range": (self.black.value, self.white.value),
        }

    def _crop(self, layer: Layer, result: Restoration, selection: Marked | None) -> list[Any] | None:
        if self.crop.value == "whole":
            return None
        if self.crop.value == "view":
            points = layer.corner_pixels[:, -2:] + [[-0.5], [0.5]]
            if sector := sector_of(layer):
                points = sector.to_samples(points)
        elif isinstance(selection, Caliper):
            points = np.array([selection.start, selection.end])
        elif selection is None or not selection.mask.any():
            raise InputError("No object is selected. Click one in the picture, or choose another crop.")
        else:
            points = np.argwhere(selection.mask)
            points = np.concatenate([points - 0.5, points + 0.5])
        points = result.scan.position_mm(points) if result.scan.spacing_mm else points
        margin = MARGIN * np.ptp(points, axis=0).max() * (self.crop.value == "object")
        return list(zip(points.min(axis=0) - margin, points.max(axis=0) + margin, strict=True))
