"""No write destroys an object that the writer has not seen."""

import errno
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sonobayes
from sonobayes import Caliper, InputError, Outline, Track, load_result, load_series, save_result, save_series
from sonobayes.core.measure.edits import UNPAINTED, paint_of, with_paint, without_paint
from sonobayes.io.store.result import saved_view

pytestmark = pytest.mark.slow

RESULT = load_result(Path(__file__).with_name("format-2.nc"))
UNEDITED = without_paint(RESULT)
OTHER = replace(RESULT, scan=replace(RESULT.scan, data=RESULT.scan.data[::-1]))
WIDTH = Caliper((1, 2), (9, 2), ((1, 2), (9, 2)), name="width")


def band(rows, name=None):
    return Outline.drawn(np.indices((48, 32))[0] < rows, name)


def track(rows, name):
    return Track({0: band(rows), 1: band(rows)}, name)


def rows_in(path):
    return {name: found.mask[:, 0].sum() for name, found in load_result(path).objects.items()}


def tracks_in(path):
    return {track.name: track.masks[0, :, 0].sum() for track in load_series(path).tracks}


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marked")
    save_result(RESULT.with_objects(band(3, "old")), folder / "a.nc", view={"name": "a"})
    save_series([RESULT.with_objects(band(2, "own")), RESULT], folder / "l.nc", tracks=track(3, "old"))
    save_result(UNEDITED, folder / "plain.nc")
    save_series([UNEDITED] * 2, folder / "plain-loop.nc")
    return folder


@pytest.fixture
def path(tmp_path, marked):
    return Path(shutil.copy(marked / "a.nc", tmp_path))


@pytest.fixture
def loop(tmp_path, marked):
    return Path(shutil.copy(marked / "l.nc", tmp_path))


def refused(path, cause, write):
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        write()
    assert path.read_bytes() == before


def test_two_writers_end_with_both_their_objects(path):
    first, second = load_result(path), load_result(path)
    save_result(first.with_objects(band(4, "first")), path, overwrite=True)
    saved = save_result(second.with_objects(band(5, "second")).without_objects("old"), path, overwrite=True)
    assert rows_in(path) == {"first": 4, "second": 5} and set(saved.objects) == {"first", "second"}


@pytest.mark.parametrize("name", [None, "old", "new"])
def test_the_second_writer_of_one_name_is_refused(path, name):
    first, second = load_result(path), load_result(path)
    save_result(first.with_objects(band(4, name)), path, overwrite=True)
    refused(
        path, "has another", lambda: save_result(second.with_objects(band(5, name)), path, overwrite=True)
    )


def test_an_object_that_another_has_mended_is_not_deleted(path):
    first, second = load_result(path), load_result(path)
    save_result(first.with_objects(band(4, "old")), path, overwrite=True)
    save_result(second.without_objects("old"), path, overwrite=True)
    assert rows_in(path) == {"old": 4}


def test_a_writer_mends_and_deletes_its_own_objects_without_loading_them(tmp_path):
    result, path = RESULT.with_objects(WIDTH), tmp_path / "a.nc"
    for rows in (3, 4):
        result = result.with_objects(band(rows, "own"))
        save_result(result, path, overwrite=True)
    save_result(result.without_objects("width"), path, overwrite=True)
    assert rows_in(path) == {"own": 4}
    save_result(RESULT, path, overwrite=True, seen=result.objects.values())
    assert rows_in(path) == {}


def test_the_same_marks_or_more_take_the_place_of_an_object_or_a_track(tmp_path):
    def clicked(share, *inside):
        return Outline.of(np.full((48, 32), share), name="a", inside=inside)

    def save(found, **corrections):
        save_result(RESULT.with_objects(found), tmp_path / "a.nc", overwrite=True)
        objects = {0: found, 1: corrections.get("second", found)}
        followed = Track(objects, "a", (0, 1) if corrections else (0,))
        save_series([RESULT] * 2, tmp_path / "l.nc", tracks=followed, overwrite=True)

    save(clicked(0.5, (1, 1)))
    save(clicked(0.75, (1, 1)))
    save(last := clicked(1, (1, 1), (2, 2)), second=clicked(0))
    assert load_result(tmp_path / "a.nc").objects["a"].inside == ((1, 1), (2, 2))
    assert load_series(tmp_path / "l.nc").tracks["a"].masks.any(axis=(1, 2)).tolist() == [True, False]
    refused(tmp_path / "a.nc", "another 'a'", lambda: save(clicked(0.75, (1, 1))))
    refused(tmp_path / "l.nc", "another 'a'", lambda: save(last))
    refused(tmp_path / "l.nc", "another 'a'", lambda: save(last, second=last))


