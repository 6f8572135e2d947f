"""From a click to a named and measured object, with the mouse."""

import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QMessageBox

import sonobayes
from sonobayes import plots
from sonobayes.plugin.controls.window import CloseGuard

pytestmark = pytest.mark.slow

RIGHT, SHIFT = Qt.MouseButton.RightButton, Qt.KeyboardModifier.ShiftModifier
SPACING = (0.1, 0.25)
DEPTH, LATERAL = np.indices((200, 80)) * np.reshape(SPACING, (2, 1, 1))
LESION, SMALL = np.hypot(DEPTH - 12, LATERAL - 8) < 4, np.hypot(DEPTH - 4, LATERAL - 16) < 2
WALL = abs(DEPTH - 18) < 0.75


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.fixture
def case(known_result):
    return known_result(np.where(LESION | SMALL | WALL, 1, 4), spacing_mm=SPACING)


@pytest.fixture
def measurer(user, viewer, case, tmp_path):
    """The widget on a saved result with dark lesions of 8 and 4 mm, and a dark wall of 1.5 mm."""
    sonobayes.save_result(case, tmp_path / "case.nc")
    widget = user.open("Measure")
    user.open_files(tmp_path / "case.nc")
    user.wait(lambda: "case names" in viewer.layers)
    return widget


def rename(user, widget, name):
    user.press(widget, "Rename")
    editor = widget.list.view.findChildren(QLineEdit)[-1]
    user.qtbot.keyClicks(editor, name)
    user.qtbot.keyClick(editor, Qt.Key.Key_Return)
    QApplication.processEvents()
    return user.settle(widget)


def test_a_click_gives_a_named_and_measured_lesion_that_is_saved(user, viewer, measurer, tmp_path):
    user.click(viewer.layers["case"], (120, 32))
    (found,) = user.settle(measurer).values()
    assert dice(found.mask, LESION) > 0.85
    (row,) = sonobayes.measure(measurer.current.result, found).itertuples()
    assert f"Area {row.area_mm2:.1f} mm² (95%: {row.area_mm2_low:.1f} to " in measurer.card.value
    assert f"centre lies at a depth of {row.depth_mm:.1f} mm" in measurer.card.value
    strokes = viewer.layers["case objects"]
    is_band = strokes.edge_color[:, 3] < 0.4
    middles = strokes.data[is_band, 0] + strokes.data[is_band, 1] / 2
    assert is_band.sum() > 20 and abs(np.median(np.linalg.norm(middles - (12, 8), axis=1)) - 4) < 0.5
    measurer.doubt.value = False
    user.wait(lambda: len(strokes.data) == np.count_nonzero(~is_band))
    assert strokes.edge_color[:, 3].min() > 0.4

    assert list(rename(user, measurer, "=cyst")) == ["=cyst"]
    assert list(viewer.layers["case names"].text.values) == ["=cyst"]
    user.save(user.saver, "Save table…", tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table.name) == ["'=cyst"] and table.area_mm2[0] == pytest.approx(row.area_mm2, rel=5e-4)
    user.save(user.saver, "Save…", tmp_path / "again.nc")
    viewer.window.remove_dock_widget(measurer.native)
    viewer.layers.clear()
    user.open_files(tmp_path / "again.nc")
    user.wait(lambda: "case names" in viewer.layers)
    assert list(viewer.layers["case names"].text.values) == ["=cyst"]
    np.testing.assert_array_equal(
        sonobayes.load_result(tmp_path / "again.nc").objects["=cyst"].mask, found.mask
    )


