"""The one table of measurements, for results in memory or in files."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, Track, listed_tracks, outline_tracks
from sonobayes.core.measure import connected
from sonobayes.core.measure.frames import Results, checked_frame, in_order
from sonobayes.core.measure.table import COLUMNS, NOTES, SIZES, measure
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.measure.volumes import VOLUMES, measure_volume
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.io.store.result_folder import loops, result_files
from sonobayes.io.store.series import Series, load_series, tracks_of
from sonobayes.workflows.inputs import AS_STORED, GivenGeometry
from sonobayes.workflows.marking import file_of, with_tracks
from sonobayes.workflows.study_record import StudyRecord

AnyReference: TypeAlias = Reference | Track | str | None
# Gives the user's own regions, as `measure` takes them, for a scan and its frame (None if it is in no series).
OwnRegions: TypeAlias = Callable[[Scan, int | None], Any]
OnError: TypeAlias = Callable[[InputError], object] | None

SETTING_COLUMNS = ("model", "classes", "chains", "sweeps", "seed", "settings", "sonobayes_version")
FIRST_COLUMNS = ("name", "scan", "frame", "time_s", *SIZES, *VOLUMES)
LAST_COLUMNS = ("doubtful", *NOTES, "converged", "warnings", *SETTING_COLUMNS, "file")


def measure_loop(
    results: Results, tracks: Track | Iterable[Track] | None = None, *, reference: AnyReference = None
) -> pd.DataFrame:
    """`measure` of each frame of a loop, in the table that `sonobayes measure` and the viewer write.

    ``results`` are in the order of the frames, or by frame, as in ``dict(restore_many(stack))``. With a track or
    several, there is a row for each and each frame. An absent object has an area of 0. Without any, there is a row for
    each region of the labels, which keeps its number throughout. ``reference`` is a phantom, or the track that levels
    are relative to.
    """
    by_frame = results if isinstance(results, Mapping) and results else dict(in_order(results))
    followed = [] if tracks is None else listed_tracks(tracks)
    for track in followed:
        for frame in by_frame:
            track.at(frame)  # It refuses a frame that the track lacks.
    return table(by_frame, followed, objects=False, regions=tracks is None, reference=reference)


def table(
    results: Mapping[int, Restoration],
    tracks: Track | Iterable[Track] | None = None,
    *,
    objects: bool = True,
    regions: bool | OwnRegions = False,
    reference: AnyReference = None,
    file: Path | str | None = None,
    scan: str | None = None,
    on_error: OnError = None,
) -> pd.DataFrame:
    """Measure each frame of one scan: the tracks, the frame's own ``objects``, and the ``regions`` of its labels.

    Parameters
    ----------
    tracks, file, scan
        By default those of the `Series`.
    regions
        If it is a function, it gives the user's own regions, and only those are measured.
    reference
        A phantom, a track, or the name of an outline in the frames that have one.
    on_error
        Gets the error of a frame that cannot be measured, and the others go on.
    """
    followed, tracker, tables = tracks_of(results, tracks), connected.RegionTracker(), []
    stored = results if isinstance(results, Series) and results.files else None
    scan = scan or (min(loops(stored.files[:1])).name if stored else Path(file or "").stem)
    for frame in sorted(results):
        source = str(file or (file_of(stored, frame) if stored else ""))
        try:
            result = checked_frame(results[frame])
            chosen: list[Any] = [track.at(frame) for track in followed if frame in track.objects]
            doubtful = [frame in track.doubtful for track in followed if frame in track.objects]
            chosen += result.objects.values() if objects else ()
            if callable(regions):
                parts, doubtful = [regions(result.scan, frame if frame or len(results) > 1 else None)], []
            else:
                parts = [chosen] if chosen or not regions else []
                parts += [tracker.follow(connected.regions(result))] if regions else []
            against = _reference_in(reference, result, followed, frame)
            rows = pd.concat([measure(result, part, reference=against) for part in parts], ignore_index=True)
        except InputError as error:
            if on_error is None:
                raise
            on_error(error if Path(source).name in str(error) else InputError(f"{source}: {error}"))
            continue
        rows["doubtful"] = rows.index.isin(np.flatnonzero(doubtful))
        tables.append(rows.assign(scan=scan, frame=frame, file=source, **_run_columns(result)))
    whole = joined(tables)
    if len(tables) == len(results) and (solid := volumes(results, followed)) is not None:
        whole = whole.merge(solid[["name", *VOLUMES]].drop_duplicates("name", keep=False), "left", "name")
    return joined([whole])


def joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Tables one below the other, with their columns in the standard order."""
    given = list(tables)
    filled = [each for each in given if len(each)] or given[:1]
    whole = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
    names = dict.fromkeys([*FIRST_COLUMNS, *COLUMNS, *whole])
    ordered = [*(name for name in names if name not in LAST_COLUMNS), *LAST_COLUMNS]
    return whole.reindex(columns=[name for name in ordered if name in whole or name not in VOLUMES])


