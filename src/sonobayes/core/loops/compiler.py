"""How the loops are compiled."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

CHUNK = 512  # The pixels that a loop takes together, so that they stay in the CPU's first cache.
PACKAGE = Path(__file__).parents[2]
IMPORT = re.compile(r"^(?:from|import) sonobayes\.([\w.]+)", re.MULTILINE)

# Reordering and fusing let the loops vectorise. NaN and infinity keep their meaning, so that they are rejected.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
    "no_cfunc_wrapper": True,
}


def loop(function: Function, **options: Any) -> Function:
    """Compile on first use, for this CPU, and keep the code on disk if any cache folder is writable."""
    # Numba watches a loop's own file alone, although other files are compiled into it. It files the code under
    # the loop's name, so a name that changes with all those files never finds stale code.
    function.__qualname__ += f"_{source_stamp(Path(function.__code__.co_filename))}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS | options)(function))
    except RuntimeError:  # No folder is writable, so each process compiles anew.
        return cast(Function, numba.njit(**_OPTIONS | options)(function))


def borrowing(function: Function) -> Function:
    """As `loop`, for one that only borrows arrays and allocates none. It then need not count references."""
    return loop(function, _nrt=False)


def keeping_gil(function: Function) -> Function:
    """As `loop`, for one that keeps the GIL: it is called so often that handing the GIL over would cost more."""
    return loop(function, nogil=False)


def inlined(function: Function) -> Function:
    """Compile into the loops that call it. It allocates nothing, and Python cannot call it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))


@cache
def source_stamp(file: Path) -> str:
    """A hash of a file, and of all files of this package that it imports, directly or not."""
    digest = hashlib.sha256(source := file.read_bytes())
    for module in IMPORT.findall(source.decode()):
        digest.update(source_stamp(PACKAGE.joinpath(*module.split(".")).with_suffix(".py")).encode())
    return digest.hexdigest()[:12]


def is_ready(compiled: Any) -> bool:
    """Whether a loop has been compiled in this process, or can be loaded from disk."""
    folder, (major, minor) = compiled.stats.cache_path, sys.version_info[:2]
    pattern = f"*.{compiled.py_func.__qualname__}-*.py{major}{minor}*.nbc"
    return bool(compiled.signatures or (folder and any(Path(folder).glob(pattern))))
