import threading
from dataclasses import replace

import dask.array
import napari
import numpy as np
import pytest
from distributed import LocalCluster
from magicgui.widgets import Container, Label, ProgressBar, Table
from qtpy.QtCore import QPoint, QTimer
from qtpy.QtWidgets import QApplication, QPushButton

import sonobayes
from sonobayes.plugin.document.runs import Method

pytestmark = pytest.mark.slow

SHORT = {"classes": 2, "beta": 1.2, "model": "paper", "chains": 2, "iterations": 6, "seed": 0}
OUTPUTS = ("TRF", "labels", "B-mode", "echogenicity")


def copied_script(user, widget, **names):
    user.press(user.saver, "Copy as Python")
    exec(QApplication.clipboard().text(), names)
    return names


def test_a_run_on_a_sample_shows_what_the_library_computes(user, viewer):
    viewer.open_sample("napari-sonobayes", "group2")
    widget = user.restorer(sweeps=30)
    assert widget.psf.value.name == "group2 true PSF"
    user.run(widget)

    truth = sonobayes.simulate("group2", seed=0)
    expected = sonobayes.restore(truth.scan, truth.psf, **SHORT | {"iterations": 30})
    shown = {name: viewer.layers[f"group2 {name}"] for name in OUTPUTS}
    for layer, values in zip(
        shown.values(), (expected.trf, expected.labels, expected.bmode, expected.echogenicity), strict=True
    ):
        np.testing.assert_array_equal(layer.data, values)
    assert viewer.layers["group2 borders"].visible and len(viewer.layers["group2 borders"].data)
    assert viewer.layers["group2 TRF"].metadata["sonobayes"].run.result.sweeps == 30
    assert len(user.pictures()) == 4 + len(OUTPUTS)
    assert [layer.visible for layer in shown.values()] == [False, False, True, True]
    widget.tools.original.native.click()
    assert [layer.name for layer in viewer.layers if layer.visible] == ["group2"]
    widget.tools.original.native.click()
    widget.tools.classes.native.click()
    assert [layer.visible for layer in shown.values()] == [False, True, True, True]
    for name, values in (("TRF", expected.trf_std), ("Label", 1 - expected.label_probability.max(axis=0))):
        widget.tools.extra.native.setCurrentText(f"{name} uncertainty")
        top = [layer for layer in viewer.layers if layer.name in user.pictures()][-1]
        assert top.name.lower() == f"group2 {name} uncertainty".lower()
        np.testing.assert_allclose(top.data, values)
        assert top.visible and top.colormap.colors[:, 3].max() < 0.6
    assert sonobayes.metrics.overall_accuracy(truth.labels, shown["labels"].data) > 0.95

    bright = user.cells(widget.report.classes)["2"]
    assert bright["Level"] == f"{expected.echogenicity[expected.labels == 2].mean():.1f} dB"
    assert "95%: " in bright["Shape ξ"] and "rough: " in bright["Shape ξ"]
    assert bright["Area"] == f"{(expected.labels == 2).mean():.1%}"
    assert float(bright["Shape ξ"].split()[0]) == pytest.approx(expected.class_shape[1], rel=0.01)
    assert widget.status.value.startswith("Converged" if expected.converged else "Not converged")
    shown_warnings = (warning.replace("`iterations`", "“Sweeps”") for warning in expected.warnings)
    assert all(warning in widget.report.warnings.value for warning in shown_warnings)
    assert not any(
        part.native.isVisibleTo(widget.native) for part in (widget.report.parameters, widget.report.details)
    )
    widget.report.sampler.toggle.click()
    assert len(widget.report.traces.figure.axes[0].lines) == 2 * 2
    np.testing.assert_array_equal(copied_script(user, widget)["result"].trf, expected.trf)


