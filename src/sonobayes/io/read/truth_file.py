"""Reads what is known about a scan: its true TRF, its labels, and its levels."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.settings import MAX_CLASSES
from sonobayes.io.failures import FilePath, reading
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.choice import listing
from sonobayes.io.read.formats import read_contents
from sonobayes.io.read.masks import fitting_arrays, oriented_like_scan
from sonobayes.io.read.vocabulary import name_words

LABEL_WORDS = frozenset({"label", "labels", "mask", "segmentation"})


@dataclass(frozen=True, eq=False)
class Truth:
    """The true TRF, labels and levels in dB, on the scan's grid. Any may be unknown."""

    trf: Array | None = None
    labels: Array | None = None
    level_db: Array | None = None


def read_truth(path: FilePath, shape: tuple[int, ...], flips: tuple[str, ...] = ()) -> Truth:
    """The arrays of this shape named trf, level_db, and labels or mask; or else the only one, by its values.

    ``flips`` are those of the scan.
    """
    with reading(path) as file:
        contents = read_contents(file)
        fitting = {name: each for name, each in fitting_arrays(contents, shape).items() if len(each) == 1}
        if not fitting:
            raise InputError(
                f"No array has the scan's shape, {describe_shape(shape)}. It holds {listing(contents.arrays)}."
            )

        def only(names: list[str]) -> Array | None:
            return (
                oriented_like_scan(contents, names[0], fitting[names[0]], flips) if len(names) == 1 else None
            )

        trf = only(["trf"] if "trf" in fitting else [name for name in fitting if "trf" in name_words(name)])
        labels = only([name for name in fitting if LABEL_WORDS & name_words(name)])
        level_db = only([name for name in fitting if name == "level_db"])
        if trf is not None or labels is not None or level_db is not None:
            return Truth(trf, labels, level_db)
        if (image := only(list(fitting))) is None:
            images = listing({name: contents.arrays[name] for name in fitting})
            raise InputError(
                f"It holds several images: {images}. Name the true ones trf, labels or level_db."
            )
        return Truth(None, image) if len(np.unique(image)) <= MAX_CLASSES + 1 else Truth(image, None)
