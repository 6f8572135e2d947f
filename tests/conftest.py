"""What all tests share: the data folder, results that are made once in a run, and the command."""

import gc
import importlib.util
import multiprocessing
import os
import pickle
import shlex
from contextlib import chdir, contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import typer.main
import xarray as xr
from dask.tokenize import tokenize
from filelock import FileLock
from numba.core import event
from tools import data

import sonobayes
from sonobayes.cli import main

ROOT = Path(__file__).parents[1]
command_tree = cache(typer.main.get_command)  # Typer would build it anew for each command line.

# Imports, layers and widgets make millions of objects that last, and each collection walks them.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True, scope="module")
def lasting_objects_frozen():
    """Later collections, also those that napari and the tests ask for, skip what earlier files left."""
    gc.collect()
    gc.freeze()


def require(path):
    if not path.exists():
        reason = f"{path} is missing; set SONOBAYES_DATA to the data folder"
        (pytest.fail if os.environ.get("SONOBAYES_REQUIRE_DATA") else pytest.skip)(reason)
    return path


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """A folder that all workers of this test run see."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def once(run_folder):
    """``once(function, ...)`` makes that call once in a test run, for all files and workers.

    Each caller gets a copy of its own. The call must be seeded, and must not depend on a monkeypatch.
    """

    def call(function, *arguments, **options):
        name = tokenize(function.__module__, function.__qualname__, arguments, options)
        with FileLock(run_folder / f"{name}.lock"):
            if not (file := run_folder / f"{name}.pickle").exists():
                file.write_bytes(pickle.dumps(function(*arguments, **options)))
        return pickle.loads(file.read_bytes())

    return call


@pytest.fixture(scope="session")
def restored(once):
    """`restore`, made `once`. The seed is 0 unless another is given."""
    return partial(once, sonobayes.restore, seed=0)


class CompilingInTurns(event.Listener):
    """A worker waits while another compiles a loop, and then loads that from disk."""

    def __init__(self, file):
        self.lock = FileLock(file)

    def on_start(self, _):
        self.lock.acquire()

    def on_end(self, _):
        self.lock.release()


@pytest.fixture(scope="session", autouse=True)
def compiling_in_turns(run_folder):
    with event.install_listener("numba:compiler_lock", CompilingInTurns(run_folder / "compiling.lock")):
        yield


@pytest.fixture(scope="session")
def processes(compiling_in_turns):
    """A multiprocessing context, also for Dask's clusters, whose processes are forks of ``fork_server.py``."""
    from distributed.utils import get_mp_context

    from sonobayes.core.running.compilation import warm_up

    warm_up()  # The server takes no turns at compiling.
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        context = get_mp_context()
        context.set_forkserver_preload(["distributed", "tests.fork_server"])
        with chdir(ROOT):  # The first process starts the server, which imports from the working folder.
            (first := context.Process()).start()
        first.join()
        yield context


@pytest.fixture(scope="session")
def data_folder():
    return require(data.FOLDER / "misread").parent  # A fetched folder lacks the files that are not public.


@pytest.fixture(scope="session")
def echoes():
    """The simulator of channel data in ``tests/point_echoes.py``."""
    spec = importlib.util.spec_from_file_location("point_echoes", Path(__file__).with_name("point_echoes.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session", autouse=True)
def scratch_napari_settings():
    """Keep every viewer away from the user's settings. napari takes the path only before its first use."""
    if importlib.util.find_spec("napari"):
        from napari.settings import get_settings

        settings = get_settings(path=None)
        # Otherwise napari would compile its shapes and colours anew in each process.
        settings.experimental.triangulation_backend = settings.experimental.colormap_backend = "Pure Python"


@pytest.fixture(scope="session")
def known_result():
    """Makes the restoration that is sure of given labels, in plain speckle that is 6 dB brighter in each class."""
    template = sonobayes.load_result(Path(__file__).parent / "io" / "store" / "format-1.nc")

    def make(labels, **geometry):
        labels, rng = np.asarray(labels, np.uint8), np.random.default_rng(0)
        numbers, level = np.arange(1, labels.max() + 1), 6.0 * labels - 30
        samples = 10 ** (level / 20) * (rng.standard_normal((*labels.shape, 2)) @ [1, 1j])
        draws = (("chain", "draw", "tissue"), rng.uniform(1, 2, (2, 100, len(numbers))))
        return replace(
            template,
            scan=sonobayes.Scan(samples, **geometry),
            trf=samples,
            trf_std=np.ones(labels.shape),
            bmode=sonobayes.bmode(samples),
            labels=labels,
            label_probability=1.0 * (labels == numbers[:, None, None]),
            label_draws=np.stack([labels] * 3),
            echogenicity=level,
            echogenicity_std=np.ones(labels.shape),
            class_shape=2 / numbers,
            class_std=1.0 * numbers,
            class_scale=1.0 * numbers,
            trace=xr.Dataset({"class_shape": draws, "class_std": draws}, {"tissue": numbers}),
            preparation=sonobayes.core.Preparation(),
            converged=True,
        )

    return make


@pytest.fixture
def room():
    """Within ``with room(size)``, no file grows past ``size`` bytes, as on a full disk."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.fixture(scope="session")
def simulations():
    labels = 1 + (np.indices((48, 32))[1] >= 16)
    return [sonobayes.simulate(labels=labels, seed=seed) for seed in range(3)]


@pytest.fixture
def folder(tmp_path, monkeypatch, simulations):
    """The working folder, with a scan and its truth in case.npz, and three frames in loop.npy."""
    first = simulations[0]
    np.savez(
        tmp_path / "case.npz", rf=first.scan.data, psf=first.psf.at(0), trf=first.trf, labels=first.labels
    )
    np.save(tmp_path / "loop.npy", [simulation.scan.data for simulation in simulations])
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capsys, monkeypatch):
    """Runs a command line, checks its exit status, and returns what it printed."""
    monkeypatch.setattr(typer.main, "get_command", command_tree)

    def run(line, status=0):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        out, err = capsys.readouterr()
        assert (ending.value.code or 0) == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run
