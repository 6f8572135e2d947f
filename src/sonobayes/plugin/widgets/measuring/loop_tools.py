"""Following an object through a loop or a volume, and its curve or its volume."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from magicgui.widgets import ComboBox, FloatSpinBox

import sonobayes
from sonobayes import Track
from sonobayes.core.timing import Timing
from sonobayes.plugin.controls.chart import WideChart
from sonobayes.plugin.controls.chooser import keep_narrow
from sonobayes.plugin.controls.files import FileWriter
from sonobayes.plugin.controls.job import Channel
from sonobayes.plugin.controls.panel import Group, Panel, row
from sonobayes.plugin.controls.text import Text, number
from sonobayes.plugin.document.document import until_stopped
from sonobayes.plugin.widgets.measuring import card
from sonobayes.plugin.widgets.measuring.editor import Editor, ShownFrame
from sonobayes.workflows.tables import table, volumes

UNITS = {"frame_rate": " Hz", "slice_mm": " mm apart"}
LISTED_FRAMES = 8


class LoopTools(Group):
    """Shown for a run of several frames. ``table`` is that of the selected track."""

    def __init__(self, panel: Panel, editor: Editor) -> None:
        self._editor, self._job, self._writer = editor, panel.job(), FileWriter(panel)
        self._shown: ShownFrame | None = None
        self._track: Track | None = None
        self.table: pd.DataFrame | None = None
        self.follow_button = panel.button("Follow", "Carry the object through all frames.", self._follow)
        self.absent_button = panel.button(
            "Not here", "The object is absent from this frame.", self._mark_absent
        )
        self.doubt_button = panel.button(
            "Next doubt", "Turn to the next frame to check.", self._next_doubtful
        )
        self.movie_button = panel.button("Movie…", "Write the frames with their outlines.", self._save_movie)
        self.kind = ComboBox(
            choices=[
                ("As in the file", ""),
                ("A loop in time", "frame_rate"),
                ("Parallel slices", "slice_mm"),
            ],
            tooltip="A loop's curves run over seconds, and slices give a volume. It is never guessed.",
        )
        self.step = FloatSpinBox(
            value=1, min=0.001, max=1e5, step=0.1, tooltip="The frame rate, or the step."
        )
        self.step.native.setDecimals(3)
        self.step.native.setKeyboardTracking(False)
        keep_narrow(self.kind)
        self.summary = Text()
        self.chart = WideChart(panel, "Curve", "The followed object's size, with its 95% interval.")
        buttons = row(self.follow_button, self.absent_button, self.doubt_button, self.movie_button)
        super().__init__(buttons, row(self.kind, self.step))
        for field in (self.kind, self.step):
            panel.listen(field.changed, self._set_timing)

    def follow(self, shown: ShownFrame | None) -> None:
        """Turn to a frame, and to the track that is selected."""
        self.visible = bool(shown and shown.run.is_loop)
        shown = self._shown = shown if shown and shown.run.is_loop and not shown.run.is_running else None
        name = shown.document.objects.selected if shown else None
        track = self._track = (
            next((x for x in shown.document.tracks() if x.name == name), None) if shown else None
        )
        is_lone = bool(shown and shown.has_picture and not track and name in shown.result.objects)
        self.follow_button.text = "Stop" if self._editor.is_following else "Follow"
        self.follow_button.enabled = is_lone or self._editor.is_following
        self.absent_button.enabled, self.doubt_button.enabled = bool(track), bool(track and track.doubtful)
        self.movie_button.enabled = self.kind.enabled = shown is not None
        if shown:
            self._show_timing(shown.document.timing)
        self._job.keep((shown.run, shown.document.revision, name) if shown and track else None, self._plan)
        if self._job.running:
            self.summary.say(f"Measuring “{name}” in all frames…")
            return
        rows, solid = self._job.value or (None, None)
        self.summary.say("" if track is None or rows is None else _summary(track, rows, solid), "reading")
        if rows is not self.table:
            self.table = rows
            self.chart.draw(
                None if rows is None else lambda figure: sonobayes.plots.curves(rows, figure=figure)
            )

    def _plan(self) -> Callable[[Channel], Any]:
        assert self._shown is not None and self._track is not None
        series, track = self._shown.document.series(), self._track

        def measure(channel: Channel) -> Any:
            frames = until_stopped(series, channel.stop)
            return table(frames, track, objects=False), volumes(frames, [track])

        return measure

    def _show_timing(self, timing: Timing) -> None:
        kind = "slice_mm" if timing.slice_mm else "frame_rate" if timing.frame_rate else ""
        with self.kind.changed.blocked(), self.step.changed.blocked():
            self.kind.value, self.step.enabled = kind, bool(kind)
            if kind and not self.step.native.hasFocus():
                self.step.value = getattr(timing, kind)
        self.step.native.setSuffix(UNITS.get(kind, ""))

    def _set_timing(self) -> None:
        if (shown := self._shown) is not None:
            given: dict[str, Any] = {self.kind.value: self.step.value} if self.kind.value else {}
            shown.document.timing = Timing(**given)
            shown.document.touch()

    def _follow(self) -> None:
        if self._editor.is_following:
            self._editor.stop()
        else:
            self._editor.queue(self._editor.follow)

    def _mark_absent(self) -> None:
        self._editor.queue(lambda shown: self._editor.follow(shown, {"absent": True}))

    def _next_doubtful(self) -> None:
        if (shown := self._shown) and (track := self._track):
            shown.view.turn_to(
                next((frame for frame in track.doubtful if frame > shown.frame), track.doubtful[0])
            )

    def _save_movie(self) -> None:
        assert self._shown is not None
        document = self._shown.document
        if path := self._writer.ask("Save a movie", f"{document.name}.gif", "Movie (*.gif *.mp4 *.tif)"):
            series, tracks = document.series(), document.tracks()
            self._writer.write(
                path, lambda: sonobayes.save_movie(series, path, tracks=tracks, overwrite=True)
            )


def _summary(track: Track, rows: pd.DataFrame, solid: pd.DataFrame | None) -> str:
    lines = [f"“{track.name}” in {len(rows)} frames"]
    for name, (title, unit) in card.SIZES.items():
        if (values := rows[name].dropna()).any():
            lines.append(f"{title} {number(values.min())} to {number(values.max())}{unit}")
            break
    for volume in [] if solid is None else solid.to_dict("records"):
        lines.append(card.figure(volume, "volume_mm3", "Volume", " mm³"))
        lines.append(f"That assumes parallel slices, {volume['slice_mm']:g} mm apart.")
        lines += [volume["warning"]] * bool(volume["warning"])
    if track.doubtful:
        listed = ", ".join(map(str, track.doubtful[:LISTED_FRAMES])) + "…" * (
            len(track.doubtful) > LISTED_FRAMES
        )
        lines.append(f"Check these frames: {listed}")
    return "\n".join(lines)
