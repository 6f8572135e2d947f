"""The true PSF of a phantom: the echoes of lone points under its scanner."""

from dataclasses import replace

import numpy as np
from scipy import fft

import sonobayes
from sonobayes.core.phantoms.channels import record
from sonobayes.core.phantoms.scanner import Scanner, generator

REACH = (40, 20)  # Rows and lines of an echo, to each side.
FLOOR = 0.01  # Of the peak power, down to which a kernel sharpens.


def true_psf(scanner: Scanner, seed: int) -> sonobayes.Psf:
    """At three depths on the middle line. The ``seed`` is the phantom's, which drew the aberration."""
    rows, line = np.array([1, 3, 5]) * scanner.shape[0] // 6, scanner.shape[1] // 2
    places = np.column_stack([rows, np.full(3, line)]) * scanner.steps + scanner.corner
    quiet, rng = replace(scanner, noise_db=-np.inf), generator(seed, "channels")
    channels = record(quiet, np.vstack([places.T, np.ones(3)]), rng)
    rf = sonobayes.beamform(channels, **quiet.geometry).data
    lines = slice(line - REACH[1], line + REACH[1] + 1)
    return sonobayes.Psf(
        np.stack([rf[row - REACH[0] : row + REACH[0] + 1, lines] for row in rows]), tuple(rows)
    )


def sharpened_match(estimate: sonobayes.Psf, truth: sonobayes.Psf) -> float:
    """How well a point that the estimate sharpens correlates with one that the truth does, as a mean over depth.

    It is 1 if the two differ only in gain, shift and the carrier's phase.
    """
    matches = []
    for row, kernel in zip(truth.rows, truth.kernels, strict=True):
        guess, true = (_one_sided(each) for each in (estimate.at(row), kernel))
        found, best = (true * each.conj() / (abs(each) ** 2 + FLOOR) for each in (guess, true))
        correlation = fft.ifft2(fft.fftshift(found * best), (384, 256), norm="forward")
        matches.append(abs(correlation).max() / np.linalg.norm(found) / np.linalg.norm(best))
    return float(np.mean(matches))


def _one_sided(kernel: np.ndarray) -> np.ndarray:
    spectrum = fft.fft2(kernel, (128, 64))
    if not np.iscomplexobj(kernel):
        spectrum[64:] = 0
    return spectrum / abs(spectrum).max()
