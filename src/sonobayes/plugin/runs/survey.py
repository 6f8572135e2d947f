"""The regions of a run's frames, measured when they are first asked for."""

import threading
from collections.abc import Iterable, Mapping

import pandas as pd

from sonobayes.core.arrays import Array
from sonobayes.core.measures.connected import Tracker, regions
from sonobayes.core.measures.region_table import measure
from sonobayes.core.restoration import Restoration
from sonobayes.io.result_folder import loops, of_file
from sonobayes.plugin.runs.request import Run


class Survey:
    """Regions keep their numbers from frame to frame. ``own`` has the user's regions instead, by frame."""

    def __init__(self, results: Mapping[int, Restoration], own: Mapping[int, Array] | None = None) -> None:
        self._results, self._numbered = results, dict(own or {})
        self._tracker, self._lock = Tracker(), threading.Lock()
        self._tables: dict[int, pd.DataFrame] = {}

    def of_frame(self, frame: int) -> tuple[Array, pd.DataFrame]:
        """A frame's image of regions and its table. It is slow the first time, and any thread may call it."""
        with self._lock:
            for at, result in sorted(self._results.items()):
                if frame not in self._numbered and at not in self._numbered:
                    self._numbered[at] = self._tracker.follow(regions(result))
            if frame not in self._tables:
                self._tables[frame] = measure(self._results[frame], self._numbered[frame])
            return self._numbered[frame], self._tables[frame]


def study_table(runs: Iterable[tuple[str, Run]], own: Mapping[int, Array] | None = None) -> pd.DataFrame:
    """The table of `sonobayes measure`, for runs under the names of their scans. ``own`` is by position."""
    runs, tables = list(runs), []
    for name, run in runs:
        if run.file is None or own:
            survey = Survey(run.restorations, own)
            frames = {(0, *run.frame(at))[-1]: survey.of_frame(at)[1] for at in run.restorations}
            tables += [of_file(table, str(run.file or name), name, frame) for frame, table in frames.items()]
    opened = {run.file: run.restorations[0] for _, run in runs if run.file and not own}
    for scan, files in loops(opened).items():  # The frames of a loop open as so many results.
        survey = Survey({frame: opened[file] for frame, file in files.items()})
        tables += [of_file(survey.of_frame(at)[1], str(file), scan.name, at) for at, file in files.items()]
    return pd.concat(tables, ignore_index=True)
