"""The size of a result file, and the memory and time that a long series takes."""

import tempfile
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import psutil
from common import Bench, table

import sonobayes

FRAMES = 200


def _growth(frames: Iterable[object]) -> str:
    """The process's memory and the CPU time of a frame, in the last tenth of a series over the first."""
    marks = [(psutil.Process().memory_info().rss, time.process_time()) for _ in frames]
    tenth = len(marks) // 10
    late, early = marks[-1][1] - marks[-1 - tenth][1], marks[tenth][1] - marks[0][1]
    return f"{marks[-1][0] / marks[tenth][0]:.2f}×, {late / early:.2f}×"


def _seconds_a_frame(result: sonobayes.Restoration, count: int, path: Path) -> float:
    """Over a whole series, as a run yields it: the writer saves some of its work up, and does that at once."""
    started = time.process_time()
    sonobayes.save_series((replace(result, trf=result.trf.copy()) for _ in range(count)), path)
    return (time.process_time() - started) / count


def sizes(bench: Bench) -> str:
    result, count = bench.restore(sonobayes.simulate("anatomy").scan), 10 if bench.quick else FRAMES
    with tempfile.TemporaryDirectory() as folder:
        sonobayes.save_result(result, file := Path(folder, "result.nc"))
        short, long = (_seconds_a_frame(result, it, Path(folder, f"{it}.nc")) for it in (count // 10, count))
        series = Path(folder, "series.nc")
        frames = ({index: replace(result, trf=result.trf.copy())} for index in range(count))
        writing = _growth(sonobayes.save_series(frame, series, append=True) for frame in frames)
        rows = [
            ("A result file over its 16-bit scan", f"{file.stat().st_size / result.scan.data.nbytes:.1f}×"),
            (f"Time to save a frame of a run of {count}, over one of {count // 10}", f"{long / short:.2f}×"),
            (f"Memory and time of a frame, late over early in appending {count} by a call each", writing),
            ("In reading them", _growth(sonobayes.load_series(series).values())),
        ]
    return table(("Measure", "Result"), rows)
