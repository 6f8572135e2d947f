"""Limits on memory, and processes that are killed."""

import os
import subprocess
import sys
from functools import partial

import dask
import numpy as np
import psutil
import pytest

import sonobayes
from sonobayes.core.running import free_memory, scheduling

LARGE = np.broadcast_to(np.float32(1), (2048, 1024))  # Its run needs over 1 GiB.
PARENT = """
import os, time
import dask
from sonobayes.core.running.scheduling import computing
with dask.config.set(num_workers=1), computing("processes") as compute:
    print(*compute([os.getpid]), flush=True)
    time.sleep(60)
"""
only_on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")


@only_on_linux
def test_a_run_is_refused_under_the_process_limit(monkeypatch):
    used = psutil.Process().memory_info().vms
    limits = {psutil.RLIMIT_AS: used + 2**29, psutil.RLIMIT_DATA: psutil.RLIM_INFINITY}
    monkeypatch.setattr(psutil.Process, "rlimit", lambda _, kind: (limits[kind],) * 2)
    with pytest.raises(sonobayes.InputError, match="ulimit -v"):
        sonobayes.restore(LARGE)


@pytest.mark.parametrize(
    ("line", "folder", "limit_file", "used"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_run_is_refused_under_the_limit_of_its_job(tmp_path, monkeypatch, line, folder, limit_file, used):
    (tmp_path / "own").write_text(f"3:cpu:/\n{line}\n")
    for group, limit in ((tmp_path / folder, str(2**29)), (tmp_path / folder / "step", "max")):
        group.mkdir(parents=True)
        (group / limit_file).write_text(limit)
        (group / "memory.stat").write_text(f"file {2**28}\n{used} {2**28}\n")
    monkeypatch.setattr(free_memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(free_memory, "GROUPS", tmp_path)
    with pytest.raises(sonobayes.InputError, match=r"0\.25 GiB are free under the limit of this container"):
        sonobayes.restore(LARGE)


@pytest.mark.slow
@only_on_linux
def test_the_command_says_so_if_its_libraries_would_not_fit():
    line = f"ulimit -v 500000; exec {sys.executable} -m sonobayes info absent.npy"
    done = subprocess.run(["sh", "-c", line], capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "too little memory to start" in done.stderr


@pytest.mark.slow
def test_killed_workers_are_replaced_but_not_for_ever(monkeypatch):
    with dask.config.set(num_workers=1), scheduling.computing("processes") as compute:
        (first,) = compute([os.getpid])
        psutil.Process(first).kill()
        assert compute([os.getpid])[0] not in (first, os.getpid())
        monkeypatch.setattr(scheduling, "ATTEMPTS", 1)
        with pytest.raises(sonobayes.InputError, match="keep ending"):
            compute([partial(os._exit, 1)])


@pytest.mark.slow
def test_workers_end_with_a_killed_parent():
    with subprocess.Popen(
        [sys.executable, "-c", PARENT], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        try:
            parent.communicate(timeout=20)  # Its output stays open for as long as any of its processes lives.
        except subprocess.TimeoutExpired:
            worker.kill()
            raise
