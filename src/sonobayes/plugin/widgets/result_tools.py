"""What can be done with a finished run: look at it in other ways, and correct its classes."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Layer

from sonobayes import InputError
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.plugin.controls.chooser import keep_narrow
from sonobayes.plugin.controls.panel import Group, Panel, row
from sonobayes.plugin.layers.content import Role
from sonobayes.plugin.layers.images import EXTRA_ROLES
from sonobayes.plugin.layers.view import DocumentView
from sonobayes.plugin.widgets.comparison import Comparison


class ResultTools(Group):
    """They act on the run that objects are marked on."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._workspace = panel, panel.workspace
        self.comparison = Comparison(panel)
        self.classes = CheckBox(text="Classes", tooltip="Tint each class of tissue in its colour.")
        self.borders = CheckBox(text="Borders", tooltip="Draw the borders between the classes.")
        self.extra = ComboBox(
            choices=[("Add a layer…", None), *((role[0].upper() + role[1:], role) for role in EXTRA_ROLES)],
            tooltip="The instrument's gain, or where the result is unsure.",
        )
        keep_narrow(self.extra)
        self.paint_button = panel.button(
            "Correct labels", "Your strokes are measured, saved, and held by the next run.", self._paint
        )
        self.clear_button = panel.button("Clear edits", "Take off all that you have painted.", self._clear)
        views, edits = row(self.classes, self.borders, self.extra), row(self.paint_button, self.clear_button)
        super().__init__(views, self.comparison, edits)
        panel.listen(self.classes.changed, self._show_classes)
        panel.listen(self.borders.changed, self._show_borders)
        panel.listen(self.extra.changed, self._add_extra)

    def follow(self, view: DocumentView | None) -> None:
        """Turn to a scan, or to none."""
        run, labels = view.document.run if view else None, self._labels_layer
        is_over = bool(run and not run.is_running)
        self.classes.enabled, self.borders.enabled = labels is not None, run is not None
        with self.classes.changed.blocked(), self.borders.changed.blocked():
            self.classes.value = bool(labels and labels.visible)
            self.borders.value = bool(view and run and view.has_borders)
        self.extra.enabled = self.paint_button.enabled = is_over
        self.paint_button.text = "Done painting" if _is_painting(labels) else "Correct labels"
        self.clear_button.enabled = is_over and (bool(view and view.document.strokes()) or _has_stray(labels))
        self.comparison.follow(view if view and any(map(view.picture_of, view.document.runs)) else None)

    def put_away(self) -> None:
        """Back to the result, and to clicks that outline."""
        self.comparison.original.value = False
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
        self._workspace.changed.emit()

    def _add_extra(self) -> None:
        role, self.extra.value = self.extra.value, None
        view = self._workspace.require_view()
        if role and view.document.run:
            if (layer := view.add_role(view.document.run, Role(role))) is None:
                raise InputError(f"This result has no {role}.")
            layer.visible = True

    def _paint(self) -> None:
        if _is_painting(self._labels_layer):
            self.put_away()
        elif run := (view := self._workspace.require_view()).document.run:
            labels: Any = view.add_role(run, Role.LABELS)
            labels.visible, self._panel.viewer.layers.selection.active, labels.mode = True, labels, "paint"
            self._panel.message.say("Choose a class as “label” at the top left, and paint.")
        self._panel.refresh()

    def _clear(self) -> None:
        view = self._workspace.require_view()
        if run := view.document.run:
            view.document.set_paint(dict.fromkeys({*run.frames, *view.document.strokes()}))
            view.show(run)


def _is_painting(labels: Layer | None) -> bool:
    return labels is not None and labels.mode not in ("pan_zoom", "transform")


def _has_stray(labels: Layer | None) -> bool:
    """A label that is too high for a class, and so never became paint."""
    return labels is not None and isinstance(labels.data, np.ndarray) and int(labels.data.max()) > MAX_CLASSES
