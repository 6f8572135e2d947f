"""Damage on which the HDF5 library would loop for ever is refused, at little cost to sound files."""

import os
import shutil
import sys
from pathlib import Path

import h5py
import pytest

from sonobayes import InputError, load_result, read_scan
from sonobayes.core.running.worker import worker_pool
from sonobayes.io import hdf5_trial
from sonobayes.io.store.result import is_result_file

RESULT = Path(__file__).parent / "store" / "format-1.nc"


@pytest.fixture(autouse=True)
def no_process_yet():
    worker_pool(1).shutdown()


def with_hole_in_heap(source, target):
    """Zeros in the heap of texts, as from a lost disk block, make an entry of length 0 that is read without end."""
    content = bytearray(source.read_bytes())
    first_entry = content.index(b"GCOL") + 16
    content[first_entry : first_entry + 16] = bytes(16)
    target.write_bytes(content)
    return target


@pytest.mark.slow
def test_a_damaged_result_is_refused_and_the_next_one_is_read(tmp_path, monkeypatch):
    damaged = with_hole_in_heap(RESULT, tmp_path / "damaged.nc")
    with monkeypatch.context() as patch:
        patch.setattr(hdf5_trial, "TIMEOUT_SECONDS", 0.5)
        with pytest.raises(InputError, match=r"damaged\.nc.*fails on its text"):
            load_result(damaged)
    assert not is_result_file(damaged)
    assert load_result(shutil.copy(RESULT, tmp_path)).settings.seed == 3


@pytest.mark.slow
def test_a_scan_with_damaged_text_is_refused(tmp_path, monkeypatch, rf):
    with h5py.File(tmp_path / "sound.h5", "w") as file:
        file["rf"] = rf
        file.attrs["format"] = "A scanner's own"
        file["rf"].attrs["MATLAB_class"] = "double"
    monkeypatch.setattr(hdf5_trial, "TIMEOUT_SECONDS", 0.5)
    with pytest.raises(InputError, match="fails on its text"):
        read_scan(with_hole_in_heap(tmp_path / "sound.h5", tmp_path / "damaged.h5"))


@pytest.mark.slow
def test_one_process_serves_many_files(tmp_path):
    first = worker_pool(1).submit(os.getpid).result()
    assert all(is_result_file(shutil.copy(RESULT, tmp_path / f"{index}.nc")) for index in range(3))
    assert worker_pool(1).submit(os.getpid).result() == first


def test_a_result_is_read_where_no_process_can_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert load_result(shutil.copy(RESULT, tmp_path)).settings.seed == 3
