"""What a viewer gets as soon as it holds anything of ours."""

from typing import Any

import napari
from napari.components.overlays import TextOverlay

from sonobayes.plugin.layers.content import family_of

OVERLAYS = ("sonobayes 1", "sonobayes 2")


def accompany(viewer: Any = None) -> None:
    """Guard the canvas of ``viewer``, or of the current one, and draw the objects of its results."""
    viewer = viewer or napari.current_viewer()
    if isinstance(viewer, napari.Viewer) and OVERLAYS[0] not in viewer.canvas.overlays:
        from sonobayes.plugin.layers.objects import object_layers  # Scripts without a viewer need no Qt.

        for name in OVERLAYS:
            viewer.canvas.overlays[name] = _invisible_overlay()
        object_layers(viewer)


def turn_to(family: str, frame: int) -> None:
    """Move the slider to a frame of a stack that a reader is about to add."""
    if isinstance(viewer := napari.current_viewer(), napari.Viewer):
        from qtpy.QtCore import QTimer

        def turn() -> None:
            for layer in [each for each in viewer.layers if family_of(each) == family][:1]:
                viewer.dims.set_point(-3, layer.data_to_world((frame, 0, 0))[0])

        QTimer.singleShot(0, turn)


def _invisible_overlay() -> TextOverlay:
    """Two of them keep napari alive when layers are deleted under software rendering.

    Mesa 22.3 reads through a null pointer at the first draw after a GL program is deleted, if that draw uses the
    same program as the one before it. That happens when one visible layer is left. Each text has a program of its
    own, so with two there is always a change of program in between.
    """
    return TextOverlay(text=".", box=False, color="transparent", visible=True, position="bottom_center")
