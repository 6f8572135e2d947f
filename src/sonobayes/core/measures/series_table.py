"""Tables over the frames of a loop, or the slices of a volume."""

from collections.abc import Iterable, Mapping

import pandas as pd

from sonobayes.core.errors import InputError
from sonobayes.core.measures import connected
from sonobayes.core.measures.region_table import measure
from sonobayes.core.restoration import Restoration


def measure_loop(results: Iterable[Restoration] | Mapping[int, Restoration]) -> pd.DataFrame:
    """`measure` of each frame of a loop, with a first column ``frame``. A region keeps its number throughout.

    ``results`` are in the order of the frames, or by frame, as in ``dict(restore_many(stack))``.
    """
    frames = sorted(results.items()) if isinstance(results, Mapping) else enumerate(results)
    tracker, tables = connected.Tracker(), []
    for frame, result in frames:
        if not isinstance(result, Restoration):
            raise InputError("A loop is a list of results, or a dict of them: dict(restore_many(stack)).")
        tables.append(measure(result, tracker.follow(connected.regions(result))))
        tables[-1].insert(0, "frame", frame)
    if not tables:
        raise InputError("There is no result to measure. Give one for each frame of the loop.")
    return pd.concat(tables, ignore_index=True)
