"""Writes files whole or not at all, and over another file only when that is asked for."""

import hashlib
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sonobayes.core.errors import InputError
from sonobayes.io.failures import FilePath, as_path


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


@contextmanager
def writing(path: FilePath, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path to write to, which takes the place of ``path`` if the block succeeds."""
    target = check_output(path, overwrite=overwrite).resolve()
    prefix = f".partial-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"
    scratch = target.with_name(f"{prefix}{secrets.token_hex(4)}{target.suffix.lower()}")
    try:
        for leftover in target.parent.glob(f"{prefix}*"):  # From a write of this file that was killed.
            leftover.unlink(missing_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(check_output(target, overwrite=overwrite))
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path} could not be written ({cause}). Free space, or choose another place."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
