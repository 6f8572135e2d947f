"""The table of a restoration's regions, or of the objects that the user has marked on it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from skimage.measure import regionprops

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, Marked, Outline, require_object
from sonobayes.core.measure import connected
from sonobayes.core.measure.area_interval import area_intervals
from sonobayes.core.measure.echo_columns import echo_columns
from sonobayes.core.measure.images import Images
from sonobayes.core.measure.size_columns import caliper_columns, outline_columns, size_columns
from sonobayes.core.measure.tissue.cells import Part
from sonobayes.core.measure.tissue.figures import ENDS, tissue_columns, tissue_row
from sonobayes.core.measure.tissue.reference import Reference
from sonobayes.core.measure.tissue.scanned import TissueScan
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import require_fitting_sector

SIZES: tuple[str, ...] = tuple(
    size + end
    for size in ("area_mm2", "long_axis_mm", "short_axis_mm", "thickness_mm", "length_mm")
    for end in ENDS
)
# The columns of every table, in their order, with their types. The tissue's figures come next, and the notes last.
COLUMNS = {
    "name": str,
    **dict.fromkeys(SIZES, float),
    **dict.fromkeys(("depth_mm", "lateral_mm", "row", "line"), float),
    **dict.fromkeys(("region", "label", "pixels", "edited_pixels"), int),
    **{size + end: float for size in ("thickness_pixels", "length_pixels") for end in ENDS},
    "touches_edge": bool,
    **dict.fromkeys(("level_db", "contrast_db"), float),
}
NOTES: tuple[str, ...] = ("warning", "tissue_note")


def measure(
    result: Restoration,
    regions: ArrayLike | Marked | Iterable[Marked] | Mapping[str, Marked] | None = None,
    *,
    reference: Reference | Outline | str | None = None,
) -> pd.DataFrame:
    """A table with a row for each of the given ``regions``, or else for each connected region of the labels.

    ``regions`` is an outline or a caliper, several such as ``result.objects``, or an image that numbers them from 1.
    ``reference`` is a phantom, or an outline in the same scan, or the name of one.

    Returns
    -------
    pandas.DataFrame
        The sizes, the place, the level and the tissue's properties of each, and any ``warning``. The manual lists
        the columns, under Measurements and figures, and Characterise a tissue. ``NAME_low`` and ``NAME_high`` are
        the ends of its 95% interval. Those in mm are NaN where the scan's spacing is not known.
    """
    if not isinstance(result, Restoration):
        raise InputError("measure takes a Restoration. Run restore, or open a result file with load_result.")
    shape = result.labels.shape
    require_fitting_sector(result.scan.sector, shape)
    chosen, images = _chosen(regions, result), Images(TissueScan.checked(result, reference))
    if isinstance(chosen, list):
        rows = [_object_row(found, images) | {"region": number} for number, found in enumerate(chosen, 1)]
    else:
        rows = _region_rows(chosen, images)
    columns = COLUMNS | dict.fromkeys(tissue_columns(images.tissue), float) | dict.fromkeys(NOTES, str)
    blank = {name: kind() for name, kind in columns.items() if kind is not float}
    return pd.DataFrame([blank | row for row in rows], columns=list(columns)).astype(columns)


def _chosen(regions: Any, result: Restoration) -> Array | list[Marked]:
    shape = result.labels.shape
    if regions is None:
        return connected.regions(result)
    if isinstance(regions, Iterable | Outline | Caliper) and not hasattr(regions, "ndim"):
        several = regions.values() if isinstance(regions, Mapping) else regions
        regions = [several] if isinstance(several, Outline | Caliper) else list(several)
        if not regions or any(isinstance(found, Outline | Caliper) for found in regions):
            for found in regions:
                require_object(found, shape)
            return list(regions)
    return connected.checked_regions(regions, shape)


def _region_rows(given: Array, images: Images) -> list[dict[str, Any]]:
    numbers = np.union1d(given, [0])
    numbered = np.searchsorted(numbers, given)  # Without gaps, however large the caller's numbers are.
    rows = [_row(region, images) | {"region": numbers[region.label]} for region in regionprops(numbered)]
    if images.result.scan.spacing_mm and rows:
        ends = area_intervals(images.result, numbered, images.pixel_areas, images.speckle)[:, 1:]
        for row, low, high in zip(rows, *ends, strict=True):  # The sums differ in their rounding.
            row.update(area_mm2_low=min(low, row["area_mm2"]), area_mm2_high=max(high, row["area_mm2"]))
    return rows


def _object_row(found: Marked, images: Images) -> dict[str, Any]:
    texts = {"name": found.name or "", "warning": " ".join(found.warnings)}
    if isinstance(found, Caliper):
        return texts | caliper_columns(found, images.result.scan)
    present = regionprops(found.mask.astype(np.uint8))
    row = _row(present[0], images) if present else {}
    return texts | row | outline_columns(found, row, images)


def _row(region: Any, images: Images) -> dict[str, Any]:
    """The columns that regions and outlines share. One that cannot be measured is left out."""
    tissue = tissue_row(images.tissue, Part(region.image, region.slice))
    return size_columns(region, images) | echo_columns(region, images) | tissue
