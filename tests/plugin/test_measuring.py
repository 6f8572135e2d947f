"""From a finished run to a measurement: clicks, paint, tables and figures."""

import napari
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from qtpy.QtWidgets import QApplication

import sonobayes
from sonobayes import plots
from sonobayes.plugin.region_report import describe_region

PLUGIN = "napari-sonobayes"
DEPTH, LATERAL = np.indices((200, 80)) * [[[0.1]], [[0.25]]]
LESION = np.hypot(DEPTH - 12, LATERAL - 8) < 4


@pytest.fixture
def opened(user, viewer, known_result, tmp_path):
    """The main widget on a saved result with one round lesion of 8 mm."""
    sonobayes.save_result(known_result(1 + LESION, spacing_mm=(0.1, 0.25)), tmp_path / "case.nc")
    widget = user.open("Segment and deconvolve")
    viewer.open(tmp_path / "case.nc", plugin=PLUGIN)
    user.wait(lambda: widget.tools.regions.rows is not None)
    return widget


def make_fan(user):
    geometry = user.open("Scan geometry")
    geometry.probe.value, geometry.radius.value, geometry.angle.value = True, 20, 60
    geometry.depth_step.value = 0.5
    user.press(geometry, "Apply")


def repeated(user, widget):
    user.press(widget, "Copy as Python")
    exec(QApplication.clipboard().text(), names := {"viewer": user.viewer})
    return names


def test_a_click_reads_a_lesion_and_the_table_and_the_picture_follow_each_other(user, viewer, opened):
    regions, labels = opened.tools.regions, viewer.layers["case labels"]
    assert labels.contour == 1 and list(labels.features["level_db"]) == [-24, -18]
    user.click(labels, (120, 32))
    area = f"Area {LESION.sum() * 0.025:.1f} mm²"
    assert all(text in regions.card.value for text in (area, "Diameters 8.", "Level -18.0 dB, contrast "))
    assert f"contrast {regions.rows.contrast_db[1]:.1f} dB" in regions.card.value
    assert regions.table.view.selectedItems()[0].text() == "2"
    outline = viewer.layers["case selection"]
    np.testing.assert_allclose(
        np.linalg.norm(outline.data[:, 0] * outline.scale - (12, 8), axis=1), 4, atol=0.15
    )
    regions.table.view.selectRow(0)  # The largest.
    assert regions.card.value.startswith("Region 1,") and "edge" in regions.card.value
    user.click(labels, (-50, 32))
    assert "case selection" not in viewer.layers and not regions.table.view.selectedItems()


def test_an_area_s_interval_is_called_rough_until_the_run_converges(known_result):
    _, lesion = sonobayes.measure(known_result(1 + LESION, spacing_mm=(0.1, 0.25))).itertuples()
    assert "rough" in describe_region(lesion, is_rough=True).splitlines()[1]
    assert "rough" not in describe_region(lesion, is_rough=False)


def test_a_region_of_ones_own_is_measured_as_it_is_drawn(user, viewer, opened):
    user.press(opened, "Draw own")
    shapes = viewer.layers["My regions"]
    shapes.add_ellipses([np.array([(10, 6), (10, 10), (14, 10), (14, 6)]) * 1.003 / shapes.scale])
    user.wait(lambda: opened.tools.regions.selected == 1)
    (own,) = opened.tools.regions.rows.itertuples()
    assert (own.label, own.area_mm2) == (2, pytest.approx(4 * np.pi, rel=0.03))
    geometry = user.open("Scan geometry")
    geometry.line_step.value = 0.5
    user.press(geometry, "Apply")
    regions = opened.tools.regions
    user.wait(
        lambda: regions.rows is not None and regions.rows.area_mm2[0] == pytest.approx(2 * own.area_mm2)
    )
    assert regions.rows.pixels[0] == own.pixels


def test_paint_is_measured_saved_undone_and_cleared(user, viewer, opened, tmp_path):
    labels, regions = viewer.layers["case labels"], opened.tools.regions
    user.click(labels, (120, 32))
    user.press(opened, "Correct labels")
    labels.selected_label = 2
    user.click(labels, (30, 60))
    user.wait(lambda: regions.rows is not None and len(regions.rows) == 3)
    assert (labels.contour, labels.mode, viewer.layers.selection.active) == (0, "paint", labels)
    user.press(opened, "Done painting")
    user.wait(lambda: labels.contour == 1)
    stroke = (labels.data == 2) & ~LESION
    assert regions.rows.edited_pixels.sum() == stroke.sum() > 0
    assert regions.selected == 3  # The lesion stays selected, although its number has changed.
    user.save(opened, "Save…", tmp_path / "button.nc")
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


