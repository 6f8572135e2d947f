"""Each count that a result or a series can declare has a limit, past which it is refused before any work."""

import json
import shutil
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest

from sonobayes import Caliper, InputError, Outline, load_result, load_series, save_result, save_series
from sonobayes.io import limits

FORMAT_3, SERIES_3 = (Path(__file__).with_name(name) for name in ("format-3.nc", "series-3.nc"))
RESULT = load_result(FORMAT_3)


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("outline_probability", (10_001, 48, 32), "10,001 outlines"),
        ("label_draws", (10**6, 1, 1), "1,000,000 draws of the labels"),
        ("label_probability", (256, 48, 32), "256 classes"),
        ("psf", (10**5, 1, 1), "100,000 kernels"),
        ("trace/class_std", (2, 10**8, 2), "100,000,000 draws in each chain"),
        ("trace/class_std", (10**4, 4, 2), "10,000 chains"),
        ("trf", (10**4, 10**4), "pixels in a frame of 10000×10000"),
        ("label_draws", (10**3, 10**4, 10**4), "bytes"),
    ],
)
def test_an_axis_past_its_limit_is_refused(tmp_path, name, shape, cause):
    with h5py.File(path := shutil.copy(FORMAT_3, tmp_path), "r+") as file:
        del file[name]
        file.create_dataset(name, shape, "f4", chunks=True)
    with pytest.raises(InputError, match=f"{cause}.*over the limit"):
        load_result(path)


@pytest.mark.slow
def test_too_many_objects_are_neither_saved_nor_loaded(tmp_path):
    many = [Caliper((1, 2), (9, 2), ((1, 2), (9, 2)), name=str(at)) for at in range(limits.MAX_OBJECTS + 1)]
    with pytest.raises(InputError, match=r"10,003 objects.*over the limit"):
        save_result(RESULT.with_objects(*many), tmp_path / "a.nc")
    with h5py.File(path := shutil.copy(FORMAT_3, tmp_path), "r+") as file:
        file.attrs["objects"] = np.bytes_(json.dumps([{}] * len(many)))
    with pytest.raises(InputError, match=r"10,001 objects.*over the limit"):
        load_result(path)


def test_a_far_frame_is_refused(tmp_path):
    save_series({99_999: RESULT}, tmp_path / "last.nc")
    with h5py.File(far := shutil.copy(SERIES_3, tmp_path), "r+") as file:
        file.move("frame_0001", "frame_1000000000")
    for name in ("a_frame0000.nc", "a_frame1000000000.nc"):
        shutil.copy(FORMAT_3, tmp_path / name)
    for call in (
        lambda: save_series({0: RESULT, 10**9: RESULT}, tmp_path / "l.nc"),
        lambda: load_series(far),
        lambda: load_series(tmp_path.glob("a_frame*")),
    ):
        with pytest.raises(InputError, match="past the limit of 100,000 frames"):
            call()
    assert list(load_series(tmp_path / "last.nc")) == [99_999]


@pytest.mark.parametrize(
    ("group", "name", "value", "cause"),
    [
        ("/", "napari_layers", {"frame_count": 10**9}, "1,000,000,000 frames"),
        ("tracks", "tracks", [{}] * 10_001, "10,001 tracks"),
        ("tracks", "tracks", [{"objects": [0], "marked": [10**9], "doubtful": []}], "past the limit"),
    ],
)
def test_a_count_among_the_attributes_is_held_to_its_limit(tmp_path, group, name, value, cause):
    with h5py.File(path := shutil.copy(SERIES_3, tmp_path), "r+") as file:
        file[group].attrs[name] = np.bytes_(json.dumps(value))
    with pytest.raises(InputError, match=cause):
        load_series(path).tracks[0]


def test_groups_that_are_no_part_of_a_result_are_not_entered(tmp_path):
    with h5py.File(path := shutil.copy(SERIES_3, tmp_path), "r+") as file:
        group = file["frame_0000"]
        for _ in range(40):  # 2**40 paths.
            group["b"] = inner = group.create_group("a")
            group = inner
        for number in range(limits.MAX_MEMBERS):
            file[f"frame_0001/{number}"] = group
    np.testing.assert_array_equal(load_series(path)[0].trf, RESULT.trf)
    with pytest.raises(InputError, match=r"variables and groups.*over the limit"):
        load_series(path)[1]


def test_each_variable_is_read_once_however_many_objects_there_are(tmp_path, monkeypatch):
    rows = np.indices((48, 32))[0]
    save_result(
        RESULT.with_objects(*(Outline.drawn(rows == at % 48) for at in range(100))), tmp_path / "a.nc"
    )
    read, reads = h5py.Dataset.__getitem__, Counter()
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda node, at: reads.update([node.name]) or read(node, at)
    )
    assert load_result(tmp_path / "a.nc").objects["object 100"].mask[99 % 48].all()
    assert set(reads.values()) == {1}
