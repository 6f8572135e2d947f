"""What each release wrote opens whole. The samples are discs of 9 and 10 pixels' radius, at 0.25 mm a pixel."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import sonobayes
from sonobayes.io.store.layout import named_values

HERE = Path(__file__).parent
RELEASE = HERE / "release-0.1.0"


def assert_whole(result, file, group="/"):
    """Each variable of the file, as h5py reads it, is in the result."""
    values = named_values(result)
    with h5py.File(file) as stored:
        for place, loaded in ((stored[group], values), (stored[group]["trace"], result.trace)):
            names = [
                name for name, node in place.items() if "units" in node.attrs and "CLASS" not in node.attrs
            ]
            assert len(names) >= 2
            for name in names:
                value = np.asarray(loaded[name])
                value = np.stack([value.real, value.imag], -1) if np.iscomplexobj(value) else value
                np.testing.assert_array_equal(value, place[name][()], err_msg=name)
    assert result.trace["class_std"].dims == ("chain", "draw", "tissue")
    assert result.trace["tissue"].values.tolist() == [1, 2]


@pytest.mark.parametrize("file", sorted(HERE.rglob("*.nc")), ids=lambda file: str(file.relative_to(HERE)))
def test_each_stored_number_is_loaded(file):
    if file.stem == "killed":
        assert_whole(sonobayes.load_series(file)[0], RELEASE / "series.nc", "frame_0000")
    elif file.stem == "waiting-4":  # Its writer was killed while frame 1 waited after the HDF5 data.
        assert_whole(sonobayes.load_series(file)[1], HERE / "series-4.nc", "frame_0001")
    elif "series" in file.stem:
        for index, result in sonobayes.load_series(file).items():
            assert_whole(result, file, f"frame_{index:04}")
    else:
        assert_whole(sonobayes.load_result(file), file)


def test_format_4_has_its_objects_and_tracks():
    result, series = sonobayes.load_result(HERE / "format-4.nc"), sonobayes.load_series(HERE / "series-4.nc")
    assert list(result.objects) == ["Läsion", "top", "depth"] and result.objects["depth"].length_mm == 4.5
    assert series.tracks["cyst"].masks.sum(axis=(1, 2)) == pytest.approx(np.pi * np.array([81, 100]), rel=0.1)
    assert series[1].objects["top"].mask.sum() == 160 and series[1].given["recording"]


def test_format_4_has_its_draws_of_the_trf():
    draws = sonobayes.load_result(HERE / "format-4-draws.nc").trf_draws
    assert (draws.shape, draws[2, 5, 7]) == ((3, 24, 16), 0.046875)


def test_a_released_study_has_its_objects(tmp_path):
    with sonobayes.Study(shutil.copytree(RELEASE / "study", tmp_path / "study")) as study:
        table = study.table().set_index("name")
        assert (study.settings.seed, study.has_changed(0)) == (3, False)
    assert table.area_mm2[["Läsion", "top"]].tolist() == pytest.approx([270 / 16, 10], abs=0.01)
    assert table.length_mm["depth"] == pytest.approx(4.5)


@pytest.mark.slow
def test_a_released_series_has_its_tracks_and_keeps_them_when_it_grows(tmp_path):
    path = shutil.copy(RELEASE / "series.nc", tmp_path)
    sonobayes.save_series({2: sonobayes.load_series(path)[0]}, path, append=True)
    series = sonobayes.load_series(path)
    assert list(series) == [0, 1, 2] and series[1].objects["top"].mask.sum() == 160
    assert series[1].settings.shared == series[2].settings.shared == ("psf", "gain", "scale")
    assert series.tracks["cyst"].masks.sum(axis=(1, 2)).tolist() == [270, 308]
    assert series.tracks["depth"].at(1).length_mm == pytest.approx(5.2557, abs=1e-4)


@pytest.mark.slow
def test_a_series_whose_writer_was_killed_has_the_frame_that_it_was_adding(tmp_path):
    path = shutil.copy(RELEASE / "killed.nc", tmp_path)
    assert_whole(sonobayes.load_series(path)[1], RELEASE / "series.nc", "frame_0001")
    sonobayes.save_series({2: sonobayes.load_series(path)[0]}, path, append=True)
    assert_whole(sonobayes.load_series(path)[1], path, "frame_0001")
