"""The tables of a run."""

from collections.abc import Iterable, Iterator
from threading import Event
from typing import Any

import pandas as pd

from sonobayes.core.marked import Track, outline_tracks
from sonobayes.core.measures.connected import Tracker, regions
from sonobayes.core.measures.region_table import fitting_reference, measure
from sonobayes.core.measures.series_table import measure_volume
from sonobayes.core.tissue.reference import Reference
from sonobayes.io.result_folder import of_file
from sonobayes.plugin.runs.notebook import frame_number
from sonobayes.plugin.runs.run import Run


def run_tables(
    name: str, run: Run, *, with_regions: bool, reference: Reference | str | None
) -> Iterator[pd.DataFrame]:
    """The rows of `sonobayes measure`, frame by frame: the objects, and if asked the regions of the classes.

    In a volume, each row of a track has the whole track's volume too.
    """
    tracker, tracks = Tracker(), run.tracks()
    volumes = volume_table(run, tracks.values())
    for position in run.restorations:
        result = run.marked(position)
        chosen: list[Any] = [result.objects] * bool(result.objects)
        for rows in [*chosen, tracker.follow(regions(result))] if with_regions else chosen:
            table = measure(result, rows, reference=fitting_reference(reference, result))
            if run.frame_count > 1:
                table["doubtful"] = [
                    key in tracks and position in tracks[key].doubtful for key in table["name"]
                ]
                table["time_s"] = (result.scan.frame_times_s or [None])[0]
            if volumes is not None:
                table = table.merge(volumes.filter(regex="^(name|volume)"), how="left", on="name")
            yield of_file(table, str(run.file or name), name, frame_number(run.frames[position]))


def volume_table(run: Run, tracks: Iterable[Track], stop: Event | None = None) -> pd.DataFrame | None:
    """`measure_volume` of the tracks that are outlines, if the frames are known to be slices of a known size."""
    solid = outline_tracks(tracks)
    if not (solid and (scan := run.marked(min(run.results)).scan).slice_mm and scan.spacing_mm):
        return None
    return measure_volume(run.series(stop), solid)
