"""The network that finds borders: a small U-Net, run in NumPy. ``training/`` makes its weights."""

from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sonobayes.core.arrays import Array
from sonobayes.core.objects.view import CHANNELS

# The weights for a view, and those for its mirror image. Two trainings err in other ways on a new patient.
OBJECTS = ("objects_1.npz", "objects_2.npz")
WALLS = ("walls.npz", "walls.npz")
# name: (channels in, channels out, kernel, stride)
LAYERS = {
    "down32": (CHANNELS, 32, 4, 2),
    "down16": (32, 32, 3, 2),
    "at16": (32, 32, 3, 1),
    "down8": (32, 48, 3, 2),
    "at8": (48, 48, 3, 1),
    "down4": (48, 48, 3, 2),
    "at4": (48, 48, 3, 1),
    "again4": (48, 48, 3, 1),
    "up8": (48, 32, 3, 1),
    "again8": (32, 32, 3, 1),
    "up16": (32, 32, 3, 1),
    "again16": (32, 32, 3, 1),
    "up32": (32, 16, 3, 1),
    "odds": (16, 4, 3, 1),
    "whole": (48, 48, 1, 1),
    "summary": (80, 32, 1, 1),
    "verdicts": (32, 2, 1, 1),
}
OUTPUTS = ("odds", "verdicts")  # The other layers are rectified.


def forward(
    x: Any, layer: Callable[[str, Any], Any], doubled: Callable[[Any], Any], joined: Any
) -> tuple[Any, Any]:
    """The network on ``(batch, row, line, channel)``, for NumPy's arrays and PyTorch's alike.

    It gives each cell's log odds of being inside, and two more: that there is a border of the kind that the
    weights know, and that the doubt about it is coherent.
    """

    def mean(image: Any) -> Any:
        return image.mean((1, 2))[:, None, None]

    at32 = layer("down32", x)
    at16 = layer("down16", at32)
    at16 = at16 + layer("at16", at16)
    at8 = layer("down8", at16)
    at8 = at8 + layer("at8", at8)
    at4 = layer("down4", at8)
    at4 = at4 + layer("at4", at4 + layer("whole", mean(at4)))
    at4 = at4 + layer("again4", at4)
    at8 = layer("up8", at8 + doubled(at4))
    at8 = at8 + layer("again8", at8)
    at16 = layer("up16", at16 + doubled(at8))
    at16 = at16 + layer("again16", at16)
    quarters = layer("odds", layer("up32", at32 + doubled(at16)))
    count, side = quarters.shape[:2]
    odds = quarters.reshape(count, side, side, 2, 2).swapaxes(2, 3).reshape(count, 2 * side, 2 * side)
    return 4 * odds, layer("verdicts", layer("summary", joined([mean(at4), mean(at16)], -1)))[:, 0, 0]


def predict(features: Array, files: tuple[str, str]) -> tuple[Array, Array]:
    """`forward` of one view: the mean over it and its mirror image."""
    (odds, verdicts), (mirrored, others) = (
        forward(shown[None], partial(_layer, weights(file)), _doubled, np.concatenate)
        for shown, file in zip((features, features[:, ::-1]), files, strict=True)
    )
    return (odds[0] + mirrored[0, :, ::-1]) / 2, (verdicts[0] + others[0]) / 2


@cache
def weights(file: str) -> dict[str, Array]:
    with resources.files(__package__).joinpath(file).open("rb") as stream, np.load(stream) as stored:
        return {name: values.astype(np.float32) for name, values in stored.items()}


def _layer(stored: dict[str, Array], name: str, x: Array) -> Array:
    _, _, kernel, stride = LAYERS[name]
    margin = ((kernel - 1) // 2,) * 2
    patches = sliding_window_view(np.pad(x, ((0, 0), margin, margin, (0, 0))), (kernel, kernel), (1, 2))
    patches = patches[:, ::stride, ::stride].transpose(0, 1, 2, 4, 5, 3)
    sums = patches.reshape(-1, stored[name].shape[1]) @ stored[name].T + stored[f"{name}_bias"]
    out = sums.reshape(*patches.shape[:3], -1)
    return np.asarray(out if name in OUTPUTS else out.clip(0))


def _doubled(x: Array) -> Array:
    return x.repeat(2, axis=1).repeat(2, axis=2)