def test_the_defaults_choose_everything_and_show_each_candidates_score(user, viewer, scan_layer):
    widget = user.open("Segment and deconvolve")
    widget.advanced.sweeps.value = 6
    result = user.run(widget).result
    assert (result.settings.classes, result.settings.beta, result.settings.model) == (
        "auto",
        "auto",
        "scanner",
    )
    scores = user.cells(widget.report.scores)
    assert len(scores) > 1
    shown = {int(count.split()[0]): float(cells["Score"].split()[0]) for count, cells in scores.items()}
    assert shown == pytest.approx(result.class_scores, abs=0.05)
    (chosen,) = (count for count, cells in scores.items() if "chosen" in cells["Score"])
    assert chosen.startswith(str(len(result.class_std)))
    np.testing.assert_array_equal(copied_script(user, widget, viewer=viewer)["result"].trf, result.trf)
    np.testing.assert_array_equal(user.run(widget).result.trf, result.trf)  # The seed is fixed.


@pytest.mark.parametrize("wait", [False, True])
def test_renaming_the_scan_and_deleting_its_labels_leaves_one_set_of_layers(user, viewer, scan_layer, wait):
    widget = user.restorer()
    user.press(widget, "Run")
    user.wait(lambda: not wait or "scan labels" in viewer.layers)
    scan_layer.name = "liver"
    user.wait(lambda: widget.run_button.enabled)
    viewer.layers.remove("liver labels")
    user.run(widget)
    assert set(user.pictures()) == {"liver", *(f"liver {name}" for name in OUTPUTS)}
    assert len(user.pictures()) == 1 + len(OUTPUTS)


def test_the_gain_is_a_layer_on_request_for_as_long_as_the_run_has_one(user, viewer, known_result, tmp_path):
    result = known_result(np.ones((40, 30)))
    result = replace(result, preparation=replace(result.preparation, gain=np.full((40, 30), 10.0)))
    sonobayes.save_result(result, tmp_path / "scan.nc")
    user.open_files(tmp_path / "scan.nc")
    widget = user.restorer(classes=1)
    widget.tools.extra.native.setCurrentText("Gain")
    gain = viewer.layers["scan gain"]
    assert (gain.data == 20).all()
    widget.psf.value = viewer.add_image(np.ones((1, 1)))
    assert user.run(widget).result.preparation.gain is None
    assert gain not in viewer.layers


def test_the_sweeps_that_were_asked_for_are_the_sweeps_that_are_reported(user, scan_layer):
    widget = user.open("Segment and deconvolve")
    widget.advanced.sweeps.value, widget.advanced.chains.value, widget.advanced.draws.value = 7, 1, 2
    assert user.run(widget).result.trf_draws.shape == (2, 64, 40)
    assert "after 7 sweeps" in widget.status.value


def fields_in(widget):
    if isinstance(widget, Container):
        return [field for part in widget for field in fields_in(part)]
    return [] if isinstance(widget, Label | Table | ProgressBar) else [widget]


def test_the_widgets_are_tabs_with_tooltips_and_each_way_to_save_or_copy_stands_once(user, viewer):
    titles = ["Segment and deconvolve", "Measure", "Estimate PSF", "Metrics", "Scan geometry"]
    for title in (*titles, "Simulate a scan", "Beamform channel data"):
        user.open(title)
        QApplication.processEvents()
    first, *others = (widget for widget in viewer.window.dock_widgets.values() if widget.is_tab)
    user.wait(lambda: len(viewer.window.dock_widgets) == 8)  # “Save” opens by itself, and is no tab.
    texts = [button.text() for button in first.window.findChildren(QPushButton)]
    for text in ("Save…", "Save table…", "Save figure…", "Copy as Python", "Copy methods"):
        assert texts.count(text) == 1
    user.wait(lambda: not user.saver.is_busy)
    assert not first.window.tabifiedDockWidgets(user.saver.native.parent())
    assert {*first.window.tabifiedDockWidgets(first.native.parent())} == {x.native.parent() for x in others}
    for widget in (first, *others, user.saver):
        assert len(fields := fields_in(widget._content)) >= 5
        assert [field.label for field in fields if not field.tooltip] == []


