"""A new run into the same file loses no mark, and a series stays one recording."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

import sonobayes
from sonobayes.core.measure.edits import UNPAINTED, with_paint
from sonobayes.io.store import series_writing
from sonobayes.workflows import batch

pytestmark = pytest.mark.slow

QUICK = "--classes 2 --chains 1 --iterations 4 --seed 1"
TOP = np.indices((48, 32))[0] < 10


@pytest.fixture(scope="module")
def made():
    """The bytes of `marked`, once the first test has made it."""
    return bytearray()


@pytest.fixture
def marked(command, made):
    """The series l.nc of loop.npy, with a track, and an outline in its first frame."""
    if not made:
        command(f"run loop.npy -o l.nc {QUICK}")
        frames = dict(sonobayes.load_series("l.nc"))
        frames[0] = frames[0].with_objects(sonobayes.Outline.drawn(TOP, "own"))
        track = sonobayes.Track(dict.fromkeys(frames, sonobayes.Outline.drawn(~TOP)), "v", marked=(0,))
        sonobayes.save_series(frames, "l.nc", tracks=track, overwrite=True)
        made += Path("l.nc").read_bytes()
    Path("l.nc").write_bytes(made)


@pytest.mark.parametrize("options", ["--seed 2", "--frame 1:3", "--spacing 0.1,0.2"])
def test_a_rerun_of_a_loop_keeps_its_outlines_and_tracks(command, marked, options):
    command(f"run loop.npy -o l.nc {QUICK} --overwrite {options}")
    series = sonobayes.load_series("l.nc")
    np.testing.assert_array_equal(series.tracks["v"].masks, [~TOP] * 3)
    np.testing.assert_array_equal(series[0].objects["own"].mask, TOP)
    assert {frame.settings.seed for frame in series.values()} == {2 if "seed" in options else 1}


def test_the_frames_of_a_loop_share_unless_told_not_to(command):
    for option, shared in (("", ("psf", "gain", "scale")), ("--no-share-psf", ())):
        command(f"run loop.npy -o l.nc {QUICK} --overwrite {option}")
        assert {frame.settings.shared for frame in sonobayes.load_series("l.nc").values()} == {shared}


def test_separate_scans_share_nothing_but_each_loop_among_them_does(command, simulations):
    np.save("other.npy", [each.scan.data for each in simulations[1:]])
    command(f"run case.npz loop.npy other.npy -o out --frame :2 {QUICK}")
    first_frames = {
        file.stem: sonobayes.load_result(file).given["first_frame"] for file in Path("out").iterdir()
    }
    assert first_frames["case"] == "" and len(set(first_frames.values())) == 3
    assert first_frames["other_frame0000"] == first_frames["other_frame0001"]


def test_frames_that_join_a_series_share_from_its_first_frame(command):
    command(f"run loop.npy -o l.nc {QUICK} --frame 1:")
    assert "1 frame restored, 2 skipped" in command(f"run loop.npy -o l.nc {QUICK}").out
    first, *others = sonobayes.load_series("l.nc").values()
    for other in others:
        np.testing.assert_array_equal(other.psf.kernels, first.psf.kernels)


def test_repeating_a_killed_run_shows_its_last_frames_to_other_programs(command, monkeypatch):
    with monkeypatch.context() as killed:  # Before its last copy.
        killed.setattr(series_writing, "SMALL_FILE_BYTES", 0)
        killed.setattr(series_writing, "WORK_PER_SAVING", 1e9)
        killed.setattr(series_writing, "has_waiting_frames", lambda _: False)
        command(f"run loop.npy -o l.nc {QUICK}")
    with h5py.File("l.nc") as file:
        assert len(file) == 1
    assert "0 frames restored, 3 skipped" in command(f"run loop.npy -o l.nc {QUICK}").out
    with h5py.File("l.nc") as file:
        assert sorted(file) == ["frame_0000", "frame_0001", "frame_0002"]


@pytest.mark.parametrize("output", ["l.nc", "out"])
def test_frames_that_join_are_told_the_tissues_of_those_that_stay(command, monkeypatch, output):
    command(f"run loop.npy -o {output} {QUICK} --frame :2")
    told = []
    monkeypatch.setattr(batch, "restore_many", lambda *_, earlier, **__: told.extend(earlier) or ())
    command(f"run loop.npy -o {output} {QUICK} --frame 1:", status=130)
    np.testing.assert_array_equal([result.scan.data for result in told], np.load("loop.npy")[:2])


@pytest.mark.parametrize(
    "options", ["", "--frame 3:5", "--frame 3:5 --no-share-psf", "--frame 0:3 --overwrite"]
)
def test_another_recording_is_refused_whole(command, marked, options):
    np.save("other.npy", np.load("loop.npy")[[2, 1, 0, 0, 1], ::-1])
    before = Path("l.nc").read_bytes()
    assert "another scan" in command(f"run other.npy -o l.nc {QUICK} {options}", status=2).err
    assert Path("l.nc").read_bytes() == before


def test_a_series_that_another_recording_replaces_is_kept_for_its_marks(command, marked):
    np.save("other.npy", np.load("loop.npy")[:2, ::-1])
    assert "it is kept as" in command(f"run other.npy -o l.nc {QUICK} --overwrite").err
    new, old = map(sonobayes.load_series, ("l.nc", "earlier/l-1.nc"))
    assert (list(new), len(new.tracks), "v" in old.tracks, "own" in old[0].objects) == ([0, 1], 0, True, True)
    assert not list(Path().glob("l.nc.*"))


def test_outlines_that_are_added_at_once_are_all_kept(command, known_result):
    sonobayes.save_result(known_result(1 + TOP), "a.nc")
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(command, (f"outline a.nc --no-snap --caliper 0,0,30,{line}" for line in (1, 2, 3))))
    assert sorted(found.end[1] for found in sonobayes.load_result("a.nc").objects.values()) == [1, 2, 3]


def test_a_pixel_size_that_is_given_with_an_outline_goes_to_all_frames(command, marked):
    command("outline l.nc --frame 2 --caliper 0,0,30,20 --no-snap --spacing 0.2,0.2")
    series = sonobayes.load_series("l.nc")
    assert {frame.scan.spacing_mm for frame in series.values()} == {(0.2, 0.2)}
    assert [len(frame.objects) for frame in series.values()] == [1, 0, 1] and "v" in series.tracks


def test_the_times_of_a_longer_loop_are_refused(command, marked):
    np.savetxt("times.txt", np.arange(50) * 0.04)
    for line in ("measure l.nc", "run loop.npy -o new.nc"):
        assert "but 50 times" in command(f"{line} --frame-times times.txt", status=2).err


def test_slices_with_decimals_in_their_names_keep_their_order(command, simulations):
    Path("d").mkdir()
    for name, each in zip(("0.25", "0.5", "0.75"), simulations, strict=True):
        np.save(f"d/z{name}.npy", each.scan.data)
    command(f"run d -o l.nc {QUICK}")
    for result, each in zip(sonobayes.load_series("l.nc").values(), simulations, strict=True):
        np.testing.assert_array_equal(result.scan.data, each.scan.data)
        assert "scale" in result.settings.shared


def test_a_rerun_keeps_painted_labels_in_the_result_or_else_in_the_earlier_file(command):
    command(f"run case.npz -o a.nc {QUICK}")
    painted = with_paint(sonobayes.load_result("a.nc"), np.where(TOP, 2, UNPAINTED))
    sonobayes.save_result(painted, "a.nc", overwrite=True)
    command(f"run case.npz -o a.nc {QUICK} --overwrite --seed 2")
    np.testing.assert_array_equal(sonobayes.load_result("a.nc").edited, TOP)
    assert "it is kept as" in command(f"run case.npz -o a.nc {QUICK} --overwrite --classes 3").err
    assert sonobayes.load_result("a.nc").edited is None
    np.testing.assert_array_equal(sonobayes.load_result("earlier/a-1.nc").edited, TOP)


def test_a_first_depth_that_is_given_later_is_not_taken_for_done(command):
    command(f"run case.npz -o out/ {QUICK}")
    assert "another first depth" in command(f"run case.npz -o out/ {QUICK} --first-depth 5", status=2).err
