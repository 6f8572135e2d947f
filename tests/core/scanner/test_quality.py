"""The default model on the shipped sample, against its truth and against what a simple filter does."""

import threading

import numpy as np
import pytest
from scipy import ndimage, signal
from tools import rivals, scores

import sonobayes
from sonobayes.core.model import ggd
from sonobayes.metrics import overall_accuracy

pytestmark = pytest.mark.slow

BLACK_DB = -20


@pytest.fixture(scope="module")
def sample():
    return sonobayes.simulate("anatomy")


@pytest.fixture(scope="module")
def result(sample, restored):
    return restored(sample.scan)


def errors_db(picture, truth):
    """Less a smooth gain along depth, which no scan tells exactly."""
    depth = np.broadcast_to(np.linspace(-1, 1, len(truth))[:, None], truth.shape)
    is_tissue = truth > BLACK_DB + 5
    gain = np.polyval(np.polyfit(depth[is_tissue], (picture - truth)[is_tissue], 5), depth)
    return np.maximum(picture - gain, BLACK_DB) - np.maximum(truth, BLACK_DB)


def rms(image):
    return np.sqrt(np.mean(image**2))


def test_the_echogenicity_is_truer_than_any_smoothing_of_the_scan(sample, result):
    scan = sonobayes.bmode(sample.scan)
    smoothed = [ndimage.gaussian_filter(scan, (width, width / 3)) for width in (1, 1.5, 2.5, 4, 6)]
    rival = min(rms(errors_db(picture, sample.level_db)) for picture in smoothed)
    assert rms(errors_db(result.echogenicity, sample.level_db)) < 0.85 * rival


def test_the_true_level_lies_within_the_stated_uncertainty(sample, result):
    is_tissue = ndimage.minimum_filter(sample.level_db, (25, 7)) > BLACK_DB + 5
    in_stds = np.abs(errors_db(result.echogenicity, sample.level_db) / result.echogenicity_std)[is_tissue]
    assert np.mean(in_stds < 2) > 0.85
    assert np.median(in_stds) > 0.2, "An uncertainty that is far too wide says nothing."


def test_the_tissues_are_found_and_the_vessel_is_dark(sample, result):
    assert result.converged, result.warnings
    assert overall_accuracy(sample.labels, result.labels) > 0.8
    lumen = ndimage.binary_erosion(sample.labels == 1, np.ones((25, 7)))
    assert np.mean(result.labels[lumen] == 1) > 0.95
    assert np.median(result.echogenicity[lumen]) < np.median(result.echogenicity[sample.labels == 3]) - 12


def test_the_labels_that_are_called_sure_are_right(sample, result):
    is_sure = result.label_probability.max(axis=0) >= 0.99
    assert is_sure.mean() > 0.1
    assert overall_accuracy(sample.labels[is_sure][None], result.labels[is_sure][None]) > 0.99


def test_two_bright_discs_that_nearly_touch_stay_apart():
    truth = sonobayes.simulate("group2", seed=1)
    found = sonobayes.restore(truth.scan, truth.psf, seed=0)
    assert ndimage.label(found.labels == 2)[1] == 2
    assert overall_accuracy(truth.labels, found.labels) > 0.95


def test_a_psf_that_passes_very_low_frequencies_loses_none_of_them():
    truth = sonobayes.simulate("group1", seed=1)
    found = sonobayes.restore(truth.scan, truth.psf, seed=0)
    assert scores.snr_db(truth, found.trf) > rivals.best_l2_snr_db(truth) + 2


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_noise_of_a_very_small_scan_is_not_taken_for_none(seed, iq):
    halves = 1 + (np.indices((48, 32))[1] >= 16)
    truth = sonobayes.simulate(labels=halves, classes=[(2, 2), (1.5, 8)], seed=seed, iq=iq)
    found = sonobayes.restore(truth.scan, truth.psf, classes=2, seed=0)
    assert found.noise_variance > truth.noise_variance / 8
    assert scores.snr_db(truth, found.trf) > 0


