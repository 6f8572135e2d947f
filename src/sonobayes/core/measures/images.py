"""What all the rows of a table are measured on."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.measures.class_summary import class_numbers
from sonobayes.core.measures.levels import level_db, scan_level_db, speckle_size
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_areas_mm2


@dataclass(frozen=True, eq=False)
class Images:
    """What all the regions of one result are measured on."""

    result: Restoration
    pixel_areas: Array
    at_edge: Array
    level_db: Array
    scan_level_db: Array
    speckle: tuple[float, float]
    shape_of_label: Array

    @classmethod
    def of(cls, result: Restoration) -> "Images":
        labels, numbers = result.labels, class_numbers(result)
        areas = np.broadcast_to(pixel_areas_mm2(result.scan, len(labels))[:, None], labels.shape)
        shapes = np.full(max(int(labels.max()), *numbers) + 1, np.nan)
        shapes[numbers] = result.class_shape
        at_edge = ~ndimage.binary_erosion(labels > 0)
        scan_level = scan_level_db(result)
        return cls(
            result, areas, at_edge, level_db(result), scan_level, speckle_size(scan_level, labels > 0), shapes
        )
