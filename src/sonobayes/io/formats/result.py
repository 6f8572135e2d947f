"""A result file as a source: it holds the scan of its run, and the PSF."""

from dataclasses import replace
from pathlib import Path

from sonobayes.io.result_file import SCAN_FACTS, load_result, named_values
from sonobayes.io.stored import Contents, in_memory


def read_result(path: Path) -> Contents:
    values = named_values(result := load_result(path))
    names = ("trf", "labels", "psf", "psf_rows", *SCAN_FACTS)
    arrays = {name: in_memory(values[name]) for name in names if name in values}
    scan = replace(
        in_memory(values["scan"]),
        depth_axis=0,
        **{name: getattr(result.scan, name) for name in ("sector", "origin_mm", "gain_db")},
    )
    return Contents("SonoBayes result", {"scan": scan, **arrays})
