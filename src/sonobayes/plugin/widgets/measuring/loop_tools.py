"""Following an object through a loop or a volume, and its curve or its volume."""

from functools import partial
from threading import Event

import pandas as pd

from sonobayes import Series, Track, plots, save_movie
from sonobayes.core.timing import Timing
from sonobayes.plugin.controls.chart import WideChart
from sonobayes.plugin.controls.fields import Button, Choice, Column, OptionField, row
from sonobayes.plugin.controls.job import BackgroundJob
from sonobayes.plugin.controls.panel import Panel
from sonobayes.plugin.controls.text import Text, number
from sonobayes.plugin.document.document import until_stopped
from sonobayes.plugin.widgets.measuring import readout
from sonobayes.plugin.widgets.measuring.editor import Editor, ShownFrame
from sonobayes.workflows.options import Option
from sonobayes.workflows.tables import table, volumes

KINDS = {"Frames as in the file": "", "Loop (Hz)": "frame_rate", "Slices (mm)": "slice_mm"}
UNITS = {"frame_rate": "How many Hz?", "slice_mm": "How many mm apart?"}
STEP = Option("The frame rate in Hz, or the mm between slices.", float, "Rate or step")
MOVIES = "Movie (*.gif *.mp4 *.tif)"
LISTED_FRAMES = 8


class LoopTools(Column):
    """The controls for a run of several frames. ``table`` has the measurements of the selected track."""

    def __init__(self, panel: Panel, editor: Editor) -> None:
        self._panel, self._editor, self._job = panel, editor, BackgroundJob(panel)
        self._shown: ShownFrame | None = None
        self._track: Track | None = None
        self._timed: object = None  # The document whose timing the fields show.
        self.table: pd.DataFrame | None = None
        self.follow_button = Button("Follow", "Carry the object through all frames.", self._follow)
        self.absent_button = Button("Not here", "The object is absent from this frame.", self._mark_absent)
        self.doubt_button = Button("Next doubt", "Turn to the next frame to check.", self._next_doubtful)
        self.movie_button = Button("Movie…", "Write the frames with their outlines.", self._save_movie)
        self.kind = Choice("", "A loop's curves run over seconds, and slices give a volume.", KINDS)
        self.step = OptionField(STEP)
        self.summary = Text()
        self.chart = WideChart(panel, "Curve", "The followed object's size, with its 95% interval.")
        buttons = row(self.follow_button, self.absent_button, self.doubt_button, self.movie_button)
        super().__init__(buttons, row(self.kind, self.step))
        panel.listen(self.kind.changed, lambda: setattr(self.step, "value", ""))
        panel.listen(self.step.changed, self._set_timing)

    def refresh(self, shown: ShownFrame | None) -> None:
        """Turn to a frame, and to the track that is selected."""
        self.visible = bool(shown and shown.run.is_loop)
        shown = self._shown = shown if shown and shown.run.is_loop and not shown.run.is_running else None
        name, tracks = (shown.document.objects.selected, shown.document.tracks()) if shown else (None, [])
        track = self._track = next((track for track in tracks if track.name == name), None)
        is_lone = bool(shown and shown.has_picture and not track and name in shown.result.objects)
        self.follow_button.text = "Stop" if self._editor.following.running else "Follow"
        self.follow_button.enabled = is_lone or self._editor.following.running
        self.absent_button.enabled, self.doubt_button.enabled = bool(track), bool(track and track.doubtful)
        self.movie_button.enabled = self.kind.enabled = shown is not None
        if shown and shown.document is not self._timed:
            self._timed, timing = shown.document, shown.document.timing
            with self.kind.changed.blocked(), self.step.changed.blocked():
                self.kind.value = "slice_mm" if timing.slice_mm else "frame_rate" if timing.frame_rate else ""
                self.step.value = str(timing.slice_mm or timing.frame_rate or "")
        self.step.enabled, self.step.visible = shown is not None, bool(self.kind.value)
        self.step.native.setPlaceholderText(UNITS.get(self.kind.value, ""))
        key = (shown.run, shown.document.revision, name) if shown and track else None
        if self._job.is_outdated(key) and shown and track:
            self._job.start(partial(_measured, shown.document.series(), track))
        if self._job.running:
            self.summary.say(f"Measuring “{name}” in all frames…")
            return
        self.table, summary = self._job.value or (None, "")
        self.summary.say(summary, "reading")
        self.chart.draw(key if summary else None, lambda figure: plots.curves(self.table, figure=figure))

    def _set_timing(self) -> None:
        if (shown := self._shown) is not None:
            self._panel.message.say("")
            shown.document.timing = Timing()  # What cannot be read must not leave an earlier value in force.
            shown.document.touch()
            if step := self.step.read():
                rate, slice_mm = (step, None) if self.kind.value == "frame_rate" else (None, step)
                shown.document.timing = Timing.of(rate, None, slice_mm)

    def _follow(self) -> None:
        if self._editor.following.running:
            self._editor.following.abandon()
        else:
            self._editor.queue(self._editor.follow)

    def _mark_absent(self) -> None:
        self._editor.queue(lambda shown: self._editor.follow(shown, {"absent": True}))

    def _next_doubtful(self) -> None:
        if (shown := self._shown) and (track := self._track):
            shown.view.turn_to(next((at for at in track.doubtful if at > shown.frame), track.doubtful[0]))

    def _save_movie(self) -> None:
        document = self._panel.workspace.require_view().document
        if path := self._panel.ask_for_file("Save a movie", f"{document.name}.gif", MOVIES):
            movie = partial(save_movie, document.series(), path, tracks=document.tracks(), overwrite=True)
            self._panel.write(path, movie)


def _measured(series: Series, track: Track, stop: Event) -> tuple[pd.DataFrame, str]:
    """The track's table, and a summary of it."""
    frames = until_stopped(series, stop)
    rows, solid = table(frames, track, objects=False), volumes(frames, [track])
    lines = [f"“{track.name}” in {len(rows)} frames"]
    for name, (title, unit) in readout.SIZES.items():
        if (values := rows[name].dropna()).any():
            lines.append(f"{title} {number(values.min())} to {number(values.max())}{unit}")
            break
    for volume in [] if solid is None else solid.to_dict("records"):
        lines.append(readout.figure(volume, "volume_mm3", "Volume", " mm³"))
        lines.append(f"That assumes parallel slices, {volume['slice_mm']:g} mm apart.")
        lines += [volume["warning"]] * bool(volume["warning"])
    if listed := ", ".join(map(str, track.doubtful[:LISTED_FRAMES])):
        lines.append(f"Check these frames: {listed}{'…' * (len(track.doubtful) > LISTED_FRAMES)}")
    return rows, "\n".join(lines)
