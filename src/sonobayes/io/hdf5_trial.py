"""Tries a file's text attributes in another process.

The HDF5 library can crash, or loop for ever, on a damaged attribute of variable length.
"""

import faulthandler
import os
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sonobayes.core.running.worker import worker_pool

TIMEOUT_SECONDS = 30.0  # Reading a sound result file takes some hundredths of a second.


def text_attribute(node: Any, name: str) -> str:
    """An attribute as text, however it is stored; empty if it is absent."""
    if name in node.attrs and node.attrs.get_id(name).dtype.hasobject:
        require_readable_text(Path(node.file.filename))
    value = np.asarray(node.attrs.get(name, "")).ravel()
    return "".join(item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in value)


def require_readable_text(path: Path) -> None:
    """Raise an error unless the attributes of variable length can be read. Without any, no process starts."""
    status = path.stat()
    if not _is_readable(path.resolve(), status.st_mtime_ns, status.st_size):
        raise ValueError("the HDF5 library fails on its text attributes")


@lru_cache
def _is_readable(path: Path, _modified: int, _size: int) -> bool:
    with h5py.File(path, "r") as file:
        if not any(_variable_attributes(file)):
            return True
    try:
        (pool := worker_pool(1)).submit(os.getpid).result()
    except Exception:  # Some host programs can start no Python. That is not the file's fault.
        return True
    try:
        pool.submit(_read_texts, path, TIMEOUT_SECONDS).result()
    except (BrokenExecutor, OSError):
        return False
    return True


def _variable_attributes(file: h5py.File) -> Iterator[tuple[Any, str]]:
    nodes = [file]
    file.visititems(lambda _, node: nodes.append(node))
    return ((node, key) for node in nodes for key in node.attrs if node.attrs.get_id(key).dtype.hasobject)


def _read_texts(path: Path, timeout: float) -> None:
    faulthandler.disable()  # The caller reports a crash.
    # The caller may hold the file open for writing.
    with Path(os.devnull).open("w") as silence, h5py.File(path, "r", locking=False) as file:
        # Unlike a thread of Python's, this timer also fires while the library loops.
        faulthandler.dump_traceback_later(timeout, file=silence, exit=True)
        try:
            for node, name in _variable_attributes(file):
                node.attrs[name]
        finally:
            faulthandler.cancel_dump_traceback_later()
