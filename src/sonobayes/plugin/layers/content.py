"""The one description of a layer of ours: what it shows, what it is called, and how it is drawn."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import Colormap, CyclicLabelColormap

from sonobayes import Psf, Scan, Sector
from sonobayes.core.echo.envelope import FLOOR_DB
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.plots.canvas import colour
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.lazy import frame_in, map_frames
from sonobayes.plugin.document.runs import RunRecord

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]  # A layer in the form that napari takes from readers.

KEY = "sonobayes"
AID = "sonobayes aid"  # This key in its metadata marks a viewing aid, such as the borders or a map.
DRAWN_ON = "sonobayes drawn on"  # Under this key, a layer for the user to draw in holds its document.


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


LABEL_ROLES = (Role.LABELS, Role.TRUE_LABELS)
HIDDEN_ROLES = (Role.TRUE_TRF, Role.TRUE_LEVEL, Role.TRF, *LABEL_ROLES)
# A PSF and an uncertainty are transparent where they are zero, so that they hide little of the anatomy.
BLUE_RED = Colormap(
    ["#2b83ff", "#2b83ff00", "#ff3b3000", "#ff3b30"], controls=[0, 0.499, 0.501, 1], name="PSF"
)
MAGENTA = Colormap(["#ff2bd600", "#ff2bd68c"], name="clear-magenta")
COLORMAPS = {Role.PSF: BLUE_RED, Role.GAIN: "viridis"}
COLORMAPS |= dict.fromkeys((Role.TRF_STD, Role.LEVEL_STD, Role.LABEL_DOUBT), MAGENTA)
# Classes are tinted. napari's own outlines are one sample thick, so they look dashed where pixels are not square.
LABEL_OPACITY = 0.3

CONTRAST_PERCENTILE = 99.5  # White in a linear image. With the maximum, one wire would black out the tissue.
TISSUE_GREY = 0.45  # Where the usual tissue lies between black and white.
TISSUE_PERCENTILE = 60  # The usual tissue's level. It is above the median, since fluid and shadow are dark.
WHITE_PERCENTILE = 95  # The range is widened so that no more of the picture is white.
TISSUE_DB = (-45.0, -15.0)  # Bounds on that level. A darker picture is water or noise, and should stay dark.
RANGE_DB = {Role.SCAN: 50, Role.BMODE: 50, Role.LEVEL: 40}  # Speckle takes up some of a B-mode's range.
SLIDER_DB = (FLOOR_DB, 20.0)


@dataclass(frozen=True, eq=False)
class Content:
    """``layer.metadata["sonobayes"]``.

    Attributes
    ----------
    image
        The layer's pixels on the grid of the samples, which is its data unless it is shown as a ``sector``.
    document, run
        The scan that it belongs to, and the run that it shows.
    frame
        The frame from which its contrast limits are taken.
    psf, code
        All the kernels behind a PSF's picture, and a Python expression that makes them again.
    """

    role: Any = None
    image: Any = field(default=None, repr=False)
    document: Document | None = None
    run: RunRecord | None = field(default=None, repr=False)
    frame: int = 0
    psf: Psf | None = field(default=None, repr=False)
    code: str | None = None

    def __bool__(self) -> bool:
        return self.role is not None

    def __deepcopy__(self, memo: object) -> "Content":
        return self  # A duplicated layer shows the same.

    @property
    def scan(self) -> Scan | None:
        """The samples behind a scan's B-mode."""
        return self.document.scan if self.document and self.role is Role.SCAN else None

    @property
    def name(self) -> str:
        """The name that we give its layer. A layer with another name was renamed by the user."""
        scan = (self.document.name if self.document else "") + (self.run.method.value if self.run else "")
        return scan if self.role is Role.SCAN else f"{scan} {self.role}"

    @cached_property
    def sector(self) -> Sector | None:
        """The fan that it was drawn in. After a change of the geometry, a copy has the new one."""
        sector = self.document.scan.sector if self.document else None
        return sector and sector.part((0, 0), self.image.shape[-2:])

    @cached_property
    def contrast(self) -> tuple[float, float]:
        """Limits that show soft tissue in mid-grey, and that a few bright echoes do not spoil."""
        role, image = self.role, frame_in(self.image, self.frame)
        if role in RANGE_DB:
            levels = image[image > FLOOR_DB] if (image > FLOOR_DB).any() else [FLOOR_DB]
            tissue, bright = np.percentile(levels, (TISSUE_PERCENTILE, WHITE_PERCENTILE))
            black = round(np.clip(tissue, *TISSUE_DB) - TISSUE_GREY * RANGE_DB[role])
            return float(black), float(max(black + RANGE_DB[role], round(bright)))
        if role is Role.LABEL_DOUBT:
            return 0.0, 0.5  # At a half, two classes are equally likely.
        if role in (Role.GAIN, Role.TRUE_LEVEL):
            return float(image.min()) - 1, float(image.max()) + 1
        peak = float(np.percentile(np.abs(image), 100 if role is Role.PSF else CONTRAST_PERCENTILE)) or 1.0
        return (-peak if role is Role.PSF or image.min() < 0 else 0.0), peak

    def picture(self) -> Any:
        """The layer's data."""
        if (sector := self.sector) is None:
            return self.image
        is_labels = self.role in LABEL_ROLES
        dtype = self.image.dtype if is_labels else np.float32
        frames = map_frames(sector.convert, self.image, sector.frame.shape, dtype)
        return np.asarray(frames) if is_labels and isinstance(self.image, np.ndarray) else frames

    def layer_data(self, **given: Any) -> LayerData:
        """The data and options of a new layer that shows it. What is ``given``, such as its place, overrules ours."""
        options = {"name": self.name, "visible": self.role not in HIDDEN_ROLES, "metadata": {KEY: self}}
        if self.role in LABEL_ROLES:
            # A colour belongs to a number, as in the figures, so it stays when the count of classes changes.
            colours = CyclicLabelColormap(colors=["transparent", *map(colour, range(MAX_CLASSES))])
            return self.picture(), options | {"colormap": colours, "opacity": LABEL_OPACITY} | given, "labels"
        options |= {"contrast_limits": self.contrast, "colormap": COLORMAPS.get(self.role, "gray")}
        if self.role is Role.LEVEL:  # It is smooth, and a line is many pixels of the screen wide.
            options["interpolation2d"] = "linear"
        return self.picture(), options | {"rgb": False} | given, "image"

    def show_in(self, layer: Layer) -> None:
        """Show it in an existing layer of ours. The contrast limits follow, unless the user has set them."""
        before = layer.metadata[KEY]
        is_ours = isinstance(layer, Image) and np.allclose(layer.contrast_limits, before.contrast, 1e-6, 0)
        layer.metadata[KEY], layer.data = self, self.picture()
        if is_ours and self.contrast != before.contrast:
            layer.contrast_limits_range = SLIDER_DB if self.role in RANGE_DB else self.contrast
            layer.contrast_limits = self.contrast


def content_of(layer: Layer | None) -> Content:
    """What a layer shows. It is empty for a layer from elsewhere, or one cropped or projected from ours."""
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
    return bool(content and re.fullmatch(rf"{re.escape(content.name)}( \[\d+\])?", layer.name))


def is_image(layer: Layer, *roles: Role) -> bool:
    """Whether it is an image from elsewhere, or one of ours in one of the roles."""
    return isinstance(layer, Image) and AID not in layer.metadata and content_of(layer).role in (None, *roles)


def samples_of(layer: Layer) -> Any:
    """The values that a layer stands for, at full resolution and possibly lazy."""
    if (content := content_of(layer)).scan or content.sector:
        return content.scan.data if content.scan else content.image
    return layer.data[0] if layer.multiscale else layer.data
