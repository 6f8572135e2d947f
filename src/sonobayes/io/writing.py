"""Writes files whole or not at all, and over another file only when that is asked for."""

import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sonobayes.core.errors import InputError
from sonobayes.io.failures import FilePath, as_path

LOCK_WAIT_SECONDS = 120  # Long enough for another writer to copy a series of some gigabytes.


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
                raise InputError(f"{target} exists. Choose another name, or set `overwrite`.")
            if not os.access(target, os.W_OK):  # A rename would replace even a read-only file.
                raise InputError(f"{target} is read-only. Choose another name, or allow writing to it.")
        if not target.parent.is_dir():
            raise InputError(f"The folder {target.parent} does not exist. Create it, or choose another.")
        # On Windows, the tempfile module takes a denial for a clash of names, and tries again for ever.
        trial = target.resolve().with_name(f".trial-{secrets.token_hex(8)}")
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(f"{target} cannot be written ({error.strerror}). Choose another place.") from error
    return target


def check_outputs(paths: list[Path], overwrite: bool, inputs: Collection[FilePath]) -> None:
    """Apply `check_output` to the files of one job, which must all differ."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"Two outputs have one name among {', '.join(map(str, paths))}. Rename one.")
    for path in paths:
        check_output(path, overwrite=overwrite, inputs=inputs)


def checked_suffix(path: FilePath, allowed: Collection[str], what: str) -> str:
    """The suffix in lower case. One that is not ``allowed`` is refused; ``what`` starts the message, as "A table"."""
    if (suffix := Path(path).suffix.lower()) not in allowed:
        *others, last = allowed
        endings = f"{', '.join(others)} or {last}" if others else last
        raise InputError(f"{what} cannot be written to {path}. End the name in {endings}.")
    return suffix


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made ({error.strerror}). Choose another.") from error


@contextmanager
def locked(path: FilePath) -> Iterator[bool]:
    """Keep other writers of ``path`` waiting. Yields whether this block took the lock: an outer one may hold it.

    The lock is on a file of its own, since an SMB share refuses to write a locked file through another descriptor.
    """
    file = _sidecar(as_path(path), "lock")
    lock = FileLock(file, is_singleton=True, mode=0o666)  # So that a colleague can take over after a kill.
    is_taken = not lock.is_locked and file.parent.is_dir()  # The library would make a missing folder.
    try:
        if is_taken:
            lock.acquire(LOCK_WAIT_SECONDS)
    except Timeout:
        raise InputError(f"Another program is writing {path}. Try again when it has finished.") from None
    except OSError:  # Some network drives have no locks.
        is_taken = False
        with suppress(OSError):
            file.unlink()
    try:
        yield is_taken
    finally:
        if is_taken:
            with suppress(OSError):  # A writer that waits for the lock sees its file gone, and makes another.
                file.unlink()
            lock.release()


@contextmanager
def writing(path: FilePath, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path to write to, which takes the place of ``path`` if the block succeeds.

    HDF5 must not write there by itself, since it crashes on a full disk: see `netcdf_bytes` and `store.hdf5`.
    """
    target = check_output(path, overwrite=overwrite).resolve()
    prefix = _sidecar(target, "partial-").name
    with explain_write_errors(path), locked(target) as is_alone:
        for leftover in target.parent.glob(f"{prefix}*") if is_alone else ():  # Left by a killed writer.
            with suppress(OSError):
                leftover.unlink()
        # Libraries choose the format by the suffix, which the file behind a symbolic link may lack.
        scratch = target.with_name(f"{prefix}{secrets.token_hex(4)}{Path(path).suffix.lower()}")
        try:
            _create_like(scratch, target)
            yield scratch
            _flush(scratch)
            _put_in_place(scratch, target, overwrite)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def explain_write_errors(path: FilePath) -> Iterator[None]:
    """Turn the system's refusal to write ``path`` into an `InputError`."""
    try:
        yield
    except OSError as error:
        cause, cure = error.strerror or error, "Free space, or choose another place."
        raise InputError(f"{path} could not be written ({cause}). {cure}") from error


def _sidecar(target: Path, kind: str) -> Path:
    """A hidden file that belongs to the target. The target's own name may be too long to add to."""
    target = target.resolve()
    return target.with_name(f".{hashlib.sha256(os.fsencode(target.name.lower())).hexdigest()[:12]}.{kind}")


def _create_like(scratch: Path, target: Path) -> None:
    """Create an empty file with the access rights of the one that it will replace."""
    if not target.exists():
        scratch.touch(exist_ok=False)
        return
    scratch.touch(0o600, exist_ok=False)
    if sys.platform != "win32":
        status = target.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):  # Only root may give a file away.
                os.chown(scratch, owner, group)
    with suppress(OSError):  # Some drives have one mode for all files.
        shutil.copystat(target, scratch)


def _flush(scratch: Path) -> None:
    """Sync to disk. NumPy and tifffile can miss that the disk filled up, so one more byte is written as a test."""
    with scratch.open("rb+", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        file.write(b"\0")
        file.truncate(size)
        os.fsync(file.fileno())


def _put_in_place(scratch: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        with suppress(OSError):  # Unlike a rename, a link fails if another writer was quicker.
            os.link(scratch, target)
            return
    scratch.replace(check_output(target, overwrite=overwrite))
