"""The "Measure" widget: point at an object, and read its size and its echo."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Labels, Shapes
from napari.viewer import Viewer

from sonobayes import measure
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Marked, Outline, Place, Track
from sonobayes.plugin.controls.chooser import LayerChooser, scan_chooser
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, Watch, column, row
from sonobayes.plugin.controls.pointer import Gesture, watch_pointer
from sonobayes.plugin.controls.text import Fold, Text
from sonobayes.plugin.layers import drawings
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import family_of
from sonobayes.plugin.layers.objects import object_layers
from sonobayes.plugin.layers.placement import samples_to_world, spacing_mm
from sonobayes.plugin.layers.results import run_of, shown_position
from sonobayes.plugin.measuring import card, tools
from sonobayes.plugin.measuring.object_list import ObjectList
from sonobayes.plugin.measuring.shown import Shown
from sonobayes.plugin.measuring.tools import Picture, Tool
from sonobayes.plugin.runs.notebook import Entry, Notebook
from sonobayes.plugin.saving import Saving

DELAY_MS = 30  # Changes within this time are shown as one.
UNDO_KEY, REDO_KEY = "Control-Z", "Control-Shift-Z"
NO_RESULT = "Restore a scan first: press Run in “Segment and deconvolve”, or open a result."
NOT_YET = "The run has no picture of this frame yet. You can click already; the outline follows."

Work = Callable[[], list[Marked | Track]]


class MeasureWidget(Panel):
    """Edits are made one after another in the background, and wait for a run to have a picture."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.tool = Tool.OBJECT
        self.current: Shown | None = None
        self.rows: dict[str, card.Row] = {}
        self._waiting: deque[tuple[Notebook | None, Callable[[Shown], None]]] = deque()
        self._on_made: Callable[[list[Marked | Track]], None] = lambda _: None
        self._measured: tuple[object, ...] = ()
        self._is_fresh = False
        self._drawn = object_layers(self.viewer)
        self._editing = Job(self.native, on_end=self._on_edited, on_error=self.explain)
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
        return bool(
            self._waiting or self._editing.running or self._measuring.running or self._timer.isActive()
        )

    def point_at(self, place: Place, name: str | None = None) -> None:
        """Outline the object at a (row, line) of the result, as a click does, once there is a result."""

        def click(shown: Shown) -> None:
            gesture = Gesture(samples_to_world(shown.layer, np.array([place], float)), 0)
            self._act(shown, Tool.OBJECT, gesture, is_fresh=True, name=name)

        self._waiting.append((None, click))
        self.refresh()

    def take_gesture(self, gesture: Gesture) -> None:
        """Act on a click or a drag with the chosen tool."""
        self.message.say("")
        if self.current is not None:
            self._drawn.show_sketch(self.current.notebook, [])
            self.queue(partial(self._act, tool=self.tool, gesture=gesture, is_fresh=self._is_fresh))
            self._is_fresh = False

    def choose_tool(self, tool: Tool) -> None:
        """Hand the user a tool, in place of any of napari's own."""
        self.tool = tool
        for each, button in self.tool_buttons.items():
            button.native.setChecked(each is tool)
        if (active := self.viewer.layers.selection.active) is not None:
            active.mode = "pan_zoom"
        self.on_layers_changed()

    def queue(self, edit: Callable[[Shown], None]) -> None:
        """Make an edit in the shown frame, after those before it."""
        if (asked := self.current) is not None:
            self._waiting.append((asked.notebook, lambda shown: edit(shown.at(asked.position))))
            self.refresh()

    def make(self, shown: Shown, work: Work, *, is_edit: bool = True) -> None:
        """From within an edit, do slow work in the background and note the objects that it gives."""
        run = shown.run

        def note(made: list[Marked | Track]) -> None:
            entries = [Entry(found, run.window, run.is_running) for found in made]
            run.notebook.put(shown.frame, entries, is_edit=is_edit)

        self._on_made = note
        self._editing.start(lambda _: work())

    def on_layers_changed(self) -> None:
        """Look again in a moment. napari may be in the middle of changing several layers."""
        if not self._timer.isActive():
            self._timer.start(DELAY_MS)

    def on_close(self) -> None:
        """The objects stay with the layers."""
        for job in (self._editing, self._measuring):
            job.abandon()

    def refresh(self) -> None:
        """Go on with the edits, and bring the list and the picture in line with the objects."""
        self._timer.stop()
        self._find_shown()
        self._start_edits()
        self._measure()
        self._present()
        self._drawn.redraw()

    def _build(self) -> None:
        self.scan = scan_chooser(self.viewer)
        self.tool_buttons = {tool: self._tool_button(tool) for tool in Tool}
        self.hint, self.card, self.caution = Text(lines=2), Text(), Text()
        self.list = ObjectList(
            lambda name: self.guarded(partial(self._select, name))(),
            lambda old, new: self.guarded(partial(self._rename, old, new))(),
        )
        self.new_button = self.button("New", "The next click starts another object.", self._start_anew)
        self.rename_button = self.button("Rename", "Type the object's name.", self.list.start_renaming)
        self.delete_button = self.button("Delete", "Take the selected object away.", self._delete)
        self.undo_button = self.button("Undo", "Ctrl+Z", lambda: self.queue(lambda at: at.notebook.undo()))
        self.redo_button = self.button(
            "Redo", "Ctrl+Shift+Z", lambda: self.queue(lambda at: at.notebook.redo())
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
        edits = [self.new_button, self.rename_button, self.delete_button, self.undo_button, self.redo_button]
        # What changes its height comes after all that is pressed often, so that no button moves.
        parts = [
            column(row(self.scan, label="Scan"), labels=True),
            row(*self.tool_buttons.values()),
            self.hint,
        ]
        parts += [self.list, row(*edits), self.saving.buttons, self.message, self.card, self.caution]
        self.lay_out([*parts, self.own_fold, self.saving.figure_fold], [self.scan, self.own])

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
            self.current = Shown(layer, take_changes(self.viewer.layers, layer, ()), position)
            self._drawn.sheet(self.current.notebook).is_wanted = bool(self.current.run.results)

    def _start_edits(self) -> None:
        while (shown := self.current) and shown.has_picture and not self._editing.running:
            if not shown.run.is_running and (provisional := shown.provisional()):
                self.make(shown, partial(tools.made_again, shown.result, provisional), is_edit=False)  # type: ignore[arg-type]
            elif not self._waiting:
                return
            elif (waiting := self._waiting.popleft())[0] in (None, shown.notebook):
                self.guarded(partial(waiting[1], shown))()
        if not (shown and (shown.has_picture or shown.run.is_running)):
            self._waiting = deque(edit for edit in self._waiting if edit[0] is None)

    def _act(
        self, shown: Shown, tool: Tool, gesture: Gesture, is_fresh: bool, name: str | None = None
    ) -> None:
        picture = Picture(shown.result, shown.layer, None if is_fresh else shown.notebook.selected)
        work = picture.meaning(tool, gesture, is_fresh=is_fresh)
        if callable(work):
            self.make(shown, lambda: [tools.named(work(), name)])
        else:
            shown.notebook.selected = work

    def _on_edited(self, made: list[Marked | Track] | None) -> None:
        if made is not None:
            self._on_made(made)
        self.refresh()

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
        self.queue(lambda shown: shown.notebook.delete(shown.frame, str(shown.notebook.selected)))

    def _take_own(self) -> None:
        if (drawing := self.own.value) is None:
            raise InputError("Choose a Shapes or Labels layer of your own first.")

        def take(shown: Shown) -> None:
            masks = drawings.masks_on(self.viewer, shown.layer, drawing)
            if not masks:
                raise InputError(f"“{drawing.name}” holds no region on the scan. Draw or paint one.")
            self.make(
                shown, lambda: [Outline.drawn(mask, f"{drawing.name} {key}") for key, mask in masks.items()]
            )
            drawing.visible = False

        self.queue(take)
        self.choose_tool(self.tool)

    def _measure(self) -> None:
        shown = self.current if self.current and self.current.has_picture else None
        wanted = shown.identity if shown else ()
        if wanted == self._measured:
            return
        if wanted[:2] != self._measured[:2]:
            self.rows = {}
        self._measured = wanted
        self._measuring.abandon()
        if shown and (result := shown.result).objects:
            self._measuring.start(lambda _: measure(result, result.objects))

    def _on_measured(self, table: Any) -> None:
        self.rows = {} if table is None else {each["name"]: each for each in table.to_dict("records")}
        self._present()

    def _present(self) -> None:
        shown = self.current
        objects = shown.result.objects if shown and shown.has_picture else {}
        name = shown.notebook.selected if shown and shown.notebook.selected in objects else None
        self.list.fill({key: card.cells(self.rows.get(key)) for key in objects}, name)
        self.hint.say(_hint(shown, self.tool))
        found = self.rows.get(name or "")
        self.card.say(card.describe(found) if found else "", "reading")
        self.caution.say("\n".join(_cautions(shown, found)) if shown else "", "caution")
        self.rename_button.enabled = self.delete_button.enabled = self.new_button.enabled = name is not None
        self.undo_button.enabled = bool(shown and shown.notebook.can_undo)
        self.redo_button.enabled = bool(shown and shown.notebook.can_redo)
        self.saving.follow(shown and shown.layer)


def _hint(shown: Shown | None, tool: Tool) -> str:
    if shown is None:
        return NO_RESULT
    if shown.has_picture:
        return str(tool.value)
    return NOT_YET if shown.run.is_running else "This frame has no result. Restore it, or move the slider."


def _cautions(shown: Shown, found: card.Row | None) -> list[str]:
    said = [found["warning"]] if found and found["warning"] else []
    if found and shown.run.is_running:
        said.append("The run is still going. The outline is made again from your marks when it ends.")
    if found and spacing_mm(shown.layer) is None:
        said.append("For millimetres, give the pixel size in Scan geometry.")
    if count := shown.notebook.count_elsewhere(shown.run.frames, shown.run.window):
        said.append(
            f"This run does not reach {count} of your objects, so they are not saved with it. They come back with "
            "a run that does."
        )
    return said
