"""What all the rows of a table are measured on."""

from dataclasses import dataclass

from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.measure.levels import fitted_gain_db
from sonobayes.core.measure.tissue.scanned import TissueScan
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_areas_mm2


@dataclass(frozen=True, eq=False)
class Images:
    """What all the regions of one result are measured on. ``power`` is the scan's at mid-band, without gain."""

    result: Restoration
    pixel_areas: Array
    at_edge: Array
    level_db: Array
    power: Array
    speckle: tuple[float, float]
    tissue: TissueScan

    @classmethod
    def of(cls, result: Restoration, tissue: TissueScan) -> "Images":
        labels = result.labels
        areas = pixel_areas_mm2(result.scan, labels.shape)
        at_edge = ~ndimage.binary_erosion(labels > 0)
        speckle = tissue.echoes.speckle
        power = tissue.echoes.midband * 10 ** (-fitted_gain_db(result) / 10)
        return cls(result, areas, at_edge, result.echogenicity, power, speckle, tissue)
