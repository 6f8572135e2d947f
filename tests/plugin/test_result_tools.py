"""What is done with a finished run: paint, geometry, tables and figures."""

from dataclasses import replace

import napari
import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QApplication

import sonobayes
from sonobayes.core.measure.edits import UNPAINTED, sure_labels, with_paint

pytestmark = pytest.mark.slow

PLUGIN = "napari-sonobayes"
DEPTH, LATERAL = np.indices((200, 80)) * [[[0.1]], [[0.25]]]
LESION = np.hypot(DEPTH - 12, LATERAL - 8) < 4


@pytest.fixture
def opened(user, viewer, known_result, tmp_path):
    """The main widget on a saved result with one round lesion of 8 mm."""
    sonobayes.save_result(known_result(1 + LESION, spacing_mm=(0.1, 0.25)), tmp_path / "case.nc")
    widget = user.open("Segment and deconvolve")
    viewer.open(tmp_path / "case.nc", plugin=PLUGIN)
    user.wait(lambda: not widget.is_busy)
    return widget


def make_fan(user):
    user.give_geometry(is_fan=True, radius=20, angle=60, depth_step=0.5)


def repeated(user, widget):
    user.press(user.saver, "Copy as Python")
    exec(QApplication.clipboard().text(), names := {"viewer": user.viewer})
    return names


def saved_table(user, widget, path):
    user.save(user.saver, "Save table…", path)
    return pd.read_csv(path)


def test_the_borders_of_the_classes_are_whole_lines_until_they_are_unticked(user, viewer, opened):
    starts, steps = np.moveaxis(viewer.layers["case borders"].data, 1, 0)
    np.testing.assert_allclose(np.linalg.norm(starts - (12, 8), axis=1), 4, atol=0.15)
    np.testing.assert_allclose((starts + steps)[:-1], starts[1:], atol=1e-5)
    opened.tools.borders.native.click()
    user.wait(lambda: "case borders" not in viewer.layers)


def test_paint_is_measured_saved_undone_and_cleared(user, viewer, opened, tmp_path):
    labels = viewer.layers["case labels"]
    user.press(opened, "Correct labels")
    labels.selected_label = 2
    user.click(labels, (30, 60))
    user.wait(lambda: opened.tools.clear_button.enabled)
    assert (labels.visible, labels.mode, viewer.layers.selection.active) == (True, "paint", labels)
    user.press(opened, "Done painting")
    stroke = (labels.data == 2) & ~LESION
    assert saved_table(user, opened, tmp_path / "a.csv").edited_pixels.sum() == stroke.sum() > 0
    user.save(user.saver, "Save…", tmp_path / "button.nc")
    napari.save_layers(str(tmp_path / "menu.nc"), [viewer.layers["case B-mode"]], plugin=PLUGIN)
    for saved in (sonobayes.load_result(tmp_path / name) for name in ("button.nc", "menu.nc")):
        np.testing.assert_array_equal(saved.labels, 1 + (LESION | stroke))
        np.testing.assert_array_equal(saved.edited, stroke)
    labels.undo()
    user.wait(lambda: not opened.tools.clear_button.enabled)
    labels.paint((30, 60), 200)
    user.wait(lambda: "classes go up to" in opened.message.value)
    user.press(opened, "Clear edits")
    np.testing.assert_array_equal(labels.data, 1 + LESION)

    (*_, reopened) = (x for x in viewer.open(tmp_path / "menu.nc", plugin=PLUGIN) if "labels" in x.name)
    user.press(opened, "Clear edits")
    np.testing.assert_array_equal(reopened.data, 1 + LESION)


def test_an_impossible_label_does_not_cost_the_other_strokes(user, viewer, opened, tmp_path):
    viewer.layers["case labels"].data[:2, :3] = [[2], [200]]
    viewer.layers.clear()
    user.save(user.saver, "Save…", tmp_path / "kept")  # Linux's dialogs add no ending.
    assert sonobayes.load_result(tmp_path / "kept.nc").edited.sum() == 3
    user.save(user.saver, "Save…", tmp_path / "kept")
    assert "kept.nc exists" in user.saver.message.value


