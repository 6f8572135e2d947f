"""What a layer of ours carries besides its pixels, and the samples behind any layer."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from sonobayes import Psf, Scan, Sector
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.lazy import map_frames
from sonobayes.plugin.document.runs import RunRecord

KEY = "sonobayes"
AID = "sonobayes aid"  # In the metadata of a layer that only helps to look at others.
DRAWN_ON = "sonobayes drawn on"  # The document of a layer that we made for the user to draw in.


class Role(StrEnum):
    """What a layer shows. The value ends the layer's name."""

    SCAN = "scan"
    PSF = "PSF"
    TRUE_TRF = "true TRF"
    TRUE_LABELS = "true labels"
    TRUE_LEVEL = "true echogenicity"
    TRF_STD = "TRF uncertainty"
    LABEL_DOUBT = "label uncertainty"
    LEVEL_STD = "echogenicity uncertainty"
    GAIN = "gain"
    LEVEL = "echogenicity"
    TRF = "TRF"
    BMODE = "B-mode"
    LABELS = "labels"


@dataclass(frozen=True, eq=False)
class Content:
    """``layer.metadata["sonobayes"]``.

    Attributes
    ----------
    image
        The layer's pixels on the grid of the samples, which is its data unless it is shown as a ``sector``.
    document, run
        The scan that it belongs to, and the run that it shows.
    psf, code
        All the kernels behind a PSF's picture, and a Python expression that makes them again.
    contrast
        The limits that we last set. If the layer's differ, the user has chosen them.
    named
        The name that we last gave the layer. If it has another, the user has renamed it.
    """

    role: Role | None = None
    image: Any = field(default=None, repr=False)
    document: Document | None = None
    sector: Sector | None = None
    run: RunRecord | None = field(default=None, repr=False)
    psf: Psf | None = field(default=None, repr=False)
    code: str | None = None
    contrast: tuple[float, float] | None = None
    named: str = ""

    def __bool__(self) -> bool:
        return self.role is not None

    def __deepcopy__(self, memo: object) -> "Content":
        return self  # A duplicated layer shows the same.

    @property
    def scan(self) -> Scan | None:
        """The samples behind a scan's B-mode."""
        return self.document.scan if self.document and self.role is Role.SCAN else None

    def picture(self) -> Any:
        """The layer's data."""
        if (sector := self.sector) is None:
            return self.image
        is_labels = self.image.dtype.kind in "iu"
        dtype = self.image.dtype if is_labels else np.float32
        frames = map_frames(sector.convert, self.image, sector.frame.shape, dtype)
        return np.asarray(frames) if is_labels and isinstance(self.image, np.ndarray) else frames


def content_of(layer: Layer | None) -> Content:
    """It is empty for a layer from elsewhere, and for one that was cropped or projected from ours."""
    if not (isinstance(layer, Image | Labels) and isinstance(content := layer.metadata.get(KEY), Content)):
        return Content()
    frame_shape = content.sector.frame.shape if content.sector else content.image.shape[-2:]
    return content if layer.data.shape == (*content.image.shape[:-2], *frame_shape) else Content()


def document_of(layer: Layer) -> Document | None:
    """The document that one of our layers belongs to."""
    return content_of(layer).document or layer.metadata.get(DRAWN_ON)


def has_our_name(layer: Layer) -> bool:
    """Whether one of our layers is still called what we called it. napari numbers a name that is taken."""
    content = content_of(layer)
    return bool(content and re.fullmatch(rf"{re.escape(content.named)}( \[\d+\])?", layer.name))


def is_from(layer: Layer, document: Document | None, *roles: Role) -> bool:
    """Whether ``layer`` has one of the roles and belongs to the document."""
    return document is not None and content_of(layer).role in roles and document_of(layer) is document


def is_image(layer: Layer, *roles: Role) -> bool:
    """Whether it is an image from elsewhere, or one of ours in one of the roles."""
    return isinstance(layer, Image) and AID not in layer.metadata and content_of(layer).role in (None, *roles)


def samples_of(layer: Layer) -> Any:
    """The values that a layer stands for, at full resolution and possibly lazy."""
    content = content_of(layer)
    if content.scan:
        return content.scan.data
    if content.sector:
        return content.image
    return layer.data[0] if layer.multiscale else layer.data
