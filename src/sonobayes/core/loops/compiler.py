"""How the loops are compiled."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parents[2]
IMPORT = re.compile(r"^(?:from|import) sonobayes\.([\w.]+)", re.MULTILINE)

# Reordering and fusing let the loops vectorise. NaN and infinity keep their meaning, so that they are rejected.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
}


def loop(function: Function) -> Function:
    """Compile on first use, for this CPU, and keep the code on disk if any cache folder is writable."""
    return _cached(function)


def borrowing(function: Function) -> Function:
    """As `loop`, for one that allocates nothing. It then need not count references to its arrays."""
    return _cached(function, **_private(_nrt=False))


def brief(function: Function) -> Function:
    """As `loop`, for one that keeps the GIL: it is called so often that handing the GIL over would cost more."""
    return _cached(function, nogil=False)


def inlined(function: Function) -> Function:
    """Compile into the loops that call it. It allocates nothing, and Python cannot call it."""
    options = _private(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
    return cast(Function, numba.njit(**_OPTIONS | options)(function))


def _cached(function: Function, **options: Any) -> Function:
    # Numba watches a loop's own file alone, although other files are compiled into it. It files the code under
    # the loop's name, so a name that changes with all those files never finds stale code.
    function.__qualname__ += f"_{source_stamp(Path(function.__code__.co_filename))}"
    options = _OPTIONS | _private(no_cfunc_wrapper=True) | options
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles anew.
        return cast(Function, numba.njit(**options)(function))
    with suppress(AttributeError):  # Numba does not promise this part.
        for name in ("load_overload", "save_overload"):
            setattr(compiled._cache, name, _forgiving(getattr(compiled._cache, name), compiled._cache.flush))
    return cast(Function, compiled)


def _forgiving(use_cache: Callable[..., Any], empty_cache: Callable[[], None]) -> Callable[..., Any]:
    """Numba would end the run at a full disk, or at a damaged entry, which fails with an error of any type."""

    def attempt(*arguments: Any) -> Any:
        try:
            return use_cache(*arguments)
        except Exception:
            with suppress(OSError):
                empty_cache()
            return None

    return attempt


@cache
def source_stamp(file: Path) -> str:
    """A hash of a file, and of all files of this package that it imports, directly or not."""
    digest = hashlib.sha256(source := file.read_bytes())
    for module in IMPORT.findall(source.decode()):
        place = PACKAGE.joinpath(*module.split("."))
        if place.is_dir():
            digest.update(b"".join(member.read_bytes() for member in sorted(place.rglob("*.py"))))
        else:
            digest.update(source_stamp(place.with_suffix(".py")).encode())
    return digest.hexdigest()[:12]


def is_ready(compiled: Any) -> bool:
    """Whether a loop has been compiled in this process, or can be loaded from disk."""
    folder, (major, minor) = compiled.stats.cache_path, sys.version_info[:2]
    pattern = f"*.{compiled.py_func.__qualname__}-*.py{major}{minor}*.nbc"
    return bool(compiled.signatures or (folder and any(Path(folder).glob(pattern))))


def _private(**options: bool) -> dict[str, Any]:
    """Those of these options that Numba still knows. It does not promise to keep them, and they only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