def volumes(results: Mapping[int, Restoration], tracks: Iterable[Track]) -> pd.DataFrame | None:
    """`measure_volume` of the outlines that run through all frames, if those are slices of a known size."""
    solid = [track for track in outline_tracks(tracks) if set(results) <= set(track.objects)]
    if not (solid and (scan := results[min(results)].scan).slice_mm and scan.spacing_mm):
        return None
    return measure_volume(results, solid)


def stored_table(
    paths: Iterable[Path],
    geometry: GivenGeometry = AS_STORED,
    *,
    record: StudyRecord | None = None,
    on_error: OnError = None,
    **choice: Any,
) -> pd.DataFrame:
    """`table` of result files, series files and folders. A study's result goes by its scan's file.

    Without ``on_error``, what cannot be measured has one row, which says why.
    """
    tables: list[pd.DataFrame] = []
    for load, names in _stored_scans(result_files(paths), record):
        errors: list[InputError] = []
        refuse = on_error or errors.append
        try:
            tables.append(table(geometry.of_series(load()), on_error=refuse, **names, **choice))
        except InputError as error:
            refuse(error)
        tables += [pd.DataFrame([{"name": "", "warnings": str(error), **names}]) for error in errors]
    return joined(tables)


def _stored_scans(
    files: list[Path], record: StudyRecord | None
) -> Iterator[tuple[Callable[[], Series], dict[str, Any]]]:
    """For each scan, a function that opens its results, and a study's names for its ``file`` and ``scan`` columns."""
    record_in, others = cache(StudyRecord.read), []
    for file in files:
        study = record or record_in(file.absolute().parent)
        if source := study.scan_file(file):
            yield partial(study.series_of, source), {"file": str(source), "scan": file.stem}
        else:
            others.append(file)
    for frames in loops(others).values():
        yield partial(load_series, frames.values()), {}


def _reference_in(reference: AnyReference, result: Restoration, tracks: list[Track], frame: int) -> Any:
    """A frame's reference for `measure`, or ``None`` if the frame lacks the object of that name."""
    if isinstance(reference, str):
        found = with_tracks(result, tracks, frame).objects.get(reference)
        return found if isinstance(found, Outline) and not found.is_empty else None
    return reference.at(frame) if isinstance(reference, Track) else reference


def _run_columns(result: Restoration) -> dict[str, Any]:
    settings = result.settings
    return {
        "time_s": (result.scan.frame_times_s or [np.nan])[0],
        "converged": result.converged,
        "warnings": " ".join(result.warnings),
        "model": settings.model,
        "classes": len(result.class_std),
        "chains": settings.chains,
        "sweeps": result.sweeps,
        "seed": settings.seed,
        "settings": json.dumps(asdict(settings)),
        "sonobayes_version": result.sonobayes_version,
    }
