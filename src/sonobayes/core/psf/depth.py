"""The PSF's magnitude in bands of depth."""

from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.psf.spectra import MAX_GRID, pool, psf_magnitude, tissue_spectrum
from sonobayes.core.psf.tissue import Tissue
from sonobayes.core.spare_cores import side_by_side

MAX_BANDS = 9  # Focus and attenuation act slowly, so a longer scan only gets longer bands.
# A band is pooled with its neighbours. With this many pixels of tissue, each of them has a weight of 1/e.
ENOUGH_PIXELS = 6000
# Speckle alone makes a band's magnitude differ from the whole scan's by a squared error of this over its pixels.
CHANCE = 55.0


def band_magnitudes(tissue: Tissue, bands: int | None) -> Array:
    """The magnitude in each of the ``bands`` of equal depth. ``None`` gives one, unless it changes beyond chance."""
    rows = len(tissue.samples)
    count = bands or int(np.clip(round(rows / MAX_GRID[0]), 1, MAX_BANDS))
    # Each row is shared between the two nearest bands, with weights whose squares sum to 1.
    position = np.clip((np.arange(rows) + 0.5) * count / rows - 0.5, 0, count - 1)
    distances = np.abs(position - np.arange(count)[:, None])
    windows = np.where(distances < 1, np.cos(np.pi / 2 * distances), 0).astype(np.float32)
    spectra = side_by_side(partial(tissue_spectrum, tissue), windows)
    # Faint noise, evenly spread, has many pixels too: so a band's tissue is counted by its weight.
    amounts = np.array([spectrum.power.mean() for spectrum in spectra])
    pixels = amounts / amounts.max() * spectra[amounts.argmax()].pixels
    apart = np.arange(count) - np.arange(count)[:, None]
    pooled = [pool(spectra, shares) for shares in np.exp(-pixels[:, None] / ENOUGH_PIXELS * apart**2)]
    if bands or count == 1:
        return np.stack(side_by_side(psf_magnitude, pooled))
    whole, *by_band = side_by_side(psf_magnitude, [pool(spectra, np.ones(count)), *pooled])
    magnitudes = np.stack(by_band)
    likeness = np.tensordot(magnitudes, whole / np.linalg.norm(whole)) / np.linalg.norm(by_band, axis=(1, 2))
    errors = (1 - likeness**2) * [spectrum.pixels for spectrum in spectra]
    return magnitudes if np.average(errors, weights=amounts) > CHANCE else whole[None]
