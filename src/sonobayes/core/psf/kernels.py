"""A point spread function that may change with depth."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import as_floats, checked_image


@dataclass(frozen=True, eq=False)
class Psf:
    """One kernel, or several with their depths.

    Attributes
    ----------
    kernels
        ``(kernel, depth, line)``, each with its centre at ``shape // 2``. A 2-D array is one kernel.
    rows
        The scan's row at which each kernel holds, rising.
    """

    kernels: Array
    rows: tuple[float, ...] = (0.0,)

    def __post_init__(self) -> None:
        stack = self.kernels if getattr(self.kernels, "ndim", 2) == 3 else [self.kernels]
        kernels = [as_floats(checked_image(kernel, "PSF")) for kernel in stack]
        if not kernels or not all(kernel.any() for kernel in kernels):
            raise InputError("The PSF is zero everywhere. Give a measured one, or none to have it estimated.")
        if len(self.rows) != len(kernels) or not (np.diff(self.rows) > 0).all():
            raise InputError(f"A PSF of {len(kernels)} kernels needs as many rising rows, not {self.rows}.")
        object.__setattr__(self, "kernels", np.stack(kernels))
        object.__setattr__(self, "rows", tuple(float(row) for row in self.rows))

    def at(self, row: float) -> Array:
        """The 2-D kernel at a row: linear between the kernels' rows, and constant beyond them."""
        position = float(np.interp(row, self.rows, np.arange(len(self.rows))))
        above, share = int(position), position % 1
        if share == 0:
            return np.array(self.kernels[above])
        return np.array((1 - share) * self.kernels[above] + share * self.kernels[above + 1])


def kernel_shares(psf: Psf, depth: int) -> Array:
    """How much of each kernel `Psf.at` takes at each row, as ``(kernel, depth)``."""
    return np.array([np.interp(np.arange(depth), psf.rows, own) for own in np.eye(len(psf.rows))])


def as_psf(psf: Psf | ArrayLike, image: Array) -> Psf:
    """``psf`` as a `Psf`, checked against the ``image`` that it is to explain."""
    checked = psf if isinstance(psf, Psf) else Psf(checked_image(psf, "PSF"))
    size = checked.kernels.shape[1:]
    if any(np.greater(size, image.shape)):
        raise InputError(
            f"The PSF {size} is larger than the scan {image.shape}. Crop it, and check that its axes are "
            "(depth, line)."
        )
    if np.iscomplexobj(checked.kernels) and not np.iscomplexobj(image):
        raise InputError("The PSF is complex (IQ) but the scan is real (RF). Give both in the same form.")
    return checked
