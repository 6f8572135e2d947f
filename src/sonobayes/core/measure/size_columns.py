"""The columns on the size and the place of a region or an object."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.marked import Caliper, Outline
from sonobayes.core.measure.contours import diameters, outlines
from sonobayes.core.measure.images import Images
from sonobayes.core.measure.outline_draws import Draws, area_mm2, interval
from sonobayes.core.measure.thickness import UNRESOLVED, length_unit, mean_thickness
from sonobayes.core.scan import Scan

AXIS_DRAWS = 40  # Diameters are slow to find. Forty draws are the fewest that have one in each 2.5% tail.


def size_columns(region: Any, images: Images) -> dict[str, Any]:
    """The size and the place of one of scikit-image's ``regionprops``, without intervals."""
    result, at = images.result, tuple(region.coords.T)
    row, line = region.coords.mean(axis=0)
    sizes = {
        "pixels": region.num_pixels,
        "touches_edge": images.at_edge[at].any(),
        "row": row,
        "line": line,
        "edited_pixels": 0 if result.edited is None else result.edited[at].sum(),
    }
    if result.scan.spacing_mm is None:
        return sizes | {"depth_mm": result.scan.position_mm((row, line))[0]}
    areas = images.pixel_areas[at]
    centre = np.average(
        result.scan.position_mm(region.coords), axis=0, weights=areas if areas.any() else None
    )
    long, short = _axes_mm(region.image, region.bbox[:2], result.scan)
    place = {"depth_mm": centre[0], "lateral_mm": centre[1]}
    return sizes | place | {"area_mm2": areas.sum(), "long_axis_mm": long, "short_axis_mm": short}


def outline_columns(found: Outline, sizes: dict[str, Any], images: Images) -> dict[str, Any]:
    """The intervals about an outline's `size_columns`, from plausible whole outlines, and a layer's thickness."""
    scan, draws = images.result.scan, Draws.of(found)
    columns = _thickness_columns(found, draws, images) if found.along else {}
    if scan.spacing_mm is None:
        return columns
    columns |= _with_interval("area_mm2", area_mm2(found, scan, draws))
    if not (draws.probability > 0.5).any():
        return columns
    masks = draws.probability > 0.5, *draws.some(AXIS_DRAWS)
    axes = np.array([_axes_mm(mask, found.corner, scan, draws.steps) for mask in masks])
    for name, drawn in zip(("long_axis_mm", "short_axis_mm"), axes.T, strict=True):
        # Roughness lengthens a diameter. The true border may be rougher than the mask, as the draws are, or smoother.
        changes = np.outer((-1, 1), drawn[1:] - drawn[0])
        columns |= _with_interval(name, (sizes[name], *interval(sizes[name], changes)))
    return columns


def caliper_columns(found: Caliper, scan: Scan) -> dict[str, Any]:
    found, ends = found.on(scan), np.array([found.start, found.end])
    (row, line), (depth, lateral) = ends.mean(axis=0), scan.position_mm(ends).mean(axis=0)
    length = found.length_mm if scan.spacing_mm else float(np.linalg.norm(ends[1] - ends[0]))
    lengths = _with_interval(f"length_{length_unit(scan)}", length * np.array([1, *found.interval]))
    return lengths | {"row": row, "line": line, "depth_mm": depth, "lateral_mm": lateral}


def _thickness_columns(found: Outline, draws: Draws, images: Images) -> dict[str, Any]:
    scan, pixels = images.result.scan, np.count_nonzero(draws.probability > 0.5)
    if not pixels:
        return {}
    if np.isnan(thickness := mean_thickness(found, scan, images.speckle)):
        return {"warning": " ".join(dict.fromkeys((*found.warnings, UNRESOLVED)))}
    # A layer's length is hardly in doubt, so its thickness varies as its area does.
    shares = 1, *interval(1, draws.masks.sum(axis=(1, 2)) / pixels - 1)
    return _with_interval(f"thickness_{length_unit(scan)}", thickness * np.array(shares))


def _with_interval(name: str, values: Iterable[float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _axes_mm(mask: Array, corner: tuple[int, ...], scan: Scan, steps: Array | int = 1) -> Array:
    if not mask.any():
        return np.zeros(2)
    ends = diameters([scan.position_mm(path * steps + corner) for path in outlines(mask)])
    return np.asarray(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))