def test_paint_outlives_continue_and_is_held_by_the_next_run_wherever_that_works(user, viewer, scan_layer):
    widget = user.restorer()
    user.run(widget)
    labels = viewer.layers["scan labels"]
    labels.data[2:8, 2:8] = 3 - labels.data[2:8, 2:8]
    painted = labels.data[2:8, 2:8].copy()
    assert user.run(widget, "Continue").result.edited.sum() == 36
    np.testing.assert_array_equal(labels.data[2:8, 2:8], painted)
    widget.advanced.region.value = viewer.add_shapes([[(20, 0), (63, 39)]])
    assert user.run(widget).result.edited is None
    widget.advanced.region.value = None
    result = user.run(widget).result
    assert result.edited.sum() == 36
    np.testing.assert_array_equal(result.label_probability[:, 2:8, 2:8].argmax(axis=0) + 1, painted)
    np.testing.assert_array_equal(repeated(user, widget)["result"].trf, result.trf)
    user.press(widget, "Clear edits")
    assert user.run(widget).result.edited is None and not widget.run.request.held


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
    results = user.run(widget).results
    assert results[0].edited is None and results[1].edited[30, 8]
    assert results[1].label_probability[other - 1, 30, 8] == 1
    np.testing.assert_array_equal(repeated(user, widget)["results"][1].trf, results[1].trf)

    user.save(widget, "Save table…", tmp_path / "open.csv")
    user.wait(lambda: "Saved" in widget.message.value)
    table = pd.read_csv(tmp_path / "open.csv").drop(columns="file")
    expected = sonobayes.measure_loop(results)
    pd.testing.assert_frame_equal(table.drop(columns="scan"), expected)
    user.save(widget, "Save…", tmp_path / "loop.nc")
    viewer.layers.clear()
    user.open_files(*sorted(tmp_path.glob("loop-*.nc")))
    user.save(widget, "Save table…", tmp_path / "reopened.csv")
    user.wait(lambda: "Saved" in widget.message.value)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "reopened.csv").drop(columns="file"), table)


def test_geometry_given_after_the_run_reaches_the_table_the_file_and_the_tiff(user, viewer, opened, tmp_path):
    viewer.layers["case labels"].paint((30, 60), 2)
    painted = viewer.layers["case labels"].data.copy()
    make_fan(user)
    area = np.radians(60 * 80 / 79) / 2 * (119.75**2 - 19.75**2)
    regions = opened.tools.regions
    user.wait(lambda: regions.rows is not None and regions.rows.area_mm2.sum() == pytest.approx(area))
    for name in ("fan.nc", "fan.tif"):
        user.save(opened, "Save…", tmp_path / name)
    saved = sonobayes.load_result(tmp_path / "fan.nc")
    assert sonobayes.measure(saved).area_mm2.sum() == pytest.approx(area)
    np.testing.assert_array_equal(saved.labels, painted)
    with tifffile.TiffFile(tmp_path / "fan.tif") as file:
        assert np.isfinite(file.asarray()[0]).sum() / np.prod(file.pages[0].resolution) == pytest.approx(
            area, rel=0.01
        )


def test_a_figure_of_the_selected_region(user, viewer, opened, tmp_path, monkeypatch):
    figures, draw, options = [], plots.overview, opened.tools.figure
    monkeypatch.setattr(plots, "overview", lambda *a, **k: figures.append(draw(*a, **k)) or figures[-1])
    options.crop.value, options.dpi.value, options.black.value = "region", 40, -35
    user.save(opened, "Save figure…", tmp_path / "a.png")
    assert "No region is selected" in opened.message.value
    user.click(viewer.layers["case labels"], (120, 32))
    user.save(opened, "Save figure…", tmp_path / "a.png")
    scan, level = figures[0].axes
    assert (scan.get_title(), level.get_title(), len(level.collections)) == ("Scan", "Echogenicity", 1)
    assert level.get_xlim() == pytest.approx((0, 16), abs=0.3) and level.images[0].get_clim() == (-35, 0)
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.info["dpi"] == pytest.approx((40, 40), abs=0.1)


def test_the_scan_comes_beside_the_result_or_under_a_wipe(viewer, opened):
    comparison, scan = opened.tools.comparison, viewer.layers["case"]
    comparison.mode.value = "beside"
    assert viewer.layers["case original"].extent.world[1, 1] < scan.extent.world[0, 1]
    assert opened.scan.choices == (scan,)
    comparison.mode.value, comparison.wipe.value = "wipe", 25
    np.testing.assert_array_equal(viewer.layers[-1].data, scan.data[:, :20])
    assert viewer.layers[-1].data_to_world((3, 4)) == scan.data_to_world((3, 4))
    comparison.mode.value = ""
    assert "case original" not in viewer.layers


def test_a_scan_without_a_size_gets_readable_proportions_and_says_so(user, truth, tmp_path):
    np.save(tmp_path / "tall.npy", np.tile(truth.scan.data, (5, 1)))
    widget = user.open("Segment and deconvolve")
    (layer,) = user.open_files(tmp_path / "tall.npy")
    height, width = np.multiply(layer.data.shape, layer.scale)
    assert height / width == pytest.approx(1.25)
    assert "a guess" in widget.size_hint.value and widget.size_hint.native.isVisibleTo(widget.native)
    user.press(widget, "Geometry…")
    user.press(user.open("Scan geometry"), "Apply")
    user.wait(lambda: not widget.size_hint.native.isVisibleTo(widget.native))
