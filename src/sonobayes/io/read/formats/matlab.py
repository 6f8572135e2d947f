"""MATLAB files up to v7, through SciPy. Those of v7.3 are HDF5."""

import warnings
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque, matfile_version

from sonobayes.io.failures import passing_over
from sonobayes.io.limits import check_loaded_bytes
from sonobayes.io.read.formats.matlab_tags import single_variables
from sonobayes.io.read.stored import Contents, StoredArray, in_memory, is_numeric


def read_matlab(path: Path) -> Contents:
    """Each variable is loaded alone, so that one that SciPy fails on costs no other."""
    arrays: dict[str, StoredArray] = {}
    unreadable: dict[str, str] = {}
    major, _ = matfile_version(str(path), appendmat=False)
    check_loaded_bytes(path.stat().st_size)
    if major != 1:
        return Contents("MATLAB v4", _load(path.read_bytes()), column_major=True)
    for name, alone in single_variables(path.read_bytes(), unreadable):
        with passing_over(name, unreadable):
            arrays |= _load(alone)
    return Contents("MATLAB v5 to v7", arrays, True, unreadable)


def _load(content: bytes) -> dict[str, StoredArray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy remarks on variables that are no scans, such as objects.
        variables = loadmat(BytesIO(content))  # type: ignore[arg-type]
    return dict(pair for name, value in variables.items() if name[:2] != "__" for pair in _walk(name, value))


def _walk(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    """The numeric arrays in a variable. Cells, and structs that are arrays, count from 0."""
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabOpaque):
        return
    if is_numeric(value.dtype):
        yield name, in_memory(value)
    elif value.dtype.hasobject:
        for index, item in enumerate(value.ravel("F")):
            if value.dtype.names is None:
                yield from _walk(f"{name}.{index}", item)
            for field in value.dtype.names or ():
                yield from _walk(
                    f"{name}.{field}" if value.size == 1 else f"{name}.{index}.{field}", item[field]
                )
