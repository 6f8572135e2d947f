"""Tasks that are mostly Python take turns. Side by side they would hand the GIL back and forth, and be slower."""

import threading
from contextlib import AbstractContextManager, nullcontext

# In steps of one pixel: a sweep that costs less spends more time in Python than in the compiled loops.
LEAST_PARALLEL_COST = 12_000

_TURN = threading.Lock()


def taking_turns(sweep_cost: float) -> AbstractContextManager[object]:
    """Wait for this process's other cheap tasks, if this one is cheap."""
    return _TURN if sweep_cost < LEAST_PARALLEL_COST else nullcontext()
