"""Result and series files that remember how their layers were named, placed and shown."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.measures.regions import window_at
from sonobayes.core.scan import Scan
from sonobayes.io.failures import reading
from sonobayes.io.result_folder import loops, result_files
from sonobayes.io.store.result import load_result, save_result, saved_view
from sonobayes.io.store.series import load_series
from sonobayes.io.store.series_writing import save_series
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import KEY, Content, Role, lazy_frames, role_of
from sonobayes.plugin.layers.images import LIVE_ROLES, run_content
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.placement import PLACING, placement
from sonobayes.plugin.layers.results import class_features, members_of, scan_name, shown_position
from sonobayes.plugin.runs.notebook import Notebook
from sonobayes.plugin.runs.run import Run
from sonobayes.plugin.runs.stored import StoredFrames, StoredScan

View = dict[str, Any]

LOOKS = {"visible", "contrast_limits"}


def view_of(viewer: Any, layers: Iterable[Layer], layer: Layer) -> View:
    """How the run that ``layer`` shows now looks, as JSON."""
    run: Run = layer.metadata[KEY].run
    where = placement(layer, (0,) * (2 if run.frame_count == 1 else 3))
    return {
        "name": scan_name(layer),
        "method": run.method_name,
        "placement": {name: np.asarray(value).tolist() for name, value in where.items()},
        "share_psf": run.shares_psf,
        "looks": {str(role_of(member)): _looks(member) for member in reversed(members_of(layers, run))},
        "frame_count": run.frame_count,
        "shown_frame": viewer and shown_position(viewer, layer),
        "selected": run.notebook.selected,
    }


def plan_saving(path: Path, viewer: Any, layers: Iterable[Layer], layer: Layer) -> Callable[[], None]:
    """Read the layers' state now, and return the writing of the run that ``layer`` shows, which any thread may do."""
    live = take_changes(layers, layer)
    run, view = live.frozen(), view_of(viewer, layers, layer)

    def write() -> None:
        if run.frame_count == 1:
            save_result(run.marked(0), path, view=view, overwrite=True)
        else:
            save_series(run.series(), path, tracks=run.tracks().values(), overwrite=True, view=view)
        live.notebook.note_saved(run.notebook.state)

    return write


def load_layers(path: Path) -> list[LayerData]:
    """The scan of a result file, and over it the layers of its run."""
    result, view = load_result(path), saved_view(path)
    scan = scans.scan_content(result.scan, f"sonobayes.load_result({str(path)!r}).scan")
    with reading(path):
        return run_layers(Run(None, {0: result}, file=path), scan, {"name": path.stem} | view)


def load_loop(paths: Sequence[Path]) -> tuple[list[LayerData], int]:
    """The same for a series file, or for the files of a scan's frames; and the frame to turn to."""
    series = load_series(paths)
    view: View = (
        {"name": paths[0].stem} | series.view | ({"name": _stem_of_frames(paths)} if len(paths) > 1 else {})
    )
    with reading(series.files[0]):
        shown = view["shown_frame"] if view.get("shown_frame") in series else min(series)
        first = series[shown]
        stored = StoredFrames(series, max(max(series) + 1, view.get("frame_count", 0), 2), first.scan)
        notebook = Notebook(series.tracks, window_at((0, 0), first.labels.shape))
        run = Run(None, stored, file=paths[0], notebook=notebook)
        return run_layers(
            run, scans.scan_content(_stack(stored, first.scan), shown=shown), view, shown
        ), shown


def run_layers(run: Run, scan: Content, view: View, shown: int = 0) -> list[LayerData]:
    """The layers of a scan, and of a run that came from no request."""
    assert scan.scan is not None
    result, name, method = run.restorations[shown], str(view["name"]), str(view.get("method", ""))
    run = replace(run, saved_method=method)
    run.notebook.selected = view.get("selected", run.notebook.selected)
    where, saved = scans.scan_placement(scan.scan), view.get("placement", {})
    if len(saved.get("scale", ())) == len(scan.origin):  # A frame's own file tells nothing of the slider.
        where |= {key: value for key, value in saved.items() if key in PLACING}
    layers = [layer_data(scan, name, where)]
    for role in LIVE_ROLES:
        if content := run_content(run, role, result, scan.family, scan.origin, scan.sector):
            data, options, kind = layer_data(content, f"{name}{method} {role}", where)
            if role is Role.LABELS and run.frame_count == 1 and not run.is_running:
                options["features"] = class_features(result)
            looks = view.get("looks", {}).get(role, {})
            layers.append(
                (data, options | {key: looks[key] for key in set(looks) & set(options) & LOOKS}, kind)
            )
    return layers


def _looks(layer: Layer) -> dict[str, Any]:
    limits = {"contrast_limits": list(map(float, layer.contrast_limits))} if isinstance(layer, Image) else {}
    return {"visible": layer.visible, **limits}


def _stem_of_frames(paths: Sequence[Path]) -> str:
    return next(iter(loops(result_files(paths)))).name


def _stack(stored: StoredFrames, first: Scan) -> StoredScan:
    def samples(index: tuple[int, ...]) -> Array:
        with suppress(InputError, KeyError):  # The widgets say what is wrong with the frame.
            return np.asarray(stored[index[0]].scan.data, first.data.dtype)
        return np.zeros(first.data.shape, first.data.dtype)

    facts: Mapping[str, Any] = {field.name: getattr(first, field.name) for field in fields(Scan)}
    data = lazy_frames(samples, (stored.count,), first.data.shape, first.data.dtype)
    return StoredScan(**{**facts, "data": data, "frame_times_s": None, "gain_db": None}, stored=stored)
