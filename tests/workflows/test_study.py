"""A study restores ahead, saves as it goes, and loses no work."""

import json
import os
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sonobayes
from sonobayes import InputError, Outline, Study
from sonobayes.workflows import study as module

QUICK = {"model": "paper", "classes": 2, "chains": 2, "iterations": 6, "scheduler": "synchronous"}
LABELS = 1 + (np.indices((48, 32))[1] >= 16)
SIMULATIONS = [sonobayes.simulate(labels=LABELS, seed=seed) for seed in range(3)]


@pytest.fixture
def study(tmp_path):
    for name, simulation in zip(("p1", "p2", "p10"), SIMULATIONS, strict=True):
        np.save(tmp_path / f"{name}.npy", simulation.scan.data)
    with Study(tmp_path, psf=SIMULATIONS[0].psf, spacing_mm=(0.1, 0.2), **QUICK) as study:
        yield study


def mark(study, index, *names):
    study.save(index, study.result(index).with_objects(*(Outline.drawn(LABELS == 1, name) for name in names)))


@pytest.mark.slow
def test_the_next_scan_is_restored_and_saved_unasked(study):
    study.result(0)
    patience = time.monotonic() + 60
    while not study.is_done(1) and time.monotonic() < patience:
        time.sleep(0.01)
    study.close()
    assert [study.is_done(index) for index in range(3)] == [True, True, False]
    alone = sonobayes.restore(SIMULATIONS[1].scan, SIMULATIONS[0].psf, seed=study.settings.seed, **QUICK)
    np.testing.assert_array_equal(study.result(1).trf, alone.trf)


def test_closing_while_a_result_is_awaited_starts_no_other_scan(study, monkeypatch):
    asked = []

    def closed_meanwhile(scan, *arguments, stop, **options):
        asked.append(scan)
        threading.Thread(target=study.close).start()
        stop.wait(60)
        return sonobayes.restore(scan, *arguments, stop=stop, **options)

    monkeypatch.setattr(module, "restore", closed_meanwhile)
    assert study.result(0).status == "stopped"
    study.close()
    assert len(asked) == 1


@pytest.mark.slow
def test_a_user_comes_back_to_their_place_settings_and_objects(study):
    mark(study, 0, "lesion", "fat")
    mark(study, 2, "lesion")
    study.close()
    np.save(study.folder / "p0.npy", SIMULATIONS[0].scan.data)
    with Study(study.folder) as again:
        assert (again.files[again.position].name, again.settings) == ("p10.npy", study.settings)
        table = again.table()
        assert again.result(0).scan.spacing_mm == (0.1, 0.2)
    assert table[["scan", "name"]].to_numpy().tolist() == [["p1", "lesion"], ["p1", "fat"], ["p10", "lesion"]]
    assert table["file"][0] == str(study.folder / "p1.npy")
    assert table["area_mm2"].to_numpy() == pytest.approx(48 * 16 * 0.02)
    assert set(table["seed"]) == {study.settings.seed} and '"iterations": 6' in table["settings"][0]
    assert "Too few sweeps" in table["warnings"][0]


@pytest.mark.slow
def test_a_changed_file_is_told_and_costs_no_marks(study):
    mark(study, 2, "lesion")
    os.utime(study.files[2], (0, 0))
    assert not study.has_changed(2)
    np.save(study.files[2], SIMULATIONS[0].scan.data)
    assert "has changed" in study.result(2).warnings[0] and "has changed" in study.table()["warnings"][0]
    study.start_again(2)
    np.testing.assert_array_equal(study.result(2).scan.data, SIMULATIONS[0].scan.data)
    assert not study.has_changed(2)
    assert list(sonobayes.load_result(study.output / "earlier" / "p10-1.nc").objects) == ["lesion"]


