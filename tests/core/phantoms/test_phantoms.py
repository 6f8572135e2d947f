"""Scenes and maps, as users ask for them."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import sonobayes
from sonobayes import InputError, metrics, phantoms
from sonobayes.core.phantoms.maps import levels_of
from sonobayes.core.phantoms.phantom import needed_bytes
from sonobayes.core.phantoms.scenes import SCENES
from sonobayes.phantoms import Scanner

SMALL = Scanner(angles=(0,), shape=(192, 40))
FLAT = np.zeros((30, 20))


@pytest.mark.slow
def test_a_seed_gives_the_tissue_and_the_scanner_of_the_stored_sample():
    stored, made = sonobayes.simulate("anatomy"), phantoms.make("anatomy", 4)
    np.testing.assert_array_equal(made.labels, stored.labels)
    np.testing.assert_allclose(made.level_db, stored.level_db, atol=0.02)
    assert made.scan.spacing_mm == pytest.approx(stored.scan.spacing_mm)
    assert made.scan.sampling_frequency == stored.scan.sampling_frequency
    assert np.corrcoef(*(10 ** (sonobayes.bmode(x.scan).ravel() / 20) for x in (made, stored)))[0, 1] > 0.98


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_s_classes_go_from_dark_to_bright_on_its_scan(name):
    phantom = phantoms.make(name, 2, scanner=SMALL)
    assert phantom.scan.data.shape == phantom.labels.shape == phantom.level_db.shape == SMALL.shape
    levels = ndimage.mean(phantom.level_db, phantom.labels, np.unique(phantom.labels))
    assert phantom.labels.min() > 0 and (np.diff(levels) > -1e-6).all()
    assert name in phantoms.make.__doc__


def test_the_inclusion_is_faint_and_large_and_of_either_sign():
    contrasts = set()
    for seed in range(5):
        phantom = phantoms.make("inclusion", seed, scanner=SMALL)
        inside = phantom.labels != phantom.labels[0, 0]
        assert 0.17 < np.sqrt(inside.sum() * SMALL.steps.prod() / np.pi) / SMALL.size.min() < 0.26
        contrasts.add(round(float(np.median(phantom.level_db[inside]) - phantom.level_db[0, 0]), 2))
    assert contrasts == {-2.5, 2.5}


def test_point_targets_lie_where_the_truth_says():
    phantom = phantoms.make("pairs", 0, scanner=replace(SMALL, shape=(384, 80)))
    picture = sonobayes.bmode(phantom.scan)
    assert phantom.pairs.shape == (24, 2, 2) and phantom.singles.shape == (6, 3)
    for row, line in np.rint(phantom.singles[:, :2]).astype(int):
        assert picture[row, line] > picture[row - 12 : row + 13, line - 4 : line + 5].max() - 2
    assert (
        picture[tuple(np.rint(phantom.pairs.reshape(-1, 2).T).astype(int))].mean() > np.median(picture) + 15
    )


def test_a_map_its_truth_and_its_scan_lie_on_each_other():
    level = np.zeros((40, 30))
    level[10:20, 15:25] = 20  # From 2 to 4 mm down, and from 4.5 to 7.5 mm across.
    phantom = phantoms.scan(level, (0.2, 0.3), labels=np.where(level, 300, 7), seed=0)
    spacing, power = np.array(phantom.scan.spacing_mm), 10 ** (sonobayes.bmode(phantom.scan) / 10)
    assert spacing * phantom.labels.shape == pytest.approx((8, 9), abs=0.07)
    assert set(np.unique(phantom.labels)) == {7, 300}
    bright = ndimage.gaussian_filter(power, 0.2 / spacing) > power[phantom.labels == 300].mean() / 3
    for mask, slack in ((phantom.labels == 300, 0.07), (phantom.level_db > 17, 0.07), (bright, 0.15)):
        assert np.add(ndimage.center_of_mass(mask), 0.5) * spacing == pytest.approx((3, 6), abs=slack)
    assert phantom.scan.depth_under_probe_mm(0) == pytest.approx(30 * 1540 / 7500)


def test_a_map_on_the_scan_s_own_grid_is_its_own_truth():
    labels = np.random.default_rng(0).integers(0, 4, (64, 16))
    np.testing.assert_array_equal(phantoms.scan(0 * labels, SMALL.spacing_mm, labels=labels).labels, labels)


def test_a_few_levels_are_classes_and_many_are_not():
    assert phantoms.scan([[5, -9, 0]], 1, scanner=SMALL).labels[0, [0, 12, -1]].tolist() == [3, 1, 2]
    assert not phantoms.scan(np.arange(20.0)[None], (1, 0.1), scanner=SMALL).labels.any()


def test_where_no_scatterers_lie_there_is_no_echo():
    phantom = phantoms.scan([[0, 0]], 4, scatterers=[[0, 300]], seed=0)
    for picture in (phantom.level_db, sonobayes.bmode(phantom.scan)):
        assert picture[:, :16].mean() < picture[:, -16:].mean() - 20


def test_one_seed_gives_one_scan_and_none_a_new_one():
    first, again, *others = (
        phantoms.scan(FLAT, 0.1, scanner=SMALL, seed=x).scan.data for x in (1, 1, 2, None, None)
    )
    np.testing.assert_array_equal(first, again)
    assert len({image.tobytes() for image in (first, *others)}) == 4


def test_the_channels_give_the_scan_again_and_progress_runs_to_the_end():
    shares, scanner = [], replace(Scanner.random(1), shape=(64, 16))
    phantom = phantoms.make("uniform", scanner=scanner, channels=True, on_progress=shares.append)
    np.testing.assert_array_equal(
        sonobayes.beamform(phantom.channels, **phantom.geometry).data, phantom.scan.data
    )
    assert (
        shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1) and len(shares) > len(scanner.angles)
    )
    assert phantoms.make("uniform", scanner=scanner).channels is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level_db": FLAT + np.nan}, "NaN"),
        ({"level_db": FLAT - np.inf}, "infinite"),
        ({"level_db": FLAT + 255}, "decibels"),
        ({"level_db": FLAT + 1j}, "complex"),
        ({"level_db": FLAT[0]}, "2 axes"),
        ({"level_db": FLAT[:0]}, "empty"),
        ({"level_db": "liver"}, "numbers"),
        ({"spacing_mm": 0}, "spacing_mm"),
        ({"spacing_mm": None}, "spacing_mm"),
        ({"spacing_mm": (1, 1, 1)}, "spacing_mm"),
        ({"spacing_mm": 2e-4}, "too small"),
        ({"spacing_mm": 100}, "GiB of memory"),
        ({"scatterers": 1e12}, "GiB of memory"),
        ({"scatterers": 0}, "0 everywhere"),
        ({"scatterers": -1}, "negative"),
        ({"scatterers": "many"}, "numbers"),
        ({"scatterers": FLAT.T + 1}, "shape"),
        ({"labels": FLAT.T}, "shape"),
        ({"labels": FLAT + 0.5}, "classes' numbers"),
        ({"seed": -1}, "seed"),
        ({"scanner": "L11-5"}, "must be a Scanner"),
        (
            {"level_db": FLAT[:, :1], "spacing_mm": 40, "scanner": Scanner(2e5)},
            "more than the beamformer takes",
        ),
    ],
)
def test_bad_maps_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        phantoms.scan(**{"level_db": FLAT, "spacing_mm": 0.1} | options)


@pytest.mark.parametrize(
    "field",
    [
        {"center_frequency": 7.5},
        {"center_frequency": None},
        {"pitch_mm": 3e-4},
        {"bandwidth": 70},
        {"sampling_frequency": 10e6},
        {"angles": ()},
        {"angles": (0, np.nan)},
        {"shape": (100.5, 20)},
        {"first_depth_mm": 0},
    ],
)
def test_a_scanner_in_the_wrong_units_is_refused(field):
    with pytest.raises(InputError, match=f"{next(iter(field))} must be"):
        Scanner(**field)


def test_a_wrong_name_lists_the_scenes():
    with pytest.raises(InputError, match="anatomy, lesions"):
        phantoms.make("liver")


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("anatomy", {}),
        ("uniform", {"first_depth_mm": 50}),
        ("uniform", {"sampling_frequency": 4e8, "shape": (2500, 80)}),
    ],
)
@pytest.mark.slow
def test_the_memory_that_is_asked_for_is_about_what_is_taken(name, changes):
    phantoms.make("uniform", scanner=SMALL)  # Compiling takes memory too.
    scanner = replace(SMALL, **changes)
    tracemalloc.start()
    phantoms.make(name, scanner=scanner)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < needed_bytes(scanner, 12) < 3 * peak


def test_levels_go_to_each_value_or_to_the_extremes():
    assert levels_of([[7, 0, 2]], [0, -12, 6]).tolist() == [[6, 0, -12]]
    assert levels_of([[0, 50, 200]], [-40, 0]).tolist() == [[-40, -30, 0]]
    assert levels_of(np.eye(2, dtype=bool), [0, -9]).tolist() == [[-9, 0], [0, -9]]
    with pytest.raises(InputError, match="4 different values, and there are 3 levels"):
        levels_of([[0, 1, 2, 3]], [0, 1, 2])


def test_the_level_error_is_blind_to_gain_and_to_what_is_black():
    rng, truth = np.random.default_rng(0), np.zeros((200, 100))
    speckle = 10 * np.log10(rng.exponential(size=truth.shape))
    assert metrics.level_error(truth, speckle) == pytest.approx(5.57, rel=0.05)
    truth[80:120, 40:60] = -40
    gain = np.linspace(-3, 3, 200)[:, None] ** 2 + np.linspace(0, 5, 100)
    assert metrics.level_error(truth, np.maximum(truth, -25) + gain) == pytest.approx(0, abs=1e-9)
    assert metrics.level_error(truth, gain) == pytest.approx(20 * np.sqrt(0.04))
    with pytest.raises(InputError, match="usual tissue at 0 dB"):
        metrics.level_error(truth - 30, gain)
