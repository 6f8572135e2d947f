"""Reads damaged copies of files under a cap on memory and time: ``python tests/io/read/fuzz.py COUNT SEED FILE...``.

It prints how many gave a scan and how many an `InputError`. Anything else ends it, and leaves the copy that did it.
"""

import faulthandler
import re
import resource
import shutil
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from sonobayes import InputError, read_scan

MORE_BYTES = 2**30
MOST_SECONDS = 20  # Of waiting for one file, which needs a hundredth of a second.
NUMBERS = [
    b"0",
    b"-1",
    b"1",
    b"2",
    b"65536",
    b"4294967295",
    b"1e308",
    b"1e-308",
    b"nan",
    b"inf",
    b"",
    b"[",
    b"*a",
]
WORDS = np.array([0, 1, 2, 14, 15, 2**16, 2**31 - 1, 2**31, 2**32 - 1], "<u4")


def damaged(content, rng):
    """Most edits fall in the first bytes, where the headers are."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(min(len(content), rng.choice([80, 600, len(content)])) + 1))
        match rng.integers(6):
            case 0 | 1 if number := re.compile(rb"-?\d[\d.]*").search(content, at):
                content[number.start() : number.end()] = NUMBERS[rng.integers(len(NUMBERS))]
            case 2:
                content[at // 4 * 4 : at // 4 * 4 + 4] = rng.choice(WORDS).tobytes()
            case 3:
                content[at:at] = content[at : at + rng.integers(80)] * int(rng.choice([1, 1000]))
            case 4:
                del content[at : at + rng.choice([1, 20, len(content)])]
            case _:
                content[at : at + 1] = rng.bytes(1)
    return content


def main(count, seed, *paths):
    warnings.simplefilter("ignore")
    faulthandler.enable()
    limit = psutil.Process().memory_info().vms + MORE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    rng, outcomes, folder = np.random.default_rng(int(seed)), Counter(), Path(tempfile.mkdtemp())
    for path in map(Path, paths):
        # A Clarius .yml is read through the .raw beside it.
        opened = path.with_suffix(".raw") if path.suffix == ".yml" else path
        for each in {path, opened, *path.parent.glob(f"{path.stem}.yml")}:
            shutil.copyfile(each, folder / each.name)
        print(folder / path.name, file=sys.stderr)
        for _ in range(int(count)):
            (folder / path.name).write_bytes(damaged(path.read_bytes(), rng))
            faulthandler.dump_traceback_later(MOST_SECONDS, exit=True)
            try:
                scan = read_scan(folder / opened.name)
                scan.frame(scan.frame_count - 1).position_mm([0, 0])
                outcomes["scan"] += 1
            except InputError:
                outcomes["refusal"] += 1
    shutil.rmtree(folder)
    return outcomes["scan"], outcomes["refusal"]


if __name__ == "__main__":
    print(*main(*sys.argv[1:]))
