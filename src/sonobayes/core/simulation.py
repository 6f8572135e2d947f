"""Scans drawn from the paper's model, with their truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.model import blur, ggd
from sonobayes.core.psf.kernels import Psf, as_psf, kernel_shares
from sonobayes.core.scan import Scan, checked_image

CARRIER = 0.15  # Cycles a sample: RF sampled at almost seven times its centre frequency, as is usual.
PULSE_WIDTH = 2.6  # Samples, as a standard deviation: a -6 dB bandwidth of 96% of the carrier.
BEAM_WIDTH = 1.2  # Lines over which the beam falls by 1/e. Real beams have wider skirts than a Gaussian.
PULSE_PHASE = 0.4  # Radians. A symmetric pulse would hide a PSF that is applied upside down.
BSNR_DB = 30.0  # The blurred SNR of the paper's experiments.
IQ_DECIMATION = 2  # Demodulated data need fewer samples.


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated scan and its truth, under the names of a `Restoration`.

    Attributes
    ----------
    scan
        The blurred, noisy image.
    trf, labels, psf
        The tissue reflectivity function, its classes 1..K, and the blur.
    class_shape, class_scale
        Each class's ξ and γ, in the density ∝ exp(−|x|^ξ / γ).
    noise_variance
        The mean squared modulus of the white noise.
    """

    scan: Scan
    trf: Array
    labels: Array
    psf: Psf
    class_shape: Array
    class_scale: Array
    noise_variance: float


def _ellipse(shape: tuple[int, int], centre: tuple[int, int], radii: tuple[int, int]) -> Array:
    rows, lines = np.indices(shape)
    return np.asarray(np.hypot((rows - centre[0]) / radii[0], (lines - centre[1]) / radii[1]) < 1)


def _one_inclusion() -> Array:
    return 1 + _ellipse((128, 128), (62, 66), (32, 32))


def _two_inclusions() -> Array:
    return 1 + (_ellipse((100, 100), (32, 68), (18, 18)) | _ellipse((100, 100), (69, 31), (17, 17)))


def _tumour_under_skin() -> Array:
    rows, lines = np.indices((275, 75))
    surface = 46 - 10 * np.sin(np.pi * lines / 74)
    skin = (rows > surface) & (rows < surface + 58)
    return np.select([_ellipse((275, 75), (146, 36), (52, 25)), skin], [1, 3], 2)


# The sizes and the classes' (ξ, γ), by rising spread, are the paper's. The regions follow its figures.
CASES: dict[str, tuple[Callable[[], Array], list[tuple[float, float]]]] = {
    "group1": (_one_inclusion, [(1.8, 2), (0.6, 1)]),
    "group2": (_two_inclusions, [(1.5, 1), (0.8, 10)]),
    "group3": (_tumour_under_skin, [(1.8, 2), (0.5, 1), (1, 30)]),
}


def simulate(
    case: str = "group1",
    *,
    seed: int | None = None,
    labels: ArrayLike | None = None,
    classes: Sequence[tuple[float, float]] | None = None,
    psf: Psf | ArrayLike | None = None,
    bsnr_db: float = BSNR_DB,
    iq: bool = False,
) -> Simulation:
    """Draw a TRF from generalised Gaussian classes, blur it cyclically, and add white noise.

    The arguments are those of `sonobayes.simulate`, which also has a phantom that is read from a file.
    """
    if not isinstance(case, str) or case not in CASES:
        raise InputError(f'case must be one of {tuple(CASES)}. For "anatomy", use sonobayes.simulate.')
    if seed is not None and not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"seed must be a whole number of at least 0, or None, not {seed!r}.")
    if not (isinstance(bsnr_db, Real) and float(bsnr_db) > -math.inf):
        raise InputError(f"bsnr_db must be a number of decibels, such as 30, not {bsnr_db!r}.")
    draw_map, case_classes = CASES[case]
    table = checked_image(case_classes if classes is None else classes, "list of (shape, scale) classes")
    if table.shape[1] != 2 or np.iscomplexobj(table) or not (table > 0).all():
        raise InputError("classes must be pairs of positive (shape, scale), such as [(1.8, 2), (0.6, 1)].")
    label_map = checked_image(draw_map() if labels is None else labels, "label map")
    if not np.isin(label_map, np.arange(1, len(table) + 1)).all():
        raise InputError(
            f"The label map must hold only the whole numbers 1 to {len(table)}, one for each (shape, scale) in "
            "classes. Renumber it, or give more classes."
        )
    (shape, scale), label_map = table.T.astype(float), label_map.astype(np.min_scalar_type(len(table)))

    rng = np.random.default_rng(seed)
    trf = ggd.draw(rng, shape[label_map - 1], scale[label_map - 1], dimensions=2 if iq else 1)
    kernels, blurred = as_psf(gaussian_pulse(iq=iq) if psf is None else psf, trf), np.zeros_like(trf)
    for kernel, shares in zip(kernels.kernels, kernel_shares(kernels, len(trf)), strict=True):
        blurred += shares[:, None] * blur.convolve(
            trf, blur.transfer_function(kernel, trf.shape, real=not iq)
        )
    noise_variance = float(blurred.var() * 10 ** (-bsnr_db / 10))
    noise = rng.standard_normal(trf.shape)
    if iq:
        noise = (noise + 1j * rng.standard_normal(trf.shape)) / math.sqrt(2)
    scan = Scan(blurred + math.sqrt(noise_variance) * noise)
    return Simulation(scan, trf, label_map, kernels, shape, scale, noise_variance)


def gaussian_pulse(*, iq: bool = False) -> Array:
    """The default PSF, with a peak spectral gain of 1: a Gaussian on a carrier, or on none for IQ."""
    time = np.arange(-6, 7, IQ_DECIMATION if iq else 1)
    carrier = np.exp(1j * PULSE_PHASE) if iq else np.cos(2 * np.pi * CARRIER * time - PULSE_PHASE)
    pulse = carrier * np.exp(-0.5 * (time / PULSE_WIDTH) ** 2)
    beam = np.exp(-np.abs(np.arange(-4, 5)) / BEAM_WIDTH)
    return np.outer(pulse / np.abs(np.fft.fft(pulse, 1024)).max(), beam / beam.sum())
