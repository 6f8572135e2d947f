"""Readers, the writer, the samples, and the geometry that is saved with a result."""

import os
import subprocess
import sys

import napari
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QComboBox
from scipy.io import savemat

import sonobayes
from sonobayes.core.running.region import region_of
from sonobayes.plugin.document.runs import Method
from sonobayes.plugin.reader import get_reader

pytestmark = pytest.mark.slow

PLUGIN = "napari-sonobayes"


def write_metaimage(path, data, spacing):
    header = (
        f"ObjectType = Image\nNDims = 2\nDimSize = {data.shape[1]} {data.shape[0]}\n"
        f"ElementSpacing = {spacing[1]} {spacing[0]}\nElementType = MET_DOUBLE\nElementDataFile = LOCAL\n"
    )
    path.write_bytes(header.encode() + data.tobytes())


def answer_chooser(answer):
    def reply():
        if dialog := QApplication.activeModalWidget():
            answer(dialog, dialog.findChild(QComboBox))
        else:
            QTimer.singleShot(10, reply)

    QTimer.singleShot(0, reply)


def snapshot(viewer):
    return {
        layer.name: (np.array(layer.data), layer.data_to_world((1, 2)), layer.units, layer.visible)
        for layer in viewer.layers
        if isinstance(layer, napari.layers.Image | napari.layers.Labels)
    }


def assert_reopens_the_same(viewer, path):
    before = snapshot(viewer)
    assert napari.save_layers(str(path), [viewer.layers[name] for name in before], plugin=PLUGIN) == [
        str(path)
    ]
    viewer.layers.clear()
    viewer.open(path, plugin=PLUGIN)
    assert list(snapshot(viewer)) == list(before)
    np.testing.assert_equal(snapshot(viewer), before)


@pytest.mark.parametrize("case", ["group1", "group2", "group3"])
def test_a_sample_comes_with_its_truth_and_psf(user, viewer, case):
    scan, trf, labels, psf = viewer.open_sample(PLUGIN, case)
    truth = sonobayes.simulate(case, seed=0)
    np.testing.assert_array_equal(scan.data, sonobayes.bmode(truth.scan))
    np.testing.assert_array_equal(trf.data, truth.trf)
    np.testing.assert_array_equal(labels.data, truth.labels)
    np.testing.assert_array_equal(psf.data, truth.psf.at(0))


def test_the_anatomy_sample_is_in_millimetres(viewer):
    scan, labels = viewer.open_sample(PLUGIN, "anatomy")
    truth = sonobayes.simulate("anatomy")
    assert tuple(scan.scale) == tuple(labels.scale) == truth.scan.spacing_mm
    np.testing.assert_array_equal(labels.data, truth.labels)


def test_a_scan_opens_as_a_bmode_in_millimetres_and_keeps_its_samples(user, viewer, truth, tmp_path):
    write_metaimage(tmp_path / "liver.mha", truth.scan.data, (0.02, 0.16))
    (layer,) = viewer.open(tmp_path / "liver.mha", plugin=PLUGIN)
    assert (layer.name, tuple(layer.scale), str(layer.units[0])) == ("liver", (0.02, 0.16), "millimeter")
    np.testing.assert_array_equal(layer.data, sonobayes.bmode(truth.scan))
    np.testing.assert_array_equal(layer.metadata["sonobayes"].scan.data, truth.scan.data)


def test_a_stack_and_several_files_open_as_frames(user, viewer, truth, tmp_path):
    frames = np.stack([truth.scan.data, truth.scan.data[:, ::-1]])
    tifffile.imwrite(tmp_path / "loop.tif", frames)
    for index, frame in enumerate(frames):
        np.save(tmp_path / f"{index}.npy", frame)
    layers = user.open_files(tmp_path / "loop.tif")
    layers += user.open_files(*sorted(tmp_path.glob("*.npy")), command="open_stack")
    assert len(layers) == 2
    for layer in layers:
        np.testing.assert_array_equal(layer.data, sonobayes.bmode(frames))


def test_a_chooser_asks_which_of_several_arrays_to_open(user, viewer, truth, tmp_path):
    path = tmp_path / "two.mat"
    savemat(path, {"first": truth.scan.data, "second": truth.scan.data[:50]})
    answer_chooser(lambda dialog, names: dialog.reject())
    assert viewer.open(path, plugin=PLUGIN) == []
    answer_chooser(lambda dialog, names: (names.setCurrentIndex(1), dialog.accept()))
    (layer,) = viewer.open(path, plugin=PLUGIN)
    assert (layer.name, layer.data.shape) == ("two", (50, 40))


