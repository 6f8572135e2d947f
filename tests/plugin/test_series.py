"""Loops, volumes and studies."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog

import sonobayes
from sonobayes.io.store.series import SeriesSource

pytestmark = pytest.mark.slow

SPACING = (0.1, 0.25)
DEPTH, LATERAL = np.indices((140, 56)) * np.reshape(SPACING, (2, 1, 1))
RADII = (3.0, 3.2, 3.4, 3.2)
LESIONS = [np.hypot(DEPTH - 7, LATERAL - 6.5 - 0.25 * at) < radius for at, radius in enumerate(RADII)]
QUICK = {"classes": 2, "beta": 1.2, "model": "paper", "chains": 2, "iterations": 6, "seed": 0}


@pytest.fixture
def frames(known_result):
    return {at: known_result(np.where(mask, 1, 4), spacing_mm=SPACING) for at, mask in enumerate(LESIONS)}


def test_a_click_is_followed_through_a_loop_which_reopens_as_it_was_left(user, viewer, frames, tmp_path):
    sonobayes.save_series(frames, tmp_path / "loop.nc")
    measurer = user.open("Measure")
    scan, *_ = user.open_files(tmp_path / "loop.nc")
    user.wait(lambda: "loop names" in viewer.layers)
    viewer.dims.set_point(0, 1)
    user.settle(measurer)
    user.click(scan, (1, 70, 27))
    user.settle(measurer)
    user.press(measurer, "Follow")
    measurer.loop.kind.value, measurer.loop.step.value = "frame_rate", 20
    user.settle(measurer)
    (curve, *_) = measurer.loop.chart.figure.axes[0].lines
    np.testing.assert_allclose(curve.get_xdata(), np.arange(4) / 20)
    np.testing.assert_allclose(curve.get_ydata(), np.pi * np.square(RADII), rtol=0.15)

    viewer.dims.set_point(0, 3)
    user.settle(measurer)
    user.click(scan, (3, 70, 38), Qt.MouseButton.RightButton)
    assert not user.settle(measurer)["object 1"].mask[70, 38]
    assert user.document.tracks()[0].marked == (1, 3)
    measurer.loop.kind.value = "slice_mm"
    user.settle(measurer)
    assert "Volume" not in measurer.loop.summary.value  # Neither the 20 nor any other step is assumed.
    measurer.loop.step.value = -0.5
    user.wait(lambda: not measurer.is_busy)
    assert "above 0" in measurer.message.value and measurer.loop.step.enabled
    measurer.loop.step.value = 0.5
    user.settle(measurer)
    volume = measurer.loop.table.area_mm2.sum() * 0.5
    assert f"Volume {volume:.1f} mm³ (95%: " in measurer.loop.summary.value
    user.save(user.saver, "Save table…", tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table.frame) == [0, 1, 2, 3] and list(table.volume_mm3) == pytest.approx(
        [volume] * 4, rel=5e-4
    )
    user.save(measurer, "Movie…", tmp_path / "loop.gif")
    with Image.open(tmp_path / "loop.gif") as movie:
        assert movie.n_frames == 4
    user.press(user.saver, "Copy methods")
    assert "4 IQ frames" in QApplication.clipboard().text()

    viewer.layers["loop echogenicity"].contrast_limits = (-33, -3)
    mask = measurer.current.result.objects["object 1"].mask
    user.save(user.saver, "Save…", tmp_path / "loop.nc")  # Over the file that is being read.
    assert user.saver.message.value == "Saved loop.nc." and user.document.frame(0).objects
    viewer.layers.clear()
    user.open_files(tmp_path / "loop.nc")
    user.wait(lambda: viewer.dims.point[0] == 3)
    np.testing.assert_array_equal(user.settle(measurer)["object 1"].mask, mask)
    assert tuple(viewer.layers["loop echogenicity"].contrast_limits) == (-33, -3)
    assert f"Volume {volume:.1f} mm³" in measurer.loop.summary.value


def test_a_series_is_read_only_where_it_is_looked_at(user, viewer, frames, tmp_path, monkeypatch):
    sonobayes.save_series({at: frames[at % 4] for at in range(9) if at != 6}, tmp_path / "loop.nc")
    read, asked = SeriesSource.result, set()

    def noting(path, frame):
        asked.add(frame)
        if frame == 7:
            raise sonobayes.InputError("Frame 7 is damaged.")
        return read(path, frame)

    monkeypatch.setattr(SeriesSource, "result", noting)
    user.open("Segment and deconvolve")
    measurer = user.open("Measure")
    user.open_files(tmp_path / "loop.nc")
    user.wait(lambda: viewer.dims.point[0] == 0)
    for frame, said in ((6, measurer.hint), (7, measurer.message)):
        viewer.dims.set_point(0, frame)
        user.wait(lambda said=said: "no result" in said.value or "damaged" in said.value)
    viewer.dims.set_point(0, 2)
    user.settle(measurer)
    np.testing.assert_array_equal(viewer.layers["loop echogenicity"].data[2], frames[2].echogenicity)
    assert asked <= {0, 2, 4, 7}  # napari starts in the middle.


def test_the_frames_that_a_release_saved_one_by_one_open_as_one_loop(user, viewer, frames, tmp_path):
    for at in (0, 1, 3):
        where = {"scale": SPACING, "units": ["millimeter"] * 2}
        view = {"name": f"old-{at:04d}", "frame": at, "placement": where}
        sonobayes.save_result(frames[at], tmp_path / f"old-{at:04d}.nc", view=view)
    layers = user.open_files(*sorted(tmp_path.glob("*.nc")), command="open_stack")
    assert [layer.data.shape for layer in layers] == [(4, 140, 56)] * 5 and layers[0].name == "old"
    np.testing.assert_array_equal(viewer.layers["old labels"].data[3], frames[3].labels)


def test_frames_keep_their_own_pixel_sizes_and_scans_of_several_are_no_loop(user, frames, notices, tmp_path):
    sizes = [SPACING, (0.2, 0.25)]
    for at, size in enumerate(sizes):
        scan = frames[at].scan.with_spacing(*size)
        sonobayes.save_result(replace(frames[at], scan=scan), tmp_path / f"a-{at:04d}.nc", view={"frame": at})
        np.savez(tmp_path / f"{at}.npz", rf=scan.data, spacing_mm=size)
    user.open_files(*sorted(tmp_path.glob("*.nc")), command="open_stack")
    assert [result.scan.spacing_mm for result in user.document.series().values()] == sizes
    assert [user.document.scan.frame(at).spacing_mm for at in range(2)] == sizes  # What a new run is given.
    user.give_geometry()
    assert user.document.frame(1).scan.spacing_mm == user.document.scan.frame(1).spacing_mm == (0.02, 0.15)
    assert not user.open_files(*sorted(tmp_path.glob("*.npz")), command="open_stack")
    assert "another pixel size" in notices[-1]


def test_a_study_is_stepped_through_saved_as_it_goes_and_taken_up_again(
    user, viewer, truth, tmp_path, monkeypatch
):
    for name, samples in {"a": truth.scan.data, "c": truth.scan.data[:50, ::-1]}.items():
        np.savez(tmp_path / f"{name}.npz", rf=samples)
    (tmp_path / "b.mat").write_bytes(b"MATLAB 5.0 MAT-file, but no more")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.restorer()
    measurer = user.open("Measure")
    user.press(measurer, "Study…")
    user.settle(measurer)
    user.press(measurer, "Draw")
    scan, results = viewer.layers["a"], tmp_path / "sonobayes-results"
    np.testing.assert_array_equal(
        viewer.layers["a TRF"].data, sonobayes.restore(truth.scan.data, **QUICK).trf
    )
    user.drag(scan, (10, 5), (10, 15), (30, 15), (30, 5))
    first = user.settle(measurer)["object 1"]
    np.testing.assert_array_equal(
        sonobayes.load_result(results / "a.nc").objects["object 1"].mask, first.mask
    )

    user.give_geometry()
    user.settle(measurer)
    user.press(measurer, "Next")
    user.wait(lambda: "b.mat" in measurer.message.value)
    assert not scan.visible
    user.press(measurer, "Next")
    assert user.settle(measurer) == {} and (scan.name, scan.data.shape, scan.visible) == ("c", (50, 40), True)
    user.press(measurer, "Use the last pixel size, 0.02 × 0.15 mm")
    user.settle(measurer)
    user.drag(scan, (10, 25), (10, 35), (20, 35), (20, 25))
    user.settle(measurer)
    user.save(user.saver, "Save table…", tmp_path / "study.csv")
    table = pd.read_csv(tmp_path / "study.csv")
    assert list(table.scan) == ["a", "c"] and table.pixels[0] == first.mask.sum() and set(table.seed) == {0}
    assert (
        list(table.area_mm2) == pytest.approx(list(0.02 * 0.15 * table.pixels), rel=5e-4)
        and len(viewer.layers) == 8
    )

    viewer.window.remove_dock_widget(measurer.native)
    viewer.layers.clear()
    np.savez(tmp_path / "c.npz", rf=truth.scan.data[:48])
    os.utime(tmp_path / "c.npz", (1, 1))
    user.open("Segment and deconvolve").open_file(tmp_path)  # As `sonobayes view FOLDER` does.
    measurer = user.open("Measure")
    assert list(user.settle(measurer)) == ["object 1"] and measurer.scan.value.name == "c"
    assert "has changed" in measurer.study.status.value
    user.press(measurer, "Restore anew")
    assert user.settle(measurer) == {} and measurer.scan.value.data.shape == (48, 40)


def opened_study(user, folder, frames, done):
    """The folder's study with these scans restored, and the panel that shows it."""
    with sonobayes.Study(folder) as study:
        for at in done:
            study.save(at, replace(frames[at], warnings=()))
    measurer = user.open("Measure")
    measurer.study.open(folder)
    user.settle(measurer)
    return study, measurer


