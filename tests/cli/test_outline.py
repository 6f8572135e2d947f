"""Objects from the command line, and in each file that holds them."""

import shutil
from dataclasses import fields
from pathlib import Path

import nrrd
import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import io

import sonobayes
from sonobayes.io.store.result import save_result, saved_view

DEPTH, LATERAL = np.indices((200, 100)) * np.reshape((0.1, 0.2), (2, 1, 1))
LESION, BAND = np.hypot(DEPTH - 7, LATERAL - 10) < 4, abs(DEPTH - 16) < 1


@pytest.fixture
def result(folder, known_result):
    result = known_result(np.where(LESION | BAND, 1, 4), spacing_mm=(0.1, 0.2))
    save_result(result, "a.nc", view={"name": "mine"}, overwrite=False)
    return result


@pytest.fixture
def marked(result):
    lesion = sonobayes.outline(result, box=[(25, 27), (115, 73)], outside=[(5, 5)], name="=lésion $^$")
    return result.with_objects(
        lesion.brushed(lesion.mask | (DEPTH < 0.5)),
        sonobayes.caliper(result, (32, 50), (108, 50), name="1/2"),
        sonobayes.outline(result, along=[(160, 10), (160, 90)], name="NA"),
        sonobayes.Outline.drawn(DEPTH > 19, "drawn\nby me"),
    )


@pytest.mark.slow
def test_objects_are_added_mended_listed_and_deleted(command, result):
    assert "Area" in command("outline a.nc --inside 70,50 --name lesion").out
    printed = command("outline a.nc --along 160,10 --along 160,90").out
    assert float(printed.split("Thickness")[1].split()[0]) == pytest.approx(1.9, abs=0.1)
    command("outline a.nc --caliper 0,0,30,20 --no-snap")
    command("outline a.nc --name lesion --outside 70,67")
    objects = sonobayes.load_result("a.nc").objects
    expected = sonobayes.outline(result, inside=[(70, 50)], outside=[(70, 67)])
    np.testing.assert_array_equal(objects["lesion"].probability, expected.probability)
    assert list(objects) == ["lesion", "layer 1", "caliper 1"] and saved_view("a.nc") == {"name": "mine"}
    command("outline a.nc --name lesion --delete")
    assert "lesion" not in (listed := command("outline a.nc").out) and "5.00 mm" in listed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "Point at"),
        ("--inside 70", "such as"),
        ("--inside 70,500", "outside the scan"),
        ("--box 1,2,3,4,5,6", "such as"),
        ("--inside 70,50 --caliper 1,2,3,4", "one at a time"),
        ("--inside 70,50 --frame 3", "--frame"),
        ("--delete --name none", "no object"),
    ],
)
def test_a_mistake_leaves_the_file_as_it_was(command, result, options, cause):
    before = Path("a.nc").read_bytes()
    assert cause in command(f"outline a.nc {options}", status=2).err
    assert Path("a.nc").read_bytes() == before


def test_a_frame_of_a_series_gets_its_own_object(command, result):
    sonobayes.save_series([result, result], "loop.nc")
    assert "--frame" in command("outline loop.nc --inside 70,50", status=2).err
    command("outline loop.nc --inside 70,50 --frame 1")
    assert [len(frame.objects) for frame in sonobayes.load_series("loop.nc").values()] == [0, 1]


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_file_takes_objects_and_keeps_the_rest(command, version):
    older = sonobayes.load_result(
        shutil.copyfile(Path(__file__).parents[1] / f"io/store/format-{version}.nc", "old.nc")
    )
    command("outline old.nc --box 5,2,40,14 --name a")
    now = sonobayes.load_result("old.nc")
    assert list(now.objects) == ["a"]
    np.testing.assert_array_equal(now.trf, older.trf)


@pytest.mark.slow
def test_objects_outlast_a_new_run_of_the_same_scan_only(command):
    options = "-o a.nc --classes 2 --iterations 4 --chains 1 --overwrite"
    command(f"run case.npz --variable rf {options}")
    command("outline a.nc --caliper 0,0,30,20 --no-snap --name d")
    command(f"run case.npz --variable rf {options} --spacing 0.1,0.2")
    assert sonobayes.load_result("a.nc").objects["d"].length_mm == pytest.approx(5)
    command(f"run loop.npy --frame 1 {options}")
    assert (
        not sonobayes.load_result("a.nc").objects and "d" in sonobayes.load_result("earlier/a-1.nc").objects
    )


@pytest.mark.slow
def test_every_kind_of_object_comes_back_from_the_file(marked):
    sonobayes.save_result(marked, "b.nc")
    loaded = sonobayes.load_result("b.nc").objects
    assert list(loaded) == list(marked.objects)
    for name, found in marked.objects.items():
        for field in fields(found):
            np.testing.assert_equal(getattr(loaded[name], field.name), getattr(found, field.name))


@pytest.mark.slow
def test_the_table_has_the_objects_first_and_their_names_stay_text(command, marked):
    sonobayes.save_result(marked, "b.nc")
    command("measure b.nc -o all.csv")
    command("measure a.nc b.nc --objects -o few.csv")
    everything, few = (pd.read_csv(name, keep_default_na=False) for name in ("all.csv", "few.csv"))
    assert list(few.name) == list(everything.name[:4]) == ["'=lésion $^$", "'1/2", "NA", "drawn\nby me"]
    assert set(everything.name[4:]) == {""}


@pytest.mark.slow
def test_the_exports_and_the_figure_hold_the_objects(marked):
    for name in ("b.mat", "b.tif", "b.seg.nrrd"):
        sonobayes.export_result(marked, name)
    layer = marked.objects["NA"].mask
    labels, header = nrrd.read("b.seg.nrrd", index_order="C")
    assert (header["Segment1_Name"], header["Segment2_Name"]) == ("NA", "drawn by me")
    with tifffile.TiffFile("b.tif") as tiff:
        channel = tiff.asarray()[tiff.imagej_metadata["Labels"].index("mask of NA")]
    segment = (labels == 2).reshape(*layer.shape, -1).any(axis=-1)
    for mask in (segment, channel == 1, io.loadmat("b.mat")["outline_probability"][1] > 0.5):
        np.testing.assert_array_equal(mask, layer)
    figure = sonobayes.plots.overview(marked, panels=["echogenicity"])
    figure.savefig("b.png")
    captions = [text.get_text() for text in figure.axes[0].texts]
    assert [caption.split(": ")[0] for caption in captions] == list(marked.objects)
