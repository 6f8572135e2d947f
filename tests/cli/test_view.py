"""``sonobayes view``, in a real viewer."""

import pytest

napari = pytest.importorskip("napari")
QApplication = pytest.importorskip("qtpy.QtWidgets").QApplication


@pytest.fixture
def seen(qapp, monkeypatch):
    """What the window holds when the event loop would start. Its layers are by name."""
    seen = {}

    def look_and_close():
        viewer = napari.current_viewer()
        seen.update(
            docks=list(viewer.window.dock_widgets), layers={layer.name: layer.data for layer in viewer.layers}
        )
        (widget,) = viewer.window.dock_widgets.values()
        seen["restoring"] = widget.run.is_running and widget.run.request.scan.data.shape
        QApplication.processEvents()
        zoom = viewer.scene.camera.zoom
        viewer.reset_view()
        seen["zoom_over_fitting"] = zoom / viewer.scene.camera.zoom
        viewer.close()

    monkeypatch.setattr(napari, "run", look_and_close)
    return seen


def test_view_opens_the_plugin_the_file_and_the_sample(command, seen, simulations):
    command("view case.npz --demo")
    assert any("Segment and deconvolve" in title for title in seen["docks"])
    assert seen["layers"]["case"].shape == simulations[0].scan.data.shape
    assert seen["layers"]["anatomy"].shape == (768, 160)
    assert seen["restoring"] == (768, 160)
    assert seen["zoom_over_fitting"] == pytest.approx(1, abs=0.05)