def test_a_finer_sampling_rate_changes_neither_the_work_nor_the_labels(sample, result):
    rf = np.asarray(sample.scan.data, float)
    finer = sonobayes.restore(signal.resample(rf, 3 * len(rf), axis=0), seed=0, iterations=20)
    grids = [np.prod(each.state.job.survey.working.baseband.size) for each in (result, finer)]
    assert grids[1] < 1.5 * grids[0]
    assert overall_accuracy(sample.labels, finer.labels[::3]) > 0.75


def speckle(level_db, seed=0):
    """Gaussian speckle of this level."""
    psf, rng = sonobayes.simulate().psf.at(0), np.random.default_rng(seed)
    echoes = ndimage.convolve(rng.standard_normal(level_db.shape) * 10 ** (level_db / 20), psf)
    return echoes + 0.02 * np.median(np.abs(echoes)) * rng.standard_normal(level_db.shape)


ROWS, LINES = np.indices((512, 128))
FOCUS_DB = (
    8 * np.exp(-(((ROWS - 220) / 100) ** 2)) - ROWS / 50 - 6 * np.exp(-np.minimum(LINES, 127 - LINES) / 6)
)
BRIEF = {"chains": 2, "iterations": 45, "seed": 0}


def test_a_focus_and_dim_ends_are_gain_and_plain_speckle_stays_plain():
    found = sonobayes.restore(speckle(FOCUS_DB), **BRIEF)
    assert len(found.class_std) == 1
    assert np.std(20 * np.log10(found.preparation.gain) - FOCUS_DB) < 0.6
    assert found.echogenicity.std() < 0.7
    assert found.trace.class_shape.quantile(0.975) > 1.8


def test_a_faint_lesion_is_found_under_that_gain():
    lesion = np.hypot((ROWS - 330) / 2.5, LINES - 50) < 16
    found = sonobayes.restore(speckle(FOCUS_DB - 7 * lesion), **BRIEF)
    assert len(found.class_std) == 2
    assert 2 * np.sum(lesion & (found.labels == 1)) / (lesion.sum() + np.sum(found.labels == 1)) > 0.85


def test_the_frames_of_a_loop_follow_a_lesion_that_moves_on_any_scheduler():
    lesions = [np.hypot((ROWS - row) / 2.5, LINES - 60) < 18 for row in (150, 190, 350)]
    frames = [speckle(-12.0 * lesion, seed) * (1 + seed) for seed, lesion in enumerate(lesions)]
    loop, again = (
        dict(sonobayes.restore_many(frames, share_psf=True, scheduler=scheduler, **BRIEF))
        for scheduler in ("threads", "synchronous")
    )
    for index, lesion in enumerate(lesions):
        assert loop[index].settings.shared
        assert np.mean((loop[index].labels == 1) == lesion) > 0.99
        np.testing.assert_array_equal(loop[index].trf, again[index].trf)


def test_the_frames_of_a_loop_may_differ_in_size():
    frames = [speckle(-12.0 * (ROWS < 200))[:rows] for rows in (512, 400)]
    loop = dict(sonobayes.restore_many(frames, share_psf=True, **BRIEF))
    assert np.mean((loop[1].labels == 1) == (ROWS < 200)[:400]) > 0.98


def test_a_tissue_that_appears_later_is_found_and_levels_compare_over_time():
    lesion = np.hypot((ROWS - 330) / 2.5, LINES - 50) < 18
    frames = [speckle(FOCUS_DB), speckle(FOCUS_DB - 12 * lesion, 1), speckle(FOCUS_DB + 4, 2)]
    loop = dict(sonobayes.restore_many(frames, share_psf=True, **BRIEF))
    assert [len(loop[index].class_std) for index in range(3)] == [1, 2, 1]
    assert np.mean(loop[1].labels == 1 + lesion) > 0.99
    levels = [np.median(loop[index].echogenicity) for index in range(3)]
    assert np.subtract(levels[1:], levels[0]) == pytest.approx([0, 4], abs=0.5)
    assert loop[2].settings.shared == ("psf", "gain", "scale")
    np.testing.assert_allclose(loop[0].preparation.gain, loop[1].preparation.gain, rtol=1e-5)


