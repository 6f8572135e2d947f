"""The PSF's magnitude in bands of depth."""

from functools import partial
from typing import Literal

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.psf.spectra import Spectrum, pool, psf_magnitude, tissue_spectrum
from sonobayes.core.psf.tissue import Tissue
from sonobayes.core.spare_cores import side_by_side

BAND_ROWS = 128  # Spacing of the bands: two of the longest kernels.
MAX_AUTO_BANDS = 9  # Focus and attenuation act slowly, so a longer scan only gets longer bands.
WANTED_PIXELS = 25_000  # Of tissue in a band, for a magnitude good to about half a dB.
COMPARED_CELLS = (16, 8)  # Bands are compared on this coarse grid, where chance averages out.
COMPARED_POWER = 0.1  # And only this near the peak, where the noise floor does not count.
MIN_CHANGE_DB = 0.5  # A smaller root-mean-square change with depth is not worth several kernels.
CHANCE_DEVIATIONS = 5.0  # Neighbouring cells are not quite independent, hence the wide margin.


def band_rows(rows: int, depth_bands: int | Literal["auto"] = "auto") -> Array:
    """The middle row of each band."""
    count = int(np.clip(round(rows / BAND_ROWS), 1, MAX_AUTO_BANDS)) if depth_bands == "auto" else depth_bands
    return (np.arange(count) + 0.5) * rows / count - 0.5


def band_magnitudes(
    tissue: Tissue, whole: Spectrum, depth_bands: int | Literal["auto"]
) -> tuple[Array, Array] | None:
    """The bands' rows and their magnitudes, or None if one kernel serves the whole scan."""
    rows = len(tissue.samples)
    centres = band_rows(rows, depth_bands)
    if (count := len(centres)) < 2:
        return None
    # Each row is shared between the two nearest bands, with weights whose squares sum to 1.
    position = np.interp(np.arange(rows), centres, np.arange(count))
    distances = np.abs(position - np.arange(count)[:, None])
    windows = np.where(distances < 1, np.cos(np.pi / 2 * distances), 0).astype(np.float32)
    spectra = side_by_side(partial(tissue_spectrum, tissue), windows)
    if depth_bands == "auto" and not _changes_with_depth(spectra, whole):
        return None
    return centres, np.stack(
        side_by_side(psf_magnitude, [_with_neighbours(spectra, band) for band in range(count)])
    )


def _with_neighbours(spectra: list[Spectrum], band: int) -> Spectrum:
    """A band's spectrum, pooled with as little of its neighbours' as gives it enough tissue."""
    amounts = np.array([spectrum.power.mean() for spectrum in spectra], float)
    pixels = np.array([spectrum.pixels for spectrum in spectra])
    # Faint noise, evenly spread, has many pixels too: count a band by its weight against the best one.
    tissue_pixels = np.minimum(pixels, amounts / amounts.max() * pixels[amounts.argmax()] * 2)
    wanted = min(WANTED_PIXELS, tissue_pixels.sum() / 2)
    distances = np.arange(len(spectra)) - band
    for width in np.geomspace(0.4, len(spectra), 24):
        shares = np.exp(-0.5 * (distances / width) ** 2)
        if shares @ tissue_pixels >= wanted:
            break
    return pool(spectra, shares)


def _changes_with_depth(spectra: list[Spectrum], whole: Spectrum) -> bool:
    """Whether the bands' spectra differ in shape by more than chance, and by enough to matter."""
    reference = _coarse(whole.power)
    compared = reference > COMPARED_POWER * reference.max()
    holding = [spectrum for spectrum in spectra if spectrum.power.any()]
    if len(holding) < 2 or compared.sum() < 2:
        return False
    shapes = np.array([_coarse(spectrum.power)[compared] / reference[compared] for spectrum in holding])
    amounts = shapes.mean(axis=1)
    shapes /= amounts[:, None]
    shares = amounts / amounts.sum()
    change = shares @ np.mean((shapes - shares @ shapes) ** 2, axis=1)
    chance = shares * (1 - shares) @ [reference.size / spectrum.pixels for spectrum in holding]
    # Half of the cells are counted, as those of an RF spectrum come in mirrored pairs.
    freedom = (len(holding) - 1) * compared.sum() / 2
    margin = max(CHANCE_DEVIATIONS * chance * np.sqrt(2 / freedom), (MIN_CHANGE_DB * np.log(10) / 10) ** 2)
    return bool(change - chance > margin)


def _coarse(power: Array) -> Array:
    rows, lines = np.minimum(COMPARED_CELLS, power.shape)
    return np.asarray(power.reshape(rows, len(power) // rows, lines, -1).mean(axis=(1, 3), dtype=float))
