"""Result files that remember how their layers were named and placed."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from napari.layers import Layer

from sonobayes import io
from sonobayes.io.failures import reading
from sonobayes.io.result_file import save_with_view, saved_view
from sonobayes.io.writing import check_output
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import Role
from sonobayes.plugin.layers.images import LIVE_ROLES, run_content
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.placement import PLACING, placement
from sonobayes.plugin.layers.results import class_features, scan_name
from sonobayes.plugin.runs.request import Run


def plan_saving(path: Path, layers: Iterable[Layer], layer: Layer) -> Callable[[], None]:
    """Read the layers' state now, and return the writing of the run that ``layer`` shows, which any thread may do."""
    run = take_changes(layers, layer)
    where = {name: np.asarray(value).tolist() for name, value in placement(layer).items()}
    view = {
        "name": scan_name(layer),
        "method": run.method_name,
        "placement": where,
        "psf_given": run.was_given_psf,
    }
    state, results = run.notebook.state, {at: run.marked(at) for at in run.restorations}

    def write() -> None:
        if run.frame_count == 1:
            save_with_view(results[0], path, view, overwrite=True)
        else:
            files = {at: check_output(path.with_stem(f"{path.stem}-{at:04d}")) for at in results}
            for at, file in files.items():
                save_with_view(results[at], file, view | {"name": file.stem, "frame": at}, overwrite=False)
        run.notebook.note_saved(state)

    return write


def load_layers(path: Path) -> list[LayerData]:
    """The scan of a result file, and over it the layers of its run."""
    result, view = io.load_result(path), saved_view(path)
    with reading(path):
        name, method = str(view.get("name", path.stem)), str(view.get("method", ""))
        where = scans.scan_placement(result.scan)
        where |= {key: value for key, value in view.get("placement", {}).items() if key in PLACING}
    scan = scans.scan_content(result.scan, f"sonobayes.load_result({str(path)!r}).scan")
    had_psf = bool(view.get("psf_given")) or "psf" in result.given or "psf" in result.settings.shared
    run = Run(None, {0: result}, file=path, saved_method=method, saved_with_psf=had_psf)
    layers = [layer_data(scan, name, where)]
    for role in LIVE_ROLES:
        if content := run_content(run, role, result, scan.family, scan.origin, scan.sector):
            features = {"features": class_features(result)} if role is Role.LABELS else {}
            layers.append(layer_data(content, f"{name}{method} {role}", where | features))
    return layers
