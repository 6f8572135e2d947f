import numpy as np
import pytest

from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.settings import PreparationSteps

ALL = PreparationSteps()

FAULTS = {
    "zero": lambda line: 0 * line,
    "constant": lambda line: 0 * line + 7,
    "weak": lambda line: 0.05 * line,
    "half the gain": lambda line: 0.5 * line,
    "interference": lambda line: line + 3 * np.random.default_rng(0).standard_normal(line.size),
    "header": lambda line: np.r_[np.arange(9), 0 * line[9:]],
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("iq", [False, True])
def test_a_dead_line_is_filled(speckle, error_db, fault, iq):
    clean = speckle(iq=iq)
    scan = clean.copy()
    scan[:, 30] = FAULTS[fault](clean[:, 30])
    prepared = prepare_scan(scan, ALL)
    assert prepared.record.steps == {"dead_lines": "Filled dead line 30 from its neighbours."}
    assert prepared.has_data.all()
    # The mean of the two neighbours reaches -16 dB.
    assert error_db(prepared.samples[:, 30], clean[:, 30]) < -22
    np.testing.assert_array_equal(np.delete(prepared.samples, 30, 1), np.delete(clean, 30, 1))


def test_a_shadow_is_not_dead(speckle):
    shadow = 1 - 0.97 * np.exp(-0.5 * ((np.arange(96) - 40) / 8) ** 2)
    assert "dead_lines" not in prepare_scan(speckle() * shadow, ALL).record.steps


@pytest.mark.parametrize(("lines", "named"), [(np.s_[30:33], "(30, 31, 32)"), (np.s_[94:], "(94, 95)")])
def test_weak_lines_side_by_side_are_dead(speckle, lines, named):
    scan = speckle()
    scan[:, lines] *= 0.05
    assert named in prepare_scan(scan, ALL).record.steps["dead_lines"]


def test_a_line_whose_gain_is_a_little_off_is_kept(speckle):
    scan = speckle((3072, 32)) * np.where(np.arange(32) == 9, 0.77, 1)
    assert "dead_lines" not in prepare_scan(scan, ALL).record.steps


def test_short_lines_that_lie_far_apart_differ_by_chance(speckle):
    assert "dead_lines" not in prepare_scan(speckle((64, 384))[:, ::4], ALL).record.steps
