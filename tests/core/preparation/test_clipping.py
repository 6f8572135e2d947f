import numpy as np
import pytest
from scipy import io

from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.settings import PreparationSteps

ALL = PreparationSteps()


@pytest.mark.parametrize("iq", [False, True])
def test_clipped_samples_are_restored_beyond_the_limit(speckle, error_db, iq):
    clean = np.ascontiguousarray(speckle(iq=iq))
    limit = np.quantile(abs(clean.real), 0.98)
    stored = np.clip(clean.view(float), -limit, limit)
    restored = prepare_scan(stored.view(clean.dtype), ALL).samples.view(float)
    is_clipped = abs(stored) == limit
    assert error_db(restored, clean.view(float)) < error_db(stored, clean.view(float)) - 12
    assert (restored * np.sign(stored))[is_clipped].min() >= limit
    np.testing.assert_array_equal(restored[~is_clipped], stored[~is_clipped])


def test_clipping_at_two_depths_far_apart_is_restored_at_both(speckle, error_db):
    rows = np.arange(768)[:, None]
    clean = speckle((768, 96)) * (1 + 2 * np.exp(-((abs(rows - 384) - 280) ** 2) / 800))
    stored = np.clip(clean, -5, 5)
    restored = prepare_scan(stored, ALL).samples
    for half in (np.s_[:384], np.s_[384:]):
        assert error_db(restored[half], clean[half]) < error_db(stored[half], clean[half]) - 12


@pytest.mark.parametrize("means_subtracted", [False, True])
def test_unsigned_bytes_are_restored(speckle, error_db, means_subtracted):
    clean = 55 * speckle()
    stored = np.clip(np.rint(clean + 125), 0, 255).astype(np.uint8)
    prepared = prepare_scan(stored - stored.mean(axis=0) if means_subtracted else stored, ALL)
    assert error_db(prepared.samples, clean) < error_db(stored - 125.0, clean) - 10


@pytest.mark.parametrize("levels", [1, 3, 30])
def test_coarse_quantisation_is_not_clipping(speckle, levels):
    assert "clipping" not in prepare_scan(np.rint(levels * speckle()), ALL).record.steps


def test_clipped_real_tissue_is_restored(data_folder, error_db):
    clean = io.loadmat(data_folder / "scans" / "Thyroid.mat")["image_RF"][300:812, :96]
    stored = np.clip(clean, *np.quantile(clean, [0.005, 0.995]))
    restored = prepare_scan(stored, PreparationSteps(offsets=False, line_timing=False)).samples
    assert error_db(restored, clean) < error_db(stored, clean) - 16


def test_two_equal_peaks_are_chance(speckle):
    scan = speckle()
    scan[100, 10] = scan[200, 50] = 5
    assert "clipping" not in prepare_scan(scan, ALL).record.steps
