"""Where borders belong, and what is charged for those that lie elsewhere."""

import numpy as np
import pytest
from scipy import ndimage

from sonobayes.core.classes.drift import MOST_DRIFT, drift_of
from sonobayes.core.classes.edges import CHANCE_LENGTH, OFF_EDGE, edges_of

ROWS, LINES = np.indices((80, 60))
EVERYWHERE, LOWER = np.ones(ROWS.shape, bool), (ROWS >= 40).astype(np.uint8)


def rough(spread, width):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(ROWS.shape), width)
    return (spread * field / field.std()).astype(np.float32)


def test_the_prior_is_slack_on_the_edges_of_a_continuum_and_firm_elsewhere():
    edges = edges_of(rough(0.6, 3) + 3 * LOWER, EVERYWHERE)
    assert edges.continuum > 0.8
    assert edges.firmness[0, 39].max() < 0.4 < 0.8 < np.median(edges.firmness)


def test_the_prior_of_even_tissues_is_the_same_everywhere():
    assert edges_of(rough(0.05, 3) + 3 * LOWER, EVERYWHERE).firmness.min() > 0.99


def test_in_even_tissue_only_the_border_on_the_edge_is_free():
    level = rough(0.2, 3) + 3 * LOWER
    edges = edges_of(level, EVERYWHERE)
    contour = LOWER + (ROWS >= 60).astype(np.uint8)
    rim = 2 * LOWER + (ROWS == 39).astype(np.uint8)
    specks = LOWER + ((ROWS > 40) & (ROWS % 6 == 0) & (LINES % 6 == 0)).astype(np.uint8)
    assert edges.charge(level, LOWER) < 0
    assert min(edges.charge(level, labels) for labels in (contour, rim, specks)) > 50


@pytest.mark.parametrize("height", [0.5, 3])
def test_a_border_is_free_on_a_step_however_faint_and_not_on_a_slope_of_the_same_height(height):
    step, slope = (rough(0.02, 3) + np.float32(height) * shape for shape in (LOWER, ROWS / 80))
    assert edges_of(step, EVERYWHERE).charge(step, LOWER) < 0
    assert edges_of(slope, EVERYWHERE).charge(slope, LOWER) > 50


def test_a_thin_bright_line_lies_on_an_edge():
    line = (ROWS == 40).astype(np.uint8)
    level = rough(0.05, 3) + 4 * line
    assert edges_of(level, EVERYWHERE).charge(level, line) <= OFF_EDGE * CHANCE_LENGTH + 1


def test_a_step_is_no_drift_and_a_wave_is_one():
    step, wave = np.float32(2) * LOWER, np.sin(LINES / 6, dtype=np.float32) / 2
    assert np.abs(drift_of(step, LOWER, EVERYWHERE, 0)).max() < 1e-3
    assert np.corrcoef(drift_of(step + wave, LOWER, EVERYWHERE, 0).ravel(), wave.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(("continuum", "most"), [(0, MOST_DRIFT), (1, 0)])
def test_no_drift_can_turn_fluid_into_tissue(continuum, most):
    drift = drift_of(np.sin(LINES / 6, dtype=np.float32) * 5, 0 * LOWER, EVERYWHERE, continuum)
    assert np.abs(drift).max() == pytest.approx(most)
    assert 2 * most * 10 / np.log(10) < 8
