"""What can be done with a finished run: look at it in other ways, correct its classes, and save it."""

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, Widget
from napari.layers import Layer

from sonobayes.core.errors import InputError
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.plugin.comparison import Comparison
from sonobayes.plugin.controls.chooser import keep_narrow
from sonobayes.plugin.controls.panel import Panel, Watch, row
from sonobayes.plugin.layers.changes import clear_paint, make_paintable
from sonobayes.plugin.layers.content import Role
from sonobayes.plugin.layers.images import EXTRA_ROLES
from sonobayes.plugin.layers.objects import object_layers
from sonobayes.plugin.layers.results import add_extra, members_of, run_of, with_role
from sonobayes.plugin.saving import Saving

DELAY_MS = 150  # Changes to the layers within this time are taken as one.


class ResultTools(Container[Widget]):
    """Follows one run's layers, and has the panel look again whenever the user paints or moves them."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._scan: Layer | None = None
        self._layer: Layer | None = None
        self._members: list[Layer] = []
        timer = panel.timer(panel.on_layers_changed)
        self._watch = Watch(panel, lambda: timer.start(DELAY_MS))
        self.comparison, self.saving = Comparison(panel), Saving(panel, with_regions=True)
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
        edits = row(self.paint_button, self.clear_button)
        views = row(self.classes, self.borders, self.extra)
        super().__init__(
            widgets=[self.saving.buttons, self.saving.copies, edits, views, self.comparison], labels=False
        )
        self.margins = (0, 0, 0, 0)
        panel.listen(self.classes.changed, self._show_classes)
        panel.listen(self.borders.changed, self._show_borders)
        panel.listen(self.extra.changed, self._add_extra)

    def follow(self, scan: Layer | None, layer: Layer | None) -> None:
        """Turn to the run that ``layer`` shows, or to none."""
        self._scan, self._layer, run = scan, layer, run_of(layer)
        self._members = members_of(self._viewer.layers, run)
        labels, is_over = self._labels_layer, bool(run and not run.is_running)
        events = [
            getattr(x.events, name) for x in self._members[:1] for name in ("scale", "translate", "units")
        ]
        if labels:  # An undo sends only set_data.
            events += [getattr(labels.events, name) for name in ("paint", "set_data", "mode", "visible")]
        self._watch.follow(events)
        self.classes.enabled = labels is not None
        self.borders.enabled = bool(run and run.restorations)
        with self.classes.changed.blocked(), self.borders.changed.blocked():
            self.classes.value = bool(labels and labels.visible)
            self.borders.value = bool(run and object_layers(self._viewer).sheet(run.notebook).has_borders)
        self.extra.enabled = is_over and self.borders.enabled
        self.paint_button.enabled = is_over and labels is not None
        self.paint_button.text = "Done painting" if _is_painting(labels) else "Correct labels"
        self.clear_button.enabled = is_over and (bool(run and run.is_painted) or self._has_stray_label())
        self.saving.follow(layer)
        self.comparison.follow(scan if run else None)

    def put_brush_away(self) -> None:
        """Back to clicks that outline."""
        if _is_painting(labels := self._labels_layer) and labels is not None:
            labels.mode = "pan_zoom"

    @property
    def _labels_layer(self) -> Layer | None:
        return with_role(self._members, Role.LABELS)

    def _has_stray_label(self) -> bool:
        """One that is too high for a class, and so never became an edit."""
        labels = self._labels_layer
        return (
            labels is not None
            and isinstance(labels.data, np.ndarray)
            and int(labels.data.max()) > MAX_CLASSES
        )

    def _show_classes(self) -> None:
        if labels := self._labels_layer:
            labels.visible = self.classes.value

    def _show_borders(self) -> None:
        if run := run_of(self._layer):
            object_layers(self._viewer).sheet(run.notebook).has_borders = self.borders.value
            object_layers(self._viewer).redraw()

    def _add_extra(self) -> None:
        role, self.extra.value = self.extra.value, None
        if role and self._layer and not add_extra(self._viewer, self._layer, Role(role), self._scan):
            raise InputError(f"This result has no {role}.")

    def _paint(self) -> None:
        if (labels := self._labels_layer) is None:
            return
        if _is_painting(labels):
            self.put_brush_away()
            return
        make_paintable(labels)
        labels.visible, self._viewer.layers.selection.active, labels.mode = True, labels, "paint"
        self._panel.message.say("Choose a class as “label” at the top left, and paint.")

    def _clear(self) -> None:
        assert self._layer is not None
        clear_paint(self._viewer.layers, self._layer)
        self._panel.on_layers_changed()


def _is_painting(labels: Layer | None) -> bool:
    return labels is not None and labels.mode not in ("pan_zoom", "transform")
