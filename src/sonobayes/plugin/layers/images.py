"""The images of a run, for each role."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from sonobayes import InputError
from sonobayes.core.arrays import Array
from sonobayes.core.measure.class_summary import summarise_classes
from sonobayes.core.measure.edits import label_doubt
from sonobayes.core.measure.levels import gain_db
from sonobayes.plugin.document.lazy import frame_in, lazy_frames
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers import looks
from sonobayes.plugin.layers.content import Content, Role
from sonobayes.plugin.layers.scans import forgiving_bmode

LIVE_ROLES = (Role.TRF, Role.BMODE, Role.LEVEL, Role.LABELS)  # From the bottom layer to the top one.
EXTRA_ROLES = (Role.GAIN, Role.LABEL_DOUBT, Role.LEVEL_STD, Role.TRF_STD)  # Added when they are asked for.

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


def live_roles(run: RunRecord) -> tuple[Role, ...]:
    """Those of the layers that a run adds."""
    return LIVE_ROLES if run.method.samples else (Role.TRF, Role.BMODE)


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
        return (
            np.zeros(data.shape[-2:], np.uint8 if role is Role.LABELS else np.float32)
            if image is None
            else image
        )
    if image is None:
        return forgiving_bmode(frame_in(data, frame))
    if (region := run.region) is None:
        return image
    clear = np.full_like(image, np.nan)
    clear[region] = image[region]
    return clear
