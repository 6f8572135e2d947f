"""How much memory this process may still take. This module imports nothing heavy."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

MEBIBYTE = 2**20
# Threads, the compiler and libraries that load later take this much of a process's limit, and abort without it.
ADDRESS_RESERVE, DATA_RESERVE = 300 * MEBIBYTE, 200 * MEBIBYTE
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the folder, the limit's file, and the name of what cannot be freed.
GROUP_FILES = {"": ("", "memory.max", "anon"), "memory": ("memory", "memory.limit_in_bytes", "total_rss")}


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
    """Containers and job queues set these, and kill what exceeds them."""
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
