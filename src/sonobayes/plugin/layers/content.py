"""What a layer of ours carries besides its pixels, and the samples behind any layer."""

import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import dask.array
import numpy as np
from napari.layers import Image, Labels, Layer

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan

if TYPE_CHECKING:
    from sonobayes.plugin.runs.run import Run

KEY = "sonobayes"
AID = "sonobayes aid"  # In the metadata of a layer that only helps to look at others.


class Role(StrEnum):
    """What a layer shows. The value ends the layer's name."""

    SCAN = "scan"
    PSF = "PSF"
    TRUE_TRF = "true TRF"
    TRUE_LABELS = "true labels"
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
    role
        What the layer shows.
    image
        Its pixels on the grid of the samples, which is the layer's data unless it is shown as a sector.
    family
        The same for a scan and for all that was made from it.
    origin
        The index in that scan of the first sample, with one entry for each of the layer's axes.
    sector
        The scan conversion, if any.
    scan, psf, run
        The samples behind a B-mode, all the kernels behind a PSF's picture, and the run behind a result.
    code
        A Python expression that makes ``scan`` or ``psf`` again, if there is one.
    contrast
        The limits that we last set. If the layer's differ, the user has chosen them.
    named
        The name that we last gave the layer. If it has another, the user has renamed it.
    """

    role: Role
    image: Any = field(repr=False)
    family: str = field(default_factory=lambda: str(uuid.uuid4()))
    origin: tuple[int, ...] = (0, 0)
    sector: Sector | None = None
    scan: Scan | None = field(default=None, repr=False)
    psf: Psf | None = field(default=None, repr=False)
    run: "Run | None" = field(default=None, repr=False)
    code: str | None = None
    contrast: tuple[float, float] | None = None
    named: str = ""

    def __deepcopy__(self, memo: object) -> "Content":
        return self  # Duplicating a layer must not copy open files and the chains' state.

    @property
    def shape(self) -> tuple[int, int]:
        """The samples of one frame."""
        return self.image.shape[-2], self.image.shape[-1]

    def picture(self) -> Any:
        """The layer's data."""
        if (sector := self.sector) is None:
            return self.image
        if self.image.dtype.kind not in "iu":
            return map_frames(sector.convert, self.image, sector.picture_shape, np.float32)
        if not isinstance(self.image, np.ndarray):
            return map_frames(sector.convert, self.image, sector.picture_shape, self.image.dtype)
        frames = [sector.convert(frame) for frame in self.image.reshape(-1, *self.shape)]
        return np.reshape(frames, (*self.image.shape[:-2], *sector.picture_shape))  # So that it takes paint.


def content_of(layer: Layer | None) -> Content | None:
    """The content of one of our layers. A layer that was cropped or projected from one has none."""
    content = None if layer is None else layer.metadata.get(KEY)
    if layer is None or not isinstance(content, Content) or not isinstance(layer, Image | Labels):
        return None
    frame_shape = content.sector.picture_shape if content.sector else content.shape
    return content if tuple(layer.data.shape) == (*content.image.shape[:-2], *frame_shape) else None


def role_of(layer: Layer | None) -> Role | None:
    """The role of one of our layers."""
    return content.role if (content := content_of(layer)) else None


def sector_of(layer: Layer) -> Sector | None:
    """The scan conversion that the layer is shown with."""
    return content.sector if (content := content_of(layer)) else None


def family_of(layer: Layer) -> str:
    """The token that any scan layer shares with the layers made from it."""
    return content.family if (content := content_of(layer)) else str(layer.unique_id)


def has_our_name(layer: Layer) -> bool:
    """Whether one of our layers is still called what we called it. napari numbers a name that is taken."""
    content = content_of(layer)
    return (
        content is not None
        and re.fullmatch(rf"{re.escape(content.named)}( \[\d+\])?", layer.name) is not None
    )


def is_from(layer: Layer, scan_layer: Layer | None, role: Role) -> bool:
    """Whether ``layer`` has the role and belongs to the scan."""
    return scan_layer is not None and role_of(layer) is role and family_of(layer) == family_of(scan_layer)


def is_image(layer: Layer, *roles: Role) -> bool:
    """Whether it is an image from elsewhere, or one of ours in one of the roles."""
    return isinstance(layer, Image) and AID not in layer.metadata and role_of(layer) in (None, *roles)


def samples_of(layer: Layer) -> Any:
    """The values that a layer stands for, at full resolution and possibly lazy."""
    content = content_of(layer)
    if content and content.scan:
        return content.scan.data
    if content and content.sector:
        return content.image
    return layer.data[0] if layer.multiscale else layer.data


def map_frames(function: Callable[[Array], Array], data: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """``function`` of one frame, or lazily of each frame of a stack. It returns ``shape`` and ``dtype``."""
    if data.ndim == 2:
        return function(np.asarray(data))
    return lazy_frames(lambda index: function(np.asarray(data[index])), tuple(data.shape[:-2]), shape, dtype)


def lazy_frames(
    frame: Callable[[tuple[int, ...]], Array], leading: tuple[int, ...], shape: tuple[int, ...], dtype: Any
) -> Any:
    """A stack of ``leading`` frames, each made from its index when it is asked for."""

    def block(block_id: tuple[int, ...]) -> Array:
        return frame(block_id[:-2]).reshape((1,) * len(leading) + shape)

    return dask.array.map_blocks(
        block,
        name=f"frames-{uuid.uuid4()}",  # napari caches by name.
        chunks=(*((1,) * count for count in leading), *((size,) for size in shape)),
        meta=np.empty((0,) * (len(leading) + 2), dtype),
    )
