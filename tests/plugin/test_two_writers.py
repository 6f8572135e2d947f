"""A document saves what its user mended, deleted and cleared, and keeps what another writer added meanwhile."""

from dataclasses import replace

import numpy as np
import pytest

import sonobayes
from sonobayes.core.measure.edits import UNPAINTED, paint_of, with_paint
from sonobayes.plugin.document.files import load_document, load_loop, plan_saving

pytestmark = pytest.mark.slow

ROWS = np.indices((24, 16))[0]


def band(rows, name):
    return sonobayes.Outline.drawn(rows > ROWS, name)


def stroke(row, label):
    return np.where(row == ROWS, label, UNPAINTED).astype(np.int8)


def save(document):
    plan_saving(document.run, document.file, {})()


def held(result):
    paint = {row: label for row, label in enumerate(paint_of(result)[:, 0]) if label != UNPAINTED}
    return {name: found.mask[:, 0].sum() for name, found in result.objects.items()}, paint


@pytest.fixture(params=["result", "series"])
def stored(request, known_result, tmp_path):
    """What writes a file and gives two documents of it, and what reads its frame 0."""
    path, plain = tmp_path / "a.nc", known_result(1 + (ROWS > 11))

    def write(change):
        if request.param == "result":
            sonobayes.save_result(change(plain), path)
            return load_document(path), load_document(path)
        sonobayes.save_series([change(plain), plain], path)
        return load_loop([path]), load_loop([path])

    return write, lambda: held(sonobayes.load_series(path)[0])


def test_mended_things_save_and_deleted_ones_stay_deleted(stored):
    write, read = stored
    document, _ = write(
        lambda plain: with_paint(plain, stroke(1, 2)).with_objects(band(2, "a"), band(3, "b"))
    )
    document.frame(0)
    for step in (4, 5):
        document.objects.put(0, [band(step, "a")])
        document.objects.delete(0, "b")
        document.set_paint({0: stroke(1, 0) if step == 4 else stroke(2, 2)})
        save(document)
        assert read() == ({"a": step}, {1: 0} if step == 4 else {2: 2})
    document.objects.rename(0, "a", "c")
    document.set_paint({0: None})
    save(document)
    assert read() == ({"c": 5}, {})


def test_a_run_of_fewer_frames_does_not_replace_the_series_that_it_reads(known_result, tmp_path):
    sonobayes.save_series([plain := known_result(1 + (ROWS > 11)), plain], tmp_path / "a.nc")
    document = load_loop([tmp_path / "a.nc"])
    document.runs = [replace(document.run, computed={0: plain}, stored={})]  # As if run again, and stopped.
    with pytest.raises(sonobayes.InputError, match="frames that this run lacks"):
        save(document)
    assert len(sonobayes.load_series(tmp_path / "a.nc")) == 2


def test_another_writers_work_outlasts_every_later_save(stored):
    write, read = stored
    documents = write(lambda plain: plain)
    for row, (name, document) in enumerate(zip("ab", documents, strict=True), 1):
        document.frame(0)
        document.objects.put(0, [band(row, name)])
        document.set_paint({0: stroke(row, 2)})
    for document in (*documents, *documents[::-1], *documents):
        save(document)
    assert read() == ({"a": 1, "b": 2}, {1: 2, 2: 2})
