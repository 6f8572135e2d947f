"""Turns whatever goes wrong while reading a file into an `InputError` that names the file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from sonobayes.core.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: FilePath) -> Path:
    """With ``~`` as the home folder. `Path.expanduser` would raise on a name such as ``~scan.npy``."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def reading(path: FilePath) -> Iterator[Path]:
    """Check that ``path`` is a file with content, and explain any failure inside the block."""
    file = as_path(path)
    try:
        if not file.exists():
            raise InputError("There is no such file. Check the path.")
        if not file.is_file():
            raise InputError("This is a folder or a device, not a file. Choose a file.")
        if file.stat().st_size == 0:
            raise InputError("The file is empty. Copy or export it again.")
        yield file
    except InputError as error:
        if str(error).startswith(f"{file}: "):
            raise
        raise InputError(f"{file}: {error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"{file}: Permission to read it is denied. Check its access rights.") from error
    except MemoryError as error:
        raise InputError(f"{file}: What it claims to hold does not fit in memory. Split the file.") from error
    except Exception as error:  # The formats' libraries raise errors of every type on damaged files.
        detail = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise InputError(
            f"{file}: The file is truncated or damaged ({detail}). Copy or export it again."
        ) from error
