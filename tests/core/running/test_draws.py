import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import io, ndimage

import sonobayes
from sonobayes import InputError, phantoms

pytestmark = pytest.mark.slow
HALVES = 1 + (np.indices((48, 32))[1] >= 16)
BRIEF = {"classes": 2, "chains": 2, "iterations": 12, "seed": 0}


@pytest.fixture(scope="module")
def case():
    return sonobayes.simulate(labels=HALVES, classes=[(2, 2), (1.5, 8)], bsnr_db=20, seed=0)


@pytest.fixture(scope="module", params=["scanner", "paper"])
def drawn(request, case, restored):
    return restored(case.scan, case.psf, model=request.param, draws=5, **BRIEF)


def assert_they_agree(result, count):
    """Independent draws miss the mean by the spread over the root of their number."""
    draws, variance = result.trf_draws, result.trf_std**2
    assert draws.shape == (count, *result.trf.shape) and draws.dtype == result.trf.dtype
    ratio = draws.var(axis=0, ddof=1) / variance
    assert ratio.mean() == pytest.approx(1, abs=0.08)
    assert ratio[[0, -1]].mean() == pytest.approx(1, abs=0.3)
    by_row = ndimage.uniform_filter1d(ratio.mean(axis=1), 9)  # A seam between tiles would show here.
    assert by_row == pytest.approx(1, abs=0.2)
    assert 0.8 < count * np.mean(abs(draws.mean(axis=0) - result.trf) ** 2 / variance) < 2


@pytest.mark.parametrize(("model", "iq"), [("paper", False), ("scanner", False), ("scanner", True)])
def test_their_mean_and_spread_are_the_posteriors(model, iq):
    case = sonobayes.simulate(labels=HALVES, classes=[(2, 2), (1.5, 8)], bsnr_db=20, seed=1, iq=iq)
    result = sonobayes.restore(case.scan, case.psf, model=model, classes=2, iterations=240, draws=30, seed=0)
    assert_they_agree(result, 30)


@pytest.mark.parametrize("iq", [False, True])
def test_they_agree_at_the_default_length_beside_a_far_brighter_tissue(iq):
    case = sonobayes.simulate(labels=HALVES, classes=[(2, 1), (1, 30)], bsnr_db=40, seed=1, iq=iq)
    assert_they_agree(sonobayes.restore(case.scan, case.psf, classes=2, draws=36, seed=0), 36)


def test_they_agree_across_tiles_and_beyond_the_band_of_a_finely_sampled_scan():
    scanner = phantoms.Scanner(angles=(0,), sampling_frequency=60e6, line_step_mm=0.05, shape=(720, 64))
    result = sonobayes.restore(
        phantoms.make("uniform", scanner=scanner).scan, classes=1, iterations=30, draws=12, seed=0
    )
    working = result.state.job.survey.working
    assert len(working.tiling.centres) > 1 and working.baseband.share < 0.7
    assert_they_agree(result, 12)


def test_they_change_nothing_else(case, drawn):
    plain = sonobayes.restore(case.scan, case.psf, model=drawn.settings.model, **BRIEF)
    assert plain.trf_draws is None
    assert (plain.sweeps, plain.warnings) == (drawn.sweeps, drawn.warnings)
    for name in ("trf", "trf_std", "labels", "label_probability", "echogenicity"):
        np.testing.assert_array_equal(getattr(plain, name), getattr(drawn, name))


def test_files_keep_them(drawn, tmp_path):
    sonobayes.save_result(drawn, tmp_path / "one.nc")
    sonobayes.save_series({0: drawn}, tmp_path / "loop.nc")
    sonobayes.export_result(drawn, tmp_path / "one.mat")
    for loaded in (
        sonobayes.load_result(tmp_path / "one.nc"),
        sonobayes.load_series(tmp_path / "loop.nc")[0],
    ):
        assert loaded.settings.draws == 5
        np.testing.assert_array_equal(loaded.trf_draws, drawn.trf_draws)
    np.testing.assert_array_equal(io.loadmat(tmp_path / "one.mat")["trf_draws"], drawn.trf_draws)


def test_a_run_that_is_stopped_among_them_goes_on_from_its_checkpoint(case, drawn, tmp_path, monkeypatch):
    monkeypatch.setattr("sonobayes.core.running.driver.UPDATE_SECONDS", 0)
    stop, file = threading.Event(), tmp_path / "run.npz"

    def watch(so_far):
        if getattr(so_far.state.stage, "draws", ()):
            stop.set()

    stopped = sonobayes.restore(case.scan, case.psf, on_update=watch, stop=stop, **drawn.settings.arguments())
    np.testing.assert_array_equal(stopped.trf_draws, drawn.trf_draws[:2])
    sonobayes.save_checkpoint(stopped, file)
    resumed = sonobayes.restore(case.scan, resume=sonobayes.load_checkpoint(file))
    np.testing.assert_array_equal(resumed.trf_draws, drawn.trf_draws)


def test_a_run_that_goes_on_draws_anew(case, drawn):
    longer = sonobayes.restore(case.scan, resume=drawn)
    assert longer.trf_draws.shape == drawn.trf_draws.shape
    assert np.mean(longer.trf_draws == drawn.trf_draws) < 0.1


def test_they_lie_on_the_whole_scan_and_carry_its_known_gain(case):
    gain_db = np.linspace(0, 40, 48)
    scan = replace(case.scan, data=case.scan.data * 10 ** (gain_db[:, None] / 20), gain_db=tuple(gain_db))
    result = sonobayes.restore(scan, case.psf, draws=4, region=np.s_[8:, :24], **BRIEF | {"iterations": 90})
    assert result.trf_draws.shape == (4, 48, 32)
    assert not result.trf_draws[:, :8].any() and not result.trf_draws[..., 24:].any()
    errors = (result.trf_draws - result.trf)[:, 8:, :24] / result.trf_std[8:, :24]
    assert [part.std() for part in np.split(errors, 2, axis=1)] == pytest.approx([1, 1], abs=0.2)


def test_the_command_keeps_them(command):
    command("run case.npz -o out.nc --classes 2 --iterations 6 --chains 2 --draws 3")
    assert sonobayes.load_result("out.nc").trf_draws.shape == (3, 48, 32)


@pytest.mark.parametrize("draws", [-1, 1.5, True, None, 1001])
def test_a_bad_number_is_refused(case, draws):
    with pytest.raises(InputError, match="draws must be a whole number from 0 to 1000"):
        sonobayes.restore(case.scan, draws=draws)


def test_too_many_are_refused_before_any_work(monkeypatch):
    large = np.broadcast_to(np.float32(1), (2048, 256))
    with pytest.raises(InputError, match="Ask for at most 512"):
        sonobayes.restore(large, draws=513, region=np.s_[:64, :64])
    monkeypatch.setattr("sonobayes.core.running.memory.free_bytes", lambda: (2**30, ""))
    with pytest.raises(InputError, match="fewer chains or draws"):
        sonobayes.restore(large, draws=500)
