"""Work within a task goes to other threads only where the user's scheduler allows that."""

import threading

import dask
import pytest

from sonobayes.core.running.scheduling import Compute
from sonobayes.core.spare_cores import both, side_by_side, using_cores


def stays_in_its_thread():
    return set(side_by_side(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}


def test_parts_run_at_the_same_time_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=30)
    with using_cores(2):
        assert side_by_side(lambda item: (meeting.wait(), item)[1], range(6)) == list(range(6))
        assert both(lambda: "first", stays_in_its_thread) == ("first", True)
    assert stays_in_its_thread()


def test_the_first_error_reaches_the_caller():
    with using_cores(2), pytest.raises(ValueError, match="'x'"):
        side_by_side(int, "1xy")


@pytest.mark.parametrize(
    ("scheduler", "workers", "tasks", "stays"),
    [("synchronous", 4, 1, True), ("threads", 1, 1, True), ("threads", 4, 4, True), ("threads", 4, 2, False)],
)
def test_a_task_gets_the_cores_that_the_others_leave(scheduler, workers, tasks, stays):
    with dask.config.set(num_workers=workers):
        assert Compute(scheduler)([stays_in_its_thread] * tasks) == [stays] * tasks
