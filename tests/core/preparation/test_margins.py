import numpy as np
import pytest

from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.settings import PreparationSteps

ALL = PreparationSteps()

ROWS, LINES = np.indices((384, 96))
MASKS = {
    "frame": (ROWS > 20) & (ROWS < 383) & (LINES > 3) & (LINES < 95),
    "unequal lines": np.random.default_rng(0).integers(250, 380, 96) > ROWS,
    "sector": (abs(LINES - 48) < ROWS / 6 + 4) & (np.hypot(ROWS, 4 * (LINES - 48)) < 370),
}


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize(
    ("iq", "offset", "padding"), [(False, 0, 0), (False, 9, 9), (False, 9, 0), (True, 0, 0)]
)
def test_margins_are_found_exactly(speckle, error_db, mask, iq, offset, padding):
    clean = speckle(iq=iq)
    prepared = prepare_scan(np.where(MASKS[mask], clean + offset, padding), ALL)
    np.testing.assert_array_equal(prepared.has_data, MASKS[mask])
    assert not prepared.samples[~MASKS[mask]].any()
    assert error_db(prepared.samples, clean * MASKS[mask]) < -45


@pytest.mark.parametrize("fluid_noise", [0.0, 0.2, 0.3, 0.5])
def test_quantised_quiet_fluid_is_data(speckle, fluid_noise):
    tissue = 30 / (1 + np.exp((110 + LINES / 4 - ROWS) / 5))
    noise = fluid_noise * np.random.default_rng(1).standard_normal(ROWS.shape)
    assert prepare_scan(np.rint(speckle() * tissue + noise).astype(np.int16), ALL).has_data.all()


def test_rows_in_which_the_scanner_held_its_output_are_a_margin(speckle):
    scan = np.rint(300 * speckle())
    scan[:40] = np.repeat(scan[:4], 10, axis=0)
    np.testing.assert_array_equal(prepare_scan(scan, ALL).has_data, ROWS >= 40)


def test_a_few_equal_samples_at_the_ends_of_lines_are_data(speckle):
    scan = speckle()
    scan[:6, [10, 50]] = 0
    assert prepare_scan(scan, ALL).has_data.all()


def test_points_without_noise_have_no_margins_and_no_dead_lines(speckle):
    scan = np.zeros((200, 64))
    scan[50:63, 10:19], scan[120:133, 40:49] = speckle((13, 9)), speckle((13, 9), seed=1)
    assert not prepare_scan(scan, ALL).record.steps


def test_padding_is_found_beside_echoes_of_a_few_quantisation_steps(speckle):
    mask = MASKS["unequal lines"]
    has_data = prepare_scan(np.rint(1.2 * speckle()) * mask, ALL).has_data
    assert np.mean(has_data != mask) < 0.005


def test_quiet_water_above_a_phantom_is_not_held_output(speckle):
    water = 0.35 * np.random.default_rng(1).standard_normal(ROWS.shape)
    assert prepare_scan(np.rint(np.where(ROWS < 50, water, 30 * speckle())), ALL).has_data.all()
