"""A series file holds its frames and tracks, whatever happens while it is written."""

import shutil
import sys
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import sonobayes
from sonobayes import InputError, Outline, Track, load_series, save_series
from sonobayes.core.fingerprints import fingerprint
from sonobayes.core.measure.edits import without_paint
from sonobayes.io.store import hdf5, series_writing
from sonobayes.io.store.layout import named_texts, named_values
from sonobayes.io.store.series import is_series_file

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format-{version}.nc") for version in (1, 2))
RESULT = without_paint(sonobayes.load_result(FORMAT_2))


def frame(index):
    scan = replace(RESULT.scan, frame_times_s=(index / 10,))
    return replace(RESULT, trf=RESULT.trf * (index + 1), sweeps=index, scan=scan)


def square(size, name=None):
    return Outline.of(0.9 * np.pad(np.ones((size, size)), [(4, 44 - size), (3, 29 - size)]), name=name)


def assert_same(first, second):
    np.testing.assert_equal(named_values(first), named_values(second))
    assert named_texts(first) == named_texts(second)
    xr.testing.assert_equal(first.trace, second.trace)


def sweeps_in(path):
    return {index: result.sweeps for index, result in load_series(path).items()}


@pytest.fixture(scope="module")
def two_frames(tmp_path_factory):
    save_series({0: frame(0), 1: frame(1)}, path := tmp_path_factory.mktemp("series") / "loop.nc")
    return path


@pytest.fixture
def path(tmp_path, two_frames):
    return Path(shutil.copy(two_frames, tmp_path))


def test_frames_tracks_and_the_view_come_back(tmp_path):
    results = {5: frame(5), 2: frame(2).with_objects(square(3, "own"))}
    vessel = Track({2: square(0), 5: replace(square(6), inside=((5.0, 5.0),))}, "gefäß", (5,), (2,))
    width = Track({5: sonobayes.Caliper((1, 2), (9, 2), ((1, 2), (9, 2)), doubt=0.1)})
    save_series(results, tmp_path / "a.nc", tracks=[vessel, width], view={"name": "loop"})

    series = load_series(tmp_path / "a.nc")
    assert (list(series), series.view, 3 in series, series.get(3)) == ([2, 5], {"name": "loop"}, False, None)
    for index, result in results.items():
        assert_same(result, series[index])
    assert [track.name for track in series.tracks] == ["gefäß", "track 1"]
    again = series.tracks["gefäß"]
    np.testing.assert_array_equal(again.masks, vessel.masks)
    assert (again.marked, again.doubtful, again.at(5).inside) == ((5,), (2,), ((5.0, 5.0),))
    assert series.tracks[1].objects == width.objects
    with xr.open_dataset(tmp_path / "a.nc", group="frame_0005") as stored:
        np.testing.assert_array_equal(stored["echogenicity"], RESULT.echogenicity)
        assert stored["labels"].dims == ("depth", "line")


@pytest.mark.slow
def test_an_open_series_can_be_saved_over_its_own_file(path):
    series = load_series(path)
    with pytest.raises(InputError, match="overwrite"):
        save_series(series, path)
    save_series(series.with_timing(slice_mm=0.5), path, tracks=Track({1: square(4)}), overwrite=True)
    scan = load_series(path)[1].scan
    assert (scan.slice_mm, scan.frame_times_s, series[0].sweeps) == (0.5, None, 0)
    save_series(load_series(path), path, overwrite=True)
    assert len(load_series(path).tracks) == 1
    save_series(load_series(path), path, tracks=(), overwrite=True)
    assert load_series(path).tracks == ()


def test_appending_replaces_by_index_and_by_name(path):
    tracks = [Track({0: square(2)}, "a"), Track({1: square(3)}, "b")]
    save_series(load_series(path), path, tracks=tracks, overwrite=True)
    save_series(
        {1: frame(7), 2: frame(2)}, path, tracks=[Track({2: square(5)}, "a")], append=True, seen=tracks
    )
    assert sweeps_in(path) == {0: 0, 1: 7, 2: 2}
    assert {track.name: track.masks.sum() for track in load_series(path).tracks} == {"a": 25, "b": 9}


