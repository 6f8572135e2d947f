from dataclasses import replace

import numpy as np
import pytest

import sonobayes
from sonobayes import InputError, Scan
from sonobayes.core.running.known_gain import take_out
from sonobayes.core.settings import Settings

QUICK = {"classes": 2, "chains": 1, "iterations": 4, "seed": 0, "scheduler": "synchronous"}
ROWS = 128
# Steps of a factor of two, which no smooth fit could follow and which come out again exactly.
FACTORS = np.repeat([0.25, 0.5, 1, 4], ROWS // 4)[:, None]


@pytest.fixture(scope="module")
def plain():
    return sonobayes.simulate(labels=1 + (np.indices((ROWS, 48))[1] >= 24), seed=0).scan


@pytest.fixture(scope="module")
def amplified(plain):
    return Scan(plain.data * FACTORS, gain_db=30 + 20 * np.log10(FACTORS[:, 0]))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["scanner", "paper"])
def test_a_known_gain_changes_the_trf_and_nothing_of_the_tissue(
    plain, amplified, model, tmp_path, monkeypatch
):
    monkeypatch.setattr("sonobayes.core.running.run.rounded", lambda exact: exact)
    without, result = (sonobayes.restore(scan, model=model, **QUICK) for scan in (plain, amplified))
    sonobayes.save_result(result, tmp_path / "result.nc")
    result = sonobayes.load_result(tmp_path / "result.nc")
    np.testing.assert_array_equal(result.scan.data, amplified.data)
    np.testing.assert_array_equal(result.scan.gain_db, amplified.gain_db)
    np.testing.assert_array_equal(result.labels, without.labels)
    np.testing.assert_allclose(result.trf, without.trf * FACTORS, rtol=1e-4)
    assert np.ptp(result.echogenicity - without.echogenicity) < 1e-3
    fitted = 1 if without.preparation.gain is None else without.preparation.gain
    np.testing.assert_allclose(result.preparation.gain / fitted / FACTORS, 1, rtol=1e-4)
    # The echogenicity and the B-mode keep one 0 dB.
    row = ROWS // 2
    shift = np.mean(result.echogenicity - without.echogenicity)
    assert np.median(result.bmode[row] - without.bmode[row]) == pytest.approx(shift, abs=0.01)


def test_an_offset_and_clipping_are_mended_before_the_gain_is_taken_out(amplified):
    limit = np.quantile(np.abs(amplified.data), 0.995)
    stored = replace(amplified, data=np.clip(amplified.data, -limit, limit) + limit)
    levelled, known = take_out(stored, Settings())
    assert list(known.steps) == ["offsets", "clipping", "known_gain"]
    assert abs(levelled.data[: ROWS // 4].mean()) < 0.2 * levelled.data.std()


def test_a_run_with_a_known_gain_resumes_only_with_it(amplified):
    first = sonobayes.restore(amplified, **QUICK)
    assert sonobayes.restore(amplified, resume=first, scheduler="synchronous").sweeps > first.sweeps
    with pytest.raises(InputError, match="keeps its gain curve"):
        sonobayes.restore(amplified.data, resume=first)


def test_frames_and_crops_keep_their_part_of_the_curve():
    stack = Scan(np.ones((2, 5, 3)), gain_db=[[0, 1, 2, 3, 4], [0, 2, 4, 6, 8]])
    assert stack.crop(slice(1, 4), slice(None)).frame(1).gain_db.tolist() == [2, 4, 6]
    assert stack.with_gain([0, 4, 12]).frame(0).gain_db.tolist() == [0, 2, 4, 8, 12]


@pytest.mark.parametrize("gain", [[0, 1], np.full(ROWS, np.nan), 10.0 * np.arange(ROWS), "steep"])
def test_a_curve_that_cannot_be_the_scans_is_refused(plain, gain):
    with pytest.raises(InputError, match="gain"):
        sonobayes.restore(Scan(plain.data, gain_db=gain))
