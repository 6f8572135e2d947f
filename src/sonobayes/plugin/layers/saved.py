"""Result files that remember how their layers were named and placed."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from napari.layers import Image

from sonobayes import io
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import PICTURE_SIDE, Sector
from sonobayes.core.restoration import Restoration
from sonobayes.io.failures import reading
from sonobayes.io.writing import check_output, writing
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.content import KEY, Content
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.placement import PLACING, placement
from sonobayes.plugin.layers.results import result_images
from sonobayes.plugin.runs.request import Run

ATTRIBUTE = "napari_layers"


def holds_restoration(state: dict[str, Any]) -> bool:
    """Whether a layer, given by the state that napari hands to writers, shows what a result file holds."""
    content = state["metadata"].get(KEY)
    return (
        isinstance(content, Content)
        and content.run is not None
        and bool(content.run.results)
        and isinstance(content.run.result, Restoration)
    )


def save_layers(path: Path, state: dict[str, Any]) -> list[Path]:
    """Write the run that a layer shows: one file, or for a stack one for each frame beside ``path``."""
    content = state["metadata"][KEY]
    run, sector = content.run, content.sector
    stand_in = Image(np.zeros((1,) * content.image.ndim), **{name: state[name] for name in PLACING})
    method = run.request.method.value if run.request else ""
    view = {
        "name": state["name"].removesuffix(f" {content.role}").removesuffix(method),
        "method": method,
        "placement": {name: np.asarray(value).tolist() for name, value in placement(stand_in).items()},
        "sector": sector and asdict(sector),
    }
    files = {path: run.result}
    if run.frame_count > 1:
        # The user has agreed to replace `path` at most, and not these.
        files = {
            check_output(path.with_stem(f"{path.stem}-{at:04d}")): r for at, r in sorted(run.results.items())
        }
    for file, result in files.items():
        with writing(file, overwrite=True) as scratch:
            io.save_result(result, scratch)
            with h5netcdf.File(scratch, "a") as written:
                written.attrs[ATTRIBUTE] = json.dumps(view | ({} if file is path else {"name": file.stem}))
    return list(files)


def load_layers(path: Path) -> list[LayerData]:
    """The scan of a result file, and over it the layers of its run."""
    result = io.load_result(path)
    with reading(path), h5netcdf.File(path, "r") as file:
        view = json.loads(file.attrs.get(ATTRIBUTE, "{}"))
        name, method = str(view.get("name", path.stem)), str(view.get("method", ""))
        where = scans.scan_placement(result.scan)
        where |= {key: value for key, value in view.get("placement", {}).items() if key in PLACING}
        sector = _sector(view["sector"], result.trf.shape) if view.get("sector") else None
    scan = replace(
        scans.scan_content(result.scan, f"sonobayes.load_result({str(path)!r}).scan"), sector=sector
    )
    run = Run(None, {0: result})
    return [
        layer_data(scan, name, where),
        *(
            layer_data(
                Content(role, image, scan.family, sector=sector, run=run), f"{name}{method} {role}", where
            )
            for role, image in result_images(result).items()
        ),
    ]


def _sector(fields: dict[str, Any], shape: tuple[int, ...]) -> Sector:
    sector = Sector(
        *(fields[name] for name in ("shape", "radius_mm", "depth_step_mm", "first_angle", "angle_step"))
    )
    if sector.shape != shape or max(sector.picture_shape) > PICTURE_SIDE:
        raise InputError("The sector that is saved in it does not fit its scan. Save the result again.")
    return sector
