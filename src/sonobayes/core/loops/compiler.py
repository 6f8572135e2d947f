"""How the loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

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
    compiled = numba.njit(**_OPTIONS | _private(no_cfunc_wrapper=True) | options)(function)
    # Without a writable folder, or with a Numba whose private parts have changed, each process compiles anew.
    with suppress(ImportError, AttributeError, TypeError, RuntimeError, OSError):
        from sonobayes.core.loops.disk_cache import LoopCache

        compiled._cache = LoopCache(function)
    return cast(Function, compiled)


def is_ready(compiled: Any) -> bool:
    """Whether a loop has been compiled in this process, or can be loaded from disk."""
    return bool(compiled.signatures or getattr(compiled._cache, "has_entries", False))


def _private(**options: bool) -> dict[str, Any]:
    """Those of these options that Numba still knows. It does not promise to keep them, and they only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
