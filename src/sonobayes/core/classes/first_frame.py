"""What the first frame of a loop hands to the others: all that belongs to the instrument, and its classes' numbers."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.classes.fit import ClassFit
from sonobayes.core.echo.bandwidth import SpectralFloors

BANDS = 24  # Each axis's spectrum is summed into this many bands.
# Two frames share a PSF if the Bhattacharyya coefficient of their spectra exceeds this.
# It falls to this value when a spectrum shifts by about a third of its width.
LEAST_LIKENESS = 0.93


@dataclass(frozen=True, eq=False)
class FirstFrame:
    """A frame's findings, in the scan's own units.

    Attributes
    ----------
    spectra
        From `spectra_of`, or ``None`` if the user gave the PSF, which then holds for every frame.
    shape, gain
        The size of the frame, and the log gain on its cells. ``None`` where the model has none.
    levels
        The log levels of its classes, in the order of their numbers.
    zero, zero_level
        The amplitude of the TRF's envelope that is shown at 0 dB, and the log level that is shown at 0 dB.
    fit
        Its classes, in its normalised units. Later frames start from them.
    """

    spectra: Array | None
    floors: SpectralFloors
    shape: tuple[int, ...]
    gain: Array | None
    levels: Array
    zero: float
    zero_level: float
    fit: ClassFit

    def fits(self, samples: Array) -> bool:
        """Whether these samples have the pulse and the beam of this frame."""
        if self.spectra is None:
            return True
        return bool(np.sqrt(self.spectra * spectra_of(samples)).sum(axis=1).min() > LEAST_LIKENESS)


def spectra_of(samples: Array) -> Array:
    """The share of the power in each band, along depth and across lines. Bright and dim lines count alike."""
    centred = samples - samples.mean(axis=0)
    centred, shares = centred / np.abs(centred).max(), []
    for axis in (0, 1):
        power = np.abs(fft.fft(centred, max(centred.shape[axis], BANDS), axis)) ** 2
        power = np.sum(power / (power.sum(axis, keepdims=True) + 1e-30), axis=1 - axis)
        edges = np.interp(
            np.linspace(0, power.size, BANDS + 1), np.arange(power.size + 1), np.r_[0, power.cumsum()]
        )
        shares.append(np.diff(edges) / edges[-1])
    return np.array(shares)