def test_paint_outlives_continue_and_is_held_by_the_next_run_wherever_that_works(user, viewer, scan_layer):
    widget = user.restorer()
    user.run(widget)
    labels = viewer.layers["scan labels"]
    labels.data[2:8, 2:8] = 3 - labels.data[2:8, 2:8]
    painted = labels.data[2:8, 2:8].copy()
    assert user.run(widget, "Continue").result.edited.sum() == 36
    np.testing.assert_array_equal(labels.data[2:8, 2:8], painted)
    widget.advanced.region.value = viewer.add_shapes([[(20, 0), (63, 39)]])
    assert "labels" not in user.run(widget).request.options and widget.run.result.edited.sum() == 36
    widget.advanced.region.value = None
    result = user.run(widget).result
    assert result.edited.sum() == 36
    np.testing.assert_array_equal(result.label_probability[:, 2:8, 2:8].argmax(axis=0) + 1, painted)
    np.testing.assert_array_equal(repeated(user, widget)["result"].trf, result.trf)
    user.press(widget, "Clear edits")
    assert user.run(widget).result.edited is None and "labels" not in widget.run.request.options


def test_a_stroke_corrects_its_own_pixels_and_does_not_rename_the_tissue_under_it(user, viewer):
    truth = sonobayes.simulate(labels=[[1] * 30 + [2] * 30] * 128, classes=[(2, 1), (2, 30)], seed=0)
    viewer.add_image(truth.scan.data, name="scan")
    widget = user.restorer(classes=2)
    widget.advanced.model.value = "scanner"
    before = user.run(widget).result.labels
    assert np.mean(before == truth.labels) > 0.9
    viewer.layers["scan labels"].data[40:60, 42:50] = 1
    after = user.run(widget).result
    assert (after.label_probability[0, 40:60, 42:50] == 1).all()
    assert np.mean(after.labels == before) > 0.9


def test_every_class_has_labels_to_start_from_although_no_pixel_is_sure(known_result):
    result = known_result(1 + LESION)
    doubtful = replace(result, label_probability=0.2 + 0.6 * result.label_probability)
    sure = sure_labels(with_paint(doubtful, np.where(DEPTH < 1, 2, UNPAINTED)))
    assert (sure[DEPTH < 1] == 2).all() and (sure[LESION] == 2).mean() >= 0.5
    assert (sure[~LESION] == 1).mean() >= 0.45 and not (sure[LESION] == 1).any()


def test_each_frame_of_a_fan_keeps_its_own_paint_and_a_loop_gives_one_table(user, viewer, truth, tmp_path):
    np.save(tmp_path / "loop.npy", np.stack([truth.scan.data, truth.scan.data[::-1]]))
    user.open_files(tmp_path / "loop.npy")
    make_fan(user)
    widget = user.restorer()
    widget.frames.value = True
    first = user.run(widget).results[1]
    labels, other = viewer.layers["loop labels"], 3 - first.labels[30, 8]
    labels.brush_size = 60
    labels.paint((1, *first.scan.sector.to_picture(np.array([30, 8]))), other)
    user.run(widget)
    results = user.document.series()
    assert results[0].edited is None and results[1].edited[30, 8]
    assert results[1].label_probability[other - 1, 30, 8] == 1
    np.testing.assert_array_equal(repeated(user, widget)["results"][1].trf, results[1].trf)

    table, expected = saved_table(user, widget, tmp_path / "open.csv"), sonobayes.measure_loop(results)
    columns = ["frame", "region", "label", "area_mm2", "area_mm2_low", "edited_pixels"]
    pd.testing.assert_frame_equal(table[columns], expected[columns], rtol=5e-4)


