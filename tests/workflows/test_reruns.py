"""A new run into the same file loses no mark, and a series stays one recording."""

import numpy as np
import pytest

import sonobayes

QUICK = "--classes 2 --chains 1 --iterations 4 --seed 1"
TOP = np.indices((48, 32))[0] < 10


@pytest.fixture
def marked(command):
    """The series l.nc of loop.npy, with a track, and an outline in its first frame."""
    command(f"run loop.npy -o l.nc {QUICK}")
    frames = dict(sonobayes.load_series("l.nc"))
    frames[0] = frames[0].with_objects(sonobayes.Outline.drawn(TOP, "own"))
    track = sonobayes.Track(dict.fromkeys(frames, sonobayes.Outline.drawn(~TOP)), "v", marked=(0,))
    sonobayes.save_series(frames, "l.nc", tracks=track, overwrite=True)


@pytest.mark.parametrize("options", ["--seed 2", "--frame 0:2"])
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
