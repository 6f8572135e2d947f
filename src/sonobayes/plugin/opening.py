"""The menu commands that open a file with SonoBayes, whatever its name ends in.

napari chooses a reader by a file's name alone, and asks or raises wherever two would take it. So the manifest
leaves the formats of everyday pictures and tables to napari, and scans in them come in through here.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.layers import Layer
from napari.utils.history import get_open_history, update_open_history
from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication, QFileDialog

from sonobayes import InputError
from sonobayes.core.preparation.carrier import CLEAR_CARRIER, carrier_strengths
from sonobayes.plugin.layers.content import content_of, samples_of
from sonobayes.plugin.reader import read_layers
from sonobayes.plugin.wording import describe, notify


def open_scans(viewer: Viewer) -> None:
    """Ask for files, and open each."""
    for path in _ask("Open scans or results"):
        _open_or_warn(viewer, [path])


def open_stack(viewer: Viewer) -> None:
    """Ask for files, and open them as the frames of one loop."""
    if paths := _ask("Open files as the frames of a loop"):
        _open_or_warn(viewer, paths)


def open_study(viewer: Viewer) -> None:
    """Ask for a folder, and step through its scans in “Measure”."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-sonobayes", "Measure")
    dock.raise_()
    widget.guarded(widget.study.ask_for_folder)()


def open_files(viewer: Any, paths: Sequence[str | Path]) -> list[Layer]:
    """Add the layers of one file, or of several as a stack."""
    layers = [viewer.add_layer(Layer.create(*item)) for item in read_layers(paths)]
    if shown := [layer for layer in layers if layer.visible]:
        viewer.layers.selection.active = shown[-1]
    return layers


def file_of_raw_scan(layer: Layer | None) -> Path | None:
    """The file of a layer that another reader opened, if a quick look finds RF in it."""
    if layer is None or content_of(layer) or layer.rgb or not (path := layer.source.path):
        return None
    with suppress(OSError, ValueError):
        if Path(path).is_file() and max(carrier_strengths(samples_of(layer))) >= CLEAR_CARRIER:
            return Path(path)
    return None


def _ask(title: str) -> list[str]:
    paths, _ = QFileDialog.getOpenFileNames(QApplication.activeWindow(), title, get_open_history()[0])
    if paths:
        update_open_history(paths[0])
    return list(paths)


def _open_or_warn(viewer: Any, paths: Sequence[str]) -> None:
    try:
        open_files(getattr(viewer, "__wrapped__", viewer), paths)
    except InputError as error:
        notify(describe(error))
