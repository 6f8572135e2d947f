import numpy as np
import pytest
from scipy import io
from tools import scores

from sonobayes import read_scan
from sonobayes.core.preparation.line_timing import LineTiming
from sonobayes.core.preparation.prepare import PreparedScan, prepare_scan
from sonobayes.core.settings import PreparationSteps

ALL = PreparationSteps()

LINES = np.arange(96)
DELAYS = {
    "slight jitter": np.random.default_rng(0).normal(0, 0.1, 96),
    "heavy jitter": np.random.default_rng(1).normal(0, 0.6, 96),
    "wild jitter": np.random.default_rng(2).normal(0, 1.5, 96),
    "one line": 0.8 * (LINES == 40),
    "every other line": 0.5 * (LINES % 2),
    "slipped trigger": 2.3 * (LINES > 30) + 3.0 * (LINES > 70),
}


@pytest.mark.parametrize("fault", DELAYS)
def test_the_delays_between_neighbours_are_recovered(speckle, fault):
    found = prepare_scan(speckle((768, 96), delays=DELAYS[fault]), ALL).record.line_delays
    assert np.diff(found - DELAYS[fault]).std() < 0.25 * np.diff(DELAYS[fault]).std()


@pytest.fixture(scope="module")
def clean_streak_db(speckle, sharpened):
    return {iq: scores.streak_db(sharpened(prepare_scan(speckle(iq=iq), ALL))) for iq in (False, True)}


@pytest.mark.parametrize("fault", ["heavy jitter", "one line", "slipped trigger"])
@pytest.mark.parametrize("iq", [False, True])
def test_mistimed_lines_leave_no_streak(speckle, sharpened, clean_streak_db, fault, iq):
    scan, clean = speckle(iq=iq, delays=DELAYS[fault]), clean_streak_db[iq]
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
    back = prepared.mistimed(prepared.samples)
    assert error_db(prepared.samples, scan) > -5
    assert error_db(back[8:-8], scan[8:-8]) < -40


def test_the_phases_of_iq_bring_their_small_delays_along(speckle):
    found = prepare_scan(speckle(iq=True, delays=DELAYS["heavy jitter"] / 2), ALL).record.line_delays
    truth = np.diff(DELAYS["heavy jitter"]) / 4  # IQ has half of the rows.
    assert (np.diff(found) - truth).std() < 0.5 * truth.std()


def test_a_few_lines_of_real_tissue_are_not_taken_for_jitter(data_folder):
    scan = read_scan(data_folder / "scans" / "BkCurvilinearRfData.igs.mhd").frame(0).data
    assert prepare_scan(scan[100:250, 20:50], ALL).record.line_delays is None


def test_wires_are_not_taken_for_jumps(data_folder):
    scan = np.load(data_folder / "scans" / "wire_phantom.npz")["rf"]
    assert prepare_scan(scan, ALL).record.line_delays is None


def test_the_noise_under_shallow_echoes_does_not_hide_their_delays(speckle):
    noise = 0.01 * np.random.default_rng(3).standard_normal((1536, 96))
    scan = np.pad(speckle((192, 96), delays=DELAYS["slipped trigger"]), ((0, 1344), (0, 0))) + noise
    found = prepare_scan(scan, ALL).record.line_delays
    assert found[31] - found[30] == pytest.approx(2.3, abs=0.25)


def test_labels_move_by_whole_samples():
    labels = np.array([[1, 1, 1], [2, 2, 2], [3, 3, 3]], np.uint8)
    prepared = PreparedScan(labels, labels > 0, None, (), LineTiming(np.array([1.2, 0.3, -0.9])))
    moved = prepared.shifted(labels[None], +1)
    np.testing.assert_array_equal(moved, [[[1, 1, 2], [1, 2, 3], [2, 3, 3]]])


@pytest.mark.slow
def test_the_bladder_has_no_streaks_and_stays_tied_to_its_input(data_folder, sharpened):
    scan = io.loadmat(data_folder / "scans" / "Bladder.mat")["image_RF"]
    prepared = prepare_scan(scan, ALL)
    sharp = sharpened(prepared)
    assert list(prepared.record.steps) == ["offsets", "clipping", "line_timing", "dead_lines"]
    assert prepared.warnings == ()
    assert scores.streak_db(sharp) <= scores.streak_db(scan)
    assert scores.unexplained(scan, sharp) <= 0.06
