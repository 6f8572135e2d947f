"""Checkpoints: a running `Restoration` with its chains' state, as arrays and JSON. Nothing is pickled."""

import hashlib
import importlib
import json
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sonobayes import __version__, core
from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError, Note
from sonobayes.core.restoration import Restoration
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.writing import writing

INDEX = "sonobayes_checkpoint"
CORE = "sonobayes.core."
OTHER_BUILD = "The checkpoint is from another build of SonoBayes. Resume with that build, or start again."


def save_checkpoint(result: Restoration, path: FilePath, *, overwrite: bool = True) -> None:
    """Write what ``restore(..., resume=)`` needs. It is a scratch file, good for this build only."""
    if result.state is None:
        raise InputError("This restoration has no chains' state to resume from. Use save_result for it.")
    arrays: dict[int, Array] = {}
    index = json.dumps({"version": __version__, "build": build(), "tree": _encode(result, arrays)})
    members = {INDEX: np.frombuffer(index.encode(), np.uint8), **{str(key): arrays[key] for key in arrays}}
    with writing(path, overwrite=overwrite) as scratch, scratch.open("wb") as file:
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
        if index["version"] != __version__:
            raise InputError(
                f"The checkpoint is from SonoBayes {index['version']}, and this is {__version__}. Resume "
                "with that version, or start again."
            )
        if index.get("build") != build():
            raise InputError(OTHER_BUILD)
        result = _decode(index["tree"], dict(members))
        if not isinstance(result, Restoration):
            raise TypeError("it holds no restoration")
        return result


@cache
def build() -> str:
    """A hash of the core's source. Builds of one version differ in what the chains' state holds and means."""
    sources = sorted(Path(core.__file__).parent.rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(file.read_text("utf-8") for file in sources).encode()).hexdigest()[:16]


def _encode(value: Any, arrays: dict[int, Array]) -> Any:
    """JSON for ``value``, as a plain value or ``[kind, content]``. Arrays go to ``arrays``, each once."""
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        arrays[id(array)] = array
        return ["array" if isinstance(value, np.ndarray) else "scalar", str(id(array))]
    if isinstance(value, Note):
        return ["note", [value, value.kind]]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, complex):
        return ["complex", [value.real, value.imag]]
    if isinstance(value, slice):
        return ["slice", [_encode(part, arrays) for part in (value.start, value.stop, value.step)]]
    if isinstance(value, xr.Dataset):
        return ["dataset", _encode(value.to_dict(data="array"), arrays)]
    if is_dataclass(value) and type(value).__module__.startswith(CORE):
        content = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}
        return [f"{type(value).__module__}:{type(value).__qualname__}", content]
    if isinstance(value, tuple | list):
        return ["tuple" if isinstance(value, tuple) else "list", [_encode(item, arrays) for item in value]]
    if isinstance(value, dict):
        return ["dict", [_encode(item, arrays) for item in value.items()]]
    raise TypeError(f"A checkpoint cannot hold a {type(value).__name__}.")


def _decode(node: Any, arrays: dict[str, Array]) -> Any:
    if not isinstance(node, list):
        return node
    kind, content = node
    match kind:
        case "array":
            return arrays[content]
        case "scalar":
            return arrays[content][()]
        case "note":
            return Note(*content)
        case "complex":
            return complex(*content)
        case "slice":
            return slice(*(_decode(part, arrays) for part in content))
        case "dataset":
            return xr.Dataset.from_dict(_decode(content, arrays))
        case "tuple" | "list" | "dict":
            return {"tuple": tuple, "list": list, "dict": dict}[kind](
                _decode(item, arrays) for item in content
            )
    return _rebuild(kind, {name: _decode(item, arrays) for name, item in content.items()})


def _rebuild(kind: str, values: dict[str, Any]) -> Any:
    """One of the core's own dataclasses. A file can name no other code to run."""
    module, _, name = kind.partition(":")
    cls = getattr(importlib.import_module(module), name, None) if module.startswith(CORE) else None
    if not (isinstance(cls, type) and is_dataclass(cls) and cls.__module__ == module):
        raise TypeError(f"{kind} is no part of a checkpoint")
    if set(values) != {field.name for field in fields(cls)}:
        raise InputError(OTHER_BUILD)
    instance = object.__new__(cls)  # The values were settled once; settling them again could change them.
    for field_name, value in values.items():
        object.__setattr__(instance, field_name, value)
    return instance
