"""A run on a block of the scan. Its result lies on the whole grid, with label 0 outside, as in a margin."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import Window, checked_window, window_at
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.core.scanner.margins import Box

# A result's images. Outside the block, the first are 0 and the pictures in dB are black.
IMAGES = ("trf", "trf_std", "trf_draws", "labels", "label_probability", "echogenicity_std")
PICTURES_DB = ("bmode", "echogenicity")


class Region(Box):
    """The block that is restored."""

    @classmethod
    def of(cls, slices: Window | None, shape: tuple[int, ...]) -> "Region":
        """From a slice of rows and one of lines. ``None`` is all of the scan."""
        rows, lines = checked_window(slices, shape)
        return cls(shape, (rows.start, lines.start), (rows.stop - rows.start, lines.stop - lines.start))

    @property
    def window(self) -> Window:
        """Its rows and lines."""
        return window_at(self.first, self.size)

    @property
    def text(self) -> str:
        """The block as `Restoration.given` stores it: empty if it is all of the scan."""
        return json.dumps([self.first, self.size]) if self.left_out else ""

    def scan(self, whole: Scan) -> Scan:
        """The block of a scan."""
        return whole.crop(*self.window) if self.left_out else whole

    def psf(self, whole: Psf) -> Psf:
        """A PSF of the whole scan, with its rows counted from the top of the block."""
        return self.moved(whole, -1)

    def placed(self, result: Restoration, scan: Scan) -> Restoration:
        """The block's result as one of the whole ``scan``."""
        if not self.left_out:
            return result

        def along(axis: int, values: Array | None, mode: Any) -> Array | None:
            return None if values is None else np.pad(values, self.widths[axis], mode)

        images: dict[str, Any] = {
            name: self.padded_db(image) if name in PICTURES_DB else self.padded(image)
            for name in IMAGES + PICTURES_DB
            if (image := getattr(result, name)) is not None
        }
        record = result.preparation
        return replace(
            result,
            **images,
            scan=scan,
            psf=self.moved(result.psf, +1),
            label_draws=None if result.label_draws is None else self.spread(result.label_draws),
            preparation=replace(
                record,
                reference_row=record.reference_row + self.first[0],
                gain=None if record.gain is None else self.padded(record.gain, None),
                depth_gain=along(0, record.depth_gain, "edge"),
                line_delays=along(1, record.line_delays, "constant"),
            ),
        )


def region_of(result: Restoration) -> Window | None:
    """The block that was restored, or ``None`` for all of the scan."""
    text = result.given.get("region")
    return window_at(*json.loads(text)) if text else None
