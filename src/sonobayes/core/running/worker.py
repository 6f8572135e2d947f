"""The worker processes. This module imports nothing heavy, so that they start at once."""

import os
import signal
import threading
import time
from contextlib import suppress
from typing import Any

import psutil
from loky import get_reusable_executor

IDLE_SECONDS = 30  # A worker that is idle for this long ends, and gives its memory back.
POLL_SECONDS = 0.1  # How often a waiting thread checks whether it should stop.


def worker_pool(count: int) -> Any:
    """This thread's pool of worker processes. It is started anew if a worker has died."""
    return get_reusable_executor(
        count, timeout=IDLE_SECONDS, initializer=_start_worker, initargs=(os.getpid(),)
    )


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the caller, and end with it, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(POLL_SECONDS)
    os._exit(1)
