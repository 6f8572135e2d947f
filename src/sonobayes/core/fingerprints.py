"""Short hashes, by which a rerun knows whether it was given the same as before."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike


def fingerprint(*arrays: ArrayLike | None) -> str:
    """A hash of the arrays' values, whatever their dtype. It is empty text if all are ``None``."""
    if all(array is None for array in arrays):
        return ""
    digest = hashlib.sha256()
    for array in arrays:
        values = np.ascontiguousarray(array, "<c16" if np.iscomplexobj(np.asarray(array)) else "<f8")
        digest.update(repr(values.shape).encode() + values.tobytes())
    return digest.hexdigest()[:16]
