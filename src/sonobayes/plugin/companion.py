"""What a viewer gets as soon as it holds anything of ours."""

from typing import Any

import napari
from napari.components.overlays import TextOverlay

OVERLAY, CLEAR = "sonobayes", "transparent"


def accompany(viewer: Any = None) -> None:
    """Guard the canvas of ``viewer``, or of the current one, and draw the objects of its results."""
    viewer = viewer or napari.current_viewer()
    if isinstance(viewer, napari.Viewer) and OVERLAY not in viewer.canvas.overlays:
        from sonobayes.plugin.layers.objects import object_layers  # Scripts without a viewer need no Qt.

        viewer.canvas.overlays[OVERLAY] = _invisible_overlay()
        object_layers(viewer)


def _invisible_overlay() -> TextOverlay:
    """It keeps napari alive when layers are deleted under software rendering.

    Mesa 22.3 reads through a null pointer at the first draw after a GL program is deleted, if that draw uses the
    same program as the one before it. That happens when one visible layer is left. A text in a box is drawn by two
    more programs, so there is always a change of program in between.
    """
    return TextOverlay(
        text=".", box=True, box_color=CLEAR, color=CLEAR, visible=True, position="bottom_center"
    )
