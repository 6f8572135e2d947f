"""The frames of a long run wait in files."""

import tempfile

import numpy as np
import pytest

import sonobayes
from sonobayes.plugin.document import disk_arrays

pytestmark = pytest.mark.slow


def owner(array):
    while isinstance(array, np.ndarray) and array.base is not None:
        array = array.base
    return type(getattr(array, "obj", array)).__name__


def test_arrays_lie_in_files_and_outlast_their_keeper(monkeypatch):
    monkeypatch.setattr(disk_arrays, "FILE_BYTES", 4096)
    arrays = [np.arange(count, dtype=np.float32) for count in (3, 0, 700, 700, 5000, 1)]
    kept = disk_arrays.DiskArrays().moved(arrays)
    for array, copy in zip(arrays, kept, strict=True):
        np.testing.assert_array_equal(copy, array)
        assert owner(copy) == "mmap" and copy.flags.aligned


def test_a_moved_run_goes_on_as_it_would_have(truth):
    result = sonobayes.restore(truth.scan, classes=2, chains=2, iterations=4, seed=0, scheduler="synchronous")
    kept = disk_arrays.DiskArrays().moved(result)
    assert {owner(image) for image in (kept.trf, kept.label_probability, kept.echogenicity)} == {"mmap"}
    plain, resumed = (sonobayes.restore(x.scan, resume=x, iterations=6) for x in (result, kept))
    np.testing.assert_array_equal(resumed.trf, plain.trf)


def test_without_room_on_disk_a_frame_stays_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert disk_arrays.DiskArrays().moved(array := np.ones(3)) is array