def test_a_frame_of_another_frequency_gets_its_own_psf_and_a_warning():
    first = speckle(0.0 * ROWS[:320])
    other = signal.resample_poly(speckle(0.0 * ROWS[:320], 1), 3, 2)[:320]
    loop = dict(sonobayes.restore_many([first, other], share_psf=True, **BRIEF))
    assert loop[1].settings.shared == () and "its own PSF" in loop[1].warnings[0]
    np.testing.assert_array_equal(loop[1].trf, sonobayes.restore(other, **BRIEF).trf)


def test_a_margin_of_zeros_changes_nothing():
    rf = speckle(-9.0 * (ROWS < 200))[:320, :80]
    alone, padded = (sonobayes.restore(scan, **BRIEF) for scan in (rf, np.pad(rf, ((150, 30), (20, 5)))))
    inside = np.s_[150:470, 20:100]
    np.testing.assert_array_equal(padded.labels, np.pad(alone.labels, ((150, 30), (20, 5))))
    np.testing.assert_allclose(padded.echogenicity[inside], alone.echogenicity, atol=0.05)
    assert (padded.trf[:150] == 0).all() and "Left out" in padded.preparation.steps["margins"]
    areas = [sonobayes.measure(each)["pixels"].tolist() for each in (alone, padded)]
    assert areas[0] == areas[1]


def test_a_tissue_that_drifts_stays_one_region_and_keeps_its_drift_and_its_lesion():
    drift, lesion = 3 * np.sin(ROWS / 70) * np.cos(LINES / 28), np.hypot((ROWS - 300) / 2.5, LINES - 70) < 18
    found = sonobayes.restore(speckle(drift - 9 * lesion), **BRIEF)
    assert np.mean(found.labels == 2 - lesion) > 0.985
    assert np.corrcoef(found.echogenicity[~lesion], drift[~lesion])[0, 1] > 0.7


def test_the_middle_of_a_wide_lumen_in_uneven_tissue_is_fluid():
    uneven = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal(ROWS.shape), (6, 4))
    lumen = np.hypot((ROWS - 256) / 3, LINES - 64) < 45
    found = sonobayes.restore(speckle(np.where(lumen, -25, 4 * uneven / uneven.std())), **BRIEF)
    assert np.mean(found.labels[ndimage.binary_erosion(lumen, iterations=6)] == 1) > 0.99
    assert np.mean(found.labels[~lumen] == 1) < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_a_large_inclusion_of_under_three_decibels_has_its_class(seed):
    inclusion = np.hypot((ROWS - 280) / 2.5, LINES - 58) < 36
    found = sonobayes.restore(speckle(FOCUS_DB + 2.5 * inclusion, seed), **BRIEF)
    assert np.mean(found.labels == 1 + inclusion) > 0.96


@pytest.mark.parametrize("level_db", [45.0, 55.0])
def test_one_bright_point_is_no_class_and_sets_no_figure(level_db):
    found = sonobayes.restore(speckle(level_db * ((abs(ROWS - 250) < 2) & (LINES == 90))), **BRIEF)
    assert found.class_std == pytest.approx(
        sonobayes.restore(speckle(0.0 * ROWS), **BRIEF).class_std, rel=0.06
    )
    assert found.class_shape > 1.7


def test_a_bright_point_has_the_brightest_class():
    level = 8.0 * (ROWS < 120) + 50.0 * ((abs(ROWS - 250) < 2) & (LINES == 90))
    assert (sonobayes.restore(speckle(level), **BRIEF).labels[248:253, 90] == 2).all()


