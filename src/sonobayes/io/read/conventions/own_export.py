"""Our own files as sources of a scan and a PSF: a result file, and its MATLAB export."""

from dataclasses import replace
from pathlib import Path

from sonobayes.core.geometry.sector import Sector
from sonobayes.io.read.conventions.variables import Variables
from sonobayes.io.read.stored import Contents, StoredArray, in_memory
from sonobayes.io.store.result import load_result


def mark_own_export(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    saved = Variables(arrays)
    if not all(name in saved for name in ("scan", "trf_std", "label_probability", "psf_rows")):
        return arrays
    scan = replace(arrays["scan"], is_scan=True, depth_axis=0, explained=".*")
    if "line_start_mm" in saved and "depth_step_mm" in saved:
        lines = saved.values("line_start_mm"), saved.vector("sector_angle")
        scan = replace(scan, sector=Sector.of_lines(scan.shape[0], saved.number("depth_step_mm"), *lines))
    return {name: replace(array, is_upright=True) for name, array in arrays.items()} | {"scan": scan}


def read_result(path: Path) -> Contents:
    result = load_result(path)
    others = {
        "trf": result.trf,
        "labels": result.labels,
        "psf": result.psf.kernels,
        "psf_rows": result.psf.rows,
    }
    scan = replace(in_memory(result.scan.data), depth_axis=0, saved_scan=result.scan)
    return Contents("SonoBayes result", {"scan": scan} | {name: in_memory(it) for name, it in others.items()})
