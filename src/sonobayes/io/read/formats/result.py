"""A result file as a source: it holds the scan of its run, and the PSF."""

from dataclasses import replace
from pathlib import Path

from sonobayes.io.read.stored import Contents, StoredArray, in_memory
from sonobayes.io.store.layout import named_values
from sonobayes.io.store.result import load_result


def read_result(path: Path) -> Contents:
    values = named_values(result := load_result(path))
    arrays: dict[str, StoredArray] = {
        name: in_memory(values[name]) for name in ("trf", "labels", "psf", "psf_rows") if name in values
    }
    scan = replace(in_memory(values["scan"]), depth_axis=0, saved_scan=result.scan)
    return Contents("SonoBayes result", {"scan": scan, **arrays})
