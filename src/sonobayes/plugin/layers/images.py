"""What the layers of a document hold: its scan, its truth, its PSFs and its runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from sonobayes import InputError, Psf, bmode
from sonobayes.core.arrays import Array
from sonobayes.core.measure.edits import label_doubt
from sonobayes.core.measure.levels import gain_db
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.lazy import frame_in, lazy_frames
from sonobayes.plugin.document.runs import RunRecord
from sonobayes.plugin.layers.content import Content, LayerData, Role
from sonobayes.plugin.layers.placement import PLACING, scan_placement

LIVE_ROLES = (Role.TRF, Role.BMODE, Role.LEVEL, Role.LABELS)  # From the bottom layer to the top one.
EXTRA_ROLES = (Role.GAIN, Role.LABEL_DOUBT, Role.LEVEL_STD, Role.TRF_STD)  # Added when they are asked for.
SAVED_LOOKS = {"visible", "contrast_limits"}

ESTIMATES: dict[Role, Callable[[Any], Array | None]] = {
    Role.TRF: lambda result: _visible_part(result.trf),
    Role.BMODE: lambda result: result.bmode,
    Role.LEVEL: lambda result: result.echogenicity,
    Role.LABELS: lambda result: np.array(result.labels),  # The user may paint on this copy.
    Role.GAIN: lambda result: None if result.preparation.gain is None else gain_db(result).astype(np.float32),
    Role.LABEL_DOUBT: label_doubt,
    Role.LEVEL_STD: lambda result: result.echogenicity_std,
    Role.TRF_STD: lambda result: result.trf_std,
}


def contents(document: Document) -> list[Content]:
    """The scan, and over it its truth and its run."""
    run, truth, found = document.run, document.truth, [scan_content(document)]
    known = {Role.TRUE_TRF: truth.trf, Role.TRUE_LEVEL: truth.level_db, Role.TRUE_LABELS: truth.labels}
    for role, image in known.items():
        if image is not None and (image.any() or role is not Role.TRUE_LABELS):
            found.append(Content(role, _visible_part(image), document))
    return found + [run_content(run, role, found[0].frame) for role in LIVE_ROLES if run]


def document_layers(document: Document) -> list[LayerData]:
    """The layers of a document's `contents`, placed and displayed as when it was saved."""
    where, saved = scan_placement(document), document.look.get("placement", {})
    if len(saved.get("scale", ())) == len(where["scale"]):  # A frame's own file tells nothing of the slider.
        where |= {key: value for key, value in saved.items() if key in PLACING}
    layers = []
    for content in contents(document):
        layers.append(data := content.layer_data(**where))
        saved = document.look.get("looks", {}).get(content.role, {})
        data[1].update({key: saved[key] for key in {*saved} & {*data[1]} & SAVED_LOOKS})
    return layers


def scan_content(document: Document) -> Content:
    """A scan shown as its B-mode. A stack's frames are read only when they are looked at."""
    data, shown = document.scan.data, document.look.get("shown_frame", document.scan.frame_count // 2)
    image = lazy_frames(lambda at: _scan_bmode(data, at), document.stack, data.shape[-2:], np.float32)
    return Content(Role.SCAN, image, document, frame=shown)


def psf_content(psf: Psf, row: float, document: Document | None, code: str | None) -> Content:
    """A PSF, shown by its kernel at one row."""
    return Content(Role.PSF, _visible_part(psf.at(row)), document, psf=psf, code=code)


def run_content(run: RunRecord, role: Role, frame: int) -> Content:
    """What a layer of the run holds, with the contrast that suits a frame."""
    first = _image(run, role, frame := run.frame_near(frame))

    def image_of(index: int) -> Array:
        return first if index == frame else _image(run, role, index).astype(first.dtype)

    image = lazy_frames(image_of, run.document.stack, first.shape, first.dtype)
    if role is Role.LABELS and len(run.computed) > 1 and not run.is_running:
        image = np.asarray(image)  # Lazy labels take no paint.
    return Content(role, image, run.document, run, frame)


def estimate(run: RunRecord, role: Role, frame: int) -> Array | None:
    """One of the run's images, if it has that."""
    with suppress(InputError, KeyError):  # The widgets report a frame that cannot be read.
        shows_paint = role in (Role.LABELS, Role.LABEL_DOUBT)
        return ESTIMATES[role](run.document.frame(frame, run) if shows_paint else run.results[frame])
    return None


def _image(run: RunRecord, role: Role, frame: int) -> Array:
    """One frame of a run's layer. The scan shows in a frame without an estimate, and through NaN around a Region."""
    data, image = run.document.scan.data, estimate(run, role, frame)
    if role not in (Role.BMODE, Role.LEVEL):
        dtype = np.uint8 if role is Role.LABELS else np.float32
        return np.zeros(data.shape[-2:], dtype) if image is None else image
    if image is None or (region := run.region) is None:
        return _scan_bmode(data, frame) if image is None else image
    clear = np.full_like(image, np.nan)
    clear[region] = image[region]
    return clear


def _scan_bmode(data: Any, frame: int) -> Array:
    """One frame's B-mode. NaN counts as 0, because napari draws a stack's frames where no error can be shown."""
    return bmode(np.nan_to_num(frame_in(data, frame), posinf=0, neginf=0))


def _visible_part(samples: Array) -> Array:
    """napari cannot draw complex numbers, so IQ is shown by its modulus."""
    return np.abs(samples) if np.iscomplexobj(samples) else samples
