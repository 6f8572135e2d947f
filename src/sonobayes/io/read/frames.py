"""A stack of frames that stays in its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sonobayes.core.arrays import Array
from sonobayes.io.failures import reading
from sonobayes.io.read.orientation import Axes, read_frame
from sonobayes.io.read.stored import StoredArray


@dataclass(frozen=True, eq=False, repr=False)
class LazyFrames:
    """``(frame, depth, line)``. Indexing reads the frames that are asked for; ``numpy.asarray`` reads all."""

    path: Path
    array: StoredArray
    axes: Axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.axes.frame_count(self.array), *self.axes.frame_shape(self.array)

    @property
    def ndim(self) -> int:
        return 3

    @property
    def size(self) -> int:
        return self.array.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype.newbyteorder("=")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        chosen, *within = key if isinstance(key, tuple) and key else (key,)
        if chosen is Ellipsis:
            chosen, within = slice(None), ([Ellipsis, *within] if len(within) < 3 else within[1:])
        indices = np.arange(len(self))[chosen]
        frames = np.empty((*indices.shape, *self.shape[1:]), self.dtype)
        with reading(self.path):
            for place, index in np.ndenumerate(indices):
                frames[place] = read_frame(self.array, self.axes, int(index))
        return frames[(*[slice(None)] * indices.ndim, *within)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<Frames {self.shape} of {self.dtype}, read on demand from {self.path.name}>"