@pytest.mark.parametrize("nothing", [{}, iter(())], ids=["at once", "as they come"])
def test_a_series_without_frames_is_refused(nothing, tmp_path):
    with pytest.raises(InputError, match="no frame to save"):
        save_series(nothing, tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


def test_a_file_grows_as_a_run_yields_its_frames(tmp_path):
    def run():
        for index in range(2):
            yield index, frame(index)
            assert list(load_series(tmp_path / "a.nc")) == list(range(index + 1))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save_series(run(), tmp_path / "a.nc")
    assert sweeps_in(tmp_path / "a.nc") == {0: 0, 1: 1}


def test_a_kill_in_any_write_leaves_a_file_that_other_programs_read(path, monkeypatch):
    """The file is looked at in the middle of each write, as a kill would have left it."""
    write, before, states = hdf5.PatchedFile.write, path.read_bytes(), []
    monkeypatch.setattr(
        hdf5.PatchedFile, "write", lambda *a: states.append(path.read_bytes() == before) or write(*a)
    )
    save_series({2: frame(2)}, path, append=True)
    assert len(states) > 10 and all(states)
    assert xr.load_dataset(path, group="frame_0002")["sweeps"] == 2


@pytest.mark.slow
def test_a_killed_run_leaves_its_frames_and_the_next_one_goes_on(path, processes):
    script = (
        "import itertools, sonobayes as sb; result = sb.load_series(path)[1];"
        "frames = (saved.put(at - 1) or (at, result) for at in itertools.count(2));"
        "sb.save_series(frames, path, append=True)"
    )
    names = {"path": path, "saved": processes.Queue()}
    (process := processes.Process(target=exec, args=(script, names), daemon=True)).start()
    assert [names["saved"].get(timeout=60) for _ in range(3)] == [1, 2, 3]
    while process.is_alive() and not any(path.parent.glob("*partial*")):
        time.sleep(0.001)
    process.kill()
    process.join()
    with h5py.File(path) as plain:
        stored = [plain[name]["trf"][..., 0] for name in plain if name.startswith("frame")]
    assert len(stored) >= 4 and np.array_equal(stored[-1], frame(1).trf.real)
    save_series({50: frame(50)}, path, append=True)
    assert len(load_series(path)) == len(stored) + 1 and list(path.parent.iterdir()) == [path]


def groups_in(path):
    """The frames that another program finds."""
    with h5netcdf.File(path) as file:
        return {int(name[6:]): int(file[name]["sweeps"][()]) for name in file.groups if name != "tracks"}


@pytest.fixture
def large(monkeypatch):
    """Every file counts as one that takes too long to copy."""
    monkeypatch.setattr(series_writing, "SMALL_FILE_BYTES", 0)
    monkeypatch.setattr(series_writing, "WORK_PER_SAVING", 1e9)


@pytest.mark.slow
def test_a_large_file_is_not_copied_for_each_frame_and_neither_a_kill_nor_an_interruption_loses_one(
    path, large
):
    save_series({1: frame(1).with_objects(square(3, "own"))}, path, append=True)
    killed = path.with_name("killed.nc")

    def run():
        yield from ((index, frame(sweeps)) for index, sweeps in ((2, 2), (3, 3), (1, 7)))
        shutil.copy(path, killed)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        save_series(run(), path, append=True)
    assert groups_in(path) == sweeps_in(killed) == {0: 0, 1: 7, 2: 2, 3: 3}
    assert groups_in(killed) == {0: 0, 1: 1, 2: 2}
    assert_same(load_series(killed)[3], frame(3))
    save_series(iter(()), killed, append=True)
    assert groups_in(killed) == sweeps_in(killed) == {0: 0, 1: 7, 2: 2, 3: 3}
    assert list(load_series(killed)[1].objects) == ["own"]


@pytest.mark.slow
def test_a_kill_while_a_frame_is_added_to_the_end_costs_only_that_frame(path, large, monkeypatch):
    states = []

    def run():
        yield from ((index, frame(index)) for index in (2, 3))
        monkeypatch.setattr(series_writing.os, "fsync", lambda _: states.append(path.read_bytes()))
        yield 4, frame(4)
        monkeypatch.undo()

    save_series(run(), path, append=True)
    without_header, whole = states
    for content, count in ((without_header[:-5000], 4), (without_header, 4), (whole[:-1], 4), (whole, 5)):
        path.write_bytes(content)
        assert list(load_series(path)) == list(range(count))
    path.write_bytes(without_header)
    save_series({}, path, tracks=Track({3: square(2)}), append=True)
    assert groups_in(path) == {index: index for index in range(4)}


@pytest.mark.slow
def test_frames_at_the_end_are_checked_and_outlast_another_writer_and_a_full_disk(path, large, room):
    def run():
        yield from ((index, frame(index)) for index in (2, 3))
        save_series({3: frame(3).with_objects(square(3, "own"))}, path, append=True)
        yield 4, frame(4)
        with room(path.stat().st_size + 9000):
            yield 5, frame(5)

    with pytest.raises(InputError, match="could not be written"):
        save_series(frames := run(), path, append=True)
    frames.close()
    assert list(load_series(path)) == [0, 1, 2, 3, 4] and "own" in load_series(path)[3].objects
    with pytest.raises(InputError, match=r"Frame 4 does not belong.*other samples"):
        save_series(iter([(5, frame(5)), (4, stranger(4))]), path, append=True)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such modes")
def test_a_series_keeps_its_permissions_as_it_grows(path, large):
    path.chmod(0o640)
    save_series(iter([(2, frame(2)), (3, frame(3))]), path, append=True)
    assert (path.stat().st_mode & 0o777, list(groups_in(path))) == (0o640, [0, 1, 2, 3])


def test_a_program_that_has_the_series_open_reads_on(path):
    with h5py.File(path) as file:
        stored = file["frame_0001/trf"]
        try:
            save_series({1: frame(7)}, path, append=True)
        except InputError:
            assert sys.platform == "win32"
        np.testing.assert_array_equal(stored[..., 0], frame(1).trf.real)


def stranger(index, **facts):
    return replace(frame(index), scan=replace(RESULT.scan, data=RESULT.scan.data[::-1], **facts))


@pytest.mark.slow
def test_a_series_refuses_a_strangers_frames(tmp_path, known_result):
    own = known_result(np.ones((9, 8)), spacing_mm=(0.1, 0.1))
    told = replace(own, given={"recording": fingerprint(own.scan.data)})
    other = replace(own, scan=replace(own.scan, data=own.scan.data + 1))
    for first in (told, own):  # An older file does not tell its recording.
        save_series([first, first], path := tmp_path / "a.nc", overwrite=True)
        before = path.read_bytes()
        for index, result, cause in (
            (2, replace(other, given={"recording": "b"}), "another recording"),
            (1, other, "other samples"),
            (2, known_result(np.ones((8, 8)), spacing_mm=(0.1, 0.1)), "another size"),
            (1, replace(told, scan=told.scan.with_spacing(0.2, 0.2)), "another pixel size"),
            (2, replace(told, scan=told.scan.with_spacing(0.2, 0.2)), "another pixel size"),
            (2, replace(told, scan=told.scan.with_sector(10, 60)), "another fan"),
            (2, replace(told, scan=replace(told.scan, slice_mm=1)), "another step"),
        ):
            with pytest.raises(InputError, match=f"Frame {index} does not belong.*{cause}"):
                save_series(iter([(index, result)]), path, append=True)
            with pytest.raises(InputError, match=cause):  # Also after all its own frames.
                save_series([(0, first), (1, first), (index, result)], path, append=True)
        assert path.read_bytes() == before
        save_series({2: replace(other, given=told.given)}, path, append=True)
        assert list(load_series(path)) == [0, 1, 2]


def test_an_open_series_never_mixes_two_recordings(path):
    series = load_series(path)
    save_series({2: frame(2)}, path, append=True)
    assert series[0].sweeps == 0
    save_series({0: stranger(0), 1: stranger(1)}, path, overwrite=True)
    for read in (lambda: series[1], lambda: series.tracks):
        with pytest.raises(InputError, match="has changed"):
            read()


@pytest.mark.slow
def test_a_series_that_is_saved_again_keeps_the_frames_that_came_meanwhile(path):
    series = load_series(path)
    save_series({2: frame(2)}, path, append=True)
    save_series(series, path, tracks=Track({0: square(2)}), overwrite=True)
    assert sweeps_in(path) == {0: 0, 1: 1, 2: 2}


@pytest.mark.parametrize("how", [{"append": True}, {"overwrite": True}])
@pytest.mark.slow
def test_a_full_disk_leaves_the_file_as_it_was(path, room, how):
    before = path.read_bytes()
    with room(len(before) + 9000), pytest.raises(InputError, match="could not be written"):
        save_series({index: frame(index) for index in range(2, 5)}, path, **how)
    assert {file.name: file.read_bytes() for file in path.parent.iterdir()} == {path.name: before}


def test_a_file_that_has_no_room_for_its_first_frame_is_absent(tmp_path, room):
    with room(9000), pytest.raises(InputError, match="could not be written"):
        save_series(iter([RESULT]), tmp_path / "a.nc")
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(tmp_path, known_result):
    large = known_result(np.ones((256, 64)))

    def peak(frames):
        tracemalloc.start()
        save_series(
            ((i, replace(large, trf=large.trf + i)) for i in range(frames)), tmp_path / f"{frames}.nc"
        )
        assert sum(result.sweeps for result in load_series(tmp_path / f"{frames}.nc").values())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(3) * 1.25 > peak(7)


@pytest.mark.slow
def test_a_damaged_frame_spares_the_others(path):
    with h5py.File(path) as file:
        start = file["frame_0000/trf"].id.get_chunk_info(0).byte_offset
    with path.open("rb+") as file:
        file.seek(start + 50)
        file.write(bytes(50))
    series = load_series(path)
    with pytest.raises(InputError, match=r"Frame 0 of .*damaged"):
        series[0]
    assert_same(series[1], frame(1))
    save_series({0: frame(0)}, path, append=True)
    assert_same(series[0], frame(0))


@pytest.mark.parametrize(
    ("names", "indices"),
    [(["loop_frame0003", "loop_frame0010"], [3, 10]), (["frame-2", "frame-10"], [0, 1])],
)
@pytest.mark.slow
def test_a_folder_of_frames_from_earlier_releases_is_a_series(tmp_path, names, indices):
    for name, file in zip(names, (FORMAT_1, FORMAT_2), strict=True):
        shutil.copyfile(file, tmp_path / f"{name}.nc")
    series = load_series(tmp_path)
    assert (list(series), series.tracks) == (indices, ())
    save_series(series, tmp_path / "one.h5")
    for index, file in zip(indices, (FORMAT_1, FORMAT_2), strict=True):
        assert_same(load_series(tmp_path / "one.h5")[index], sonobayes.load_result(file))


def test_times_come_from_the_user_by_the_frames_index(path):
    series = load_series(path)
    assert series.with_timing(frame_rate=50)[1].scan.frame_times_s == (0.02,)
    assert series.with_timing(frame_times_s=[1, 3])[1].scan.frame_times_s == (3,)
    for given, cause in (
        ({"frame_times_s": [1, 2, 3]}, "2 frames.*3 times"),
        ({"frame_rate": 0}, "above 0"),
        ({"frame_rate": 5, "slice_mm": 1}, "just one"),
    ):
        with pytest.raises(InputError, match=cause):
            series.with_timing(**given)


def test_frames_of_different_sizes_are_saved_with_a_warning(tmp_path, known_result):
    with pytest.warns(UserWarning, match="Frame 1 is 9×8, and frame 0 is 48×32"):
        save_series([RESULT, known_result(np.ones((9, 8)))], tmp_path / "a.nc")
    assert load_series(tmp_path / "a.nc")[1].labels.shape == (9, 8)


@pytest.mark.slow
def test_what_is_no_series_gets_a_message(path, tmp_path):
    for name in ("a_frame0000", "a_frame0001", "b_frame0000"):
        (tmp_path / "two").mkdir(exist_ok=True)
        shutil.copyfile(FORMAT_1, tmp_path / "two" / f"{name}.nc")
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:50000])
    for call, cause in (
        (lambda: load_series(tmp_path / "two"), "of 2: a, b"),
        (lambda: load_series(tmp_path / "cut.nc"), "truncated"),
        (lambda: load_series(tmp_path / "absent.nc"), "no such file"),
        (lambda: sonobayes.load_result(path), "load_series"),
        (lambda: save_series({}, tmp_path / "b.nc"), "no frame"),
        (lambda: save_series(RESULT, tmp_path / "b.nc"), "maps frames"),
        (lambda: save_series([RESULT], tmp_path / "b.nc", tracks=[square(2)]), "Track"),
        (lambda: save_series([RESULT], tmp_path / "b.nc", tracks=Track({4: square(2)})), "frame 4"),
        (lambda: save_series([RESULT], tmp_path / "two" / "b_frame0000.nc", append=True), "not a series"),
    ):
        with pytest.raises(InputError, match=cause):
            call()
    assert is_series_file(path) and not is_series_file(FORMAT_1) and not (tmp_path / "b.nc").exists()
