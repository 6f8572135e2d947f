"""Compiling while the user is still choosing a scan, so that the first Run need not wait for it."""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache

# It fills the cache on disk. Unlike a thread, it can be ended at any moment, and never holds the GIL.
PROGRAM = "from sonobayes.core.running.compilation import is_compiled, warm_up; is_compiled() or warm_up()"


@cache
def warm_up_once() -> None:
    """Start it in another process, unless it has been started."""
    with suppress(OSError):  # The run then compiles for itself.
        quiet = subprocess.DEVNULL
        # With -P, a file in the working folder cannot stand in for a module.
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM], stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(process.wait)
        atexit.register(process.kill)
