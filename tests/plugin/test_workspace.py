"""Several scans in one viewer, of which one is shown at a time."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtGui import Qt

import sonobayes

pytestmark = pytest.mark.slow

LESION = np.hypot(*np.indices((100, 60)) - [[[50]], [[30]]]) < 15


@pytest.fixture
def files(known_result, truth, tmp_path):
    result = known_result(np.where(LESION, 1, 4), spacing_mm=(0.01, 0.02))
    sonobayes.save_result(
        result.with_objects(sonobayes.Outline.drawn(LESION, "cyst")), tmp_path / "result.nc"
    )
    np.savez(tmp_path / "sized.npz", rf=truth.scan.data, spacing_mm=(0.02, 0.03))
    np.savez(tmp_path / "plain.npz", rf=np.stack([truth.scan.data] * 3))
    return tmp_path


def assert_alone_and_fitted(viewer, name):
    assert viewer.layers and all(layer.name.startswith(name) for layer in viewer.layers)
    assert viewer.layers.extent.units is not None
    zoom = viewer.scene.camera.zoom
    viewer.fit_to_view(layers=[viewer.layers[name]])
    assert viewer.scene.camera.zoom == pytest.approx(zoom, rel=0.02)


def test_one_scan_is_shown_at_a_time_and_the_view_fits_it(user, viewer, files):
    restorer, measurer = user.open("Segment and deconvolve"), user.open("Measure")
    for file in ("sized.npz", "plain.npz", "result.nc"):
        viewer.open(files / file, plugin="napari-sonobayes")
        user.wait(lambda: not measurer.is_busy)
        assert_alone_and_fitted(viewer, file.split(".")[0])
    viewer.layers["result echogenicity"].contrast_limits = (-30, -5)
    sized, plain, result = restorer.scan.choices

    for scan, axes in ((plain, 3), (sized, 2), (result, 2)):
        restorer.scan.value = scan
        user.wait(lambda: not measurer.is_busy)
        assert_alone_and_fitted(viewer, scan.name)
        assert measurer.scan.value is scan and viewer.dims.ndim == axes
    assert list(viewer.layers["result names"].text.values) == list(measurer.rows) == ["cyst"]
    assert tuple(viewer.layers["result echogenicity"].contrast_limits) == (-30, -5)


def test_a_file_that_is_opened_twice_is_listed_twice_and_both_are_in_the_table(user, files):
    measurer = user.open("Measure")
    for _ in range(2):
        user.open_files(files / "result.nc")
    assert [title for title, _ in measurer.scan.entries] == ["result", "result (2)"]
    user.save(user.saver, "Save table…", files / "table.csv")
    assert (files / "table.csv").read_text().count("cyst") == 2


def test_a_run_goes_on_while_another_scan_is_shown(user, viewer, files):
    (scan,) = user.open_files(files / "sized.npz")
    widget = user.start_endless_run()
    user.open_files(files / "result.nc")
    run, sweeps = widget.run, widget.run.result.sweeps
    user.wait(lambda: run.result.sweeps > sweeps)
    user.run(widget, "Stop")
    assert_alone_and_fitted(viewer, "result")
    widget.scan.value = scan
    np.testing.assert_array_equal(viewer.layers["sized TRF"].data, run.result.trf)


def test_an_image_that_gets_other_data_is_another_scan_and_the_first_keeps_its_result(
    user, viewer, scan_layer, truth
):
    widget = user.restorer()
    first = user.run(widget).result
    scan_layer.data = truth.scan.data[:48]
    assert user.run(widget).result.trf.shape == (48, 40)
    widget.scan.value = next(layer for layer in widget.scan.choices if layer is not scan_layer)
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data, first.trf)


def test_an_image_takes_the_place_of_a_scan_whose_layers_were_deleted(user, viewer, scan_layer, truth):
    widget = user.restorer()
    first = user.run(widget).result
    viewer.layers.clear()
    viewer.add_image(truth.scan.data[:48], name="next")
    assert user.run(widget).result.trf.shape == (48, 40)
    widget.scan.value = scan_layer
    user.press(user.saver, "Show it again")
    user.wait(lambda: not widget.is_busy)
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data, first.trf)
    assert not viewer.layers["next"].visible and "next TRF" not in viewer.layers


def test_one_frame_takes_paint_and_a_file_is_not_replaced_without_the_objects_of_another(
    user, viewer, truth, tmp_path
):
    viewer.add_image(np.stack([truth.scan.data, truth.scan.data[::-1]]), name="loop")
    viewer.dims.set_point(0, 0)
    widget = user.restorer()
    user.run(widget)
    labels = viewer.layers["loop labels"]
    labels.visible, labels.mode = True, "paint"
    labels.paint((0, 5, 5), 3 - labels.data[0, 5, 5])
    user.document.objects.put(0, [sonobayes.Outline.drawn(truth.labels == 1, "left")])
    user.save(user.saver, "Save…", tmp_path / "a.nc")
    assert sonobayes.load_result(tmp_path / "a.nc").edited[5, 5]
    viewer.dims.set_point(0, 1)
    user.run(widget)
    user.save(user.saver, "Save…", tmp_path / "a.nc")
    assert "left" in user.saver.message.value and "left" in sonobayes.load_result(tmp_path / "a.nc").objects
    user.save(user.saver, "Save…", tmp_path / "b.nc")
    assert "not in it" in user.saver.message.value and user.document.is_at_risk


def test_a_stack_of_four_axes_is_run_along_its_last(user, viewer, truth):
    frames = np.stack([np.roll(truth.scan.data, 5 * at, 0) for at in range(4)]).reshape(2, 2, 64, 40)
    viewer.add_image(frames, name="scan")
    viewer.dims.set_point([0, 1], [1, 0])
    widget = user.restorer()
    widget.frames.value = True
    results = user.run(widget).results
    assert sorted(results) == [2, 3]
    np.testing.assert_array_equal(results[3].scan.data, frames[1, 1])
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data[1, 1], results[3].trf)


def test_a_files_name_in_a_notice_is_no_markup(user, truth, tmp_path, notices):
    np.save(tmp_path / "&lt;b.npy", abs(truth.scan.data))  # It is refused as an envelope.
    user.open_files(tmp_path / "&lt;b.npy")
    assert "lt;b" in notices[-1] and not Qt.mightBeRichText(notices[-1])


def test_the_first_depth_and_the_demodulation_can_be_given_and_outlast_a_move(
    user, viewer, known_result, tmp_path
):
    result = known_result(1 + LESION, sampling_frequency=7.7e6)
    sonobayes.save_result(replace(result, warnings=()), tmp_path / "a.nc")
    scan, *_ = user.open_files(tmp_path / "a.nc")
    widget = user.open("Scan geometry")
    assert widget.fields["depth_step"].value == "0.1"  # From the sampling rate.
    for name, text in {"line_step": "0.2", "first_depth": "12", "demodulation": "5"}.items():
        widget.fields[name].value = text
    user.press(widget, "Apply")
    assert scan.translate[0] == 12
    scan.translate = (40, 3)
    placed = user.document.frame(0).scan
    assert (placed.depth_under_probe_mm(10), placed.demodulation_frequency) == pytest.approx((13, 5e6))


def test_geometry_that_the_user_has_not_edited_stays_as_the_file_told_it(user, known_result, tmp_path):
    starts = np.column_stack([np.zeros(60), np.linspace(-9, 9, 60)])
    trapezoid = sonobayes.Sector.of_lines(100, 0.2, starts, np.linspace(-0.1, 0.4, 60))
    for name, sector in {"trapezoid": trapezoid, "unsized": None}.items():
        sonobayes.save_result(known_result(1 + LESION, sector=sector), tmp_path / f"{name}.nc")
        user.open_files(tmp_path / f"{name}.nc")
        widget = user.open("Scan geometry")
        widget.fields["first_depth"].value = "12"
        user.press(widget, "Apply")
        scan = user.document.frame(0).scan
        assert (scan.sector, scan.first_depth_mm) == (sector, 12)