def test_a_pixel_size_that_is_corrected_in_the_file_is_told(tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", rf=SIMULATIONS[0].scan.data, spacing_mm=(0.1, 0.2))
    with Study(tmp_path, psf=SIMULATIONS[0].psf, **QUICK) as study:
        mark(study, 0, "lesion")
        with monkeypatch.context() as untouched:  # Then it is not read again, which may take seconds.
            untouched.setattr("sonobayes.workflows.study_record.read_scan", None)
            assert not study.has_changed(0)
        np.savez(tmp_path / "a.npz", rf=SIMULATIONS[0].scan.data, spacing_mm=(0.1, 0.3))
        os.utime(tmp_path / "a.npz", (0, 0))
        assert study.has_changed(0)


@pytest.mark.parametrize("change", ["pixel size", "reading"])
def test_a_copied_study_does_not_take_the_users_own_change_for_one_of_the_file(change, tmp_path):
    (first := tmp_path / "first").mkdir()
    np.savez(first / "a.npz", a=SIMULATIONS[0].scan.data, b=SIMULATIONS[1].scan.data, spacing_mm=(0.1, 0.2))
    with Study(first, psf=SIMULATIONS[0].psf, reading={"variable": "a"}, **QUICK) as study:
        result = study.result(0)
        if change == "pixel size":
            study.save(0, replace(result, scan=result.scan.with_spacing(0.1, 0.3)))
    copy = shutil.copytree(first, tmp_path / "copy")
    os.utime(copy / "a.npz", (0, 0))
    with Study(copy, reading={"variable": "b"} if change == "reading" else None) as study:
        assert not study.has_changed(0)
        np.savez(copy / "a.npz", a=SIMULATIONS[2].scan.data, b=SIMULATIONS[2].scan.data)
        assert study.has_changed(0)


@pytest.mark.slow
def test_an_unreadable_scan_or_result_spares_the_others(study):
    study.files[1].write_bytes(study.files[1].read_bytes()[:500])
    mark(study, 0, "lesion")
    with pytest.raises(InputError, match=r"p2\.npy.*truncated"):
        study.result(1)
    mark(study, 2, "lesion")
    study.result_file(0).write_text("damaged")
    study.files[2].unlink()
    table = Study(study.folder).table()
    assert list(table["name"]) == ["", "lesion"]
    assert "p1.nc" in table["warnings"][0] and "gone" in table["warnings"][1]


@pytest.mark.slow
def test_a_stopped_scan_goes_on_and_a_full_disk_costs_no_run(study, room, monkeypatch):
    stop, restore, resumed = threading.Event(), module.restore, []

    def watched(*arguments, **named):
        resumed.append(named["resume"] is not None)
        if len(resumed) == 1:
            stop.set()
            named["stop"].wait()
        return restore(*arguments, **named)

    monkeypatch.setattr(module, "restore", watched)
    assert study.result(2, stop=stop).status == "stopped" and not study.is_done(2)
    with room(9000):
        assert "Not saved" in study.result(2).warnings[0]
    assert study.result(2).status == "finished" and study.is_done(2)
    assert resumed == [False, True]


def test_a_folder_without_scans_and_a_wrong_index_get_a_message(study, tmp_path):
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no file"):
        Study(tmp_path / "empty")
    with pytest.raises(InputError, match="from 0 to 2"):
        study.result(3)
    assert study.table().empty and not any((tmp_path / "empty").iterdir())


@pytest.mark.slow
def test_two_writers_end_with_both_their_objects(study):
    mark(study, 2, "lesion")
    with Study(study.folder) as second:
        one, other = study.result(2), second.result(2)
        study.save(2, one.with_objects(Outline.drawn(LABELS == 1, "first")))
        second.save(2, other.without_objects("lesion").with_objects(Outline.drawn(LABELS == 2, "second")))
        with pytest.raises(InputError, match="another 'first'"):
            second.save(2, other.with_objects(Outline.drawn(LABELS == 2, "first")))
    assert set(study.result(2).objects) == {"first", "second"}


@pytest.mark.slow
def test_a_second_writer_keeps_the_record_of_changes(study):
    with Study(study.folder) as second:
        study.result(2), second.result(2)
        np.save(study.files[2], SIMULATIONS[0].scan.data)
        assert second.has_changed(2)
    assert Study(study.folder).has_changed(2)


@pytest.mark.slow
def test_a_regions_result_takes_the_objects_and_sets_the_whole_one_aside(study):
    mark(study, 2, "lesion")
    whole = study.result(2)
    study.save(
        2, sonobayes.restore(whole.scan, whole.psf, region=np.s_[16:, :], seed=study.settings.seed, **QUICK)
    )
    study.save(2, study.result(2))
    assert list(study.result(2).objects) == ["lesion"] and not study.result(2).labels[:16].any()
    (earlier,) = (study.output / "earlier").iterdir()
    np.testing.assert_array_equal(sonobayes.load_result(earlier).labels, whole.labels)


def test_a_stopped_rerun_sets_the_finished_result_aside(study):
    stopped = replace(study.result(2), status="stopped")
    study.save(2, stopped), study.save(2, stopped)
    assert [sonobayes.load_result(file).status for file in (study.output / "earlier").iterdir()] == [
        "finished"
    ]


@pytest.mark.slow
def test_a_corrected_pixel_size_reaches_the_saved_results(study):
    mark(study, 2, "lesion")
    assert Study(study.folder, spacing_mm=(0.2, 0.4)).table()["area_mm2"][0] == pytest.approx(48 * 16 * 0.08)
    assert sonobayes.load_result(study.result_file(2)).scan.spacing_mm == (0.2, 0.4)


def test_a_result_is_refused_under_another_scan(study):
    result = study.result(2)
    for _ in ("not restored yet", "restored"):
        with pytest.raises(InputError, match=r"not of .*p2\.npy"):
            study.save(1, result)
        np.testing.assert_array_equal(study.result(1).scan.data, SIMULATIONS[1].scan.data)


@pytest.mark.parametrize("output", [None, "elsewhere"])
@pytest.mark.slow
def test_the_command_gives_the_studys_table_and_tells_a_changed_scan(command, folder, output):
    (folder / "scans").mkdir()
    np.save("scans/a.npy", SIMULATIONS[0].scan.data)
    with Study("scans", output, psf=SIMULATIONS[0].psf, spacing_mm=(0.1, 0.2), **QUICK) as study:
        mark(study, 0, "lesion")
    np.save("scans/a.npy", SIMULATIONS[1].scan.data)
    assert "a.npy: Its file has changed" in command(f"measure '{study.output}' --objects -o command.csv").err
    with pytest.warns(UserWarning, match="has changed"):
        sonobayes.save_table(study.table(), "scans/python.csv")
    pd.testing.assert_frame_equal(pd.read_csv("command.csv"), pd.read_csv("scans/python.csv"))
    assert len(Study("scans", output)) == 1  # The table among the scans is none of them.


def test_a_study_can_be_read_on_a_full_disk(study, room):
    mark(study, 2, "lesion")
    np.save(study.folder / "p0.npy", SIMULATIONS[0].scan.data)
    with room(200):
        assert list(Study(study.folder).table()["name"]) == ["lesion"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_study_opens_whole(version, tmp_path):
    shutil.copytree(Path(__file__).with_name(f"study-{version}"), tmp_path / "moved")
    assert (
        json.loads((tmp_path / "moved/sonobayes-results/study.json").read_text())["format_version"] == version
    )
    with Study(tmp_path / "moved") as study:
        assert (study.position, study.settings.seed, study.settings.iterations) == (1, 7, 4)
        table = study.table()
        assert table[["scan", "frame", "name"]].to_numpy().tolist() == [["b", 1, "lesion"]]
        assert table["area_mm2"][0] == pytest.approx(8 * 16 * 0.02) and not study.has_changed(1)
        np.save(study.files[1], np.ones((2, 32, 16)))
        assert study.has_changed(1)
