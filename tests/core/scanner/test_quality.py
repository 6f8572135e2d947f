"""The default model on the shipped sample, against its truth and against what a simple filter does."""

import numpy as np
import pytest
from scipy import ndimage, signal

import sonobayes
from sonobayes.metrics import overall_accuracy

BLACK_DB = -20


@pytest.fixture(scope="module")
def sample():
    return sonobayes.simulate("anatomy")


@pytest.fixture(scope="module")
def result(sample):
    return sonobayes.restore(sample.scan, seed=0)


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


def test_a_finer_sampling_rate_changes_neither_the_work_nor_the_labels(sample, result):
    rf = np.asarray(sample.scan.data, float)
    finer = sonobayes.restore(signal.resample(rf, 3 * len(rf), axis=0), seed=0, iterations=20)
    grids = [np.prod(each.state.work.survey.scene.baseband.size) for each in (result, finer)]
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
        assert loop[index].state.work.lead is not None
        assert np.mean((loop[index].labels == 1) == lesion) > 0.99
        np.testing.assert_array_equal(loop[index].trf, again[index].trf)


def test_the_frames_of_a_loop_may_differ_in_size():
    frames = [speckle(-12.0 * (ROWS < 200))[:rows] for rows in (512, 400)]
    loop = dict(sonobayes.restore_many(frames, share_psf=True, **BRIEF))
    assert np.mean((loop[1].labels == 1) == (ROWS < 200)[:400]) > 0.98
