import threading

import numpy as np
import pytest

from sonobayes import metrics, phantoms
from sonobayes.plugin.widgets import simulate

pytestmark = pytest.mark.slow

DRAWING = np.zeros((40, 50), np.uint8)
DRAWING[10:30, 10:30] = 3


def simulated(user, widget):
    user.press(widget, "Simulate")
    user.wait(lambda: not widget.is_busy)
    return user.document


def test_a_drawing_becomes_a_scan_whose_truth_metrics_uses(user, viewer):
    viewer.add_labels(DRAWING, name="drawing")
    widget = user.open("Simulate a scan")
    widget.width_mm.value, widget.seed.value = 5, 2
    truth = phantoms.scan(-12.0 * (DRAWING > 0), 0.1, seed=2)
    np.testing.assert_array_equal(simulated(user, widget).scan.data, truth.scan.data)
    assert not viewer.layers["drawing"].visible and widget.tissue.value.name == "drawing"
    edges = [viewer.layers[name].data_to_world((-0.5, -0.5)) for name in ("drawing", "drawing scan")]
    assert edges[0] == pytest.approx(edges[1]) and viewer.layers["drawing"].scale == pytest.approx([0.1, 0.1])

    scores = user.open("Metrics")
    result = user.run(user.restorer()).result
    user.wait(lambda: {"drawing scan TRF", "drawing scan echogenicity"} <= set(scores.rows))
    accuracy = scores.rows["drawing scan TRF"]["Overall accuracy"]
    assert accuracy == pytest.approx(metrics.overall_accuracy(truth.labels, result.labels))
    error = scores.rows["drawing scan echogenicity"]["Level error (dB)"]
    assert error == pytest.approx(metrics.level_error(truth.level_db, result.echogenicity))
    assert 4.5 < scores.rows["drawing scan"]["Level error (dB)"] < 6


@pytest.mark.parametrize("kind", ["grey", "colour", "stack", "pyramid"])
def test_any_image_is_scanned_at_its_own_size_between_its_contrast_limits(user, viewer, kind):
    ramp = np.tile(np.arange(0, 250, 5, np.uint8), (40, 1))
    data = {"grey": ramp, "colour": np.dstack([ramp] * 3), "stack": np.stack([0 * ramp, ramp, 0 * ramp])}
    layer = viewer.add_image(data.get(kind, [ramp, ramp[::2, ::2]]), name="ramp", contrast_limits=(0, 200))
    layer.scale, layer.units = (1, 50, 100)[-layer.ndim :], ("pixel", "um", "um")[-layer.ndim :]
    viewer.dims.set_point(0, 1)
    widget = user.open("Simulate a scan")
    widget.levels.value, widget.angles.value, widget.frequency.value = "-20, 0", "0", 5
    truth = phantoms.scan(
        np.minimum(ramp / 10 - 20, 0), (0.05, 0.1), scanner=phantoms.Scanner(5e6, angles=(0,)), seed=0
    )
    np.testing.assert_allclose(simulated(user, widget).scan.data, truth.scan.data, atol=1e-5)
    np.testing.assert_allclose(viewer.layers["ramp scan true echogenicity"].data, truth.level_db, atol=1e-4)
    assert "ramp scan true labels" not in viewer.layers


def test_what_cannot_be_scanned_is_explained(user, viewer):
    widget = user.open("Simulate a scan")
    assert simulated(user, widget) is None and "Choose a layer" in widget.message.value
    viewer.add_labels(DRAWING)
    widget.levels.value = "0, 1, 2"
    assert simulated(user, widget) is None and "2 different values" in widget.message.value
    assert widget.start_button.enabled


def test_stop_ends_the_work_and_adds_nothing(user, viewer, monkeypatch):
    shares, stopped, tell = [], threading.Event(), simulate._tell_progress

    def held(channel, done):
        shares.append(done)
        stopped.wait()
        tell(channel, done)

    monkeypatch.setattr(simulate, "_tell_progress", held)
    viewer.add_labels(DRAWING, scale=(0.1, 0.1), units="mm")
    widget = user.open("Simulate a scan")
    user.press(widget, "Simulate")
    user.press(widget, "Stop")
    stopped.set()
    user.wait_for_threads()
    assert shares == [0] and len(viewer.layers) == 1 and widget.start_button.enabled
