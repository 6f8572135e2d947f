"""The network that finds borders: a small U-Net, run in NumPy. ``training/`` makes its weights."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import resources
from itertools import cycle
from math import isqrt
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import special

from sonobayes.core.arrays import Array

# Separate trainings make different errors, which average out. Every second one is shown the view's mirror image.
OBJECTS = ("objects_1.npz", "objects_2.npz", "objects_3.npz", "objects_4.npz")
WALLS = ("walls.npz", "walls.npz")
OUTPUTS = ("odds", "verdicts")  # The layers that have no ReLU.
SUREST = 40  # Log odds. Single precision holds a probability that small.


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


def predict(features: Array, files: tuple[str, ...]) -> tuple[Array, Array]:
    """`forward` of one view under each file's weights: the log odds of the mean probability, and the mean verdicts."""
    odds, verdicts = [], []
    for file, way in zip(files, cycle((1, -1))):
        cells, whole = forward(
            features[None, :, ::way], partial(_layer, weights(file)), _doubled, np.concatenate
        )
        odds.append(cells[0, :, ::way].clip(-SUREST, SUREST))
        verdicts.append(whole[0])
    inside, outside = (special.expit(sign * np.array(odds)).sum(axis=0) for sign in (1, -1))
    return np.log(inside / outside), np.mean(verdicts, axis=0)


@cache
def weights(file: str) -> dict[str, Array]:
    with resources.files(__package__).joinpath(file).open("rb") as stream, np.load(stream) as stored:
        return unpacked(stored)


def unpacked(stored: Mapping[str, Array]) -> dict[str, Array]:
    """Each layer's weights and bias. A file holds a weight as one byte, times its output's step."""
    layers = [name for name in stored if f"{name}_step" in stored]
    found = {name: stored[name] * stored[f"{name}_step"].astype(np.float32)[:, None] for name in layers}
    return found | {f"{name}_bias": stored[f"{name}_bias"].astype(np.float32) for name in layers}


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
