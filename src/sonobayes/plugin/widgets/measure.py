"""The "Measure" widget: point at an object, and read its size and its echo."""

from functools import partial

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Labels, Layer, Shapes

from sonobayes import InputError
from sonobayes.core.marked import Outline, Place
from sonobayes.plugin.controls.chart import Chart
from sonobayes.plugin.controls.fields import Button, Column, Fold, LayerChoice, form, row
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.pointer import Gesture, watch_pointer
from sonobayes.plugin.controls.text import Text
from sonobayes.plugin.layers import inputs
from sonobayes.plugin.layers.content import content_of
from sonobayes.plugin.layers.placement import samples_to_world
from sonobayes.plugin.widgets.measuring import readout, tools
from sonobayes.plugin.widgets.measuring.editor import Editor, ShownFrame
from sonobayes.plugin.widgets.measuring.loop_tools import LoopTools
from sonobayes.plugin.widgets.measuring.object_list import ObjectList
from sonobayes.plugin.widgets.measuring.study_bar import StudyBar
from sonobayes.plugin.widgets.measuring.tissue_tools import TissueTools
from sonobayes.plugin.widgets.measuring.tools import Tool

COURSE_HEIGHT = 120  # Pixels.


class MeasureWidget(Panel):
    """``current`` is the frame that it works on, and ``rows`` has the measurements of that frame's objects."""

    needs_saving = True

    def build(self) -> Column:
        self.current: ShownFrame | None = None
        self.rows: dict[str, readout.Row] = {}
        self._rows_of: tuple[object, ...] = ()
        self._starts_new = False
        self._editor, self._measuring = Editor(self), BackgroundJob(self)
        self._overlays = self.workspace.overlays
        self._overlays.is_wanted = True
        self.until_closed(lambda: setattr(self._overlays, "is_wanted", False))
        watch_pointer(self, self.take_gesture, self._sketch, self._takes_drags)
        self.tool_buttons = {tool: self._tool_button(tool) for tool in Tool}
        self.choose_tool(Tool.OBJECT)
        self.hint, self.card, self.caution = Text(lines=2), Text(), Text()
        self.course = Chart(self, COURSE_HEIGHT, "The layer's thickness, with its 95% interval.")
        self.list = ObjectList(self._select, lambda old, new: self.guarded(partial(self._rename, old, new))())
        self._of_selected = [
            Button("New", "The next click starts another object.", self._start_anew),
            Button("Rename", "Type the object's name.", self.list.start_renaming),
            Button("Delete", "Take the selected object away.", self._delete),
        ]
        self.undo_button = self._history_button("Undo", "Control-Z", is_redo=False)
        self.redo_button = self._history_button("Redo", "Control-Shift-Z", is_redo=True)
        tip = "Faint lines about the selected outline, which hold its border with 95%."
        self.doubt = CheckBox(text="Show where the border may lie", tooltip=tip)
        self.doubt.value = self._overlays.shows_doubt
        self.listen(self.doubt.changed, self._show_doubt)
        self.own = LayerChoice("Layer", "A Shapes or Labels layer of your own.", "None", _is_own, _is_own)
        own = row(self.own, Button("Take", "Make an object of each shape or number.", self._take_own))
        self.own_fold = Fold("Regions from another layer", "Measure and save them.", own)
        self.loop, self.tissue = LoopTools(self, self._editor), TissueTools(self)
        self.tissue_fold = Fold("Tissue", "Its speckle and its spectrum, and maps of them.", self.tissue)
        self.study = study = StudyBar(self, self._editor)
        scan = row(self.scan, Button("Study…", "Step through a folder of scans.", study.ask_for_folder))
        edits = row(*self._of_selected, self.undo_button, self.redo_button)
        fixed = form(scan), study, row(*self.tool_buttons.values()), self.hint, self.list, edits, self.doubt
        # What changes its height comes after all that is pressed often, so that no button moves.
        readings = self.message, self.loop.summary, self.card, self.caution, study.size_button, self.course
        folds = self.tissue_fold, self.own_fold
        return Column(*fixed, self.loop, *readings, *folds, study.status, study.again_button)

    @property
    def is_busy(self) -> bool:
        """Whether an edit or a measurement is still to be shown."""
        return super().is_busy or self._editor.is_busy or self.study.is_busy

    def point_at(self, place: Place, name: str | None = None) -> None:
        """Outline the object at a (row, line) of the result, as a click does, once there is a result."""

        def click(shown: ShownFrame) -> None:
            gesture = Gesture(samples_to_world(shown.view.scan_layer, [place]), 0)
            self._editor.act(shown, Tool.OBJECT, gesture, starts_new=True, name=name)

        self._editor.queue_for_next(click)

    def take_gesture(self, gesture: Gesture) -> None:
        """Act on a click or a drag with the chosen tool."""
        self.message.say("")
        self._overlays.show_sketch([])
        starts_new, self._starts_new = self._starts_new, False
        self._editor.queue(partial(self._editor.act, tool=self.tool, gesture=gesture, starts_new=starts_new))

    def choose_tool(self, tool: Tool) -> None:
        """Hand the user a tool, in place of any of napari's own."""
        self.tool = tool
        for each, button in self.tool_buttons.items():
            button.native.setChecked(each is tool)
        if (active := self.viewer.layers.selection.active) is not None:
            active.mode = "pan_zoom"
        self.workspace.changed.emit()

    def refresh(self) -> None:
        """Go on with the edits, and bring the list in line with the objects."""
        self.guarded(self._find_shown)()
        self._editor.start_next(self.current)
        shown = self.current if self.current and self.current.has_picture else None
        self.guarded(partial(self.tissue.refresh, shown))()
        self._present(shown, self._measure(shown))
        self.loop.refresh(self.current)
        self.study.save_soon()

    def _tool_button(self, tool: Tool) -> Button:
        button = Button(tool.name.capitalize(), tool.value, partial(self.choose_tool, tool))
        button.native.setCheckable(True)
        button.native.setStyleSheet("QPushButton:checked { background: rgb(70, 110, 230); color: white; }")
        return button

    def _history_button(self, text: str, key: str, *, is_redo: bool) -> Button:
        step = partial(self._editor.queue, lambda shown: shown.document.objects.undo(is_redo=is_redo))
        button = Button(text, key, step)
        self.viewer.bind_key(key, lambda _: button.native.click(), overwrite=True)
        self.until_closed(partial(self.viewer.bind_key, key, None, overwrite=True))
        return button

    def _show_doubt(self) -> None:
        self._overlays.shows_doubt = self.doubt.value
        self.workspace.redraw_soon()

    def _takes_drags(self) -> bool:
        return self.current is not None and self.tool is not Tool.MOVE

    def _sketch(self, gesture: Gesture) -> None:
        self._overlays.show_sketch(tools.sketch(self.tool, gesture))

    def _find_shown(self) -> None:
        self.current = None
        if (view := self.workspace.view) and (run := view.document.run):
            shown = ShownFrame(view, view.document, run, view.frame)
            if shown.has_picture:
                view.document.frame(shown.frame)  # This raises if the frame cannot be read.
            self.current = shown
            view.take_paint([shown.frame])

    def _select(self, name: str | None) -> None:
        if self.current is not None:
            self.current.document.objects.select(name)
            self._starts_new = False

    def _start_anew(self) -> None:
        self._select(None)
        self._starts_new = True
        if self.tool in (Tool.BRUSH, Tool.MOVE):
            self.choose_tool(Tool.OBJECT)

    def _rename(self, old: str, new: str) -> None:
        self.message.say("")
        self.refresh_soon()  # A name that is refused gives way to the old one.
        if self.current is not None:
            self.current.document.objects.rename(self.current.frame, old, new)

    def _delete(self) -> None:
        self._editor.queue(lambda at: at.document.objects.delete(at.frame, str(at.document.objects.selected)))

    def _take_own(self) -> None:
        if (drawing := self.own.value) is None:
            raise InputError("Choose a Shapes or Labels layer of your own first.")

        def take(shown: ShownFrame) -> None:
            masks = inputs.masks_on(self.viewer, shown.view.scan_layer, drawing)
            if not masks:
                raise InputError(f"“{drawing.name}” holds no region on the scan. Draw or paint one.")
            made = [Outline.drawn(mask, f"{drawing.name} {key}") for key, mask in masks.items()]
            shown.document.objects.put(shown.frame, made)
            drawing.visible = False

        self._editor.queue(take)
        self.choose_tool(self.tool)

    def _measure(self, shown: ShownFrame | None) -> list[str]:
        """Keep ``rows`` up to date, and give the doubts about the phantom. Old rows stay until the new ones come."""
        reference, result = self.tissue.reference, shown.result if shown else None
        key = (shown.identity, reference) if shown and result and result.objects else None
        if self._measuring.is_outdated(key) and result:
            self._measuring.start(lambda _: readout.measured(result, reference))
        place = shown.identity[:2] if shown else ()
        stale = self.rows if self._measuring.running and place == self._rows_of else {}
        (self.rows, doubts), self._rows_of = self._measuring.value or (stale, []), place
        return doubts

    def _present(self, shown: ShownFrame | None, doubts: list[str]) -> None:
        result, marked = (shown.result, shown.document.objects) if shown else (None, None)
        objects = result.objects if result else {}
        name = marked.selected if marked and marked.selected in objects else None
        found = self.rows.get(name or "")
        self.list.fill({key: readout.cells(self.rows.get(key)) for key in objects}, name)
        self.hint.say("" if self.workspace.is_waiting else readout.hint(self.current, self.tool))
        self.card.say(readout.describe(found) if found else "", "reading")
        self.caution.say("\n".join(readout.cautions(self.current, found)) if self.current else "", "caution")
        for button in self._of_selected:
            button.enabled = name is not None
        self.undo_button.enabled = bool(marked and marked.earlier)
        self.redo_button.enabled = bool(marked and marked.undone)
        is_layer = found and np.isfinite([found["thickness_mm"], found["thickness_pixels"]]).any()
        course = partial(readout.plot_course, result, str(name))  # type: ignore[arg-type]
        self.course.draw((self._measuring.key, name) if is_layer else None, course)
        self.tissue.present(found, doubts)


def _is_own(layer: Layer) -> bool:
    return isinstance(layer, Labels | Shapes) and not content_of(layer).run