def test_a_study_does_not_move_on_from_objects_that_it_could_not_save(
    user, viewer, frames, tmp_path, monkeypatch
):
    def full(*_, **__):
        raise sonobayes.InputError("The disk is full.")

    for at, name in enumerate("ab"):
        np.savez(tmp_path / f"{name}.npz", iq=frames[at].scan.data)
    study, measurer = opened_study(user, tmp_path, frames, done=(0, 1))
    with monkeypatch.context() as patch:
        patch.setattr(sonobayes.Study, "save", full)
        user.click(viewer.layers["a"], (70, 26))
        user.press(measurer, "Next")
        assert list(user.settle(measurer)) == ["object 1"] and "disk is full" in measurer.message.value
    user.press(measurer, "Next")
    assert user.settle(measurer) == {} and measurer.scan.value.name == "b"
    assert list(sonobayes.load_result(study.result_file(0)).objects) == ["object 1"]


def test_a_scan_that_was_marked_while_a_study_waited_stays_open(user, viewer, frames, tmp_path):
    for at, name in ((0, "a"), (2, "c")):
        np.savez(tmp_path / f"{name}.npz", iq=frames[at].scan.data)
    (tmp_path / "b.mat").write_bytes(b"MATLAB 5.0 MAT-file, but no more")
    _, measurer = opened_study(user, tmp_path, frames, done=(0, 2))
    first = measurer.scan.value
    user.press(measurer, "Next")
    user.wait(lambda: "b.mat" in measurer.message.value)
    measurer.scan.value = first
    user.document.objects.put(0, [sonobayes.Outline.drawn(LESIONS[0], "late")])
    user.press(measurer, "Next")
    assert user.settle(measurer) == {} and measurer.scan.value.name == "c"
    measurer.scan.value = first
    assert list(user.settle(measurer)) == ["late"] and user.document.is_at_risk


