"""``sonobayes view``, in a real viewer."""

import pytest

pytestmark = pytest.mark.slow

napari = pytest.importorskip("napari")
QApplication = pytest.importorskip("qtpy.QtWidgets").QApplication

PATIENCE_MS = 240_000  # The first run may compile.


@pytest.fixture
def seen(qtbot, monkeypatch):
    """What the window holds when the event loop would start. Its layers are by name."""
    seen = {}

    def look_and_close():
        viewer = napari.current_viewer()
        docks = viewer.window.dock_widgets
        widget = next(iter(docks.values()))
        seen.update(docks=list(docks), layers={layer.name: layer.data for layer in widget.scan.choices})
        seen["restoring"] = widget.run.is_running and widget.run.request.scan.data.shape
        QApplication.processEvents()
        zoom = viewer.scene.camera.zoom
        viewer.reset_view()
        seen["zoom_over_fitting"] = zoom / viewer.scene.camera.zoom
        qtbot.waitUntil(lambda: len(viewer.window.dock_widgets) == 3, timeout=PATIENCE_MS)
        measurer = list(viewer.window.dock_widgets.values())[-1]
        qtbot.waitUntil(lambda: not measurer.is_busy, timeout=PATIENCE_MS)
        seen["card"], seen["rows"] = measurer.card.value, measurer.rows
        viewer.close()

    monkeypatch.setattr("sonobayes.plugin.warming.PROGRAM", "")  # The tests compile for themselves.
    monkeypatch.setattr(napari, "run", look_and_close)
    return seen


def test_view_opens_the_plugin_the_file_and_the_sample_and_measures_its_nodule(command, seen, simulations):
    command("view case.npz --demo")
    assert any("Segment and deconvolve" in title for title in seen["docks"])
    assert seen["layers"]["case"].shape == simulations[0].scan.data.shape
    assert seen["layers"]["anatomy"].shape == (768, 160)
    assert seen["restoring"] == (768, 160)
    assert seen["zoom_over_fitting"] == pytest.approx(1, abs=0.05)
    assert seen["card"].startswith("nodule\nArea ")
    assert seen["rows"]["nodule"]["area_mm2"] == pytest.approx(2.09, rel=0.25)  # The truth's.
