"""A tissue with known physical properties, beside a reference phantom under the same scanner."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from sonobayes import Scan
from sonobayes.core.phantoms.canvas import MARGIN, SCENE_DENSITY, STEP, Canvas
from sonobayes.core.phantoms.phantom import beamformed
from sonobayes.core.phantoms.scanner import CHANNEL_SAMPLES, Scanner
from sonobayes.core.scan import SOFT_TISSUE_SPEED
from tools import imaging

NEPER_DB = 20 / math.log(10)
SPECTRA = 4  # Each scatterer's spectrum is interpolated among so many.


@dataclass(frozen=True, eq=False)
class Tissue:
    """``reference`` is plain speckle. Attenuations are in dB/cm/MHz.

    Against the tissue around it, the ``lesion`` is ``contrast_db`` brighter at the centre frequency, its spectrum is
    ``slope_db_mhz`` steeper, and it has ``scatterers`` in a square wavelength, where plain speckle has 12.
    """

    scan: Scan
    reference: Scan
    lesion: np.ndarray
    attenuation: float
    reference_attenuation: float
    contrast_db: float
    slope_db_mhz: float
    scatterers: float


def make(seed: int = 0) -> Tissue:
    scanner, rng = Scanner.random(seed), np.random.default_rng([seed, 3])
    lesion = Canvas(scanner, rng).blob(rng.uniform(0.35, 0.65), rng.uniform(0.4, 0.6), rng.uniform(12, 18))
    more_attenuation, contrast, tilt = rng.uniform(-0.25, 0.4), rng.uniform(-8, 8), rng.uniform(-1, 1)
    density, count = rng.choice([SCENE_DENSITY, 1, 0.4, 0.15]), int(SCENE_DENSITY * lesion.size * STEP**2)
    cells, reference_cells = rng.uniform(0, 1, (2, 2, count)) * (np.array(lesion.shape)[:, None] - 1)
    places, is_inside = cells * STEP - MARGIN, lesion[tuple(cells.round().astype(int))]

    # In nepers at the centre frequency, there and back. It grows with frequency, so it tilts the spectrum too.
    loss = more_attenuation * SOFT_TISSUE_SPEED / 1e4 / NEPER_DB * 2 * (places[0] + scanner.corner[0])
    kept = np.where(is_inside, density / SCENE_DENSITY, 1)
    strength = rng.standard_normal(count) * (rng.uniform(size=count) < kept) / np.sqrt(kept * SCENE_DENSITY)
    strength *= np.exp(is_inside * contrast / NEPER_DB - loss)
    plain = rng.standard_normal(count) / np.sqrt(SCENE_DENSITY)
    return Tissue(
        scan=_tilted_scan(scanner, places, strength, is_inside * tilt - loss, seed),
        reference=imaging.scan(scanner, reference_cells * STEP - MARGIN, plain, seed, take=1),
        lesion=ndimage.map_coordinates(lesion, (imaging.pixel_places(scanner) + MARGIN) / STEP, order=0),
        attenuation=scanner.attenuation + more_attenuation,
        reference_attenuation=scanner.attenuation,
        contrast_db=contrast,
        slope_db_mhz=tilt * NEPER_DB / (scanner.center_frequency / 1e6),
        scatterers=float(density),
    )


def _tilted_scan(
    scanner: Scanner, places: np.ndarray, strength: np.ndarray, tilt: np.ndarray, seed: int
) -> Scan:
    """Each scatterer's spectrum is exp(tilt · (f − 1)), with f in centre frequencies.

    That is smooth in the tilt, so it is a weighted sum of the spectra at a few of Chebyshev's nodes.
    """
    channels = imaging.record(scanner, places[:, :0], strength[:0], seed)  # The noise, which is not tilted.
    silent, length = replace(scanner, noise_db=-math.inf), channels.shape[1]
    frequency = fft.rfftfreq(length, 1 / CHANNEL_SAMPLES)[:, None]
    nodes = tilt.min() + np.ptp(tilt) * (1 + np.cos(np.pi * np.arange(0.5, SPECTRA) / SPECTRA)) / 2
    for node in nodes:
        weight = np.prod([(tilt - other) / (node - other) for other in nodes if other != node], axis=0)
        spectra = fft.rfft(imaging.record(silent, places, strength * weight, seed), axis=1)
        channels += fft.irfft(spectra * np.exp(node * (frequency - 1)), length, axis=1)
    return beamformed(scanner, channels)
