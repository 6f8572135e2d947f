"""The columns on a region's echo: its level, its contrast and its speckle."""

from typing import Any

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.measures.images import Images
from sonobayes.core.scan import pixel_proportions

# The tissue around a region reaches this share of its radius. Its area is then about the region's own.
SURROUND = 0.5
MIXED_SPECKLES = 0.5  # On each side of a border, the beam mixes in the other for half a speckle.
SKIRT_SPECKLES = 1.0  # A fourth moment feels a bright neighbour further off.


def echo_columns(region: Any, images: Images) -> dict[str, Any]:
    """``region`` is one of scikit-image's ``regionprops``."""
    labels = images.result.labels[tuple(region.coords.T)]
    at, labels = tuple(region.coords[labels > 0].T), labels[labels > 0]
    if not labels.size:
        return {"label": 0}
    return {
        "label": np.bincount(labels).argmax(),
        "level_db": images.level_db[at].mean(dtype=float),
        "contrast_db": _contrast(region, images),
        "shape": images.shape_of_label[labels].mean(),
        "nakagami_m": _nakagami(region, images),
    }


def _nakagami(region: Any, images: Images) -> float:
    """From the moments of the region's core. Along its border, a bright neighbour's skirt would rule them."""
    inside = region.image & (images.result.labels[region.slice] > 0)
    depth = _distances(np.pad(inside, 1), np.array(images.speckle))[1:-1, 1:-1]
    core = depth >= min(SKIRT_SPECKLES, depth.max() / 2)
    power = 10 ** (images.scan_level_db[region.slice][core].astype(float) / 10)
    return float(power.mean() ** 2 / power.var()) if np.ptp(power) else np.nan


def _contrast(region: Any, images: Images) -> float:
    """The region's core against a band around it, in the scan itself.

    The beam mixes the two sides of the border, so that is left out. The echogenicity would not do, since its
    smoothing draws a small region towards its surroundings.
    """
    result, speckle = images.result, np.array(images.speckle)
    steps = np.array(pixel_proportions(result.scan, region.centroid[0]))
    radius = np.sqrt(region.num_pixels * steps.prod() / np.pi)
    reach = np.maximum(SURROUND * radius / steps, speckle) + MIXED_SPECKLES * speckle
    margin = np.ceil(reach).astype(int)
    corner = np.maximum(region.bbox[:2] - margin, 0)
    window = tuple(map(slice, corner, region.bbox[2:] + margin))
    has_data, levels = result.labels[window] > 0, images.scan_level_db[window]
    inside = np.zeros(has_data.shape, bool)
    inside[tuple((region.coords - corner).T)] = True
    if not (band := has_data & ~inside & (_distances(~inside, reach) <= 1)).any():
        return np.nan

    def clear_of_border(part: Array, side: Array) -> float:
        depth = _distances(side, speckle)[part]
        return float(levels[part][depth >= min(MIXED_SPECKLES, depth.max() / 2)].mean(dtype=float))

    return clear_of_border(inside & has_data, inside) - clear_of_border(band, ~inside)


def _distances(mask: Array, unit: Array) -> Array:
    """From each pixel of a mask to the nearest outside it, in units of so many (samples, lines)."""
    return np.asarray(ndimage.distance_transform_edt(mask, 1 / unit))
