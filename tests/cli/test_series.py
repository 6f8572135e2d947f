"""Following, measuring and exporting a loop or a volume."""

import io
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image, ImageSequence

import sonobayes

ROWS, LINES = np.indices((72, 64))
RADII = (12, 14, 16)
DISCS = np.array([np.hypot(ROWS - 36, LINES - 28 - 2 * at) < radius for at, radius in enumerate(RADII)])
AREAS = DISCS.sum(axis=(1, 2)) * 0.2 * 0.25


@pytest.fixture
def frames(known_result):
    results = (known_result(3 - 2 * disc, spacing_mm=(0.2, 0.25)) for disc in DISCS)
    return dict(enumerate(results))


@pytest.fixture
def tracked(frames, folder):
    objects = {at: sonobayes.Outline.of(0.9 * disc) for at, disc in enumerate(DISCS)}
    sonobayes.save_series(frames, "loop.nc", tracks=sonobayes.Track(objects, "cyst", (0,), (2,)))


@pytest.mark.slow
def test_a_click_becomes_a_track_that_can_be_corrected(command, frames):
    sonobayes.save_series(frames, "loop.nc")
    assert (
        "cyst: found in 3 of 3 frames" in command("follow loop.nc --frame 1 --inside 36,30 --name cyst").out
    )
    assert "track 1" in command("follow loop.nc --caliper 24,28,48,28").out
    table = pd.read_csv(io.StringIO(command("measure loop.nc --objects --frame-rate 20").out))
    cyst, width = (table[table["name"] == name] for name in ("cyst", "track 1"))
    np.testing.assert_allclose(cyst["area_mm2"], AREAS, rtol=0.15)
    np.testing.assert_allclose(width["length_mm"], 0.4 * np.array(RADII), rtol=0.15)
    assert list(cyst["time_s"]) == [0, 0.05, 0.1] and set(table["seed"]) == {3}

    assert "found in 2 of 3" in command("follow loop.nc --frame 2 --absent --name cyst").out
    command("follow loop.nc --frame 1 --outside 3,3 --name cyst")
    track = sonobayes.load_series("loop.nc").tracks["cyst"]
    assert (track.marked, track.at(1).inside, track.at(1).outside) == ((1, 2), ((36, 30),), ((3, 3),))
    assert "Track cyst: found in 2 of 3" in command("info loop.nc").out
    assert "2 objects were followed" in command("methods loop.nc").out
    assert command("metrics loop.nc --json").out.count('"frame"') == 3


@pytest.mark.slow
def test_a_folder_of_frames_is_followed_into_one_file(command, frames):
    Path("old").mkdir()
    for at, result in frames.items():
        sonobayes.save_result(result, f"old/loop_frame{at + 5:04}.nc")
    assert "with -o" in command("follow old --inside 36,28", status=2).err
    command("follow old --inside 36,28 -o loop.nc")
    assert sonobayes.load_series("loop.nc").tracks[0].frames == (5, 6, 7)
    assert "The 3 IQ frames were" in command("methods old").out


def test_a_track_is_deleted_by_its_name(command, tracked):
    assert "has 'cyst'" in command("follow loop.nc --delete --name cist", status=2).err
    command("follow loop.nc --delete --name cyst")
    assert (len(series := sonobayes.load_series("loop.nc")), len(series.tracks)) == (3, 0)


def test_a_volume_needs_its_step_and_says_what_it_assumes(command, tracked):
    assert "--slice-mm" in command("volume loop.nc", status=2).err
    printed = command("volume loop.nc --slice-mm 0.5")
    assert pd.read_csv(io.StringIO(printed.out))["volume_mm3"][0] == float(f"{0.5 * AREAS.sum():.4g}")
    assert "parallel" in printed.err


