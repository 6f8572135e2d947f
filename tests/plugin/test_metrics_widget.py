import csv

import numpy as np
import pytest
from napari.utils._test_utils import read_only_mouse_event
from napari.utils.interactions import mouse_move_callbacks, mouse_press_callbacks, mouse_release_callbacks
from qtpy.QtGui import QTextDocumentFragment

import sonobayes
from sonobayes import metrics
from sonobayes.core.echo.envelope import trf_bmode

pytestmark = pytest.mark.slow


def box(layer, rows, lines):
    """The corners of a block of pixels, in a Shapes layer's coordinates."""
    return np.array([(rows[0], lines[0]), (rows[1], lines[1])]) / layer.scale - 0.5 / layer.scale


def mask(shape, rows, lines):
    inside = np.zeros(shape, bool)
    inside[slice(*rows), slice(*lines)] = True
    return inside


def test_a_run_on_a_sample_is_measured_against_its_truth(user, viewer):
    viewer.open_sample("napari-sonobayes", "group2")
    widget = user.open("Metrics")
    result = user.run(user.restorer()).result
    user.wait(lambda: {"group2 TRF", "group2 echogenicity"} <= set(widget.rows))

    truth = sonobayes.simulate("group2", seed=0)
    expected = {
        "Resolution gain": metrics.resolution_gain(truth.scan, result.trf),
        "ISNR (dB)": metrics.isnr(truth.trf, truth.scan, result.trf),
        "NRMSE": metrics.nrmse(truth.trf, result.trf),
        "PSNR (dB)": metrics.psnr(truth.trf, result.trf),
        "MSSIM": metrics.mssim(truth.trf, result.trf),
        "Overall accuracy": metrics.overall_accuracy(truth.labels, result.labels),
    }
    shown = user.cells(widget.table)
    assert {name: float(cells["TRF"]) for name, cells in shown.items()} == pytest.approx(expected, rel=0.01)
    assert float(shown["ISNR (dB)"]["Scan"]) == 0

    widget.line.value = viewer.add_shapes(
        [[(30, 0), (30, 39)]], shape_type="line", scale=viewer.layers[0].scale
    )
    user.wait(lambda: widget.profile.figure.axes)
    distances, levels = widget.profile.figure.axes[0].lines[-1].get_data()
    expected = np.interp(distances / distances[-1] * 39, np.arange(40), result.echogenicity[30, :40])
    np.testing.assert_allclose(levels, expected, atol=1e-2)
    assert widget.profile.dock.isVisibleTo(widget.window)


def test_the_file_of_a_simulation_opens_with_its_truth(user, viewer, command, folder):
    command("simulate inclusion --shape 160,32 --seed 3 -o phantom.npz")
    widget, stored = user.open("Metrics"), np.load(folder / "phantom.npz")
    user.open_files(folder / "phantom.npz")
    user.wait(lambda: widget.rows)
    np.testing.assert_array_equal(widget.true_labels.value.data, stored["labels"])
    error = metrics.level_error(stored["level_db"], sonobayes.bmode(stored["rf"]))
    assert widget.rows["phantom"]["Level error (dB)"] == pytest.approx(error)


def test_contrast_and_profile_follow_the_drawings(user, viewer, truth, scan_layer):
    restored = viewer.add_image(truth.trf, name="restored")
    widget = user.open("Metrics")
    widget.results.value = [restored]
    widget.regions.button.native.click()
    regions = viewer.layers["Contrast regions"]
    left, bmodes = ((5, 40), (2, 15)), {"scan": sonobayes.bmode(truth.scan), "restored": trf_bmode(truth.trf)}
    for other in (((5, 40), (25, 38)), ((42, 60), (2, 15))):
        before = widget.rows.get("restored", {}).get("CNR")
        regions.data = []
        regions.add_rectangles([box(regions, *left), box(regions, *other)])
        user.wait(lambda before=before: widget.rows.get("restored", {}).get("CNR") not in (before, None))
        masks = mask((64, 40), *left), mask((64, 40), *other)
        for name, bmode in bmodes.items():
            assert widget.rows[name]["CNR"] == metrics.cnr(bmode, *masks)
            assert widget.rows[name]["gCNR"] == metrics.gcnr(bmode, *masks)
    regions.add_rectangles([box(regions, (200, 220), (0, 20))])
    user.wait(lambda: "outside the scan" in widget.problems.value)
    assert "CNR" not in user.cells(widget.table)

    widget.line.button.native.click()
    line = viewer.layers["Profile line"]
    line.add_lines([np.array([(30, 0), (30, 39)]) / line.scale])
    user.wait(lambda: widget.profile.figure.axes)
    for curve, bmode in zip(widget.profile.figure.axes[0].lines, bmodes.values(), strict=True):
        distances, levels = curve.get_data()
        assert distances[-1] == pytest.approx(39, abs=1e-3)
        np.testing.assert_allclose(levels, np.interp(distances, np.arange(40), bmode[30]), atol=1e-2)


