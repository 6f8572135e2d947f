"""Channel data in the viewer: beamformed on opening where the file tells how, and otherwise in the widget."""

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from scipy.io import savemat

import sonobayes

pytestmark = pytest.mark.slow

PLUGIN = "napari-sonobayes"
POINTS = np.random.default_rng(0).uniform((-0.007, 0.004), (0.007, 0.029), (60, 2))


@pytest.fixture(scope="module")
def channels(echoes):
    return echoes.record(echoes.array(3e-4), np.zeros(48), POINTS, start=2e-6)[0]


def beamform(user, widget):
    user.press(widget, "Beamform")
    user.wait(lambda: not widget.is_busy)


def last_notice():
    return notification_manager.records[-1].message


def test_a_file_with_its_geometry_is_beamformed_and_can_be_overruled(user, viewer, channels, tmp_path):
    savemat(
        tmp_path / "a.mat", {"RF": channels, "param": {"fs": 16e6, "pitch": 3e-4, "TXdelay": np.zeros(48)}}
    )
    viewer.open(tmp_path / "a.mat", plugin=PLUGIN)
    assert "1 plane wave" in last_notice()
    widget = user.open("Beamform channel data")
    widget.fields["sound_speed"].value = "1480"
    beamform(user, widget)
    assert viewer.layers["a beamformed"].metadata["sonobayes"].scan.sound_speed == 1480


def test_a_bare_array_takes_the_geometry_that_is_typed(user, viewer, channels, tmp_path):
    np.savez(tmp_path / "a.npz", channels)
    viewer.open(tmp_path / "a.npz", plugin=PLUGIN)
    assert "looks like raw channel data" in last_notice()
    assert last_notice().endswith("See SonoBayes > Beamform channel data.")
    widget = user.open("Beamform channel data")
    for name, text, complaint in (
        ("pitch", "0.3", "Give the pitch"),
        ("sampling_frequency", "16", "needs sampling"),
    ):
        beamform(user, widget)
        assert complaint in widget.message.value
        widget.fields[name].value = text
    widget.fields["start_time"].value = "2"
    beamform(user, widget)
    (layer,) = viewer.layers
    content = layer.metadata["sonobayes"]
    expected = sonobayes.beamform(channels, pitch=3e-4, sampling_frequency=16e6, start_time=2e-6).data
    for scan in (content.scan, eval(content.document.code)):
        np.testing.assert_allclose(scan.data, expected, atol=1e-4 * expected.max())
