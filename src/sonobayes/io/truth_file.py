"""Reads what is known about a scan: its true TRF, or a map of labels."""

from collections.abc import Set
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.io.choice import listing
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.formats import read_contents
from sonobayes.io.image_scan import mask_as_its_scan
from sonobayes.io.limits import describe_shape
from sonobayes.io.names import name_words

LABEL_WORDS = frozenset({"label", "labels", "mask", "segmentation"})


@dataclass(frozen=True, eq=False)
class Truth:
    """At least one of a TRF and a label map, on the scan's grid."""

    trf: Array | None
    labels: Array | None


def read_truth(path: FilePath, shape: tuple[int, ...]) -> Truth:
    """The arrays of this shape named trf, and labels or mask; or else the only one, judged by its values."""
    with reading(path) as file:
        images = _Images(file, shape)
        trf = images.only(["trf"] if "trf" in images.fitting else images.named({"trf"}))
        labels = images.only(images.named(LABEL_WORDS))
        if trf is not None or labels is not None:
            return Truth(trf, labels)
        if (only := images.only(list(images.fitting))) is None:
            raise InputError(
                f"It holds several images: {listing(images.fitting)}. Name the true ones trf and labels."
            )
        return Truth(None, only) if len(np.unique(only)) <= MAX_CLASSES + 1 else Truth(only, None)


class _Images:
    """The arrays of a file that have a scan's shape, either way round."""

    def __init__(self, file: Path, shape: tuple[int, ...]) -> None:
        self._arrays = arrays = read_contents(file).arrays
        self._shape = shape
        self.fitting = {
            name: array
            for name, array in arrays.items()
            if tuple(array.shape[axis] for axis in array.long_axes) in (shape, shape[::-1])
        }
        if not self.fitting:
            raise InputError(
                f"No array has the scan's shape, {describe_shape(shape)}. It holds {listing(arrays)}."
            )

    def named(self, words: Set[str]) -> list[str]:
        return [name for name in self.fitting if words & name_words(name)]

    def only(self, names: list[str]) -> Array | None:
        return mask_as_its_scan(self._arrays, names[0], self._shape) if len(names) == 1 else None
