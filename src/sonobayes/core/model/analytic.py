"""The analytic signal of lines that do not repeat."""

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.
from numpy.lib.stride_tricks import sliding_window_view

from sonobayes.core.arrays import Array

ORDER = 8  # Of the linear prediction: each sample is predicted from this many before it.
FITTED_SAMPLES = 128  # The prediction is fitted to this many samples at a line's end.
FADE = 64  # The samples over which a continued line fades out.


def padded_analytic(samples: Array) -> Array:
    """The analytic signal of RF lines; IQ already is one.

    The FFT would join a line's bright top to its faint end, and a line that is cut off rings. So each end is
    continued by linear prediction, and fades into silence.
    """
    if np.iscomplexobj(samples):
        return samples
    lines = continued(samples)
    length = scipy.fft.next_fast_len(len(lines) + len(samples) // 2, real=True)
    return np.asarray(scipy.signal.hilbert(lines, length, axis=0))[FADE : FADE + len(samples)]


def continued(samples: Array) -> Array:
    """RF lines with `FADE` more samples at each end, which are predicted and fade out."""
    return np.concatenate([_continuation(samples[::-1])[::-1], samples, _continuation(samples)])


def _continuation(samples: Array) -> Array:
    lines = np.concatenate([samples[-ORDER:], np.zeros((FADE, samples.shape[1]))])
    if len(samples) > 2 * ORDER:
        runs = sliding_window_view(samples[-FITTED_SAMPLES:], ORDER + 1, axis=0).reshape(-1, ORDER + 1)
        runs = np.concatenate([runs, runs[:, ::-1]], dtype=float)  # Backwards too, for a steadier fit.
        poles = np.roots([1, *-np.linalg.lstsq(runs[:, :-1], runs[:, -1])[0][::-1]])
        weights = -np.poly(poles / np.maximum(np.abs(poles), 1)).real[:0:-1]  # No pole may be unstable.
        for row in range(FADE):
            lines[row + ORDER] = weights @ lines[row : row + ORDER]
    return np.asarray(lines[-FADE:] * np.cos(np.linspace(0, np.pi / 2, FADE))[:, None] ** 2)
