"""The size of a result file over that of its scan's samples, and the memory that a long series takes.

python benchmarks/files.py [--frames N] [NAME ...]

It runs on the simulated anatomy, and on the real scans that are named, such as bladder (see common.py).
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import psutil
from common import command_line, hardware, real_scan, table

import sonobayes


def size_row(name, result, folder):
    sonobayes.save_result(result, file := folder / f"{name}.nc")
    samples, size = result.scan.data, file.stat().st_size
    return name, samples.dtype, size / samples.size, size / samples.nbytes


def series_rows(result, count, file):
    """The process's memory and the CPU time of a frame, late in a series over early in it."""
    process, early = psutil.Process(), count // 10

    def compared(title, frames):
        marks = [(process.memory_info().rss, time.process_time()) for _ in frames]
        late_seconds, early_seconds = marks[-1][1] - marks[-1 - early][1], marks[early][1] - marks[0][1]
        return title, marks[-1][0] / marks[early][0], late_seconds / early_seconds

    def written():
        for index in range(count):
            yield sonobayes.save_series({index: replace(result, trf=result.trf.copy())}, file, append=True)

    yield compared("writing", written())
    yield compared("reading", sonobayes.load_series(file).values())


def main():
    parser = command_line(__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--frames", type=int, default=200)
    options = parser.parse_args()
    scans = {"anatomy": sonobayes.simulate("anatomy").scan} | {
        name: real_scan(name) for name in options.names
    }
    results = {name: sonobayes.restore(scan.frame(0), seed=0) for name, scan in scans.items()}
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as scratch:
        sizes = [size_row(name, result, Path(scratch)) for name, result in results.items()]
        print(table(["Scan", "Samples", "Bytes a pixel", "File over scan"], sizes), end="\n\n")
        if options.frames >= 20:
            header = [
                f"{options.frames} frames",
                "Memory, late over early",
                "CPU time a frame, late over early",
            ]
            print(table(header, series_rows(results["anatomy"], options.frames, Path(scratch) / "series.nc")))


if __name__ == "__main__":
    main()
