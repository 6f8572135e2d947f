"""Work within a task goes to other threads only where the user's scheduler allows that, and they are idle."""

import threading
from functools import partial

import dask
import pytest

from sonobayes.core.running.scheduling import computing
from sonobayes.core.spare_cores import both, core_pool, side_by_side


def stays_in_its_thread():
    return set(side_by_side(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}


def test_parts_run_at_the_same_time_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=30)
    with dask.config.set(num_workers=2), computing("threads") as compute:
        parts = partial(side_by_side, lambda item: (meeting.wait(), item)[1], range(6))
        assert compute([parts]) == [compute.here(parts)] == [list(range(6))]
        assert compute.here(partial(both, lambda: "first", partial(side_by_side, abs, [-1]))) == (
            "first",
            [1],
        )
    assert stays_in_its_thread()


def test_the_first_error_reaches_the_caller():
    with core_pool(2) as pool, pytest.raises(ValueError, match="'x'"):
        pool.submit(side_by_side, int, "1xy").result()


@pytest.mark.parametrize(
    ("scheduler", "workers", "tasks"), [("sync", 4, 1), ("threads", 1, 1), ("threads", 4, 4)]
)
def test_a_task_takes_no_core_that_is_forbidden_or_busy(scheduler, workers, tasks):
    meeting = threading.Barrier(tasks, timeout=30)
    with dask.config.set(num_workers=workers), computing(scheduler) as compute:
        assert all(compute([lambda: (meeting.wait(), stays_in_its_thread(), meeting.wait())[1]] * tasks))