def test_a_file_that_cannot_be_read_just_now_is_not_taken_for_damaged(path, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr("sonobayes.io.store.reading.StoredFile.marked_scan", fail)
    refused(path, "Input/output", lambda: save_result(RESULT, path, overwrite=True))


def test_a_new_run_of_the_same_samples_keeps_objects_and_view(path):
    save_result(replace(RESULT, sweeps=1), path, overwrite=True)
    assert (load_result(path).sweeps, rows_in(path), saved_view(path)) == (1, {"old": 3}, {"name": "a"})
    save_result(replace(RESULT, scan=RESULT.scan.with_spacing(1, 1)), path, overwrite=True)
    assert (rows_in(path), saved_view(path)) == ({"old": 3}, {})


def test_nothing_else_takes_the_place_of_marked_samples(path, loop):
    for file in (path, loop):
        for write in (
            lambda file=file: save_result(OTHER, file, overwrite=True),
            lambda file=file: save_series([OTHER, OTHER], file, overwrite=True),
            lambda file=file: save_series({1: RESULT}, file, overwrite=True),
            lambda file=file: sonobayes.save_psf(RESULT.psf, file, overwrite=True),
        ):
            refused(file, "'(old|own)'.* would be replaced", write)
    save_result(OTHER, path, overwrite=True, seen=load_result(path).objects.values())
    assert rows_in(path) == {}


def test_writers_at_once_lose_nothing(path, processes):
    """One is another program, and two are threads of this one."""
    script = """import numpy as np, sonobayes as sb
result = sb.load_result(path)
is_ready.set()
for rows in range(1, 4):
    found = sb.Outline.drawn(np.indices((48, 32))[0] < rows, f"A{rows}")
    sb.save_result(result.with_objects(found), path, overwrite=True)
"""
    result = load_result(path)

    def write(name):
        for rows in range(1, 4):
            save_result(result.with_objects(band(rows, f"{name}{rows}")), path, overwrite=True)

    names = {"path": path, "is_ready": processes.Event()}
    (other := processes.Process(target=exec, args=(script, names))).start()
    assert names["is_ready"].wait(60)
    with ThreadPoolExecutor() as threads:
        list(threads.map(write, "BC"))
    other.join()
    assert other.exitcode == 0
    assert rows_in(path) == {"old": 3} | {f"{name}{rows}": rows for name in "ABC" for rows in (1, 2, 3)}
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("how", ["overwrite", "append"])
@pytest.mark.parametrize("given_as", [list, iter])
def test_a_new_run_of_a_series_keeps_objects_and_tracks(loop, how, given_as):
    save_series(given_as([replace(RESULT, sweeps=1)] * 2), loop, **{how: True})
    first = load_series(loop)[0]
    assert (first.sweeps, list(first.objects), tracks_in(loop)) == (1, ["own"], {"old": 3})


def test_a_track_does_not_stay_on_other_samples(loop):
    refused(loop, "other samples", lambda: save_series({1: OTHER}, loop, append=True))
    refused(loop, "'old'", lambda: save_series([RESULT, OTHER], loop, overwrite=True))
    refused(loop, "'old'", lambda: save_result(RESULT, loop, overwrite=True))
    save_series([RESULT, OTHER], loop, overwrite=True, seen=load_series(loop).tracks)
    assert tracks_in(loop) == {}


def test_two_writers_end_with_both_their_tracks(loop):
    first, second = load_series(loop), load_series(loop)
    save_series(first, loop, tracks=track(4, "first"), overwrite=True)
    for rows in (5, 6):
        save_series(second, loop, tracks=track(rows, "second"), overwrite=True)
    save_series(first, loop, overwrite=True)
    assert tracks_in(loop) == {"first": 4, "second": 6}
    refused(
        loop, "another 'first'", lambda: save_series(second, loop, tracks=track(7, "first"), overwrite=True)
    )
    refused(loop, "another 'first'", lambda: save_series({}, loop, tracks=track(7, "first"), append=True))


def test_two_writers_end_with_both_their_objects_in_a_frame(loop):
    first, second = load_series(loop)[0], load_series(loop)[0]
    save_series({0: first.with_objects(WIDTH)}, loop, append=True)
    save_series({0: second.with_objects(band(5, "second")).without_objects("own")}, loop, append=True)
    assert set(load_series(loop)[0].objects) == {"width", "second"}


def painted(result, row, label):
    return with_paint(result, np.where(np.indices((48, 32))[0] == row, label, UNPAINTED))


def paint_in(result):
    return {row: label for row, label in enumerate(paint_of(result)[:, 0]) if label != UNPAINTED}


@pytest.fixture(params=["result", "frame"])
def stored(request, tmp_path, marked):
    """A file, what saves a result in it, and what loads that."""
    path, loop = (Path(shutil.copy(marked / name, tmp_path)) for name in ("plain.nc", "plain-loop.nc"))
    if request.param == "result":
        return path, lambda result: save_result(result, path, overwrite=True), lambda: load_result(path)
    return loop, lambda result: save_series({1: result}, loop, append=True), lambda: load_series(loop)[1]


def test_two_writers_end_with_both_their_paint_unless_it_is_in_one_place(stored):
    file, save, load = stored
    first, second = load(), load()
    save(painted(first, 3, 1))
    save(painted(second, 4, 0))
    save(second)
    assert paint_in(load()) == {3: 1, 4: 0}
    refused(file, "other labels painted", lambda: save(painted(second, 3, 2)))


def test_a_writer_paints_over_and_clears_only_what_it_has_seen(stored):
    _, save, load = stored
    save(painted(painted(UNEDITED, 3, 1), 4, 1))
    cleared = replace(UNEDITED, superseded_paint=(paint_of(load()),))
    save(painted(load(), 5, 2))
    save(painted(cleared, 3, 2))
    assert paint_in(load()) == {3: 2, 5: 2}


def test_paint_is_neither_dropped_nor_put_among_other_classes(tmp_path, known_result):
    two, three = (known_result(np.indices((48, 32))[1] % count + 1) for count in (2, 3))
    three = replace(three, scan=two.scan)
    save_result(painted(two, 3, 1), path := tmp_path / "a.nc")
    save_series([two, painted(two, 3, 1)], loop := tmp_path / "l.nc")
    for other in (three, OTHER):
        refused(path, "painted labels", lambda other=other: save_result(other, path, overwrite=True))
    refused(loop, "Frame 1 .* painted labels", lambda: save_series([two], loop, overwrite=True))
