"""How much memory this process may still take, and its reuse. This module imports nothing heavy."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

MEBIBYTE = 2**20
LARGE_BLOCK_BYTES = 31 * MEBIBYTE  # Just under the largest block that glibc's allocator adapts to.
# Threads, the compiler and libraries that load later take these bytes of a process's limits, and abort without them.
ADDRESS_RESERVE, DATA_RESERVE = 300 * MEBIBYTE, 200 * MEBIBYTE
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the folder, the limit's file, and the name of what cannot be freed.
GROUP_FILES = {"": ("", "memory.max", "anon"), "memory": ("memory", "memory.limit_in_bytes", "total_rss")}


@cache
def reuse_freed_memory() -> None:
    """Have the allocator keep freed arrays for the next ones. Fetching each from the system takes a tenth of a run.

    glibc keeps up to twice the largest block that it has seen freed, so one large block is allocated and dropped.
    """
    bytes(LARGE_BLOCK_BYTES)


def free_bytes() -> tuple[int, str]:
    """The bytes that are left, and a few words on the limit if it is not the machine's."""
    return min((int(psutil.virtual_memory().available), ""), *process_limits(), *_group_limits())


def process_limits() -> Iterator[tuple[int, str]]:
    """What is left under each limit that ``ulimit`` has set."""
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken, flag in (
            (psutil.RLIMIT_AS, used.vms + ADDRESS_RESERVE, "-v"),
            (psutil.RLIMIT_DATA, used.data + DATA_RESERVE, "-d"),
        ):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken, f" under this process's limit (ulimit {flag})"


def _group_limits() -> Iterator[tuple[int, str]]:
    """What is left under each control group's limit. Containers and job queues kill a process that exceeds one."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controller, path = line.split(":", 2)
            if controller in GROUP_FILES:
                root, limit_file, used_name = GROUP_FILES[controller]
                for group in (own := Path(path.lstrip("/")), *own.parents):
                    with suppress(OSError, ValueError, KeyError):  # Absent, or "max".
                        folder = GROUPS / root / group
                        used = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                        left = int((folder / limit_file).read_text()) - int(used[used_name])
                        yield left, " under the limit of this container or job"
