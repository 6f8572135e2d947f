"""File > Save Layers, as a SonoBayes result."""

from pathlib import Path

from napari.utils.notifications import show_warning

from sonobayes.core.errors import InputError
from sonobayes.plugin.layers.content import KEY
from sonobayes.plugin.layers.looks import LayerData
from sonobayes.plugin.layers.saved import holds_restoration, save_layers
from sonobayes.plugin.wording import without_flags


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Save the whole result that any of the layers shows. Other layers are passed over."""
    states = {
        id(state["metadata"][KEY].run.result): state for _, state, _ in layers if holds_restoration(state)
    }
    try:
        if not states:
            raise InputError(
                "None of these layers is a SonoBayes result. Select one that “Segment and deconvolve” made; "
                "save the image of ℓ2, ℓ1 or EM as a TIFF."
            )
        if len(states) > 1:
            raise InputError(f"These layers are of {len(states)} results. Select one, and save each in turn.")
        return [str(file) for file in save_layers(Path(path), *states.values())]
    except InputError as error:
        show_warning(without_flags(str(error)))
        return []
