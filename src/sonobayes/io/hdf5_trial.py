"""Tries a file's text attributes in another process. Run as a script, this module is that process.

The HDF5 library can crash, or loop for ever, on a damaged attribute of variable length. Every NetCDF-4 file has
such attributes, and starting Python takes longer than loading a result, so one process serves until it fails.
"""

import atexit
import faulthandler
import json
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

PATIENCE_SECONDS = 30.0  # A result file takes a few hundredths of one.
READY = b"ready"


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
    return not _TRIAL.fails_on(path)


def _variable_attributes(file: h5py.File) -> Iterator[tuple[Any, str]]:
    nodes = [file]
    file.visititems(lambda _, node: nodes.append(node))
    return ((node, key) for node in nodes for key in node.attrs if node.attrs.get_id(key).dtype.hasobject)


class _Trial:
    """The other process. It says when it is ready for a file, and ends if it fails on one."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def fails_on(self, path: Path) -> bool:
        """False too where no Python can be started, as in some host programs: that is not the file's fault."""
        with self._lock:
            is_ready = False
            try:
                if not self._start():
                    return False
                is_ready = self._is_ready_after(json.dumps([str(path), PATIENCE_SECONDS]) + "\n")
                return not is_ready
            finally:
                if not is_ready:  # Also after Ctrl-C, or its late answer would count for the next file.
                    self.end()

    def end(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process as process:
                process.kill()
            self._process = None

    def _start(self) -> bool:
        if self._process is not None and self._process.poll() is None:
            return True
        self.end()
        command = [sys.executable, "-P", __file__]  # -P keeps this folder's modules off the path.
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        except OSError:
            return False
        return self._is_ready_after("")

    def _is_ready_after(self, request: str) -> bool:
        assert self._process and self._process.stdin and self._process.stdout
        self._process.stdin.write(request.encode())
        self._process.stdin.flush()
        return any(line.strip() == READY for line in self._process.stdout)


_TRIAL = _Trial()
atexit.register(_TRIAL.end)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends Ctrl-C here too, and it is no verdict.
    print(READY.decode(), flush=True)
    for request in sys.stdin:
        path, patience = json.loads(request)
        # Unlike a thread of Python's, this timer also fires while the library loops.
        faulthandler.dump_traceback_later(patience, exit=True)
        with h5py.File(path, "r", locking=False) as file:  # The caller may hold it open for writing.
            for node, name in _variable_attributes(file):
                node.attrs[name]
        faulthandler.cancel_dump_traceback_later()
        print(READY.decode(), flush=True)


if __name__ == "__main__":
    _serve()
