import re

import numpy as np
import pytest

import sonobayes
from sonobayes.core.psf.measures import measure_psf

pytestmark = pytest.mark.slow


def estimate(user, widget):
    user.press(widget, "Estimate")
    user.wait(lambda: widget.estimate_button.enabled)
    assert widget.message.value == ""
    user.wait(lambda: widget.chart.figure.axes)


def test_the_estimate_overlays_the_scan_is_measured_and_is_offered_to_the_run(user, viewer, tmp_path):
    data = sonobayes.simulate("group1", seed=0).scan.data
    scan = viewer.add_image(data, name="scan", scale=(20, 160), translate=(300, 5), units="um")
    restorer, widget = user.restorer(), user.open("Estimate PSF")
    estimate(user, widget)
    estimate(user, widget)

    assert [layer.name for layer in viewer.layers] == ["scan", "scan PSF"]
    layer, expected = viewer.layers["scan PSF"], sonobayes.estimate_psf(data)
    np.testing.assert_array_equal(layer.data, expected.at(64))
    assert (layer.data_to_world((2, 3)), layer.units) == (scan.data_to_world((2, 3)), scan.units)
    assert restorer.psf.value is layer
    lateral, centre = re.findall(r"(\S+) mm lateral,\scentre frequency (\S+) MHz", widget.measures.value)[0]
    # The simulator's carrier is 0.15 cycles a sample, and samples 20 µm apart are taken at 38.5 MHz.
    assert float(centre) == pytest.approx(5.8, rel=0.1)
    assert float(lateral) == pytest.approx(0.16 * measure_psf(layer.data).lateral_pixels, rel=0.01)
    user.save(widget, "Save PSF…", tmp_path / "psf.npz")
    (reopened,) = viewer.open(tmp_path / "psf.npz", plugin="napari-sonobayes")
    np.testing.assert_array_equal(reopened.data, layer.data)


def test_a_rectangle_limits_the_estimate_and_the_slider_steps_through_depth(user, viewer):
    viewer.open_sample("napari-sonobayes", "group3")
    widget = user.open("Estimate PSF")
    widget.source.value, widget.bands.value = "region", 2
    user.press(widget, "Estimate")
    assert "no region yet" in widget.message.value
    user.press(widget, "Draw")
    region = viewer.layers["PSF region"]
    region.add_rectangles(
        [np.array([(19.5, 4.5), (259.5, 69.5)]) * viewer.layers["group3"].scale / region.scale]
    )
    estimate(user, widget)

    scan = sonobayes.simulate("group3", seed=0).scan
    expected = sonobayes.estimate_psf(scan, region=np.s_[20:260, 5:70], depth_bands=2)
    for row, kernel in zip((0, 274), expected.kernels, strict=True):
        widget.depth.value = row
        user.wait(lambda row=row: widget.chart.figure.axes[0].get_title() == f"PSF at row {row}")
        np.testing.assert_array_equal(viewer.layers["group3 PSF"].data, kernel)


def test_a_clicked_wire_gives_its_own_echo_and_not_the_brightest(user, viewer, truth):
    kernel, data = truth.psf.at(0), np.random.default_rng(0).normal(0, 1e-5, (160, 80))
    data[30:43, 10:19] += 3 * kernel[::-1]
    data[100:113, 50:59] += kernel
    viewer.add_image(data, name="wires", translate=(40, 0))
    widget = user.open("Estimate PSF")
    widget.source.value = "wire"
    user.press(widget, "Pick")
    points = viewer.layers["Wire"]
    points.add(points.world_to_data((10, 54)))
    user.press(widget, "Estimate")
    assert "outside the scan" in widget.message.value
    points.add(points.world_to_data((146, 54)))
    estimate(user, widget)
    expected = sonobayes.estimate_psf(data, method="wire", position=(106, 54))
    np.testing.assert_array_equal(viewer.layers["wires PSF"].data, expected.at(0))


def test_a_results_own_psf_is_shown_and_saved(user, viewer, known_result, tmp_path):
    sonobayes.save_result(result := known_result(np.ones((40, 30))), tmp_path / "case.nc")
    user.open_files(tmp_path / "case.nc")
    widget = user.open("Estimate PSF")
    user.wait(lambda: widget.chart.figure.axes)
    user.save(widget, "Save PSF…", tmp_path / "psf.npz")
    np.testing.assert_array_equal(sonobayes.read_psf(tmp_path / "psf.npz").kernels, result.psf.kernels)


def test_no_scan_gets_a_message(user):
    widget = user.open("Estimate PSF")
    user.press(widget, "Estimate")
    assert "no scan yet" in widget.message.value