def test_clicks_mend_the_brush_has_the_last_word_and_all_can_be_undone(user, viewer, measurer):
    scan, centre = viewer.layers["case"], viewer.scene.camera.center
    user.drag(scan, (70, 12), (100, 30), (168, 52))
    first = user.settle(measurer)["object 1"]
    assert first.box and dice(first.mask, LESION) > 0.85 and viewer.scene.camera.center == centre
    user.click(scan, (40, 64))  # Far off, so it is another object.
    assert dice(user.settle(measurer)["object 2"].mask, SMALL) > 0.7
    assert list(rename(user, measurer, "object 1")) == ["object 1", "object 2"]
    assert "already an object" in measurer.message.value
    user.press(measurer, "Delete")
    user.click(scan, (100, 40))  # On the first, which it selects.
    assert user.settle(measurer) == {"object 1": first}
    user.click(scan, (120, 52))
    user.click(scan, (120, 20), RIGHT)
    mended = user.settle(measurer)["object 1"]
    assert mended.mask[120, 52] and not mended.mask[120, 20]

    user.press(measurer, "Brush")
    user.drag(scan, (110, 32), (120, 32), (130, 32), button=RIGHT)
    user.press(measurer, "Object")
    user.click(scan, (100, 40))
    brushed = user.settle(measurer)["object 1"]
    assert not brushed.mask[110:131, 32].any() and len(brushed.inside) == 2
    for _ in range(2):
        user.qtbot.keyClick(viewer.window._qt_viewer, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert user.settle(measurer) == {"object 1": mended}
    user.press(measurer, "Redo")
    assert not user.settle(measurer)["object 1"].mask[120, 32]


def test_a_layer_a_caliper_and_drawn_regions(user, viewer, measurer):
    scan = viewer.layers["case"]
    user.press(measurer, "Layer")
    user.drag(scan, (180, 5), (180, 40), (180, 74))
    user.settle(measurer)
    along, thickness = measurer.course.figure.axes[0].lines[0].get_data()
    assert np.ptp(along) == pytest.approx(69 * 0.25, rel=0.1) and np.median(thickness) == pytest.approx(
        1.5, rel=0.3
    )
    user.press(measurer, "Caliper")
    user.drag(scan, (120, 17), (120, 47))
    user.drag(scan, (20, 10), (60, 10), keys=SHIFT)
    user.press(measurer, "Draw")
    user.drag(scan, (10, 20), (10, 40), (50, 40), (50, 20))
    own = viewer.add_labels(SMALL.astype(np.uint8) * 7, name="mine", scale=SPACING, units="mm")
    measurer.own_fold.toggle.click()
    user.press(measurer, "Take")
    objects, rows = user.settle(measurer), measurer.rows
    assert dice(objects["layer 1"].mask[:, 5:75], WALL[:, 5:75]) > 0.8 and rows["layer 1"]["thickness_mm"] > 1
    assert rows["caliper 1"]["length_mm"] == pytest.approx(8, abs=0.4)
    assert rows["caliper 2"]["length_mm"] == pytest.approx(4, abs=0.15)
    assert rows["object 1"]["area_mm2"] == pytest.approx(4 * 5, rel=0.1)
    np.testing.assert_array_equal(objects["mine 7"].mask, own.data > 0)
    user.press(measurer, "Move")
    centre = viewer.scene.camera.center
    user.click(scan, (40, 10))
    assert list(user.settle(measurer)) == list(objects) and measurer.card.value.startswith(
        "caliper 2\nLength"
    )
    assert viewer.scene.camera.center == centre


def test_a_click_takes_a_region_of_the_labels_and_a_caliper_shows_its_length(user, viewer, measurer):
    scan, names = viewer.layers["case"], viewer.layers["case names"]
    user.press(measurer, "Draw")
    user.click(scan, (40, 64))
    np.testing.assert_array_equal(user.settle(measurer)["object 1"].mask, SMALL)
    user.press(measurer, "Caliper")
    user.drag(scan, (20, 62), (60, 62), keys=SHIFT)
    length = user.settle(measurer)["caliper 1"].length_mm
    user.wait(lambda: list(names.text.values) == ["object 1", f"caliper 1: {length:.2f} mm"])
    assert np.ptp(names.data[:, 0]) * viewer.scene.camera.zoom > 15


def test_objects_outlast_a_new_geometry_and_the_picture_fills_the_canvas(user, viewer, measurer):
    user.click(viewer.layers["case"], (120, 32))
    (found,), area = user.settle(measurer).values(), measurer.rows["object 1"]["area_mm2"]
    zoom = viewer.scene.camera.zoom
    user.give_geometry(depth_step=0.01, line_step=0.025)
    user.settle(measurer)
    assert measurer.rows["object 1"]["area_mm2"] == pytest.approx(area / 100)
    assert viewer.scene.camera.zoom == pytest.approx(10 * zoom, rel=0.1)
    user.wait(lambda: viewer.layers["case objects"].extent.world.max() < 2)

    user.give_geometry(is_fan=True, depth_step=0.01, radius=2, angle=60)
    scan = viewer.layers["case"]
    user.click(scan, scan.metadata["sonobayes"].sector.to_picture(np.array([40.0, 64.0])))
    first, second = user.settle(measurer).values()
    assert first is found and second.inside[0] == pytest.approx((40, 64), abs=1.5)


def test_objects_outlast_new_runs_on_any_region_and_the_script_makes_them_again(user, viewer, scan_layer):
    restorer = user.restorer()
    user.run(restorer)
    user.give_geometry()
    user.click(scan_layer, (30, 30))  # It opens the widget.
    measurer = user.open("Measure")
    user.settle(measurer)
    user.press(measurer, "Draw")
    user.drag(scan_layer, (40, 24), (40, 36), (56, 36), (56, 24))
    before = user.settle(measurer)
    user.press(user.saver, "Copy as Python")
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    assert names["result"].scan.spacing_mm == (0.02, 0.15)
    for name in ("object 1", "object 2"):
        np.testing.assert_array_equal(names["result"].objects[name].mask, before[name].mask)

    restorer.advanced.region.value = viewer.add_shapes(
        [[(34.6, 9.6), (63, 39)]], scale=scan_layer.scale, units="mm"
    )
    user.run(restorer)
    assert (
        user.settle(measurer) == before and before["object 2"].mask.shape == restorer.run.result.labels.shape
    )
    assert "outside the Region" not in measurer.caution.value
    measurer.list.view.selectRow(0)
    user.wait(lambda: "outside the Region" in measurer.caution.value)
    restorer.advanced.region.value = None
    assert user.run(restorer).result.objects == before


def test_one_can_click_before_the_run_has_a_picture_and_outline_before_it_ends(
    user, viewer, case, monkeypatch
):
    may_show, may_end = threading.Event(), threading.Event()
    early = replace(case, status="running", echogenicity=case.echogenicity + 1)

    def restore(*_, on_update, **__):
        may_show.wait()
        on_update(early)
        may_end.wait()
        return case

    monkeypatch.setattr("sonobayes.plugin.document.execute.restore", restore)
    monkeypatch.setattr("sonobayes.plugin.widgets.restore.require_rf", lambda _: None)
    scan = viewer.add_image(case.scan.data.real, name="scan", scale=SPACING, units="mm")
    restorer, measurer = user.restorer(), user.open("Measure")
    try:
        user.press(restorer, "Run")
        user.wait(lambda: "You can click already" in measurer.hint.value)
        user.click(scan, (120, 32))
        may_show.set()
        provisional = user.settle(measurer)["object 1"]
        assert restorer.run.is_running and "still going" in measurer.caution.value
        assert dice(provisional.mask, LESION) > 0.85
    finally:
        may_show.set()
        may_end.set()
    user.wait(lambda: restorer.run_button.enabled)
    final = user.settle(measurer)["object 1"]
    assert final is not provisional and "still going" not in measurer.caution.value
    np.testing.assert_array_equal(final.probability, sonobayes.outline(case, **final.marks).probability)


def test_closing_on_unsaved_work_asks_first(user, viewer, measurer, tmp_path, monkeypatch):
    questions, window = [], measurer.window
    monkeypatch.setattr(
        QMessageBox, "exec", lambda box: questions.append((box.text(), box.textFormat().name))
    )
    viewer.layers["case"].name = "<h1>case"
    user.wait(lambda: window.findChildren(CloseGuard))
    (guard,) = window.findChildren(CloseGuard)
    assert not guard.eventFilter(window, QCloseEvent())
    user.click(viewer.layers["<h1>case"], (120, 32))
    user.settle(measurer)
    viewer.layers.clear()
    QApplication.sendEvent(window, closing := QCloseEvent())
    text, markup = questions.pop()
    assert not closing.isAccepted() and "“<h1>case” is not saved" in text and markup == "PlainText"
    user.save(user.saver, "Save…", tmp_path / "case.nc")
    assert not guard.eventFilter(window, QCloseEvent()) and not questions


def test_deleting_layers_loses_nothing(user, viewer, measurer, tmp_path):
    user.open("Segment and deconvolve").tools.beside.value = True
    user.open("Segment and deconvolve").native.parent().hide()
    user.click(viewer.layers["case"], (120, 32))
    objects = user.settle(measurer)
    viewer.layers.remove("case objects")
    user.settle(measurer)
    assert "case objects" not in viewer.layers  # It comes back with the next edit, and no sooner.
    viewer.layers["case labels"].data[:3, :3] = 2
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    assert user.settle(measurer) == objects and len(viewer.layers) == 0 and measurer.message.value == ""

    user.press(user.saver, "Show it again")
    user.wait(lambda: "case names" in viewer.layers and len(viewer.layers["case names"].data))
    assert (viewer.layers["case labels"].data[:3, :3] == 2).all()
    viewer.layers.clear()
    user.save(user.saver, "Save…", tmp_path / "kept.nc")
    saved = sonobayes.load_result(tmp_path / "kept.nc")
    assert list(saved.objects) == ["object 1"] and saved.edited.sum() == 9
    user.press(user.saver, "Discard it")
    user.wait(lambda: measurer.current is None)


def test_objects_can_be_mended_and_deleted_in_their_own_file_and_a_strangers_are_kept(
    user, viewer, measurer, tmp_path
):
    file, scan = tmp_path / "case.nc", viewer.layers["case"]
    for place in ((120, 32), (120, 50)):
        user.click(scan, place)
        (found,) = user.settle(measurer).values()
        user.save(user.saver, "Save…", file)
        np.testing.assert_array_equal(sonobayes.load_result(file).objects["object 1"].mask, found.mask)
    other = sonobayes.load_result(file).with_objects(sonobayes.Outline.drawn(SMALL, "other"))
    sonobayes.save_result(other, file, overwrite=True)
    user.press(measurer, "Delete")
    user.settle(measurer)
    user.save(user.saver, "Save…", file)
    assert list(sonobayes.load_result(file).objects) == ["other"]


def test_a_figure_of_the_selected_object(user, viewer, measurer, tmp_path, monkeypatch):
    calls, draw, options = [], plots.overview, user.saver.figure
    monkeypatch.setattr(
        plots, "overview", lambda *a, **k: calls.append((a[0], draw(*a, **k))) or calls[-1][1]
    )
    options.crop.value, options.dpi.value = "object", 40
    viewer.layers["case echogenicity"].contrast_limits = (-35, 0)
    user.save(user.saver, "Save figure…", tmp_path / "a.png")
    assert "No object is selected" in user.saver.message.value
    user.click(viewer.layers["case"], (120, 32))
    user.settle(measurer)
    user.save(user.saver, "Save figure…", tmp_path / "a.png")
    ((result, figure),) = calls
    scan, level = figure.axes
    assert (scan.get_title(), level.get_title(), list(result.objects)) == (
        "Scan",
        "Echogenicity",
        ["object 1"],
    )
    assert level.get_xlim() == pytest.approx((0, 16), abs=1) and level.images[0].get_clim() == (-35, 0)
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.info["dpi"] == pytest.approx((40, 40), abs=0.1)
    options.db_range.value = "-44:-4"
    assert options.style(measurer.current.view, result, "")["db_range"] == (-44, -4)


def test_with_only_a_sampling_rate_depths_are_in_mm_on_the_canvas_and_in_a_crop(user, viewer, case, tmp_path):
    scan = replace(case.scan, spacing_mm=None, sampling_frequency=7.7e6, first_depth_mm=5)
    lesion = sonobayes.Outline.drawn(LESION, "lesion")
    sonobayes.save_result(replace(case, scan=scan).with_objects(lesion), tmp_path / "case.nc")
    layer, *_ = user.open_files(tmp_path / "case.nc")
    assert [str(unit) for unit in layer.units] == ["millimeter", "pixel"]
    assert layer.data_to_world((120, 0))[0] == pytest.approx(17)
    assert np.divide(*np.multiply(layer.data.shape, layer.scale)) == pytest.approx(1.25)
    assert user.document.scan.spacing_mm is None  # The guess across the lines is not taken for a fact.
    user.document.objects.select("lesion")
    (options := user.saver.figure).crop.value = "object"
    depths, lines = options.style(user.saver.workspace.view, user.document.frame(0), "")["crop"]
    assert depths == pytest.approx((9, 25), abs=0.2) and np.mean(lines) == pytest.approx(32, abs=0.5)


def test_the_tissue_is_measured_against_an_object_or_a_phantom_and_mapped(
    user, viewer, known_result, case, truth, tmp_path, monkeypatch
):
    facts = {"spacing_mm": SPACING, "center_frequency": 5e6, "sampling_frequency": 7.7e6}
    drawn = sonobayes.Outline.drawn
    result = replace(case, scan=replace(case.scan, **facts)).with_objects(
        drawn(LESION, "cyst"), drawn(DEPTH < 1.9, "fat")
    )
    sonobayes.save_result(result, tmp_path / "case.nc")
    sonobayes.save_result(known_result(np.full(LESION.shape, 4), **facts), tmp_path / "phantom.nc")
    measurer = user.open("Measure")
    phantom, *_ = user.open_files(tmp_path / "phantom.nc")
    user.open_files(tmp_path / "case.nc")
    user.settle(measurer)
    tissue = measurer.tissue
    measurer.list.view.selectRow(0)
    tissue.source.value = "fat"
    user.settle(measurer)
    assert measurer.rows["cyst"]["relative_level_db"] == pytest.approx(-18, abs=1)
    assert "Level over the reference -1" in tissue.figures.value and "Nakagami m " in tissue.figures.value

    tissue.map.value = "backscatter_db"
    user.settle(measurer)
    assert "needs a phantom" in measurer.message.value
    tissue.source.value, tissue.attenuation.value = phantom, 0.3
    user.settle(measurer)
    reference = sonobayes.Reference(phantom.metadata["sonobayes"].scan, 0.3)
    expected = sonobayes.measure(result, result.objects, reference=reference).backscatter_db[0]
    assert measurer.rows["cyst"]["backscatter_db"] == pytest.approx(expected, abs=1e-3)
    maps, layer = sonobayes.tissue_maps(result, reference=reference), viewer.layers["Backscatter (dB)"]
    np.testing.assert_allclose(layer.data, maps.backscatter_db, atol=1e-2)
    assert layer.colorbar.visible and layer.name_overlay.visible and tuple(layer.scale) == SPACING
    is_mapped = np.isfinite(layer.data)
    fade = viewer.layers["Map's fade"].data[..., 3] / 255
    np.testing.assert_allclose(fade[is_mapped], 1 - maps.backscatter_db_opacity.values[is_mapped], atol=0.01)
    user.save(user.saver, "Save table…", tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv").backscatter_db[0] == pytest.approx(expected, rel=5e-4)
    tissue.map.value = ""
    user.wait(lambda: layer not in viewer.layers)

    np.savez(tmp_path / "other.npz", rf=truth.scan.data)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "other.npz"), ""))
    measurer.tissue_fold.toggle.click()
    user.press(measurer, "Phantom…")
    user.settle(measurer)
    assert (
        "reference" in tissue.notes.value and "backscatter_db" not in measurer.rows["cyst"]
    )  # It is refused.
