"""The "Measure" widget: point at an object, and read its size and its echo."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import PushButton, Widget
from napari.layers import Labels, Shapes
from napari.viewer import Viewer

from sonobayes import layer_thickness
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, Place
from sonobayes.core.measures.region_table import fitting_reference
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.controls.chart import Chart
from sonobayes.plugin.controls.chooser import LayerChooser, scan_chooser
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, Watch, column, row
from sonobayes.plugin.controls.pointer import Gesture, watch_pointer
from sonobayes.plugin.controls.text import Fold, Text
from sonobayes.plugin.layers import drawings
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import family_of
from sonobayes.plugin.layers.objects import object_layers
from sonobayes.plugin.layers.placement import samples_to_world
from sonobayes.plugin.layers.results import run_of, shown_position
from sonobayes.plugin.measuring import card, readout, tools
from sonobayes.plugin.measuring.editor import Editor
from sonobayes.plugin.measuring.loop_tools import LoopTools
from sonobayes.plugin.measuring.object_list import ObjectList
from sonobayes.plugin.measuring.shown import Shown
from sonobayes.plugin.measuring.study_bar import StudyBar
from sonobayes.plugin.measuring.tissue_tools import TissueTools
from sonobayes.plugin.measuring.tools import Tool
from sonobayes.plugin.saving import Saving, TissueChoice

COURSE_HEIGHT = 120  # Pixels.
DELAY_MS = 30  # Changes within this time are shown as one.
UNDO_KEY, REDO_KEY = "Control-Z", "Control-Shift-Z"


class MeasureWidget(Panel):
    """``current`` is the frame that it works on, and ``rows`` has the measurements of that frame's objects."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.tool = Tool.OBJECT
        self.current: Shown | None = None
        self.rows: dict[str, card.Row] = {}
        self._coursed: card.Row | None = None
        self._doubts: tuple[str, ...] = ()
        self._measured: tuple[object, ...] = ()
        self._is_fresh = False
        self._drawn = object_layers(self.viewer)
        self._editor = Editor(self, self.refresh)
        self._measuring = Job(self.native, on_end=self._on_measured, on_error=self.explain)
        self._timer = self.timer(self.refresh)
        self._watch = Watch(self, self.on_layers_changed)
        self._build()
        for event in (self.scan.changed, self.viewer.dims.events.point):
            self.listen(event, self.on_layers_changed)
        watch_pointer(self, self.take_gesture, self._sketch, self._takes_drags)
        for key, button in ((UNDO_KEY, self.undo_button), (REDO_KEY, self.redo_button)):
            self.viewer.bind_key(key, lambda _, button=button: button.native.click(), overwrite=True)
            self.until_closed(partial(self.viewer.bind_key, key, None, overwrite=True))
        self.choose_tool(self.tool)
        self.refresh()

    @property
    def is_busy(self) -> bool:
        """Whether an edit or a measurement is still to be shown."""
        parts = self._editor, self.loop, self.tissue, self.study
        is_waiting = self._measuring.running or self._timer.isActive() or self._drawn.is_adding
        return is_waiting or any(part.is_busy for part in parts)

    def open_study(self, folder: str | Path) -> None:
        """Step through a folder of scans, as “Study…” does."""
        self.study.open(Path(folder))

    def point_at(self, place: Place, name: str | None = None) -> None:
        """Outline the object at a (row, line) of the result, as a click does, once there is a result."""

        def click(shown: Shown) -> None:
            gesture = Gesture(samples_to_world(shown.layer, np.array([place], float)), 0)
            self._editor.act(shown, Tool.OBJECT, gesture, is_fresh=True, name=name)

        self._editor.queue_for_next(click)

    def take_gesture(self, gesture: Gesture) -> None:
        """Act on a click or a drag with the chosen tool."""
        self.message.say("")
        if self.current is not None:
            self._drawn.show_sketch(self.current.notebook, [])
            self._editor.queue(
                partial(self._editor.act, tool=self.tool, gesture=gesture, is_fresh=self._is_fresh)
            )
            self._is_fresh = False

    def choose_tool(self, tool: Tool) -> None:
        """Hand the user a tool, in place of any of napari's own."""
        self.tool = tool
        for each, button in self.tool_buttons.items():
            button.native.setChecked(each is tool)
        if (active := self.viewer.layers.selection.active) is not None:
            active.mode = "pan_zoom"
        self.on_layers_changed()

    def on_layers_changed(self) -> None:
        """Look again in a moment. napari may be in the middle of changing several layers."""
        if not self._timer.isActive():
            self._timer.start(DELAY_MS)

    def on_close(self) -> None:
        """The objects stay with the layers."""
        self._measuring.abandon()

    def refresh(self) -> None:
        """Go on with the edits, and bring the list and the picture in line with the objects."""
        self._timer.stop()
        self.guarded(self._find_shown)()
        self._editor.go_on(self.current)
        self.guarded(partial(self.tissue.follow, self.current))()
        self._measure()
        self._present()
        self._drawn.redraw()
        self.loop.follow(self.current)
        self.study.keep_up()

    def _build(self) -> None:
        self.scan = scan_chooser(self.viewer)
        self.tool_buttons = {tool: self._tool_button(tool) for tool in Tool}
        self.hint, self.card, self.caution = Text(lines=2), Text(), Text()
        self.course = Chart(self.viewer, COURSE_HEIGHT, "The layer's thickness, with its 95% interval.")
        self.list = ObjectList(
            lambda name: self.guarded(partial(self._select, name))(),
            lambda old, new: self.guarded(partial(self._rename, old, new))(),
        )
        self.new_button = self.button("New", "The next click starts another object.", self._start_anew)
        self.rename_button = self.button("Rename", "Type the object's name.", self.list.start_renaming)
        self.delete_button = self.button("Delete", "Take the selected object away.", self._delete)
        self.undo_button = self.button(
            "Undo", "Ctrl+Z", lambda: self._editor.queue(lambda at: at.notebook.undo())
        )
        self.redo_button = self.button(
            "Redo", "Ctrl+Shift+Z", lambda: self._editor.queue(lambda at: at.notebook.redo())
        )
        self.own = LayerChooser(
            self.viewer,
            label="Layer",
            tooltip="A Shapes or Labels layer of your own.",
            accepts=lambda layer: isinstance(layer, Labels | Shapes) and run_of(layer) is None,
            prefers=lambda layer: True,
            nothing="None",
        )
        self.take_button = self.button(
            "Take", "Make an object of each shape or number in it.", self._take_own
        )
        self.own_fold = Fold(
            "Regions from another layer",
            row(self.own, self.take_button, label="Layer"),
            "Measure and save them.",
        )
        self.saving = Saving(self, with_regions=False)
        self.loop, self.tissue = LoopTools(self, self._editor, self.saving), TissueTools(self)
        self.tissue_fold = Fold("Tissue", self.tissue, "Its speckle and its spectrum, and maps of them.")
        self.study = StudyBar(self, self._editor, self.scan)
        study_button = self.button("Study…", "Step through a folder of scans.", self.study.ask_for_folder)
        edits = [self.new_button, self.rename_button, self.delete_button, self.undo_button, self.redo_button]
        # What changes its height comes after all that is pressed often, so that no button moves.
        parts: list[Widget] = [column(row(self.scan, study_button, label="Scan"), labels=True), self.study]
        parts += [row(*self.tool_buttons.values()), self.hint, self.list, row(*edits), self.loop]
        parts += [
            self.saving.buttons,
            self.message,
            self.card,
            self.caution,
            self.study.size_button,
            self.course,
            self.loop.summary,
            self.tissue_fold,
        ]
        parts += [self.own_fold, self.saving.figure_fold, self.saving.copies]
        self.lay_out([*parts, self.study.status, self.study.again_button], [self.scan, self.own])

    def _tool_button(self, tool: Tool) -> PushButton:
        button = self.button(tool.name.capitalize(), tool.value, partial(self.choose_tool, tool))
        button.native.setCheckable(True)
        button.native.setStyleSheet("QPushButton:checked { background: rgb(70, 110, 230); color: white; }")
        return button

    def _takes_drags(self) -> bool:
        return self.current is not None and self.tool is not Tool.MOVE

    def _sketch(self, gesture: Gesture) -> None:
        if self.current is not None:
            self._drawn.show_sketch(self.current.notebook, tools.sketch(self.tool, gesture))

    def _find_shown(self) -> None:
        scan = self.scan.value
        layers = [
            layer
            for layer in self.viewer.layers
            if (run := run_of(layer))
            and run.has_classes
            and (scan is None or family_of(layer) == family_of(scan))
        ]
        names = ("metadata", "scale", "translate", "units")
        self._watch.follow([getattr(layer.events, name) for layer in layers for name in names])
        self.current = None
        if layers:
            layer, position = layers[-1], shown_position(self.viewer, layers[-1])
            shown = Shown(layer, take_changes(self.viewer.layers, layer, ()), position)
            if shown.has_picture:
                shown.run.marked(position or 0)  # A frame that cannot be read says so here.
            self.current = shown
            self._drawn.sheet(self.current.notebook).is_wanted = bool(self.current.run.results)

    def _select(self, name: str | None) -> None:
        if self.current is not None:
            self.current.notebook.selected, self._is_fresh = name, False
            self.on_layers_changed()

    def _start_anew(self) -> None:
        self._select(None)
        self._is_fresh = True
        if self.tool in (Tool.BRUSH, Tool.MOVE):
            self.choose_tool(Tool.OBJECT)

    def _rename(self, old: str, new: str) -> None:
        self.message.say("")
        self.on_layers_changed()  # A name that is refused gives way to the old one.
        if self.current is not None:
            self.current.notebook.rename(self.current.frame, old, new)

    def _delete(self) -> None:
        self._editor.queue(lambda shown: shown.notebook.delete(shown.frame, str(shown.notebook.selected)))

    def _take_own(self) -> None:
        if (drawing := self.own.value) is None:
            raise InputError("Choose a Shapes or Labels layer of your own first.")

        def take(shown: Shown) -> None:
            masks = drawings.masks_on(self.viewer, shown.layer, drawing)
            if not masks:
                raise InputError(f"“{drawing.name}” holds no region on the scan. Draw or paint one.")
            self._editor.make(
                shown, lambda _: [Outline.drawn(mask, f"{drawing.name} {key}") for key, mask in masks.items()]
            )
            drawing.visible = False

        self._editor.queue(take)
        self.choose_tool(self.tool)

    def _measure(self) -> None:
        shown = self.current if self.current and self.current.has_picture else None
        reference = self.tissue.reference
        wanted = (*shown.identity, reference) if shown else ()
        if wanted == self._measured:
            return
        if wanted[:2] != self._measured[:2]:
            self.rows = {}
        self._measured = wanted
        self._measuring.abandon()
        if shown and (result := shown.result).objects:
            self._measuring.start(lambda _: readout.measured(result, fitting_reference(reference, result)))

    def _on_measured(self, measured: tuple[Any, tuple[str, ...]] | None) -> None:
        table, self._doubts = measured or (None, ())
        self.rows = {} if table is None else {each["name"]: each for each in table.to_dict("records")}
        self._present()

    def _present(self) -> None:
        shown = self.current
        objects = shown.result.objects if shown and shown.has_picture else {}
        name = shown.notebook.selected if shown and shown.notebook.selected in objects else None
        self.list.fill({key: card.cells(self.rows.get(key)) for key in objects}, name)
        self.hint.say(readout.hint(shown, self.tool))
        found = self.rows.get(name or "")
        self.card.say(card.describe(found) if found else "", "reading")
        self.caution.say("\n".join(readout.cautions(shown, found)) if shown else "", "caution")
        self.rename_button.enabled = self.delete_button.enabled = self.new_button.enabled = name is not None
        self.undo_button.enabled = bool(shown and shown.notebook.can_undo)
        self.redo_button.enabled = bool(shown and shown.notebook.can_redo)
        self._draw_course(shown.result if shown and found else None, found)
        self.tissue.present(found, self._doubts)
        self.saving.tissue = TissueChoice(self.tissue.reference, self.tissue.map.value, self.tissue.maps)
        self.saving.study_table = self.study.plan_table if self.study.study else None
        self.saving.follow(shown and shown.layer)

    def _draw_course(self, result: Restoration | None, found: card.Row | None) -> None:
        """A layer's thickness along it."""
        if found is self._coursed:
            return
        self._coursed, drawing = found, None
        if result and found and np.isfinite(found["thickness_mm"]):
            drawing = partial(readout.plot_course, layer_thickness(result, result.objects[found["name"]]))  # type: ignore[arg-type]
        self.course.draw(drawing)
