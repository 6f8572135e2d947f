"""The images of a run, for each role."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.measures.edits import label_doubt
from sonobayes.core.measures.envelope import FLOOR_DB
from sonobayes.core.measures.levels import gain_db
from sonobayes.core.restoration import Restoration
from sonobayes.plugin.layers import looks
from sonobayes.plugin.layers.content import Content, Role, lazy_frames
from sonobayes.plugin.layers.scans import forgiving_bmode
from sonobayes.plugin.runs.run import Outcome, Run

LIVE_ROLES = (Role.TRF, Role.BMODE, Role.LEVEL, Role.LABELS)  # From the bottom layer to the top one.
EXTRA_ROLES = (Role.GAIN, Role.LABEL_DOUBT, Role.LEVEL_STD, Role.TRF_STD)  # Added when they are asked for.

ESTIMATES: dict[Role, Callable[[Restoration], Array | None]] = {
    Role.LEVEL: lambda result: result.echogenicity,
    Role.LABELS: lambda result: result.labels,
    Role.GAIN: lambda result: None if result.preparation.gain is None else gain_db(result).astype(np.float32),
    Role.LABEL_DOUBT: label_doubt,
    Role.LEVEL_STD: lambda result: result.echogenicity_std,
    Role.TRF_STD: lambda result: result.trf_std,
}


def result_image(result: Outcome, role: Role) -> Array | None:
    """One frame's image, if the result has it."""
    if role in (Role.TRF, Role.BMODE):
        return looks.visible_part(result.trf) if role is Role.TRF else result.bmode
    if isinstance(result, Restoration):
        return ESTIMATES[role](result)
    stand_ins = {Role.LEVEL: result.bmode, Role.LABELS: np.zeros(result.trf.shape, np.uint8)}
    return stand_ins.get(role) if result.status == "preview" else None


def run_content(
    run: Run, role: Role, sample: Outcome, family: str, origin: tuple[int, ...], sector: Sector | None
) -> Content | None:
    """What a layer of the run holds. ``sample`` is its only frame, or the one that sets a stack's contrast."""
    if (frame := result_image(sample, role)) is None:
        return None
    leading = (1,) * (len(origin) - 2)
    if run.frame_count == 1:
        image = np.array(frame).reshape(leading + frame.shape)  # The user may paint on this copy.
    else:
        image = _stack(run, role, frame, (*leading[1:], run.frame_count))
    contrast = None if role in looks.LABEL_ROLES else looks.contrast_for(role, frame)
    return Content(role, image, family, origin, sector, run=run, contrast=contrast)


def _stack(run: Run, role: Role, like: Array, leading: tuple[int, ...]) -> Any:
    """Each frame is made when it is looked at. One that has no estimate shows the scan."""

    def frame(index: tuple[int, ...]) -> Array:
        with suppress(InputError, KeyError):  # The widgets say what is wrong with a frame of a file.
            if (image := result_image(run.results[index[-1]], role)) is not None:
                return image.astype(like.dtype)
        if role not in (Role.BMODE, Role.LEVEL):
            return np.zeros_like(like)
        if run.request is None:
            return np.full_like(like, FLOOR_DB)
        return forgiving_bmode(run.request.read(index[-1]).data).astype(like.dtype)

    if role is Role.LABELS and not run.is_running and run.request:  # Lazy labels take no paint.
        return np.reshape([frame(index) for index in np.ndindex(leading)], leading + like.shape)
    return lazy_frames(frame, leading, like.shape, like.dtype)
