import numpy as np
import pytest
from scipy import io
from tools import scores

from sonobayes.core.preparation.line_timing import restore_timing
from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.settings import PreparationSteps

ALL = PreparationSteps()

LINES = np.arange(96)
DELAYS = {
    "slight jitter": np.random.default_rng(0).normal(0, 0.1, 96),
    "heavy jitter": np.random.default_rng(1).normal(0, 0.6, 96),
    "one line": 0.8 * (LINES == 40),
    "every other line": 0.5 * (LINES % 2),
    "slipped trigger": 2.3 * (LINES > 30) + 3.0 * (LINES > 70),
}


@pytest.mark.parametrize("fault", DELAYS)
def test_the_delays_between_neighbours_are_recovered(speckle, fault):
    found = prepare_scan(speckle((768, 96), delays=DELAYS[fault]), ALL).record.line_delays
    assert np.diff(found - DELAYS[fault]).std() < 0.25 * np.diff(DELAYS[fault]).std()


@pytest.mark.parametrize("fault", ["heavy jitter", "one line", "slipped trigger"])
@pytest.mark.parametrize("iq", [False, True])
def test_mistimed_lines_leave_no_streak(speckle, sharpened, fault, iq):
    scan = speckle(iq=iq, delays=DELAYS[fault])
    clean = scores.streak_db(sharpened(prepare_scan(speckle(iq=iq), ALL)))
    assert scores.streak_db(sharpened(prepare_scan(scan, PreparationSteps(line_timing=False)))) > clean + 1
    assert scores.streak_db(sharpened(prepare_scan(scan, ALL))) < clean + 0.5


@pytest.mark.parametrize("tilt", [0.5 * LINES, 0.004 * (LINES - 48) ** 2])
def test_tilted_and_curved_tissue_keeps_its_shape(speckle, tilt):
    tilt = tilt - tilt.mean()
    assert prepare_scan(speckle(delays=tilt), ALL).record.line_delays is None
    found = prepare_scan(speckle(delays=tilt + DELAYS["slight jitter"]), ALL).record.line_delays
    assert abs(found).max() < 0.5


def test_a_jump_at_a_dead_line_is_found(speckle):
    scan = speckle((1536, 96), delays=2.0 * (LINES > 30))
    scan[:, 30] = 0
    found = prepare_scan(scan, ALL).record.line_delays
    assert found[31] - found[29] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("iq", [False, True])
def test_restoring_the_timing_gives_the_input_back(speckle, error_db, iq):
    scan = speckle(iq=iq, delays=DELAYS["slipped trigger"])
    prepared = prepare_scan(scan, ALL)
    back = restore_timing(prepared.samples, prepared.record.line_delays, prepared.line_phases)
    assert error_db(prepared.samples, scan) > -5
    assert error_db(back[8:-8], scan[8:-8]) < -40


def test_labels_move_by_whole_samples():
    labels = np.array([[1, 1, 1], [2, 2, 2], [3, 3, 3]], np.uint8)
    moved = restore_timing(labels[None], np.array([1.2, 0.3, -0.9]), nearest=True)
    np.testing.assert_array_equal(moved, [[[1, 1, 2], [1, 2, 3], [2, 3, 3]]])


def test_the_bladder_has_no_streaks_and_stays_tied_to_its_input(data_folder, sharpened):
    scan = io.loadmat(data_folder / "scans" / "Bladder.mat")["image_RF"]
    prepared = prepare_scan(scan, ALL)
    sharp = sharpened(prepared)
    assert list(prepared.record.steps) == ["offsets", "clipping", "line_timing", "dead_lines"]
    assert prepared.warnings == ()
    assert scores.streak_db(sharp) <= scores.streak_db(scan)
    assert scores.unexplained(scan, sharp) <= 0.06
