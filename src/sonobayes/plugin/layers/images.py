"""The layers of a document and its runs, as napari takes them from a reader."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from sonobayes import InputError
from sonobayes.core.arrays import Array
from sonobayes.core.measure.class_summary import summarise_classes
from sonobayes.core.measure.edits import label_doubt
from sonobayes.core.measure.levels import gain_db
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.lazy import frame_in, lazy_frames
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers import looks
from sonobayes.plugin.layers.content import Content, Role
from sonobayes.plugin.layers.placement import PLACING
from sonobayes.plugin.layers.scans import forgiving_bmode, scan_content, scan_placement

LIVE_ROLES = (Role.TRF, Role.BMODE, Role.LEVEL, Role.LABELS)  # From the bottom layer to the top one.
EXTRA_ROLES = (Role.GAIN, Role.LABEL_DOUBT, Role.LEVEL_STD, Role.TRF_STD)  # Added when they are asked for.
SAVED_LOOKS = {"visible", "contrast_limits"}

ESTIMATES: dict[Role, Callable[[Any], Array | None]] = {
    Role.TRF: lambda result: looks.visible_part(result.trf),
    Role.BMODE: lambda result: result.bmode,
    Role.LEVEL: lambda result: result.echogenicity,
    Role.LABELS: lambda result: np.array(result.labels),  # The user may paint on this copy.
    Role.GAIN: lambda result: None if result.preparation.gain is None else gain_db(result).astype(np.float32),
    Role.LABEL_DOUBT: label_doubt,
    Role.LEVEL_STD: lambda result: result.echogenicity_std,
    Role.TRF_STD: lambda result: result.trf_std,
}


def document_layers(document: Document) -> list[looks.LayerData]:
    """The scan, and over it its truth and its run, looking as they did when it was saved."""
    look, run, truth = document.look, document.run, document.truth
    where, saved = scan_placement(document), look.get("placement", {})
    if len(saved.get("scale", ())) == len(where["scale"]):  # A frame's own file tells nothing of the slider.
        where |= {key: value for key, value in saved.items() if key in PLACING}
    layers = [looks.layer_data(scan_content(document), document.name, where)]
    known = {Role.TRUE_TRF: truth.trf, Role.TRUE_LEVEL: truth.level_db, Role.TRUE_LABELS: truth.labels}
    for role, image in known.items():
        if image is not None and (image.any() or role is not Role.TRUE_LABELS):
            content = Content(role, looks.visible_part(image), document, document.scan.sector)
            layers.append(looks.layer_data(content, f"{document.name} {role}", where))
    for role in LIVE_ROLES:
        if run and (data := run_layer(run, role, run.frame_near(look.get("shown_frame", 0)))):
            saved = look.get("looks", {}).get(role, {})
            options = data[1] | where | {key: saved[key] for key in {*saved} & {*data[1]} & SAVED_LOOKS}
            layers.append((data[0], options, data[2]))
    return layers


def layer_name(run: RunRecord, role: Role | None) -> str:
    """What we call a layer of the run."""
    return f"{run.document.name}{run.method.value} {role}"


def run_layer(run: RunRecord, role: Role, sample: int) -> looks.LayerData | None:
    """A layer of `run_content`, if the run has such an image."""
    features = {"features": class_features(run)} if role is Role.LABELS else {}
    content = run_content(run, role, sample)
    return looks.layer_data(content, layer_name(run, role), features) if content else None


def run_content(run: RunRecord, role: Role, sample: int) -> Content | None:
    """What a layer of the run holds, with the contrast that suits the frame ``sample``."""
    document = run.document
    if role in EXTRA_ROLES and _estimate(run, role, sample) is None:
        return None
    like = _image(run, role, sample)

    def frame(index: int) -> Array:
        return like if index == sample else _image(run, role, index).astype(like.dtype)

    image = lazy_frames(frame, document.leading, like.shape, like.dtype)
    if role is Role.LABELS and len(run.made) > 1 and not run.is_running:
        image = np.asarray(image)  # Lazy labels take no paint.
    contrast = None if role is Role.LABELS else looks.contrast_for(role, like)
    return Content(role, image, document, document.scan.sector, run, contrast=contrast)


def class_features(run: RunRecord) -> dict[str, list[Any]]:
    """What napari says about the label under the pointer. In a loop that differs by frame, so it says nothing."""
    summaries = [] if run.is_loop or run.is_running else summarise_classes(run.result)
    return {
        "index": [each.label for each in summaries],
        "level_db": [round(each.level_db, 1) for each in summaries],
        "shape": [round(each.shape.value, 2) for each in summaries],
    }


def _estimate(run: RunRecord, role: Role, frame: int) -> Array | None:
    with suppress(InputError, KeyError):  # The widgets say what is wrong with a frame of a file.
        shows_paint = role in (Role.LABELS, Role.LABEL_DOUBT)
        return ESTIMATES[role](run.document.frame(frame, run) if shows_paint else run.results[frame])
    return None


def _image(run: RunRecord, role: Role, frame: int) -> Array:
    """A frame that has no estimate shows the scan. Around a Region the pictures are clear, so it shows there too."""
    data, image = run.document.scan.data, _estimate(run, role, frame)
    if role not in (Role.BMODE, Role.LEVEL):
        dtype = np.uint8 if role is Role.LABELS else np.float32
        return np.zeros(data.shape[-2:], dtype) if image is None else image
    if image is None:
        return forgiving_bmode(frame_in(data, frame))
    if (region := run.region) is None:
        return image
    clear = np.full_like(image, np.nan)
    clear[region] = image[region]
    return clear
