"""Compiling ahead of a run, and doing without the parts that cannot be compiled."""

import subprocess
import sys
import warnings
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import sonobayes
from sonobayes.core.loops import compiler, filtering
from sonobayes.core.model import filters
from sonobayes.core.running import compilation

AFTER_WARM_UP = """
import gc
import numpy as np, sonobayes
from sonobayes.core.running.compilation import default_loops, is_compiled, warm_up

def signatures():
    kind = type(default_loops()[0])
    loops = (item for item in gc.get_objects() if type(item) is kind)
    return {(loop, signature) for loop in loops for signature in loop.signatures}

warm_up()
assert is_compiled()
ready = signatures()
# A loop brings along from disk those that it calls. So the loops that were loaded are those that Python called.
loaded = {loop for loop, _ in ready if loop.stats.cache_hits}
assert loaded <= set(default_loops()), loaded - set(default_loops())

time, line = np.ogrid[-20:21, -4:5]
narrow_band = np.cos(0.8 * time) * np.exp(-((time / 9) ** 2) - (line / 2) ** 2)
labels = 1 + (np.indices((400, 40))[1] > 20)
rf = sonobayes.simulate(labels=labels, psf=narrow_band, seed=0).scan.data
rf = np.asfortranarray(rf * 3000 / rf.max(), np.int16)
grids = set()
for scan in (rf, sonobayes.simulate(labels=labels[:48], iq=True, seed=0).scan):
    scene = sonobayes.restore(scan, chains=2, seed=0, scheduler="synchronous").state.job.survey.working
    grids.add((scene.baseband.is_rf, scene.baseband.is_real))
assert grids == {(True, False), (False, False)}, grids
assert signatures() == ready, signatures() - ready
"""

WITHOUT_THE_FFT = """
import sys, warnings
sys.modules["rocket_fft"] = None
import numpy as np, sonobayes

truth = sonobayes.simulate(labels=1 + (np.indices((47, 32))[1] > 15), seed=0)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    sonobayes.core.warm_up()
    assert sonobayes.core.running.compilation.is_compiled()
    trfs = [
        sonobayes.restore(truth.scan, truth.psf, model=model, classes=2, iterations=60, seed=0).trf
        for model in ("paper", "scanner")
    ]
assert sum("SciPy's is used" in str(warning.message) for warning in caught) == 1, caught
np.save(sys.argv[1], trfs)
"""


def run_alone(program, *arguments):
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_default_run_compiles_nothing_after_the_warm_up():
    compilation.warm_up()
    run_alone(AFTER_WARM_UP)


def test_each_loop_of_a_default_run_counts_for_is_compiled(monkeypatch, tmp_path):
    compilation.warm_up()
    for loop in compilation.default_loops():
        assert compilation.is_compiled()
        with monkeypatch.context() as patch:
            patch.setattr(loop, "overloads", {})
            patch.setattr(loop, "_cache", SimpleNamespace(cache_path=tmp_path))
            assert not compilation.is_compiled()


def test_both_models_restore_as_well_when_the_fft_cannot_be_imported(tmp_path):
    run_alone(WITHOUT_THE_FFT, tmp_path / "trfs.npy")
    truth = sonobayes.simulate(labels=1 + (np.indices((47, 32))[1] > 15), seed=0)
    for model, trf in zip(("paper", "scanner"), np.load(tmp_path / "trfs.npy"), strict=True):
        usual, other_seed = (
            sonobayes.restore(truth.scan, truth.psf, model=model, classes=2, iterations=60, seed=seed).trf
            for seed in (0, 1)
        )
        assert (
            np.linalg.norm(trf - usual)
            < 1.5 * np.linalg.norm(other_seed - usual)
            < 0.5 * np.linalg.norm(usual)
        )


@numba.njit
def uncompilable(image, out, plan):
    return image.no_such_attribute


def wrong(image, out, plan):
    out[:] = image


@pytest.mark.parametrize(("fault", "cause"), [(uncompilable, "TypingError"), (wrong, "wrong answer")])
def test_scipy_takes_over_from_a_faulty_fft_with_one_warning(fault, cause, monkeypatch, request):
    monkeypatch.setattr(filtering, "filter_image", fault)
    filters._checked_loops.cache_clear()
    request.addfinalizer(filters._checked_loops.cache_clear)
    image = np.random.default_rng(0).random((7, 8), np.float32)
    shift = filters.convolution(np.array([[0, 0, 1.0]]), image.shape, real=True)
    with pytest.warns(RuntimeWarning, match=cause):
        np.testing.assert_allclose(shift(image), np.roll(image, 1, axis=1), atol=1e-6)
    with warnings.catch_warnings(action="error"):
        shift(image)


def test_a_loop_compiles_without_numbas_private_options(monkeypatch):
    assert compiler._private(_nrt=False, withdrawn=True) == {"_nrt": False}
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    doubled = compiler.inlined(lambda value: 2 * value)
    monkeypatch.undo()
    assert "_nrt" not in doubled.targetoptions
    assert numba.njit(lambda value: doubled(value))(3) == 6