def test_a_trf_of_ones_own_is_scored(user, viewer, truth, tmp_path):
    own = sonobayes.baselines.l2(truth.scan, truth.psf, 0.01)
    for name, image in {"scan": truth.scan.data, "own": own}.items():
        np.save(tmp_path / f"{name}.npy", image)
    widget = user.open("Metrics")
    (scan,), (opened,) = (user.open_files(tmp_path / f"{name}.npy") for name in ("scan", "own"))
    widget.scan.value = scan
    widget.results.value = [opened]
    user.wait(lambda: "own" in widget.rows)
    assert widget.rows["own"]["Resolution gain"] == metrics.resolution_gain(truth.scan, own)


def test_contrast_changes_while_a_region_is_still_being_dragged(user, viewer, scan_layer):
    widget = user.open("Metrics")
    widget.regions.value = regions = viewer.add_shapes([[(5, 2), (25, 12)], [(35, 2), (55, 12)]])
    user.wait(lambda: "CNR" in widget.rows.get("scan", {}))
    within_one_tissue = widget.rows["scan"]["CNR"]
    regions.mode = "select"
    mouse_press_callbacks(regions, read_only_mouse_event(type="mouse_press", position=(45, 7)))
    for line in (7, 30):
        mouse_move_callbacks(
            regions, read_only_mouse_event(type="mouse_move", position=(45, line), is_dragging=True)
        )
    user.wait(lambda: widget.rows["scan"]["CNR"] > within_one_tissue + 1)
    mouse_release_callbacks(regions, read_only_mouse_event(type="mouse_release", position=(45, 30)))


def test_odd_names_stay_text_on_screen_and_in_the_file(user, viewer, truth, scan_layer, tmp_path):
    names = ["=1+1", "<b>x", "$\\oops$"]
    layers = [viewer.add_image(truth.trf, name=name) for name in names]
    too_small = viewer.add_image(truth.trf[:9], name="<i>small")
    widget = user.open("Metrics")
    widget.line.value = viewer.add_shapes([[(0, 0), (9, 9)]], shape_type="line")
    widget.results.value = [*layers, too_small]
    user.wait(lambda: len(widget.rows) == 4)

    assert widget.table.column_headers == ("Scan", *names)
    tooltip = widget.table.native.horizontalHeaderItem(2).toolTip()
    assert QTextDocumentFragment.fromHtml(tooltip).toPlainText() == "<b>x"
    assert "“<i>small” was left out. It has 9×40 samples" in widget.problems.value
    assert widget.problems.native.textFormat().name == "PlainText"
    widget.profile.figure.canvas.draw()
    assert [text.get_text() for text in widget.profile.figure.legends[0].texts] == ["Scan", *names]

    user.save(widget, "Save scores…", tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        rows = {row["Layer"]: float(row["Resolution gain"]) for row in csv.DictReader(file)}
    gain = metrics.resolution_gain(truth.scan, truth.trf)
    assert rows == pytest.approx({"scan": 1, "'=1+1": gain, "<b>x": gain, "$\\oops$": gain}, rel=5e-4)
    user.save(widget, "Save scores…", tmp_path / "missing" / "table.csv")
    assert "does not exist" in widget.message.value

    viewer.layers.clear()
    user.wait(lambda: not widget.rows)
    assert not widget.save_button.enabled