def test_closing_a_study_in_the_middle_of_a_run_keeps_the_estimate_and_frees_run(
    user, viewer, truth, tmp_path
):
    np.savez(tmp_path / "a.npz", rf=truth.scan.data)
    restorer, measurer = user.restorer(sweeps=1_000_000), user.open("Measure")
    measurer.study.open(tmp_path)
    user.wait(lambda: measurer.current and measurer.current.has_picture and not restorer.run_button.enabled)
    viewer.window.remove_dock_widget(measurer.native)
    user.wait(lambda: restorer.run_button.enabled)
    user.wait_for_threads()
    assert restorer.run.result.status == "stopped" and not list(tmp_path.glob("*/a.nc"))


def test_a_region_run_in_a_study_loses_neither_the_objects_nor_the_saved_result(
    user, viewer, truth, tmp_path
):
    np.savez(tmp_path / "a.npz", rf=truth.scan.data)
    lesion = sonobayes.Outline.drawn(np.indices((64, 40))[0] < 10, "lesion")
    with sonobayes.Study(tmp_path, spacing_mm=(0.1, 0.1), **QUICK) as study:
        study.save(0, (first := study.result(0)).with_objects(lesion))
    restorer, measurer = user.restorer(), user.open("Measure")
    measurer.study.open(tmp_path)
    user.settle(measurer)
    restorer.advanced.region.value = viewer.add_shapes([[(29.6, 0), (63, 39)]], scale=(0.1, 0.1), units="mm")
    user.run(restorer)
    user.settle(measurer)

    saved = sonobayes.load_result(study.result_file(0))
    np.testing.assert_array_equal(saved.objects["lesion"].mask, lesion.mask)
    np.testing.assert_array_equal(saved.scan.data, truth.scan.data)
    assert not saved.labels[:30].any() and saved.labels[30:].all()
    (earlier,) = study.output.glob("earlier/*.nc")
    np.testing.assert_array_equal(sonobayes.load_result(earlier).trf, first.trf)
