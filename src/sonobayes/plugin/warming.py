"""Compiling while the user is still choosing a scan, so that the first Run need not wait for it."""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache

# This fills Numba's cache on disk. Unlike a thread, a process can be ended at any moment, and never holds our GIL.
PROGRAM = "from sonobayes.core.running.compilation import is_compiled, warm_up; is_compiled() or warm_up()"


@cache
def warm_up_once() -> None:
    """Start compiling in another process, the first time that this is called."""
    with suppress(OSError):  # The run then compiles for itself.
        quiet = subprocess.DEVNULL
        # With -P, a file in the working folder cannot stand in for a module.
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM], stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(process.wait)
        atexit.register(process.kill)
