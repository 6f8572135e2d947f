"""What can be done with a finished run: look at it in other ways, and correct its classes."""

from functools import partial

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Layer

from sonobayes import InputError
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.plugin.controls.fields import Button, Choice, Column, row
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.layers.aids import Aid
from sonobayes.plugin.layers.content import Role, content_of
from sonobayes.plugin.layers.images import EXTRA_ROLES, estimate, scan_content
from sonobayes.plugin.layers.overlays import BORDERS
from sonobayes.plugin.layers.placement import place, placement
from sonobayes.plugin.layers.view import DocumentView

GAP = 0.02  # Between two pictures side by side, as a share of their width.
EXTRAS = {"Add a layer…": None} | {role[0].upper() + role[1:]: role for role in EXTRA_ROLES}


class ResultTools(Column):
    """The controls for viewing and painting the run that objects are marked on."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._workspace, self._hidden = panel, panel.workspace, list[Layer]()
        self.classes = CheckBox(text="Classes", tooltip="Tint each class of tissue in its colour.")
        self.borders = CheckBox(text="Borders", tooltip="Draw the borders between the classes.")
        self.extra = Choice("", "The instrument's gain, or where the result is unsure.", EXTRAS)
        self.beside = CheckBox(text="Scan beside it", tooltip="Compare the result with the scan.")
        self.original = CheckBox(text="Show the original", tooltip="Hide the results for a moment.")
        self.paint_button = Button("Correct labels", "The next run holds your strokes fixed.", self._paint)
        self.clear_button = Button("Clear edits", "Take off all that you have painted.", self._clear)
        views, edits = row(self.classes, self.borders, self.extra), row(self.paint_button, self.clear_button)
        super().__init__(views, row(self.beside, self.original), edits)
        panel.listen(self.classes.changed, self._show_classes)
        panel.listen(self.borders.changed, self._show_borders)
        panel.listen(self.extra.changed, self._add_extra)
        panel.listen(self.original.changed, self._show_original)
        panel.listen(self.beside.changed, self._workspace.redraw_soon)
        panel.listen(self.beside.changed, panel.refit_soon)
        panel.show_aids(self._scan_beside)

    def refresh(self, view: DocumentView | None) -> None:
        """Turn to a scan, or to none."""
        run, labels = view.document.run if view else None, self._labels_layer
        is_over = bool(run and not run.is_running)
        self.enabled = bool(view and view.document.runs)
        self.classes.enabled, self.borders.enabled = labels is not None, run is not None
        with self.classes.changed.blocked(), self.borders.changed.blocked():
            self.classes.value = bool(labels and labels.visible)
            self.borders.value = bool(view and run and view.has_borders)
        self.extra.enabled = self.paint_button.enabled = is_over
        self.paint_button.text = "Done painting" if _is_painting(labels) else "Correct labels"
        # A label that is too high for a class never becomes paint.
        has_stray = labels and isinstance(labels.data, np.ndarray) and labels.data.max() > MAX_CLASSES
        self.clear_button.enabled = is_over and bool((view and view.document.all_paint()) or has_stray)

    def put_away(self) -> None:
        """Show the result again, and put down the brush so that clicks outline."""
        self.original.value = False
        if (labels := self._labels_layer) is not None and _is_painting(labels):
            labels.mode = "pan_zoom"

    @property
    def _labels_layer(self) -> Layer | None:
        view = self._workspace.view
        return view.layers_of(view.document.run).get(Role.LABELS) if view else None

    def _show_classes(self) -> None:
        if labels := self._labels_layer:
            labels.visible = self.classes.value

    def _show_borders(self) -> None:
        self._workspace.require_view().has_borders = self.borders.value
        self._workspace.redraw_soon()

    def _show_original(self) -> None:
        if self.original.value:
            borders, layers = self._workspace.aids.layers.get(BORDERS), self._panel.viewer.layers
            self._hidden = [x for x in layers if x.visible and (content_of(x).run or x is borders)]
        for layer in self._hidden:
            layer.visible = not self.original.value

    def _scan_beside(self, view: DocumentView) -> dict[str, Aid]:
        def fill(layer: Image) -> None:
            content, where = scan_content(view.document), placement(view.scan_layer, layer.ndim)
            extent = view.scan_layer.extent
            where["translate"][-1] -= (1 + GAP) * (np.ptp(extent.world[:, -1]) + extent.step[-1])
            layer.data, layer.contrast_limits = content.picture(), content.contrast
            place(layer, where)
            self._panel.refit_soon()

        blank = partial(Image, np.zeros((1,) * view.scan_layer.ndim, np.float32), rgb=False)
        aid = Aid(f"{view.document.name} original", view.document.scan, None, blank, fill)
        return {"original": aid} if self.beside.value else {}

    def _add_extra(self) -> None:
        role, self.extra.value = self.extra.value, None
        view = self._workspace.require_view()
        if role and (run := view.document.run):
            if estimate(run, Role(role), run.frame_near(view.frame)) is None:
                raise InputError(f"This result has no {role}.")
            view.add_role(run, Role(role)).visible = True

    def _paint(self) -> None:
        if _is_painting(self._labels_layer):
            self.put_away()
        elif run := (view := self._workspace.require_view()).document.run:
            labels = view.add_role(run, Role.LABELS)
            labels.visible, self._panel.viewer.layers.selection.active, labels.mode = True, labels, "paint"
            self._panel.message.say("Choose a class as “label” at the top left, and paint.")

    def _clear(self) -> None:
        view = self._workspace.require_view()
        if run := view.document.run:
            view.document.set_paint(dict.fromkeys({*run.frames, *view.document.all_paint()}))
            view.show(run)


def _is_painting(labels: Layer | None) -> bool:
    return labels is not None and labels.mode not in ("pan_zoom", "transform")