@pytest.mark.parametrize("is_all", [True, False])
def test_a_painted_frame_is_run_again_with_its_loops_psf_gain_and_scale(user, viewer, is_all):
    row, line = np.indices((96, 64))
    labels = 1 + (np.hypot(row - 56, line - 32) > 18)
    frames = [
        sonobayes.simulate(labels=labels, classes=[(2, x), (2, 1)], seed=0).scan.data for x in (0.02, 20)
    ]
    viewer.add_image(np.stack(frames), name="loop")
    widget = user.restorer()
    widget.advanced.model.value, widget.frames.value = "scanner", True
    before = dict(user.run(widget).results)
    viewer.dims.set_point(0, 1)
    viewer.layers["loop labels"].data[1, 2:6, 2:6] = other = 3 - before[1].labels[3, 3]
    widget.frames.value = is_all
    after = user.run(widget).results

    assert (after[1].label_probability[other - 1, 2:6, 2:6] == 1).all()
    np.testing.assert_array_equal(after[0].trf, before[0].trf)
    np.testing.assert_array_equal(after[1].psf.kernels, before[0].psf.kernels)
    np.testing.assert_allclose(after[1].preparation.gain, before[1].preparation.gain, rtol=1e-3)
    same_tissue = [result.echogenicity[10:30].mean() for result in (before[0], before[1], after[1])]
    assert np.ptp(same_tissue) < 3


def test_geometry_given_after_the_run_reaches_the_table_the_file_and_the_tiff(user, viewer, opened, tmp_path):
    viewer.layers["case labels"].paint((30, 60), 2)
    painted = viewer.layers["case labels"].data.copy()
    make_fan(user)
    area = np.radians(60 * 80 / 79) / 2 * (119.75**2 - 19.75**2)
    assert saved_table(user, opened, tmp_path / "fan.csv").area_mm2.sum() == pytest.approx(area, rel=5e-4)
    for name in ("fan.nc", "fan.tif"):
        user.save(user.saver, "Save…", tmp_path / name)
    saved = sonobayes.load_result(tmp_path / "fan.nc")
    assert sonobayes.measure(saved).area_mm2.sum() == pytest.approx(area, rel=5e-4)
    np.testing.assert_array_equal(saved.labels, painted)
    with tifffile.TiffFile(tmp_path / "fan.tif") as file:
        assert np.isfinite(file.asarray()[0]).sum() / np.prod(file.pages[0].resolution) == pytest.approx(
            area, rel=0.01
        )


def test_the_scan_comes_beside_the_result_and_qt_has_no_complaint(user, viewer, opened, qtlog):
    scan, opened.tools.beside.value = viewer.layers["case"], True
    user.wait(lambda: "case original" in viewer.layers)
    assert viewer.layers["case original"].extent.world[1, 1] < scan.extent.world[0, 1]
    np.testing.assert_array_equal(viewer.layers["case original"].data, scan.data)
    assert viewer.layers["case original"].contrast_limits == scan.contrast_limits
    assert opened.scan.choices == (scan,) and viewer.layers[-1].name == "case borders"
    assert [record.message for record in qtlog.records if "Model" in record.message] == []
    viewer.window.remove_dock_widget(opened.native)
    user.wait(lambda: len(user.pictures()) == 5)


def test_a_scan_without_a_size_gets_readable_proportions_and_says_so(user, truth, tmp_path):
    np.save(tmp_path / "tall.npy", np.tile(truth.scan.data, (5, 1)))
    widget = user.open("Segment and deconvolve")
    (layer,) = user.open_files(tmp_path / "tall.npy")
    height, width = np.multiply(layer.data.shape, layer.scale)
    assert height / width == pytest.approx(1.25)
    user.wait(lambda: not widget.is_busy)
    assert "a guess" in widget.size_hint.value and widget.size_hint.native.isVisibleTo(widget.native)
    user.press(widget, "Geometry…")
    user.press(geometry := user.open("Scan geometry"), "Apply")
    assert "Fill in “Sample step" in geometry.message.value and user.document.scan.spacing_mm is None
    user.give_geometry()
    user.wait(lambda: not widget.size_hint.native.isVisibleTo(widget.native))