def test_layers_update_in_place_and_keep_the_users_contrast_and_the_colours(user, viewer, scan_layer):
    widget = user.start_endless_run()
    trf, labels = viewer.layers["scan TRF"], viewer.layers["scan labels"]
    before, colours = trf.data.copy(), [labels.get_color(label) for label in (1, 2)]
    assert not labels.editable  # The next update would wipe a stroke.
    trf.contrast_limits = (-1, 2)
    trf.name = "renamed"
    scan_layer.name = "scan renamed too"
    user.press(widget, "Run")
    user.wait(lambda: not np.array_equal(trf.data, before))
    stopped = user.run(widget, "Stop").result

    assert len(user.pictures()) == 1 + len(OUTPUTS)
    assert (trf.name, labels.name, labels.editable) == ("renamed", "scan renamed too labels", True)
    assert tuple(trf.contrast_limits) == (-1, 2)
    np.testing.assert_array_equal([labels.get_color(label) for label in (1, 2)], colours)
    np.testing.assert_array_equal(trf.data, stopped.trf)
    assert stopped.status == "stopped"
    assert widget.scan.value is scan_layer
    assert f"sweep {stopped.sweeps}" in widget.status.value


def test_a_finished_run_goes_on_and_the_script_goes_on_too(user, viewer, scan_layer):
    widget = user.restorer()
    user.run(widget)
    assert user.run(widget, "Continue").result.sweeps == 9
    widget.advanced.sweeps.value = 14
    assert user.run(widget, "Continue").result.sweeps == 14
    repeated = copied_script(user, widget, viewer=viewer)["result"]
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data, repeated.trf)
    user.run(widget)
    assert len(user.pictures()) == 1 + len(OUTPUTS)


def test_no_button_moves_during_a_run_and_the_layers_come_one_at_a_time(user, viewer, scan_layer):
    widget, places, counts = user.restorer(), set(), []
    buttons = [*widget.tools.native.findChildren(QPushButton), widget.run_button.native, widget.more.toggle]

    def look():
        places.add(tuple(button.mapTo(widget.native, QPoint()).y() for button in buttons))

    (dock := widget.native.parent()).setFloating(True)  # Only what is shown is laid out.
    dock.resize(400, 520)  # The report will not fit.
    with user.qtbot.waitExposed(dock):
        dock.show()
    user.qtbot.wait(50)
    timer = QTimer(timeout=lambda: counts.append(len(viewer.layers)))
    timer.start(1)
    look()
    user.press(widget, "Run")
    user.wait(lambda: look() or widget.run_button.enabled)
    timer.stop()
    look()
    assert len(places) == 1 and len(set(*places)) > 2
    assert set(counts) >= set(range(2, 2 + len(OUTPUTS)))


def test_frames_without_an_estimate_show_the_scan(user, viewer, truth, monkeypatch):
    released, frames = threading.Event(), np.stack([truth.scan.data, truth.scan.data[::-1]])
    monkeypatch.setattr("sonobayes.plugin.widgets.restore.execute", lambda *_, **__: released.wait())
    viewer.add_image(frames, name="loop")
    widget = user.restorer()
    widget.frames.value = True
    try:
        user.press(widget, "Run")
        user.wait(lambda: "loop labels" in viewer.layers)
        for name in ("loop B-mode", "loop echogenicity"):
            np.testing.assert_array_equal(viewer.layers[name].data, sonobayes.bmode(frames))
    finally:
        released.set()


@pytest.mark.parametrize("gain", [1, 30])
def test_tissue_is_mid_grey_however_bright_the_brightest_echo(user, viewer, truth, tmp_path, gain):
    samples = np.tile(truth.scan.data[:, :20], (2, 2))
    samples[60:64] *= gain
    np.save(tmp_path / "scan.npy", samples)
    (layer,) = user.open_files(tmp_path / "scan.npy")
    assert 0.35 < np.interp(np.median(layer.data), layer.contrast_limits, (0, 1)) < 0.6


