"""Scans of known tissue, without a run."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import sonobayes

PSF = (1.6, 1.0)  # Standard deviations, in rows and lines.


@pytest.fixture(scope="session")
def scanned(known_result):
    """Makes the result of IQ speckle of a level in dB. Its echogenicity is that level under the beam's blur."""

    def make(level, seed=0, scatterers=None, **geometry):
        level = np.asarray(level, float)
        if scatterers is None:
            scatterers = np.random.default_rng(seed).standard_normal((*level.shape, 2)) @ [1, 1j]
        samples = ndimage.gaussian_filter(10 ** (level / 20) * scatterers, PSF)
        return replace(
            known_result(np.ones(level.shape)),
            scan=sonobayes.Scan(samples, **{"spacing_mm": (0.05, 0.2)} | geometry),
            psf=sonobayes.Psf(ndimage.gaussian_filter(np.pad([[1 + 0j]], ((6, 6), (4, 4))), PSF)),
            echogenicity=10 * np.log10(ndimage.gaussian_filter(10 ** (level / 10), np.divide(PSF, 2**0.5))),
        )

    return make
