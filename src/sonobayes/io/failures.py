"""Turns whatever goes wrong while reading a file into an `InputError` that names the file."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from sonobayes.core.errors import InputError
from sonobayes.io.limits import TruncatedError

FilePath: TypeAlias = str | os.PathLike[str]

NO_ROOM = frozenset({errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)})


def is_damage(error: Exception) -> bool:
    """Whether an error in reading comes from the file's bytes, and not from a limit or from this machine."""
    is_refusal = isinstance(error, InputError | MemoryError | PermissionError)
    return not (is_refusal or (isinstance(error, OSError) and error.errno in NO_ROOM))


def cause_of(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[-1]


@contextmanager
def skip_unreadable(name: str, unreadable: dict[str, str]) -> Iterator[None]:
    """If the variable ``name`` is damaged, note why in ``unreadable``, so that the file's others are still read."""
    try:
        yield
    except TruncatedError:
        unreadable[name] = "it is shorter than it claims"
    except Exception as error:
        if not is_damage(error):
            raise
        unreadable[name] = cause_of(error)


def as_path(path: FilePath) -> Path:
    """The path with ``~`` expanded. `Path.expanduser` would raise on a name such as ``~scan.npy``."""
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
        raise InputError(f"{file}: {error}", error.option) from error.__cause__
    except PermissionError as error:
        raise InputError(f"{file}: Permission to read it is denied. Check its access rights.") from error
    except MemoryError as error:
        raise InputError(f"{file}: What it claims to hold does not fit in memory. Split the file.") from error
    except Exception as error:  # The formats' libraries raise errors of every type on damaged files.
        if not is_damage(error):
            raise InputError(
                f"{file}: There is no room to unpack it in {tempfile.gettempdir()} ({cause_of(error)}). Free some "
                "space there, or set TMPDIR to a folder that has it."
            ) from error
        raise InputError(
            f"{file}: The file is truncated or damaged ({cause_of(error)}). Copy or export it again."
        ) from error