def test_closing_the_dock_stops_the_run_and_a_new_dock_continues_it(user, viewer, scan_layer):
    viewer.window.remove_dock_widget(user.start_endless_run().native)
    user.wait_for_threads()
    widget = user.open("Segment and deconvolve")
    sweeps = widget.run.result.sweeps
    assert widget.run.result.status == "stopped"
    user.press(widget, "Continue")
    user.wait(lambda: widget.run.result.sweeps > sweeps or widget.run_button.enabled)
    assert user.run(widget, "Stop").result.sweeps > sweeps
    assert len(user.pictures()) == 1 + len(OUTPUTS)


def test_closing_the_viewer_stops_the_run(user, truth):
    user.viewer = napari.Viewer(show=False)
    user.viewer.add_image(truth.scan.data)
    user.start_endless_run()
    user.viewer.close()
    user.wait_for_threads()
    assert len(user.viewer.layers) == 0


def test_deleted_layers_stay_deleted_and_the_run_stops_with_the_last(user, viewer, scan_layer):
    widget = user.start_endless_run()
    viewer.layers.remove("scan labels")
    viewer.layers.remove(scan_layer)
    before = viewer.layers["scan TRF"].data.copy()
    user.wait(lambda: not np.array_equal(viewer.layers["scan TRF"].data, before))
    assert len(viewer.layers) == len(OUTPUTS) - 1
    viewer.layers.clear()
    user.wait(lambda: widget.run_button.enabled)
    user.wait_for_threads()
    assert "deleted" in widget.message.value and widget.run.result.status == "stopped"
    assert len(viewer.layers) == 0


def test_neither_the_layers_nor_stop_wait_for_a_slow_start(user, viewer, scan_layer, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("sonobayes.plugin.document.execute.restore", lambda *_, **__: released.wait())
    monkeypatch.setattr("sonobayes.plugin.widgets.restore.is_compiled", lambda: False)
    widget = user.restorer()
    try:
        user.press(widget, "Run")
        assert widget.status.value.startswith("Compiling")
        user.wait(lambda: "scan labels" in viewer.layers)
        np.testing.assert_array_equal(viewer.layers["scan B-mode"].data, sonobayes.bmode(scan_layer.data))
        user.run(widget, "Stop")
    finally:
        released.set()
    assert widget.message.value == "Stopped before there was an estimate."
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("kind", ["multiscale", "dask", "uint8"])
def test_unusual_layers_are_restored_at_full_resolution(user, viewer, truth, restored, kind):
    data = truth.scan.data
    if kind == "uint8":
        data = np.rint(128 + 127 * data / np.abs(data).max()).astype(np.uint8)
    given = {"multiscale": [data, data[::2, ::2]], "dask": dask.array.from_array(data, 16), "uint8": data}
    viewer.add_image(given[kind], name="scan")
    widget = user.restorer()
    widget.advanced.model.value = model = "scanner" if kind == "uint8" else "paper"
    user.run(widget)
    expected = restored(data, **SHORT | {"model": model})
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data, expected.trf)


def test_a_regions_result_overlays_a_scaled_shifted_and_turned_scan(user, viewer, truth):
    where = {
        "scale": (0.02, 0.16),
        "translate": (3, -7),
        "rotate": 20,
        "units": "mm",
        "axis_labels": ("z", "x"),
    }
    scan = viewer.add_image(truth.scan.data, name="scan", **where)
    psf = viewer.add_image(truth.psf.at(0), name="kernel", **where)
    widget = user.restorer()
    widget.psf.value = psf
    widget.more.toggle.click()
    user.press(widget, "Draw")
    region = viewer.layers["Region"]
    assert region.mode == "add_rectangle"
    corners = [(9.6, 4.6), (9.6, 99), (49.4, 99), (49.4, 4.6)]
    region.add_polygons([[region.world_to_data(scan.data_to_world(corner)) for corner in corners]])
    user.run(widget)

    block = sonobayes.restore(sonobayes.Scan(truth.scan.data[10:50, 5:], (0.02, 0.16)), truth.psf, **SHORT)
    expected = np.pad(block.trf, ((10, 14), (5, 0)))
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data, expected)
    np.testing.assert_array_equal(viewer.layers["scan labels"].data, np.pad(block.labels, ((10, 14), (5, 0))))
    np.testing.assert_array_equal(copied_script(user, widget, viewer=viewer)["result"].trf, expected)
    level = np.pad(
        block.echogenicity, ((10, 14), (5, 0)), constant_values=np.nan
    )  # The scan shows around it.
    np.testing.assert_array_equal(viewer.layers["scan echogenicity"].data, level)
    for translate in (scan.translate, (1, 1)):
        scan.translate = translate
        for layer in (viewer.layers[f"scan {name}"] for name in OUTPUTS):
            np.testing.assert_allclose(layer.data_to_world((17, 8)), scan.data_to_world((17, 8)), atol=1e-9)
            assert (layer.units, layer.axis_labels) == (scan.units, scan.axis_labels)


