"""Following an object through a loop or a volume, and its curve or its volume."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import pandas as pd
from magicgui.widgets import ComboBox, Container, FloatSpinBox, Widget

import sonobayes
from sonobayes.core.marked import Track
from sonobayes.core.timing import Timing
from sonobayes.plugin.controls.chart import WideChart
from sonobayes.plugin.controls.chooser import keep_narrow
from sonobayes.plugin.controls.files import ask_to_save
from sonobayes.plugin.controls.job import Job
from sonobayes.plugin.controls.panel import Panel, row
from sonobayes.plugin.controls.text import Text, number
from sonobayes.plugin.layers.changes import change_run, layer_frame
from sonobayes.plugin.layers.results import scan_name
from sonobayes.plugin.measuring import card
from sonobayes.plugin.measuring.editor import Editor
from sonobayes.plugin.measuring.shown import Shown
from sonobayes.plugin.runs.run import Run
from sonobayes.plugin.runs.tables import volume_table
from sonobayes.plugin.saving import Saving

UNITS = {"frame_rate": " Hz", "slice_mm": " mm apart"}
LISTED_FRAMES = 8


class LoopTools(Container[Widget]):
    """Shown for a run of several frames. ``table`` is that of the selected track."""

    def __init__(self, panel: Panel, editor: Editor, saving: Saving) -> None:
        self._panel, self._editor, self._saving = panel, editor, saving
        self._shown: Shown | None = None
        self._measured: tuple[Run | None, Track | None] = None, None
        self.table: pd.DataFrame | None = None
        self._job = Job(panel.native, on_end=self._on_measured, on_error=panel.explain)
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
        super().__init__(widgets=[buttons, row(self.kind, self.step)], labels=False)
        self.margins = (0, 0, 0, 0)
        for field in (self.kind, self.step):
            panel.listen(field.changed, self._set_timing)
        panel.until_closed(self._job.abandon)

    @property
    def is_busy(self) -> bool:
        """Whether a track is being measured."""
        return self._job.running

    def follow(self, shown: Shown | None) -> None:
        """Turn to a frame, and to the track that is selected."""
        shown = self._shown = shown if shown and shown.run.frame_count > 1 else None
        self.visible = shown is not None
        run = shown.run if shown and not shown.run.is_running else None
        name = run.notebook.selected if run else None
        entry = run.notebook.state.tracks.get(name or "") if run else None
        track = entry.found if entry and isinstance(entry.found, Track) else None
        is_lone = bool(shown and run and shown.has_picture and not track and name in shown.result.objects)
        self.follow_button.text = "Stop" if self._editor.is_following else "Follow"
        self.follow_button.enabled = is_lone or self._editor.is_following
        self.absent_button.enabled, self.doubt_button.enabled = bool(track), bool(track and track.doubtful)
        self.movie_button.enabled = self.kind.enabled = run is not None
        if run:
            self._show_timing(run.timing)
        if (run, track) != self._measured:
            self._measured = run, track
            self._measure(run.frozen() if run else None, name if track else None)

    def _measure(self, run: Run | None, name: str | None) -> None:
        self._job.abandon()
        if run is None or (track := run.tracks().get(name or "")) is None:
            self._on_measured(None)
            return

        def work(stop: Event) -> tuple[pd.DataFrame, str]:
            table = sonobayes.measure_loop(run.series(stop), track)
            return table, _summary(track, table, volume_table(run, [track], stop))

        self.summary.say(f"Measuring “{name}” in all frames…")
        self._job.start(lambda channel: work(channel.stop))

    def _on_measured(self, measured: tuple[pd.DataFrame, str] | None) -> None:
        self.table, said = measured or (None, "")
        self.summary.say(said, "reading")
        self.chart.draw(None if self.table is None else _curves(self.table))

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
            timing = Timing(**given)
            change_run(self._panel.viewer.layers, shown.layer, lambda run: replace(run, timing=timing))

    def _follow(self) -> None:
        if self._editor.is_following:
            self._editor.stop()
        else:
            self._editor.queue(self._editor.follow)

    def _mark_absent(self) -> None:
        self._editor.queue(lambda shown: self._editor.follow(shown, {"absent": True}))

    def _next_doubtful(self) -> None:
        if (shown := self._shown) and (track := self._measured[1]):
            later = [frame for frame in track.doubtful if frame > (shown.position or 0)]
            index = layer_frame(shown.layer, (later or track.doubtful)[0])
            self._panel.viewer.dims.set_point(-3, shown.layer.data_to_world((*index, 0, 0))[-3])

    def _save_movie(self) -> None:
        assert self._shown is not None
        run, name = self._shown.run.frozen(), f"{Path(scan_name(self._shown.layer)).name}.gif"
        if path := ask_to_save(self, "Save a movie", name, "Movie (*.gif *.mp4 *.tif)"):
            tracks = list(run.tracks().values())
            self._saving.write(
                path, lambda: sonobayes.save_movie(run.series(), path, tracks=tracks, overwrite=True)
            )


def _curves(table: pd.DataFrame) -> Callable[[Any], object]:
    return lambda figure: sonobayes.plots.curves(table, figure=figure)


def _summary(track: Track, table: pd.DataFrame, volumes: pd.DataFrame | None) -> str:
    lines = [f"“{track.name}” in {len(table)} frames"]
    for name, (title, unit) in card.SIZES.items():
        if (values := table[name].dropna()).any():
            lines.append(f"{title} {number(values.min())} to {number(values.max())}{unit}")
            break
    for volume in [] if volumes is None else volumes.to_dict("records"):
        lines += [
            card.figure(volume, "volume_mm3", "Volume", " mm³"),
            f"That assumes parallel slices, {volume['slice_mm']:g} mm apart.",
        ]
        lines += [volume["warning"]] * bool(volume["warning"])
    if track.doubtful:
        listed = ", ".join(map(str, track.doubtful[:LISTED_FRAMES])) + "…" * (
            len(track.doubtful) > LISTED_FRAMES
        )
        lines.append(f"Check these frames: {listed}")
    return "\n".join(lines)
