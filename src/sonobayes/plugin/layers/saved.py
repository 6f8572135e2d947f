"""A document's layers as napari takes them from a reader, looking as they did when it was saved."""

from typing import Any

from sonobayes.core.arrays import Array
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers import scans
from sonobayes.plugin.layers.content import Content, Role
from sonobayes.plugin.layers.images import LIVE_ROLES, class_features, run_content
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.placement import PLACING

LOOKS = {"visible", "contrast_limits"}


def document_layers(document: Document) -> list[LayerData]:
    """The scan, and over it the layers of its run."""
    look, run = document.look, document.run
    where, saved = scans.scan_placement(document), look.get("placement", {})
    if len(saved.get("scale", ())) == len(where["scale"]):  # A frame's own file tells nothing of the slider.
        where |= {key: value for key, value in saved.items() if key in PLACING}
    layers = [layer_data(scans.scan_content(document), document.name, where)]
    for role in LIVE_ROLES:
        if run and (content := run_content(run, role, (run.is_loop and look.get("shown_frame")) or 0)):
            data, options, kind = layer_data(content, f"{document.name}{run.method.value} {role}", where)
            if role is Role.LABELS:
                options["features"] = class_features(run)
            looks: dict[str, Any] = look.get("looks", {}).get(role, {})
            layers.append(
                (data, options | {key: looks[key] for key in set(looks) & set(options) & LOOKS}, kind)
            )
    return layers


def layers_with_truth(document: Document, known: dict[Role, Array]) -> list[LayerData]:
    """A simulated scan, and over it what is true."""
    where = scans.scan_placement(document)
    over = [
        layer_data(Content(role, image, document), f"{document.name} {role}", where)
        for role, image in known.items()
    ]
    return [*document_layers(document), *over]
