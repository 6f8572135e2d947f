"""Refusing a run that would not fit in memory, before it starts."""

import math

from sonobayes.core.classes.given_labels import MOST_CLASSES
from sonobayes.core.errors import InputError
from sonobayes.core.running.free_memory import free_bytes
from sonobayes.core.scanner.margins import Box
from sonobayes.core.settings import Settings

# Bytes for each real pixel, rounded up from measured peaks: shared, for each chain, and for each of its classes.
SHARED_BYTES, CHAIN_BYTES, CLASS_BYTES = 200, 70, 36
DRAW_COPIES = 5  # Of each kept draw: the chains' own, and the copies that are made on the way to a result.
MOST_DRAW_BYTES = 2**30  # More would not fit in a MATLAB file, which has them in double precision.


def needed_bytes(region: Box, settings: Settings, *, is_complex: bool) -> int:
    """The most memory that a run on a region of a scan takes. Too many draws are refused."""
    parts = 2 if is_complex else 1
    each_draw = 4 * parts * math.prod(region.shape)
    if settings.draws * each_draw > MOST_DRAW_BYTES:
        raise InputError(
            f"{settings.draws} draws of this scan are over the limit of 1 GiB. Ask for at most "
            f"{MOST_DRAW_BYTES // each_draw}, or crop the scan."
        )
    classes = MOST_CLASSES if settings.classes == "auto" else settings.classes
    tallied = classes if settings.model == "paper" else 1
    per_pixel = SHARED_BYTES + settings.chains * (CHAIN_BYTES + tallied * CLASS_BYTES)
    return parts * math.prod(region.size) * per_pixel + DRAW_COPIES * settings.draws * each_draw


def require_memory(needed: int) -> None:
    """Raise `InputError` unless the ``needed`` bytes are free."""
    free, bound = free_bytes()
    if needed > free:
        raise InputError(
            f"This run would need about {needed / 2**30:.2g} GiB of memory, and {max(free, 0) / 2**30:.2g} GiB "
            f"are free{bound}. Crop the scan, use fewer chains or draws, or give the run more memory."
        )
