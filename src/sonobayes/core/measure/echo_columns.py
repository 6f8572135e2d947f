"""The columns on a region's echo: its level and its contrast."""

from typing import Any

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.measure.images import Images
from sonobayes.core.scan import pixel_proportions

# The width of the band that a region is compared with, over the region's radius. Their areas are then about equal.
SURROUND = 0.5
MIXED_SPECKLES = 0.75  # Within this distance of a border, the beam mixes in the other side's echo.


def echo_columns(region: Any, images: Images) -> dict[str, Any]:
    """The class, the level and the contrast of one of scikit-image's ``regionprops``."""
    labels = images.result.labels[tuple(region.coords.T)]
    at, labels = tuple(region.coords[labels > 0].T), labels[labels > 0]
    if not labels.size:
        return {"label": 0}
    return {
        "label": np.bincount(labels).argmax(),
        "level_db": images.result.echogenicity[at].mean(dtype=float),
        "contrast_db": _contrast(region, images),
    }


def _contrast(region: Any, images: Images) -> float:
    """The mean power of the region's core over that of a band around it, in dB, in the scan itself.

    The beam mixes the two sides of the border, so that is left out. The echogenicity would not do, since its
    smoothing draws a small region towards its surroundings. Nor would a mean of dB, which underrates a few strong
    scatterers.
    """
    result, speckle = images.result, np.array(images.speckle)
    steps = np.array(pixel_proportions(result.scan, region.centroid[0]))
    radius = np.sqrt(region.num_pixels * steps.prod() / np.pi)
    reach = np.maximum(SURROUND * radius / steps, speckle) + MIXED_SPECKLES * speckle
    margin = np.ceil(reach).astype(int)
    corner = np.maximum(region.bbox[:2] - margin, 0)
    window = tuple(map(slice, corner, region.bbox[2:] + margin))
    has_data, power = result.labels[window] > 0, images.power[window]
    inside = np.zeros(has_data.shape, bool)
    inside[tuple((region.coords - corner).T)] = True
    if not (band := has_data & ~inside & (_distances(~inside, reach) <= 1)).any():
        return np.nan

    def clear_of_border(part: Array, side: Array) -> float:
        depth = _distances(side, speckle)[part]
        clear = power[part][depth >= min(MIXED_SPECKLES, depth.max() / 2)]
        return float(10 * np.log10(clear.mean(dtype=float) + 1e-20))

    return clear_of_border(inside & has_data, inside) - clear_of_border(band, ~inside)


def _distances(mask: Array, unit: Array) -> Array:
    """From each pixel of a mask to the nearest outside it. ``unit`` is a distance of 1 in (rows, lines)."""
    return np.asarray(ndimage.distance_transform_edt(mask, 1 / unit))
