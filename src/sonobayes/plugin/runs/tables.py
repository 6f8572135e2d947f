"""The table of a run."""

from collections.abc import Iterator

import pandas as pd

from sonobayes.core.measures.connected import Tracker, regions
from sonobayes.core.measures.region_table import measure
from sonobayes.io.result_folder import of_file
from sonobayes.plugin.runs.request import Run


def run_table(name: str, run: Run, with_regions: bool) -> Iterator[pd.DataFrame]:
    """The rows of `sonobayes measure`, frame by frame: the objects, and if asked the regions of the classes."""
    tracker = Tracker()
    for position in run.restorations:
        result = run.marked(position)
        tables = [measure(result, result.objects)] if result.objects else []
        tables += [measure(result, tracker.follow(regions(result)))] if with_regions else []
        for table in tables:
            yield of_file(table, str(run.file or name), name, (0, *run.frames[position])[-1])
