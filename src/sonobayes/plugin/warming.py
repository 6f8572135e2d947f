"""Compiling while the user is still choosing a scan, so that the first Run need not wait for it."""

import logging
import threading
from functools import cache


@cache
def warm_up_once() -> None:
    """Start it in the background, unless it has been started."""
    threading.Thread(target=_warm_up, name="sonobayes warm-up", daemon=True).start()


def _warm_up() -> None:
    try:
        from sonobayes.core import warm_up  # Importing the sampler takes a while too.

        warm_up()
    except Exception as error:  # The run itself will meet it, and say so.
        logging.getLogger("sonobayes").info("Compiling ahead failed.", exc_info=error)
