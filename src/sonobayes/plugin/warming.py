"""Compiling while the user is still choosing a scan, so that the first Run need not wait for it."""

import atexit
import ctypes
import logging
import threading
import time
from functools import cache

PATIENCE_S = 20.0  # One call of LLVM can take several seconds.
RETRY_S = 0.5  # A callback or a finaliser may swallow the exception.


@cache
def warm_up_once() -> None:
    """Start it in the background, unless it has been started."""
    thread = threading.Thread(target=_warm_up, name="sonobayes warm-up", daemon=True)
    thread.start()
    atexit.register(_end, thread)


def _end(thread: threading.Thread) -> None:
    """Python ends a daemon thread wherever it is, which inside SciPy's C++ aborts the process.

    Waiting for the compiler would keep a closed napari alive. So the thread leaves at its next line of Python.
    """
    deadline = time.monotonic() + PATIENCE_S
    while thread.is_alive() and thread.ident and time.monotonic() < deadline:
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
        thread.join(RETRY_S)


def _warm_up() -> None:
    try:
        from sonobayes.core import warm_up  # Importing the sampler takes a while too.
        from sonobayes.metrics import effective_sample_size

        warm_up()
        effective_sample_size([[0, 1, 2, 3]])  # It loads ArviZ, which the first report would wait for.
    except Exception as error:  # The run itself will meet it, and say so.
        logging.getLogger("sonobayes").info("Compiling ahead failed.", exc_info=error)
