"""File > Save Layers, as a SonoBayes result."""

from pathlib import Path

import napari
from napari.layers import Layer
from napari.utils.notifications import show_warning

from sonobayes.core.errors import InputError
from sonobayes.plugin.layers.content import KEY, Content
from sonobayes.plugin.layers.looks import LayerData
from sonobayes.plugin.layers.results import run_of
from sonobayes.plugin.layers.saved import plan_saving
from sonobayes.plugin.wording import without_flags


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Save the whole result that any of the layers shows, with its paint. Other layers are passed over."""
    contents = [(item, item[1]["metadata"].get(KEY)) for item in layers]
    given = [(item, c.run) for item, c in contents if isinstance(c, Content) and c.run and c.run.restorations]
    try:
        if not given:
            raise InputError(
                "None of these layers is a SonoBayes result. Select one that “Segment and deconvolve” made; "
                "save the image of ℓ2, ℓ1 or EM as a TIFF."
            )
        if len(runs := {run for _, run in given}) > 1:
            raise InputError(f"These layers are of {len(runs)} results. Select one, and save each in turn.")
        # Writers get data and not layers. The labels may be painted without being among those selected.
        viewer = napari.current_viewer()
        shown = [layer for layer in (viewer.layers if viewer else []) if run_of(layer) in runs]
        members = shown or [Layer.create(*item) for item, _ in given]
        plan_saving(Path(path), viewer if shown else None, members, members[0])()
        return [path]
    except InputError as error:
        show_warning(without_flags(str(error)))
        return []
