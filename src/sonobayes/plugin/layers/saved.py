"""Result files that remember how their layers were named and placed."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from napari.layers import Layer

from sonobayes import io
from sonobayes.io.failures import reading
from sonobayes.io.result_file import save_with_view, saved_view
from sonobayes.io.writing import check_output
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.changes import take_changes
from sonobayes.plugin.layers.content import Content, Role
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.placement import PLACING, placement
from sonobayes.plugin.layers.results import class_features, result_images, scan_name
from sonobayes.plugin.runs.request import Run


def save_layers(path: Path, layers: Iterable[Layer], layer: Layer) -> list[Path]:
    """Write the run that ``layer`` shows: one file, or for a stack one for each frame beside ``path``."""
    run = take_changes(layers, layer)
    where = {name: np.asarray(value).tolist() for name, value in placement(layer).items()}
    view = {"name": scan_name(layer), "method": run.method_name, "placement": where}
    if run.frame_count == 1:
        save_with_view(run.restorations[0], path, view, overwrite=True)
        return [path]
    # The user has agreed to replace `path` at most, and not these.
    files = {at: check_output(path.with_stem(f"{path.stem}-{at:04d}")) for at in run.restorations}
    for at, file in files.items():
        save_with_view(run.restorations[at], file, view | {"name": file.stem, "frame": at}, overwrite=False)
    return list(files.values())


def load_layers(path: Path) -> list[LayerData]:
    """The scan of a result file, and over it the layers of its run."""
    result, view = io.load_result(path), saved_view(path)
    with reading(path):
        name, method = str(view.get("name", path.stem)), str(view.get("method", ""))
        where = scans.scan_placement(result.scan)
        where |= {key: value for key, value in view.get("placement", {}).items() if key in PLACING}
    scan = scans.scan_content(result.scan, f"sonobayes.load_result({str(path)!r}).scan")
    run = Run(None, {0: result}, file=path, saved_method=method)
    layers = [layer_data(scan, name, where)]
    for role, image in result_images(result).items():
        content = Content(role, image, scan.family, sector=scan.sector, run=run)
        features = {"features": class_features(result)} if role is Role.LABELS else {}
        layers.append(layer_data(content, f"{name}{method} {role}", where | features))
    return layers