def test_painted_labels_are_held_where_they_lie_in_the_viewer(user, viewer, scan_layer):
    painted = np.zeros((16, 20), np.uint8)
    painted[:4, :5], painted[:4, 15:] = 2, 1  # The opposite of the order that the run would choose.
    layer = viewer.add_labels(painted, scale=(4, 2), translate=(1.5, 0.5))
    widget = user.restorer()
    widget.advanced.label_layer.value, widget.advanced.label_use.value = layer, "labels"
    user.run(widget)
    labels = viewer.layers["scan labels"].data
    assert (labels[:16, :10] == 2).all() and (labels[:16, 30:] == 1).all()
    layer.data = np.zeros_like(painted)
    np.testing.assert_array_equal(copied_script(user, widget, viewer=viewer)["result"].labels, labels)


def test_a_stack_runs_on_the_shown_frame_or_on_all(user, viewer, truth):
    frames = np.stack([truth.scan.data, np.zeros_like(truth.scan.data), truth.scan.data[::-1, ::-1]])
    stack = viewer.add_image(frames, name="loop", scale=(5, 1, 2))
    viewer.dims.set_point(0, 10)
    widget = user.restorer()
    user.run(widget)
    trf = viewer.layers["loop TRF"]
    np.testing.assert_array_equal(trf.data[2], sonobayes.restore(frames[2], **SHORT).trf)
    assert trf.data_to_world((2, 3, 4)) == stack.data_to_world((2, 3, 4))

    widget.frames.value = True
    user.run(widget)
    results = copied_script(user, widget, viewer=viewer)["results"]
    assert sorted(results) == [0, 2]
    np.testing.assert_array_equal(trf.data, [results[0].trf, 0 * frames[1], results[2].trf])
    assert trf.data_to_world((2, 3, 4)) == stack.data_to_world((2, 3, 4))
    assert "Frame 1 was left out. The scan is constant" in widget.report.warnings.value
    assert user.run(widget, "Continue").results[2].sweeps == 9


@pytest.mark.parametrize("method", [Method.L2, Method.L1, Method.EM, Method.HMC])
def test_each_other_method_gets_layers_of_its_own(user, viewer, truth, scan_layer, method):
    psf = viewer.add_image(truth.psf.at(0))
    widget = user.restorer()
    widget.psf.value, widget.advanced.method.value, widget.advanced.weight.value = psf, method, "0.01"
    if method is Method.EM:
        widget.advanced.label_layer.value = viewer.add_labels(truth.labels)
    user.run(widget)
    expected = {
        Method.L2: lambda: sonobayes.baselines.l2(truth.scan, truth.psf, 0.01),
        Method.L1: lambda: sonobayes.baselines.l1(truth.scan, truth.psf, 0.01),
        Method.EM: lambda: sonobayes.baselines.em(truth.scan, truth.psf, truth.labels).trf,
        Method.HMC: lambda: sonobayes.restore(truth.scan, truth.psf, **SHORT, kernel="hmc", burn_in=2).trf,
    }[method]()
    np.testing.assert_array_equal(viewer.layers[f"scan{method.value} TRF"].data, expected)
    repeated = copied_script(user, widget, viewer=viewer)["result"]
    np.testing.assert_array_equal(getattr(repeated, "trf", repeated), expected)


