"""The measures, on pictures whose answers are known, and the generators against their own truth."""

import numpy as np
import pytest
from scipy import ndimage
from tools import cases, fidelity, patients, rivals, scores, series, tissues, users

ROWS, LINES = np.indices((160, 60))
DISC = np.hypot((ROWS - 80) / 3, LINES - 30) < 12
NOISE = np.random.default_rng(0).standard_normal(DISC.shape)


def test_levels_are_judged_without_gain_or_a_small_shift():
    truth = -10.0 * DISC
    picture = np.roll(truth, 2, axis=0) + ROWS / 20 - LINES / 10
    assert fidelity.level_error_db(picture, truth) < 0.01 and fidelity.detail(picture, truth) > 0.999
    assert fidelity.level_error_db(picture + 2 * NOISE, truth) == pytest.approx(2, rel=0.03)
    assert fidelity.covered(picture + 2 * NOISE, 2, truth) == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize(("sigma", "is_resolved"), [(1.5, True), (4, False)])
def test_two_points_are_resolved_only_with_a_dip_between_them(sigma, is_resolved):
    pair, points = np.array([[76.0, 30], [84, 30]]), np.zeros(DISC.shape)
    points[[76, 84], 30] = 1
    picture = 20 * np.log10(ndimage.gaussian_filter(points, sigma) + 1e-9)
    assert fidelity.resolved(picture, [pair]).tolist() == [is_resolved]
    assert fidelity.split(picture, pair[:1]) == is_resolved
    assert fidelity.point(picture, 80, 30)[1] == pytest.approx(2.355 * sigma, abs=0.2)


def test_labels_are_judged_by_their_pieces_and_their_edges():
    labels, cut = 1 + DISC, np.where(LINES == 30, 3, 1 + DISC)
    assert fidelity.objects(labels, labels, 1).tolist() == [1]
    assert fidelity.objects(cut, labels, 1) == pytest.approx([2 / 3], abs=0.03)
    assert fidelity.in_one_piece(cut, ~DISC) == pytest.approx(0.5, abs=0.02)
    picture = 10.0 * DISC + NOISE / 10
    assert fidelity.explained(labels, picture) > 0.99 and fidelity.explained(1 + (LINES > 30), picture) < 0.01
    assert fidelity.supported(labels, picture) == 1 and fidelity.supported(1 + (LINES > 55), picture) < 0.5


def test_overconfidence_is_the_gap_between_sureness_and_accuracy():
    is_second = (LINES >= 30) ^ (ROWS < 32)  # A fifth is wrong.
    probability = np.where([~is_second, is_second], 0.95, 0.05)
    assert fidelity.overconfidence([(probability, 1 + (LINES >= 30))]) == pytest.approx(0.15)


def test_a_psf_matches_itself_under_any_gain_and_shift_but_not_upside_down():
    kernel = cases.ringing_psf()
    assert scores.psf_match(-3 * np.pad(kernel, ((5, 0), (0, 2))), kernel) == pytest.approx(1)
    assert scores.psf_match(kernel[::-1], kernel) < 0.8


def test_the_simulated_user_and_the_rival_find_a_plain_disc():
    spacing, box = (1, 3), users.box(DISC, 1)
    click = users.click(DISC, spacing, 1)
    assert DISC[click]
    for marks in ({"click": click}, {"box": box}):
        assert fidelity.dice(rivals.star(-10.0 * DISC + NOISE, spacing, **marks), DISC) > 0.93
    place, is_inside = users.correction(DISC & (LINES < 30), DISC, spacing)
    assert is_inside and DISC[place] and place[1] > 30


def level_db(scan, mask):
    power = 10 ** (fidelity.decibels(scan) / 10)
    return 10 * np.log10(power[ndimage.binary_erosion(mask, iterations=4)].mean() / power[~mask].mean())


@pytest.mark.slow
def test_a_planted_body_of_fluid_is_dark_under_its_outline():
    plain = patients.Patient(4, np.full((192, 192), 128, np.uint8), np.zeros((192, 192), bool))
    phantom = patients.make(patients.planted(plain, "bladder"))
    is_fluid = phantom.labels == patients.OBJECT
    # Side lobes fill it in a little.
    assert np.median(phantom.level_db[is_fluid]) < level_db(phantom.scan.data, is_fluid) < -14


@pytest.mark.slow
def test_a_pulsing_vessel_is_dark_under_its_masks_and_has_their_area(monkeypatch):
    monkeypatch.setattr(series, "FRAMES", 3)
    loop = series.pulse(1)
    assert loop.masks.sum(axis=(1, 2)) * np.prod(loop.scan.spacing_mm) == pytest.approx(
        loop.area_mm2, rel=0.02
    )
    assert all(level_db(frame, mask) < -10 for frame, mask in zip(loop.scan.data, loop.masks, strict=True))


@pytest.mark.slow
def test_the_textbooks_method_reads_a_tissues_own_figures():
    tissue = tissues.make(5)  # Its scanner sends one wave, so it is quick.
    attenuation, slope = rivals.textbook(tissue)
    assert attenuation == pytest.approx(tissue.attenuation, abs=0.06)
    assert slope == pytest.approx(tissue.slope_db_mhz, abs=0.35)