def test_files_that_are_not_ours_are_left_to_other_readers(truth, tmp_path, notices):
    (tmp_path / "broken.mat").write_bytes(b"not a matrix")
    np.save(tmp_path / "picture.npy", 10 ** (sonobayes.bmode(truth.scan) / 20))
    assert get_reader(str(tmp_path / "broken.mat")) is None
    assert get_reader(str(tmp_path / "picture.npy")) is None
    assert "envelope" in notices[-1]
    assert "assume_rf (in Python)" in notices[-1] and "`" not in notices[-1] and "--" not in notices[-1]


def test_everyday_files_open_as_they_would_without_us(user, viewer, tmp_path):
    picture = np.random.default_rng(0).integers(0, 255, (30, 40), np.uint8)
    tifffile.imwrite(tmp_path / "cells.tif", picture)
    np.save(tmp_path / "cells.npy", picture)
    napari.layers.Points([[1, 2], [3, 4]]).save(str(tmp_path / "points.csv"))
    widget = user.open("Segment and deconvolve")
    for name in ("cells.tif", "cells.npy", "points.csv"):
        (layer,) = viewer.open(tmp_path / name)
        assert layer.source.reader_plugin == "napari"
    assert not widget.reopen_button.native.isVisibleTo(widget.native)


def test_rf_that_napari_opened_is_offered_as_a_bmode(user, viewer, truth, tmp_path):
    np.save(tmp_path / "rf.npy", truth.scan.data)
    widget = user.open("Segment and deconvolve")
    viewer.open(tmp_path / "rf.npy")
    user.press(widget, "Show this RF as a B-mode")
    np.testing.assert_array_equal(widget.scan.value.data, sonobayes.bmode(truth.scan))
    assert not widget.reopen_button.native.isVisibleTo(widget.native)


def test_a_saved_result_reopens_as_the_same_layers_with_its_report(user, viewer, truth, tmp_path, notices):
    np.savez(tmp_path / "scan.npz", truth.scan.data)
    viewer.open(tmp_path / "scan.npz", plugin=PLUGIN, scale=(1, 3), translate=(5, 6))
    with pytest.warns(UserWarning, match="did not return any written paths"):
        assert napari.save_layers(str(tmp_path / "none.nc"), list(viewer.layers), plugin=PLUGIN) == []
    assert any("None of these layers" in notice for notice in notices)
    widget = user.restorer()
    result, classes = user.run(widget).result, user.cells(widget.report.classes)
    assert_reopens_the_same(viewer, tmp_path / "other name.nc")
    np.testing.assert_array_equal(sonobayes.load_result(tmp_path / "other name.nc").trf, result.trf)
    user.wait(lambda: not widget.is_busy)
    assert user.cells(widget.report.classes) == classes
    assert not widget.continue_button.enabled
    user.press(user.saver, "Copy as Python")
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["result"].trf, result.trf)

    sonobayes.save_result(result, tmp_path / "script.nc")
    viewer.open(tmp_path / "script.nc", plugin=PLUGIN)
    np.testing.assert_array_equal(viewer.layers["script labels"].data, result.labels)


def test_a_stacks_result_is_saved_as_one_file_and_can_be_run_again(user, viewer, truth, tmp_path):
    viewer.add_image(np.stack([truth.scan.data, truth.scan.data[:, ::-1]]), name="loop")
    widget = user.restorer()
    widget.frames.value = True
    user.run(widget)
    assert user.document.is_at_risk
    user.save(user.saver, "Save…", tmp_path / "loop.nc")
    assert not user.document.is_at_risk
    trf = np.array(viewer.layers["loop TRF"].data)
    np.testing.assert_array_equal(
        [each.trf for each in sonobayes.load_series(tmp_path / "loop.nc").values()], trf
    )
    viewer.layers.clear()
    user.open_files(tmp_path / "loop.nc")
    user.press(user.saver, "Copy as Python")
    exec(QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["results"][1].trf, trf[1])
    user.press(widget, "Correct labels")
    viewer.layers["loop labels"].data[1, :4, :4] = 2
    assert user.run(widget).results[1].labels[0, 0] == 2 and len(user.pictures()) == 5
    np.testing.assert_array_equal(viewer.layers["loop TRF"].data[0], trf[0])


