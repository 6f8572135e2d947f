"""The images that all the rows of a table are measured on."""

from scipy import ndimage

from sonobayes.core.measure.levels import fitted_gain_db
from sonobayes.core.measure.tissue.scanned import TissueScan
from sonobayes.core.scan import pixel_areas_mm2


class Images:
    """Made once from the result that ``tissue`` holds. ``power`` is the scan's at mid-band, without gain."""

    def __init__(self, tissue: TissueScan) -> None:
        self.tissue, self.result, self.speckle = tissue, tissue.result, tissue.echoes.speckle
        self.pixel_areas = pixel_areas_mm2(self.result.scan, self.result.labels.shape)
        self.at_edge = ~ndimage.binary_erosion(self.result.labels > 0)
        self.power = tissue.echoes.midband * 10 ** (-fitted_gain_db(self.result) / 10)
