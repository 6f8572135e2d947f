"""Draws of the TRF under the scanner model: from its tiles on the working grid to one image on the scan's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.classes.job import in_units
from sonobayes.core.model import grid
from sonobayes.core.model.baseband import Baseband
from sonobayes.core.model.filters import white_noise
from sonobayes.core.scanner.deconvolution import TrfChains
from sonobayes.core.scanner.job import ScannerJob
from sonobayes.core.scanner.tile import Tile

TRAJECTORIES_APART = 2  # Between two draws of one chain, so that they are nearly independent.


@dataclass(frozen=True, eq=False)
class TileDrawer:
    """One chain of the TRF, in all tiles."""

    tiles: tuple[Tile, ...]

    def moved(self, key: tuple[int, ...]) -> "TileDrawer":
        tiles = (
            tile.advanced((*key, number, 2), 0, TRAJECTORIES_APART * tile.trajectory)[0]
            for number, tile in enumerate(self.tiles)
        )
        return TileDrawer(tuple(tiles))


def drawers(chains: TrfChains) -> tuple[TileDrawer, ...]:
    """A drawer for each chain."""
    by_tile = ([replace(run.tile, chains=(chain,)) for chain in run.tile.chains] for run in chains.runs)
    return tuple(map(TileDrawer, zip(*by_tile, strict=True)))


def trf_of(
    job: ScannerJob, chains: TrfChains, level: Array
) -> Callable[[TileDrawer, np.random.Generator], Array]:
    """The function that gives a drawer's TRF on the scan's grid.

    The scan tells nothing of the frequencies that the working grid leaves out. They are drawn from a Gaussian whose
    variance is exp(``level``), as ``trf_std`` assumes.
    """
    working, prepared = job.survey.working, job.prepared
    baseband, blend, means = working.baseband, working.tiling.blend, chains.estimates()[0]
    # Neighbouring tiles stray from their means independently, so a cross-fade would shrink their spread.
    odd = blend(np.ones(means.shape, np.float32) * (np.arange(len(means)) % 2 == 1)[:, None, None])
    mean, shrinking = baseband.up(blend(means)), np.hypot(odd, 1 - odd)
    prior_std = np.sqrt(grid.interpolate(np.exp(level), baseband.shape) / np.float32(baseband.share))
    mirroring = np.outer(*map(_mirror_gain, baseband.size, baseband.shape))
    added_std = np.sqrt(np.stack([run.moments()[2] for run in chains.runs]) / working.dimensions)

    def on_scan(drawer: TileDrawer, rng: np.random.Generator) -> Array:
        trfs = np.array([tile.chains[0].trf for tile in drawer.tiles])
        trfs += added_std * white_noise(rng, trfs.shape, trfs.dtype.type)
        deviations = blend(chains.noise_std * trfs - means) / shrinking
        seen = baseband.up(deviations, fades=False) / mirroring
        signal = (mean + seen + prior_std * _left_out_noise(baseband, rng)) / working.strength
        trf = prepared.mistimed(signal.real if baseband.is_rf else signal)
        return job.box.padded(in_units(trf * prepared.has_data, working.unit / working.psf_gain))

    return on_scan


def _mirror_gain(size: int, pixels: int) -> Array:
    """By how much resampling widens white noise at each pixel. Near an edge, it adds to its own mirror image."""
    cosines = np.cos(np.pi * np.outer(np.arange(1, size), np.arange(pixels) + 0.5) / pixels)
    return np.asarray(np.sqrt((1 + 2 * np.sum(cosines**2, axis=0)) / size), np.float32)


def _left_out_noise(baseband: Baseband, rng: np.random.Generator) -> Array:
    """The part of white noise, of unit variance, that lies outside the working grid's band."""
    along, across = map(fft.fftfreq, baseband.shape)
    along = np.abs(along) - baseband.carrier if baseband.is_rf else (along - baseband.carrier + 0.5) % 1 - 0.5
    reach = np.divide(baseband.size, baseband.shape) / 2
    is_outside = (np.abs(along) > reach[0])[:, None] | (np.abs(across) > reach[1])
    real, imaginary = rng.standard_normal((2, *baseband.shape), np.float32)
    noise = fft.ifft2((real + 1j * imaginary) * is_outside, norm="ortho")
    return np.asarray(noise.real if baseband.is_rf else noise * np.float32(0.5**0.5))
