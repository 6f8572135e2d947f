"""What “Save figure…” shows."""

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from sonobayes import InputError, Restoration
from sonobayes.core.echo.envelope import DISPLAY_RANGE_DB
from sonobayes.core.marked import Caliper, Marked
from sonobayes.plots.images import GREY_PANELS, TITLES
from sonobayes.plots.view import Viewport
from sonobayes.plugin.controls.fields import Choice, Column, Typed, form, row
from sonobayes.plugin.layers.content import content_of
from sonobayes.plugin.layers.placement import to_samples
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.workflows.options import FIGURE

PANELS = {**{name: TITLES[name] for name in (*GREY_PANELS, "labels")}, "uncertainty": "Uncertainty"}
TICKED = ("scan", "echogenicity")
CROPS = {"The whole scan": "whole", "What the viewer shows": "view", "The selected object": "object"}
JOURNAL_DPI = "300"
MARGIN = 0.5  # Around a selected object, as a share of its size.


class FigureForm(Column):
    """The options of `plots.overview`."""

    def __init__(self) -> None:
        tip = "A panel of the figure."
        self.panels = {key: CheckBox(text=x, value=key in TICKED, tooltip=tip) for key, x in PANELS.items()}
        self.outlines = CheckBox(text=FIGURE["outlines"].label, tooltip=FIGURE["outlines"].help)
        self.doubt = CheckBox(text=FIGURE["doubt"].label, tooltip=FIGURE["doubt"].help)
        self.crop = Choice("Crop", "To choose a part, zoom in on it or click it.", CROPS)
        self.db_range = Typed(replace(FIGURE["db_range"], label="Range (dB)", default="as in the viewer"))
        self.dpi = Typed(FIGURE["dpi"], JOURNAL_DPI)
        boxes = [*self.panels.values(), self.outlines, self.doubt]
        super().__init__(row(*boxes[:3]), row(*boxes[3:]), form(self.crop, self.db_range, self.dpi))

    def style(self, view: DocumentView, result: Restoration, shown_map: str | None) -> dict[str, Any]:
        """The arguments for the result that is shown. A map is a panel too."""
        selection = result.objects.get(view.document.objects.selected or "")
        picture, ticked = view.picture_of(view.document.run), [k for k, x in self.panels.items() if x.value]
        return {
            "panels": [*ticked, shown_map] if shown_map else ticked,
            "outlines": self.outlines.value,
            "doubt": self.doubt.value and ((selection and selection.name) or True),
            "dpi": self.dpi.read(),
            "crop": None if self.crop.value == "whole" else self._crop(view, result, selection),
            "db_range": self.db_range.read(tuple(picture.contrast_limits) if picture else DISPLAY_RANGE_DB),
        }

    def _crop(self, view: DocumentView, result: Restoration, selection: Marked | None) -> list[Any]:
        if self.crop.value == "view":  # Only a visible layer knows what of it is on the canvas.
            layer = next((x for x in view.layers if x.visible and content_of(x).run), view.scan_layer)
            points = to_samples(layer, layer.corner_pixels[:, -2:] + [[-0.5], [0.5]])
        elif isinstance(selection, Caliper):
            points = np.array([selection.start, selection.end])
        elif selection is None or not selection.mask.any():
            raise InputError("No object is selected. Click one in the picture, or choose another crop.")
        else:
            points = np.concatenate([np.argwhere(selection.mask) + side for side in (-0.5, 0.5)])
        return Viewport.of(result.scan).around(points, MARGIN if self.crop.value == "object" else 0)