def test_masks_lie_on_their_source_in_itk(command, frames):
    itk = pytest.importorskip("SimpleITK")
    samples = np.cos(ROWS * 1.3 + LINES) * (2 - DISCS) * np.random.default_rng(0).uniform(1, 2, DISCS.shape)
    source = itk.GetImageFromArray(np.float32(samples).transpose(0, 2, 1))
    source.SetSpacing((0.2, 0.25, 0.7))
    source.SetOrigin((5, -3, 11))
    source.SetDirection((0, 1, 0, -1, 0, 0, 0, 0, 1))
    itk.WriteImage(source, "sweep.nrrd")
    scan = sonobayes.read_scan("sweep.nrrd", depth_axis=2, frame_axis=0)
    placed = {at: replace(frames[at], scan=scan.frame(at)) for at in (1, 2)}
    track = sonobayes.Track({at: sonobayes.Outline.drawn(DISCS[at]) for at in placed}, "lump")
    sonobayes.save_series(placed, "sweep.nc", tracks=track)
    command("export sweep.nc -o lump.seg.nrrd")
    masks = itk.ReadImage("lump.seg.nrrd")
    laid = itk.GetArrayFromImage(itk.Resample(masks, source, itk.Transform(), itk.sitkNearestNeighbor))
    np.testing.assert_array_equal(laid.transpose(0, 2, 1), DISCS * np.array([0, 1, 1])[:, None, None])
    assert masks.GetMetaData("Segment0_Name") == "lump"


@pytest.mark.slow
def test_a_movie_shows_each_frame_with_its_own_outline_at_the_loops_rate(command, tracked):
    command("export loop.nc -o loop.gif --frame-rate 25 --panels echogenicity --dpi 60")
    command("export loop.nc -o loop.tif --frame-rate 25 --panels echogenicity --dpi 60")
    with Image.open("loop.gif") as movie:
        shown = [
            (np.array(frame.convert("RGB"), int), frame.info["duration"])
            for frame in ImageSequence.Iterator(movie)
        ]
    assert [duration for _, duration in shown] == [40] * 3
    assert np.abs([picture for picture, _ in shown] - tifffile.imread("loop.tif")).mean() < 0.5
    spans = np.array(
        [np.flatnonzero((np.ptp(picture, axis=-1) > 60).any(axis=0))[[0, -1]] for picture, _ in shown]
    )
    widths = np.diff(spans)[:, 0]
    np.testing.assert_allclose(widths / widths[0], np.divide(RADII, RADII[0]), rtol=0.06)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.slow
def test_an_mp4_is_written_where_there_is_ffmpeg(command, tracked):
    command("export loop.nc -o loop.mp4 --dpi 60")
    assert Path("loop.mp4").read_bytes()[4:8] == b"ftyp"


@pytest.mark.slow
def test_curves_show_each_track_in_its_interval(command, tracked):
    command("export loop.nc -o curves.svg --columns area_mm2,level_db")
    assert "Level (dB)" in Path("curves.svg").read_text("utf-8")
    series = sonobayes.load_series("loop.nc").with_timing(frame_rate=10)
    table = sonobayes.measure_loop(series, series.tracks)
    (axes,) = sonobayes.plots.curves(table).axes
    curve, rings = axes.lines
    np.testing.assert_allclose(curve.get_xydata(), np.transpose([[0, 0.1, 0.2], AREAS]))
    assert list(rings.get_xdata()) == [0.2] and axes.get_xlabel() == "Time (s)"
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (table["area_mm2_low"].min(), table["area_mm2_high"].max())


def test_one_frame_is_exported_with_its_tracks(command, tracked):
    command("export loop.nc --frame 1 -o frame.tif")
    with tifffile.TiffFile("frame.tif") as file:
        mask = file.asarray()[file.imagej_metadata["Labels"].index("mask of cyst")]
    np.testing.assert_array_equal(mask, DISCS[1])


@pytest.mark.slow
def test_what_cannot_be_done_gets_a_message_and_changes_nothing(command, tracked, folder, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for line, cause in {
        "follow loop.nc": "Point at",
        "follow loop.nc --inside 36,28 --frame 9": "9",
        "follow loop.nc --inside 900,28": "900",
        "follow loop.nc --inside 36,28 -o loop.nc --overwrite": "is an input",
        "export loop.nc -o a.mat": "--frame",
        "export loop.nc -o a.mp4": "ffmpeg",
        "export loop.nc -o a.gif --panels labels": "movie's panels",
        "export loop.nc -o a.png --columns colour": "area_mm2",
        "export loop.nc -o a.png --frame 7": "no frame 7",
        "export loop.nc -o a.gif --frame-times 0,1": "Frame 2 has no time",
        "run loop.nc -o again.nc": "series",
    }.items():
        assert cause in command(line, status=2).err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