def test_a_rival_on_a_region_of_each_frame_lies_on_the_whole_grid(user, viewer, truth):
    viewer.add_image(frames := np.stack([truth.scan.data, truth.scan.data[::-1]]), name="loop")
    widget = user.restorer()
    widget.psf.value, widget.frames.value = viewer.add_image(truth.psf.at(0)), True
    widget.advanced.method.value = Method.L2
    widget.advanced.region.value = viewer.add_shapes([[(19.6, -1), (70, 45)]])
    user.run(widget)
    expected = sonobayes.baselines.l2(frames[1, 20:], truth.psf)
    np.testing.assert_array_equal(viewer.layers["loop ℓ2 TRF"].data[1], np.pad(expected, ((20, 0), (0, 0))))
    np.testing.assert_array_equal(copied_script(user, widget, viewer=viewer)["results"][1], expected)


def test_a_renamed_layer_keeps_its_result_through_the_next_run(user, viewer, scan_layer):
    widget = user.restorer()
    first = user.run(widget).result
    (kept := viewer.layers["scan TRF"]).name = "kept"
    widget.advanced.seed.value = 1
    second = user.run(widget).result
    assert not np.array_equal(first.trf, second.trf)
    for shown in (kept.data, kept.metadata["sonobayes"].run.result.trf):
        np.testing.assert_array_equal(shown, first.trf)
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data, second.trf)


def test_the_chains_run_on_the_cluster_that_is_named(user, viewer, truth, scan_layer, restored):
    options = {"n_workers": 1, "processes": False, "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(protocol="tcp", host="127.0.0.1", **options) as cluster:
        widget = user.restorer()
        widget.advanced.cluster.value = cluster.scheduler_address
        user.run(widget)
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_array_equal(viewer.layers["scan TRF"].data, restored(truth.scan.data, **SHORT).trf)


@pytest.mark.filterwarnings("ignore:.*No carrier shows")
def test_iq_is_restored_from_its_samples_and_shown_by_its_modulus(user, viewer, tmp_path):
    scan = sonobayes.simulate("group2", seed=0, iq=True).scan
    np.save(tmp_path / "iq.npy", scan.data[:60, :40])
    user.open_files(tmp_path / "iq.npy")
    widget = user.restorer()
    user.run(widget)
    repeated = copied_script(user, widget)["result"]
    assert np.iscomplexobj(repeated.trf)
    np.testing.assert_array_equal(viewer.layers["iq TRF"].data, np.abs(repeated.trf))


def test_what_cannot_be_run_gets_a_message_and_no_layers(user, viewer, truth):
    widget, data = user.restorer(), truth.scan.data

    def refusal():
        count = len(viewer.layers)
        user.run(widget)
        assert len(viewer.layers) == count
        return widget.message.value

    assert "no scan yet" in refusal()
    bad_scans = {
        "colour picture": np.zeros((64, 40, 3), np.uint8),
        "constant": np.ones_like(data),
        "NaN": np.where(data == data.max(), np.nan, data),
        "envelope": 10 ** (sonobayes.bmode(data) / 20),
    }
    for cause, image in bad_scans.items():
        widget.scan.value = viewer.add_image(image, contrast_limits=(0, 1))
        assert cause in refusal()
    widget.scan.value = viewer.add_image(data)
    widget.advanced.region.value = region = viewer.add_shapes()
    assert "no region yet" in refusal()
    region.add_rectangles([[(100, 100), (120, 130)]])
    assert "outside the scan" in refusal()
    widget.advanced.region.value = None
    widget.psf.value = viewer.add_image(np.ones((70, 70)))
    assert "larger than the scan" in refusal()
    widget.advanced.method.value = Method.EM
    assert "Labels layer" in refusal()
    widget.advanced.method.value, widget.advanced.weight.value = Method.L2, "much"
    assert "“Weight” takes a value such as" in refusal()
    widget.advanced.method.value, widget.advanced.chains.value = Method.SONOBAYES, 1000
    assert "chains" in refusal()