def test_each_chain_of_the_trf_has_its_own_labels_level_and_shapes(result):
    first, second, *_ = result.state.stage.chains.runs[1].tile.chains
    labels = [np.unique(walk.shape, return_inverse=True)[1] for walk in (first, second)]
    levels = [
        np.log2(ggd.std_from_scale(walk.shape, 1 / walk.rate, walk.trf.itemsize // 4))
        for walk in (first, second)
    ]
    assert 0.5 < overall_accuracy(*(1 + each.reshape(1, -1) for each in labels)) < 0.99
    assert np.std(levels[0] - levels[1]) > 0.05
    assert not np.intersect1d(first.shape, second.shape).size


def test_the_trace_holds_only_what_was_sampled(result):
    assert set(result.trace) == {"class_shape", "class_std"}
    assert all((draws.std("draw") > 0).all() for draws in result.trace.values())


def test_wires_in_water_are_no_slab(data_folder):
    result = sonobayes.restore(np.load(data_folder / "scans" / "tank.npz")["rf"], **BRIEF)
    assert result.echogenicity[1100:1200, 16:27].mean() - result.echogenicity[1100:1420, 32:38].mean() < 4
    assert np.mean(result.labels == 1) > 0.85, "The water is one class, although its noise grows with depth."


def test_dim_ends_are_no_darker_than_in_the_scan():
    rf = speckle(0.0 * ROWS) + 0.15 * np.random.default_rng(1).standard_normal(ROWS.shape)
    rf *= 10 ** (-12 * np.exp(-np.minimum(LINES, 127 - LINES) / 4) / 20)
    before, after = (
        x[:, [1, -2]].mean() - x[:, 30:-30].mean()
        for x in (sonobayes.bmode(rf), sonobayes.restore(rf, **BRIEF).bmode)
    )
    assert after > before - 1


def test_a_bright_top_leaves_no_streak_at_the_bottom():
    rf = np.random.default_rng(0).standard_normal((256, 64)) * 10 ** (1.5 * (ROWS[:256, :64] < 20))
    found = sonobayes.restore(rf, np.ones((1, 1)), **BRIEF).bmode
    assert found[-4:].mean() < found[-60:-20].mean() + 1.5


def test_a_needle_costs_no_lesion():
    dark, bright = (np.hypot((ROWS - row) / 2.5, LINES - 40) < 16 for row in (120, 380))
    needle = (abs(ROWS - 250) < 2) & (LINES == 90)
    found = sonobayes.restore(speckle(7.0 * bright - 7 * dark + 50 * needle), **BRIEF)
    assert len(found.class_std) == 3
    assert np.mean(found.labels[dark] == 1) > 0.85 and np.mean(found.labels[bright] == 3) > 0.85
    assert np.mean(found.labels[~dark & ~bright] == 2) > 0.96


def test_a_bright_patch_does_not_lift_the_rest_of_its_class():
    patch = np.hypot((ROWS - 256) / 3, LINES - 64) < 35
    steps = sonobayes.PreparationSteps(depth_gain=False)
    found = sonobayes.restore(speckle(20.0 * patch), classes=1, prepare=steps, **BRIEF).echogenicity
    assert found[236:276, 54:74].mean() - found[236:276, 8:20].mean() == pytest.approx(20, abs=2)


def test_few_strong_scatterers_have_the_level_of_their_mean_power():
    inside, is_kept = (
        np.hypot((ROWS - 256) / 3, LINES - 64) < 45,
        np.random.default_rng(1).random(ROWS.shape) < 0.02,
    )
    found = sonobayes.restore(speckle(np.where(inside, np.where(is_kept, 17.0, -60), 0)), **BRIEF)
    assert overall_accuracy(1 + inside, found.labels) > 0.98
    assert found.echogenicity[inside].mean() == pytest.approx(found.echogenicity[~inside].mean(), abs=2)


def test_the_seed_has_no_say_in_the_number_of_classes_and_little_in_the_labels(sample, result):
    other = sonobayes.restore(sample.scan, seed=1, iterations=60)
    assert other.class_scores == result.class_scores
    assert np.mean(other.labels == result.labels) > 0.97


def test_the_chains_start_apart(sample):
    stop = threading.Event()
    stop.set()
    run = sonobayes.restore(sample.scan, seed=0, stop=stop).state
    first, second, *_ = (chain.draw.labels for chain in run.after([run.tasks()[0]()]).stage.chains.chains)
    assert np.mean(first == second) < 0.8
