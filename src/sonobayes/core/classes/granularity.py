"""The Potts granularity β, from the sampled labels.

At its maximum likelihood, the prior has as many unlike neighbours as the posterior has. Pseudo-likelihood will not
do: it considers one pixel at a time, so smooth borders drive it to infinity, which erases small regions.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.settings import Beta

# The least β is this multiple of the critical value, under which a Potts field has no large regions.
OVER_CRITICAL = 1.2
MAX_BETA = 2.0
MAX_ANISOTROPY = 0.5  # β along each axis differs from the mean β by at most this share.


def least_beta(classes: int) -> float:
    """The smallest β that is chosen, and the one that chains start from."""
    return OVER_CRITICAL * float(np.log(1 + np.sqrt(classes)))


def given_beta(beta: Beta | Literal["auto"], default: Beta) -> tuple[float, float]:
    """β along depth and across lines, as given or else the ``default``."""
    value = default if beta == "auto" else beta
    return value if isinstance(value, tuple) else (value, value)


def unlike_neighbours(labels: Array) -> Array:
    """The number of pairs of neighbours with different labels, along depth and across lines."""
    return np.array([np.count_nonzero(np.diff(labels, axis=axis)) for axis in (-2, -1)])


def estimate_beta(label_maps: Sequence[Array], classes: int, least: float = 0) -> tuple[float, float]:
    """β along depth and across lines. It is the larger in the direction in which labels change less often."""
    unlike = np.mean([unlike_neighbours(labels) for labels in label_maps], axis=0)
    along, across = (unlike + 1) / label_maps[0].size
    mean = _beta_with_unlike_share((along + across) / 2, max(classes, 2))
    mean = max(min(mean, MAX_BETA), least_beta(classes), least)
    tilt = np.clip(np.log(across / along) / 4, -MAX_ANISOTROPY, MAX_ANISOTROPY)
    return round(float(mean * (1 + tilt)), 3), round(float(mean * (1 - tilt)), 3)


def without_strays(labels: Array, classes: int) -> Array:
    """Each label replaced by the commonest of the nine around it.

    On the fine grid a pixel says little about its class, so most unlike neighbours in a draw are the prior's own
    strays, and they would confirm whatever β made them. The borders that remain are the image's.
    """
    size = (*[1] * (labels.ndim - 2), 3, 3)
    return most_likely(
        np.stack([ndimage.uniform_filter(labels == label, size, np.float32) for label in range(classes)])
    )


def _beta_with_unlike_share(share: float, classes: int) -> float:
    """Invert the Bethe approximation of the ordered phase, which is close above the critical value."""
    others = classes - 1
    message = np.geomspace(1e-2, 0.5, 200)  # A minority label's odds, as sent along one edge.
    odds = message**3
    bond = (1 + (others - 1) * odds - others * message * odds) / (message - odds)
    unlike = others * odds * (2 + (others - 1) * odds)
    return float(np.interp(share, unlike / (unlike + bond * (1 + others * odds**2)), np.log(bond)))
