"""What `restore` accepts, and what it refuses."""

import threading
from types import SimpleNamespace

import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr

import sonobayes

IMAGE = np.random.default_rng(0).standard_normal((16, 12))
ONES = np.ones(IMAGE.shape, int)

REFUSED = [
    ({"scan": np.where(IMAGE > 2, np.nan, IMAGE)}, "NaN"),
    ({"scan": np.where(IMAGE > 2, np.inf, IMAGE)}, "infinite"),
    ({"scan": np.ma.masked_greater(IMAGE, 2)}, "masked"),
    ({"scan": np.empty((0, 12))}, "empty"),
    ({"scan": 7 * ONES}, "constant"),
    ({"scan": IMAGE[0]}, "2 axes"),
    ({"scan": IMAGE[None]}, "restore_many"),
    ({"scan": IMAGE > 0}, "numbers"),
    ({"scan": [[1, 2], [3]]}, "rectangular"),
    ({"scan": "scan.mat"}, "read_scan"),
    ({"scan": IMAGE[:4], "psf": None}, "at least 8"),
    ({"psf": np.zeros((3, 3))}, "PSF is zero"),
    ({"psf": np.ones((3, 13))}, "larger than the scan"),
    ({"psf": [[1, np.nan]]}, "PSF has 1 NaN"),
    ({"psf": [1, 2, 1]}, "PSF must have 2 axes"),
    ({"psf": [[1j]]}, "complex"),
    ({"labels": ONES.T}, "shape"),
    ({"labels": -ONES}, "whole numbers"),
    ({"labels": 257 * ONES}, "at most"),
    ({"initial_labels": ONES / 2}, "initial_labels must be whole"),
    ({"labels": 3 * ONES, "classes": 2}, "at most 2 classes"),
    ({"classes": 0}, "classes must"),
    ({"classes": 2.5}, "classes must"),
    ({"beta": -1}, "beta must"),
    ({"beta": np.nan}, "beta must"),
    ({"model": "other"}, "model must"),
    ({"kernel": "nuts"}, "kernel must"),
    ({"chains": 0}, "chains must"),
    ({"iterations": 0}, "iterations must"),
    ({"iterations": 5, "burn_in": 5}, "less than iterations"),
    ({"seed": -1}, "seed must"),
    ({"scheduler": "thread"}, "scheduler"),
    ({"scheduler": 4}, "scheduler"),
    ({"resume": "run.checkpoint"}, "load_checkpoint"),
]


def no_work(*_, **__):
    pytest.fail("Work was started.")


@pytest.mark.parametrize(("arguments", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_input_is_refused_before_any_work(arguments, message, model):
    with pytest.raises(sonobayes.InputError, match=message):
        sonobayes.restore(**{"scan": IMAGE, "psf": [[1]], "model": model, "scheduler": no_work, **arguments})


def test_a_scan_too_large_for_memory_is_refused_before_it_is_read(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**28))
    scan = dask.array.ones((4096, 1024)).map_blocks(no_work, meta=np.empty((0, 0)))
    with pytest.raises(sonobayes.InputError, match="GiB of memory"):
        sonobayes.restore(scan, scheduler=no_work)


@pytest.mark.slow
def test_the_way_samples_are_stored_changes_nothing(run, truth, assert_same):
    samples = np.round(truth.scan.data * 120 / np.abs(truth.scan.data).max())
    frozen = np.repeat(samples, 2, axis=1)[:, ::2]
    frozen.flags.writeable = False
    forms = [samples.astype(kind) for kind in ("int8", ">i2", ">f8", "float16")]
    forms += [np.asfortranarray(samples), frozen, dask.array.from_array(samples, 16), xr.DataArray(samples)]
    stop = threading.Event()
    stop.set()  # The first picture comes after all that reads the samples.
    expected = run(samples.tolist(), stop=stop)
    for form in forms:
        assert_same(run(form, stop=stop), expected)


@pytest.mark.parametrize(
    ("shape", "dimensions"), [((8, 8), 1), ((9, 15), 2), ((61, 37), 1), ((331, 8), 2)], ids=str
)
def test_tiny_odd_and_prime_sizes(run, halves, shape, dimensions, assert_finite):
    psf = np.outer([-0.4, 1, -0.5], [0.3, 1, 0.3])
    truth = halves(shape, psf=psf, iq=dimensions == 2)
    result = run(truth.scan, psf)
    assert_finite(result)
    assert result.labels.shape == shape
    assert sonobayes.metrics.nrmse(truth.trf, result.trf) < 0.7


@pytest.mark.parametrize("shape", [(1, 2), (40, 1)], ids=str)
def test_the_papers_model_takes_any_size(brief, shape, assert_finite):
    scan = np.random.default_rng(0).standard_normal(shape)
    assert_finite(sonobayes.restore(scan, [[1]], model="paper", **brief))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "most_error"),
    [
        ({"psf": [[1]]}, 0.3),
        ({"psf": np.outer(np.hanning(7), np.hanning(5))}, 0.9),
        ({"bsnr_db": np.inf}, 0.7),
    ],
    ids=["no blur", "low-pass blur", "no noise"],
)
def test_unusual_blurs_and_no_noise(run, halves, options, most_error, assert_finite):
    truth = halves(**options)
    result = run(truth.scan, truth.psf)
    assert_finite(result)
    assert np.mean(result.labels == truth.labels) > 0.85
    assert sonobayes.metrics.nrmse(truth.trf, result.trf) < most_error


def test_a_zero_padded_margin_has_no_label(truth, brief):
    result = sonobayes.restore(np.pad(truth.scan.data, ((0, 16), (8, 0))), truth.psf, **brief)
    has_data = np.pad(np.ones(truth.labels.shape, bool), ((0, 16), (8, 0)))
    np.testing.assert_array_equal(result.labels > 0, has_data)
    assert not result.trf[~has_data].any()
