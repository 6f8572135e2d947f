"""Writes files whole or not at all, and over another file only when that is asked for."""

import hashlib
import os
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sonobayes.core.errors import InputError
from sonobayes.io.failures import FilePath, as_path

if sys.platform != "win32":
    import fcntl


def check_output(path: FilePath, *, overwrite: bool = False, inputs: Iterable[FilePath] = ()) -> Path:
    """Raise `InputError` unless a file can be written at ``path``. Call it before the work, not after."""
    target = as_path(path)
    try:
        if target.exists():
            if not target.is_file():
                raise InputError(f"{target} is a folder or a device. Give the name of a file to write.")
            if any(source.exists() and target.samefile(source) for source in map(as_path, inputs)):
                raise InputError(f"{target} is an input, which is never overwritten. Choose another name.")
            if not overwrite:
                raise InputError(f"{target} exists. Choose another name, or set overwrite (--overwrite).")
        if not target.parent.is_dir():
            raise InputError(f"The folder {target.parent} does not exist. Create it, or choose another.")
        # On Windows, the tempfile module takes a denial for a clash of names, and tries again for ever.
        trial = target.resolve().with_name(f".trial-{secrets.token_hex(8)}")
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(f"{target} cannot be written ({error.strerror}). Choose another place.") from error
    return target


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made ({error.strerror}). Choose another.") from error


@contextmanager
def writing(path: FilePath, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path to write to, which takes the place of ``path`` if the block succeeds.

    HDF5 must not write there by itself, since it crashes on a full disk: see `write_bytes` and `transaction`.
    """
    target = check_output(path, overwrite=overwrite).resolve()
    prefix = f".partial-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"
    with explaining(path):
        for leftover in target.parent.glob(f"{prefix}*"):
            _remove_if_abandoned(leftover)
        scratch, held = _new_scratch(target, prefix)
        try:
            with held:
                yield scratch
                _require_room_at_end(held)
                os.fsync(held.fileno())
                if sys.platform == "win32":  # It renames no file that is open.
                    held.close()
                _put_in_place(scratch, target, overwrite)
        finally:
            scratch.unlink(missing_ok=True)


def write_bytes(content: bytes | memoryview, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a file that was built in memory."""
    with writing(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(content)


@contextmanager
def explaining(path: FilePath) -> Iterator[None]:
    """Turn the system's refusal to write ``path`` into an `InputError`."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path} could not be written ({cause}). Free space, or choose another place."
        ) from error


def _new_scratch(target: Path, prefix: str) -> tuple[Path, BinaryIO]:
    """An empty file, open and locked: that tells other writers that it is in use."""
    while True:
        scratch = target.with_name(f"{prefix}{secrets.token_hex(4)}{target.suffix.lower()}")
        held = scratch.open("xb", buffering=0)
        if sys.platform != "win32":
            with suppress(OSError):  # Where files cannot be locked, none is taken for abandoned.
                fcntl.flock(held, fcntl.LOCK_EX)
        if scratch.exists():  # Unless another writer came between the opening and the lock.
            return scratch, held
        held.close()


def _remove_if_abandoned(scratch: Path) -> None:
    """A killed writer's lock ends with it. Windows refuses by itself to delete a file that is open."""
    with suppress(OSError):
        if sys.platform == "win32":
            scratch.unlink()
        else:
            with scratch.open("rb+") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                scratch.unlink()


def _require_room_at_end(file: BinaryIO) -> None:
    """NumPy, and so tifffile, can miss that their last bytes found no room. One more byte then finds none either."""
    size = file.seek(0, os.SEEK_END)
    file.write(b"\0")
    file.truncate(size)


def _put_in_place(scratch: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        with suppress(OSError):  # Unlike a rename, a link fails if another writer was quicker.
            os.link(scratch, target)
            return
    scratch.replace(check_output(target, overwrite=overwrite))
