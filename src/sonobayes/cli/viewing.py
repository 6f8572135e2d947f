"""The ``view`` command. It reaches the plugin through napari, as a user does."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from sonobayes.cli.terminal import show
from sonobayes.core.errors import InputError
from sonobayes.io.failures import reading

if TYPE_CHECKING:
    import napari

PLUGIN, WIDGET, SAMPLE = "napari-sonobayes", "Segment and deconvolve", "anatomy"
NODULE = (598, 134)  # The (row, line) of the largest nodule in the sample scan.
AFTER_THE_DEMO = """Restoring a simulated scan in napari, and measuring a nodule in it. Then click another object.
Next, try a scan of your own:
  sonobayes view YOUR_SCAN"""
WITHOUT_A_DISPLAY = "Without one, `sonobayes run --figure` and `sonobayes demo` write pictures."


def start_viewer(file: Path | None, demo: bool) -> None:
    if file is not None and not file.is_dir():
        with reading(file):  # A mistyped name is refused before napari takes its seconds to start.
            pass
    require_viewer()
    import napari

    open_viewer(file, demo)
    if demo:
        show(AFTER_THE_DEMO)
    napari.run()


def open_viewer(file: Path | None, demo: bool) -> "napari.Viewer":
    import napari
    from napari.qt import get_qapp

    viewer = napari.Viewer(title="SonoBayes")
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)
    get_qapp().processEvents()  # The dock must take its room before a scan is fitted into the rest.
    try:
        if file is not None:
            widget.open_file(file)
        if demo:
            widget.scan.value = viewer.open_sample(PLUGIN, SAMPLE)[0]
            viewer.canvas.overlays.scale_bar.visible = True
            viewer.reset_view()
            widget.start(then=lambda: widget.open_measure().point_at(NODULE, "nodule"))
    except InputError:
        viewer.close()
        raise
    return viewer


def require_viewer() -> None:
    if not (find_spec("napari") and find_spec("qtpy")):
        raise InputError('The viewer needs the gui extra: pip install "napari-sonobayes[gui]".')
    if sys.platform in ("win32", "darwin"):
        return
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError(f"The viewer needs a display, and there is none. {WITHOUT_A_DISPLAY}")
    # Qt aborts the process where it cannot open a window, so it is tried in another one first.
    code = "from qtpy.QtWidgets import QApplication; QApplication([])"
    trial = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, errors="replace")
    if trial.returncode:
        lines = trial.stderr.strip().splitlines() or ["it gave no reason"]
        cause = lines[-1] if lines[0].startswith("Traceback") else lines[0]
        raise InputError(f"The viewer needs a display, and Qt cannot open one ({cause}). {WITHOUT_A_DISPLAY}")
