"""File > Save Layers, as a SonoBayes result."""

from pathlib import Path

from sonobayes import InputError
from sonobayes.plugin.document.files import plan_saving
from sonobayes.plugin.layers.content import KEY, Content, LayerData
from sonobayes.plugin.reader import current_workspace
from sonobayes.plugin.wording import describe, notify


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Save the whole result that any of the layers shows, with its objects and paint. Other layers are passed over."""
    contents = [options["metadata"].get(KEY) for _, options, _ in layers]
    shown = (content.run for content in contents if isinstance(content, Content))
    runs = {run for run in shown if run and run.method.has_chains and run.results}
    try:
        if not runs:
            raise InputError(
                "None of these layers is a SonoBayes result. Select one that “Segment and deconvolve” made; "
                "save the image of ℓ2, ℓ1 or EM as a TIFF."
            )
        if len(runs) > 1:
            raise InputError(f"These layers are of {len(runs)} results. Select one, and save each in turn.")
        (run,), workspace = runs, current_workspace()
        view = next((x for x in workspace.views if x.document is run.document), None) if workspace else None
        if view:
            view.take_paint()  # The labels may be painted without being among those selected.
        plan_saving(run, Path(path), view.look(run) if view else run.document.look)()
        return [path]
    except InputError as error:
        notify(describe(error))
        return []