def test_napari_starts_without_us_and_layers_can_be_deleted_in_a_window_that_is_drawn(known_result, tmp_path):
    """In another process, since without the guard Mesa 22.3's software rendering ends it."""
    sonobayes.save_result(known_result(np.ones((40, 30))), tmp_path / "case.nc")
    script = f"""
import gc, sys
gc.disable()
import napari.settings
from qtpy.QtTest import QTest
settings = napari.settings.get_settings()
settings.experimental.colormap_backend = "Pure Python"  # It needs no compiling.
settings.application.window_size = 500, 400
viewer = napari.Viewer()
gc.freeze()
assert not [name for name in sys.modules if name.startswith("sonobayes.")]
viewer.open({str(tmp_path / "case.nc")!r}, plugin={PLUGIN!r})
viewer.layers["case labels"].visible = True
QTest.qWait(300)
for index in range(len(viewer.layers)):
    viewer.layers[index].visible = index == 0
while viewer.layers:
    viewer.window._qt_viewer.canvas.native.repaint()
    viewer.layers.pop()
    gc.collect()
    QTest.qWait(50)
gc.freeze()
"""
    settings = os.environ | {"NAPARI_CONFIG": str(tmp_path / "settings.yaml")}
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=settings)
    assert ended.returncode == 0, ended.stderr


def test_a_pixel_size_rescales_the_scan_and_its_results(user, viewer, scan_layer):
    user.run(user.restorer())
    user.give_geometry(depth_step=0.01284, line_step=0.1)
    assert {tuple(viewer.layers[name].scale) for name in user.pictures()} == {(0.01284, 0.1)}
    assert {str(layer.units[1]) for layer in viewer.layers} == {"millimeter"}


def test_the_sector_of_a_plain_layer_is_a_new_layer(user, viewer, truth, scan_layer):
    widget = user.give_geometry(is_fan=True, radius=50, angle=60)
    np.testing.assert_array_equal(scan_layer.data, truth.scan.data)
    assert viewer.layers.extent.units is not None
    assert widget.scan.value.name == "scan sector"
    assert max(widget.scan.value.data.shape) == 900
    np.testing.assert_array_equal(widget.scan.value.metadata["sonobayes"].scan.data, truth.scan.data)


def test_a_scan_on_its_side_can_be_stood_up(user, viewer, truth):
    viewer.add_image(truth.scan.data.T, name="side", scale=(0.16, 0.02), units="mm")
    user.press(user.open("Scan geometry"), "Swap axes")
    assert tuple(viewer.layers["side swapped"].scale) == (0.02, 0.16)
    widget, names = user.restorer(), {"viewer": viewer}
    widget.advanced.method.value = Method.L2
    user.run(widget)
    user.press(user.saver, "Copy as Python")
    exec(QApplication.clipboard().text(), names)
    np.testing.assert_array_equal(names["scan"].data, truth.scan.data)
    np.testing.assert_array_equal(viewer.layers["side swapped ℓ2 TRF"].data, names["result"])


def test_a_sector_is_processed_along_its_lines_and_shown_as_a_fan(user, viewer, truth, tmp_path):
    np.save(tmp_path / "fan.npy", truth.scan.data)
    (scan,) = user.open_files(tmp_path / "fan.npy")
    restorer = user.restorer()
    whole = user.run(restorer).result
    user.give_geometry(is_fan=True, radius=20, angle=90, depth_step=0.5)

    def pixel(row, line):
        radius, angle = 20 + 0.5 * row, np.radians(-45 + 90 * line / 39)
        return scan.world_to_data((radius * np.cos(angle) - 20, radius * np.sin(angle)))

    labels = viewer.layers["fan labels"]
    for row, line in [(3, 2), (60, 37), (30, 5), (30, 30)]:
        assert labels.data[tuple(np.rint(pixel(row, line)).astype(int))] == whole.labels[row, line]
    assert labels.data[0, 0] == 0
    assert labels.data_to_world((5, 7)) == scan.data_to_world((5, 7))
    user.wait(lambda: "mm²" in user.cells(restorer.report.classes)["1"]["Area"])
    areas = [float(row["Area"].split()[1]) for row in user.cells(restorer.report.classes).values()]
    assert sum(areas) == pytest.approx(np.pi / 4 * (51.75**2 - 19.75**2) * 40 / 39, rel=0.01)
    assert_reopens_the_same(viewer, tmp_path / "fan.nc")

    scan = viewer.layers["fan"]
    outline = [pixel(9.6, 4.6), pixel(9.6, 35.4), *(pixel(55.4, line) for line in np.linspace(35.4, 4.6, 30))]
    outline[1:1] = [pixel(9.6, line) for line in np.linspace(4.6, 35.4, 30)[1:-1]]
    restorer.advanced.region.value = viewer.add_shapes(
        [outline], shape_type="polygon", scale=scan.scale, translate=scan.translate, units="mm"
    )
    assert region_of(user.run(restorer).result) == np.s_[10:56, 5:36]
    covered = [
        viewer.layers["fan labels"].data[tuple(pixel(row, 20).astype(int))] > 0 for row in (8, 11, 54, 57)
    ]
    assert covered == [False, True, True, False]
