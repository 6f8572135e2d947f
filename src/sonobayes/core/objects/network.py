"""The network that finds borders: a small U-Net, run in NumPy. ``training/`` makes its weights."""

from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from math import isqrt
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sonobayes.core.arrays import Array

# The weights for a view, and those for its mirror image. Two trainings make different errors, which average out.
OBJECTS = ("objects_1.npz", "objects_2.npz")
WALLS = ("walls.npz", "walls.npz")
OUTPUTS = ("odds", "verdicts")  # The layers that have no ReLU.


def forward(
    x: Any, layer: Callable[[str, Any], Any], doubled: Callable[[Any], Any], joined: Any
) -> tuple[Any, Any]:
    """The network on ``(batch, row, line, channel)``, for NumPy's arrays and PyTorch's alike.

    It gives each cell's log odds of being inside, and two *verdicts* as logits: the probability of a border of the kind
    that the weights know, and the `Outline`'s ``coherence``. The layers named ``down`` halve the grid.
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
    """`forward` of one view: the mean over it and its mirror image, each with one file's weights."""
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
    """A convolution as one matrix product. The weights are ``(output, kernel * kernel * channel)``."""
    _, side, _, channels = x.shape
    kernel, stride = isqrt(stored[name].shape[1] // channels), 2 if name.startswith("down") else 1
    margin, count = (kernel - 1) // 2, side // stride
    padded = np.zeros((side + 2 * margin, side + 2 * margin, channels), np.float32)
    padded[margin : margin + side, margin : margin + side] = x
    down, across, step = padded.strides
    patches = as_strided(
        padded, (count, count, kernel, kernel * channels), (stride * down, stride * across, down, step)
    )
    sums = patches.reshape(count**2, -1) @ stored[name].T + stored[f"{name}_bias"]
    return np.reshape(sums if name in OUTPUTS else np.maximum(sums, 0), (1, count, count, -1))


def _doubled(x: Array) -> Array:
    return x.repeat(2, axis=1).repeat(2, axis=2)
