"""Checkpoints: a running `Restoration` with its chains' state, as arrays and JSON. Nothing is pickled."""

import hashlib
import importlib
import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sonobayes import __version__, core
from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError, Note
from sonobayes.core.restoration import Restoration
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.limits import check_length
from sonobayes.io.store.keeping import replacing

INDEX = "sonobayes_checkpoint"
CORE = "sonobayes.core."
# kind: (its type, a function that splits a value into parts, a function that rebuilds it from them)
COMPOSITES: dict[str, tuple[type, Callable[..., Any], Callable[..., Any]]] = {
    "note": (Note, lambda note: (str(note), note.kind), Note),
    "complex": (complex, attrgetter("real", "imag"), complex),
    "slice": (slice, attrgetter("start", "stop", "step"), slice),
    "dataset": (xr.Dataset, lambda dataset: [dataset.to_dict(data="array")], xr.Dataset.from_dict),
    "tuple": (tuple, iter, lambda *items: items),
    "list": (list, iter, lambda *items: list(items)),
    "dict": (dict, dict.items, lambda *items: dict(items)),
}


def save_checkpoint(result: Restoration, path: FilePath, *, overwrite: bool = True) -> None:
    """Write what ``restore(..., resume=)`` needs. It is a scratch file, good for this build only."""
    if result.state is None:
        raise InputError("This restoration has no chains' state to resume from. Use save_result for it.")
    arrays: dict[int, Array] = {}
    index = json.dumps({"version": __version__, "build": build(), "tree": _encode(result, arrays)})
    members = {INDEX: np.frombuffer(index.encode(), np.uint8), **{str(key): arrays[key] for key in arrays}}
    with replacing(path, overwrite) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **members)


def load_checkpoint(path: FilePath) -> Restoration:
    """Read a checkpoint, to be passed to `restore` as ``resume``."""
    with reading(path) as file, file.open("rb") as stream:
        is_archive = stream.read(2) == b"PK"
        stream.seek(0)
        if not is_archive or INDEX not in (members := np.load(stream, allow_pickle=False)):
            raise InputError(
                "It is not a SonoBayes checkpoint. Give one that a run or save_checkpoint wrote."
            )
        index = json.loads(members[INDEX].tobytes())
        if (index["version"], index.get("build")) != (__version__, build()):
            raise InputError(
                f"The checkpoint is from another build, of SonoBayes {index['version']}. Resume with that build, "
                "or start again."
            )
        check_length(sum(member.file_size for member in members.zip.filelist), file.stat().st_size)
        result = _decode(index["tree"], dict(members))
        if not isinstance(result, Restoration):
            raise TypeError("it holds no restoration")
        return result


@cache
def build() -> str:
    """A hash of the core's source. The chains' state can differ between two builds of the same version."""
    sources = sorted(Path(core.__file__).parent.rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(file.read_text("utf-8") for file in sources).encode()).hexdigest()[:16]


def _encode(value: Any, arrays: dict[int, Array]) -> Any:
    """JSON for ``value``, as a plain value or ``[kind, content]``. Arrays go to ``arrays``, each once."""
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        arrays[id(array)] = array
        return ["array" if isinstance(value, np.ndarray) else "scalar", str(id(array))]
    for kind, (cls, parts, _) in COMPOSITES.items():
        if isinstance(value, cls):
            return [kind, [_encode(part, arrays) for part in parts(value)]]
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value) and type(value).__module__.startswith(CORE):
        content = [_encode(getattr(value, field.name), arrays) for field in fields(value)]
        return [f"{type(value).__module__}:{type(value).__qualname__}", content]
    raise TypeError(f"A checkpoint cannot hold a {type(value).__name__}.")


def _decode(node: Any, arrays: dict[str, Array]) -> Any:
    if not isinstance(node, list):
        return node
    kind, content = node
    if kind in ("array", "scalar"):
        return arrays[content] if kind == "array" else arrays[content][()]
    parts = [_decode(part, arrays) for part in content]
    return COMPOSITES[kind][2](*parts) if kind in COMPOSITES else _rebuild(kind, parts)


def _rebuild(kind: str, values: list[Any]) -> Any:
    """Rebuild one of the core's own dataclasses. Any other name is refused, so that a file can run no code."""
    module, _, name = kind.partition(":")
    cls = getattr(importlib.import_module(module), name, None) if module.startswith(CORE) else None
    if not (isinstance(cls, type) and is_dataclass(cls) and cls.__module__ == module):
        raise TypeError(f"{kind} is no part of a checkpoint")
    instance = object.__new__(cls)  # Its constructor checked the values once, and could change them now.
    for field, value in zip(fields(cls), values, strict=True):
        object.__setattr__(instance, field.name, value)
    return instance
