"""Compiling ahead of a run."""

from types import SimpleNamespace

import pytest

from sonobayes.core.running import compilation

pytestmark = pytest.mark.slow
AFTER_WARM_UP = """
import gc
import numpy as np, sonobayes
from sonobayes.core.running.compilation import default_loops, is_compiled, warm_up

def signatures():
    kind = type(default_loops()[0])
    loops = (item for item in gc.get_objects() if type(item) is kind)
    return {(loop, signature) for loop in loops for signature in loop.signatures}

gc.unfreeze()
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


def test_a_default_run_compiles_nothing_after_the_warm_up(processes):
    """In a process that has done nothing but the warm-up."""
    (process := processes.Process(target=exec, args=(AFTER_WARM_UP, {}))).start()
    process.join()
    assert process.exitcode == 0


def test_each_loop_of_a_default_run_counts_for_is_compiled(monkeypatch, tmp_path):
    compilation.warm_up()
    for loop in compilation.default_loops():
        assert compilation.is_compiled()
        with monkeypatch.context() as patch:
            patch.setattr(loop, "overloads", {})
            patch.setattr(loop, "_cache", SimpleNamespace(cache_path=tmp_path))
            assert not compilation.is_compiled()
