"""Our own files as sources of a scan and a PSF: a result file, and its MATLAB export."""

from pathlib import Path

from sonobayes.core.geometry.sector import Sector
from sonobayes.io.read.stored import Contents, in_memory
from sonobayes.io.read.variables import Struct
from sonobayes.io.store.result import load_result


def mark(contents: Contents) -> None:
    saved = Struct(contents.arrays)
    if not all(name in saved for name in ("scan", "trf_std", "label_probability", "psf_rows")):
        return
    contents.is_upright, scan = True, contents.arrays["scan"]
    scan.is_scan, scan.depth_axis, scan.used_names = True, 0, ".*"
    if "line_start_mm" in saved and "depth_step_mm" in saved:
        lines = saved.values("line_start_mm"), saved.vector("sector_angle")
        scan.facts["sector"] = Sector.of_lines(scan.shape[0], saved.number("depth_step_mm"), *lines)


def read_result(path: Path) -> Contents:
    result = load_result(path)
    arrays = {
        "scan": in_memory(result.scan.data, depth_axis=0, saved_scan=result.scan),
        "trf": in_memory(result.trf),
        "labels": in_memory(result.labels),
        "psf": in_memory(result.psf.kernels),
        "psf_rows": in_memory(result.psf.rows),
    }
    return Contents("SonoBayes result", arrays, is_upright=True)
