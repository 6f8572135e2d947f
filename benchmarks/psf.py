"""How near the estimated PSF comes to a simulation's own, and how well it fits a real scan's spectrum."""

import numpy as np
from common import Bench, cpu_timed, table
from scipy import fft, ndimage, signal
from tools import cases, data, scores

import sonobayes
from sonobayes.core.model.blur import transfer_function
from sonobayes.core.model.ggd import std_from_scale
from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.refinement import refine_kernel
from sonobayes.core.psf.shaping import peak_gain

SEEDS = 10
TILE = (128, 32)
BAND_DB = -15
NAMES = ("bladder", "thyroid", "liver", "curvilinear", "wire_phantom")


def _matches(case: sonobayes.Simulation) -> list[float]:
    """Of the blind estimate, and of its refinement under the true classes and noise."""
    rf, true = case.scan.data, case.psf.at(0)
    std = peak_gain(true) * std_from_scale(case.class_shape, case.class_scale)[case.labels - 1]
    blind = estimate_from_samples(rf).at(0)
    refined = refine_kernel(blind, rf, case.labels, std, case.noise_variance)
    return [scores.psf_match(kernel, true) for kernel in (blind, refined)]


def simulated(bench: Bench) -> str:
    rows = []
    for name in bench.some(cases.NAMES):
        rows.append([name])
        for psf in (None, cases.ringing_psf()):
            matches = np.transpose([_matches(cases.make(name, seed, psf)) for seed in bench.seeds(SEEDS)])
            rows[-1] += [f"{np.median(each):.3f} ({min(each):.3f})" for each in matches]
    return table(["Case", "Usual PSF", "Refined", "Ringing PSF", "Refined"], rows)


def ripple_db(samples: np.ndarray, psf: sonobayes.Psf) -> float:
    """The median over depth of the standard deviation, in band, of the scan's spectrum over the kernel's."""
    window = np.outer(*(signal.windows.tukey(size, 0.5) for size in TILE))
    tiles = np.lib.stride_tricks.sliding_window_view(samples, TILE)[:: TILE[0], :: TILE[1] // 2]
    ripples = []
    for index, strip in enumerate(tiles):
        spectra = np.abs(fft.fft2(strip * window)) ** 2
        levels = spectra.mean(axis=(1, 2), keepdims=True)
        brighter = (levels >= np.median(levels)).ravel()
        kernel = psf.at((index + 0.5) * TILE[0])
        gain = np.abs(transfer_function(kernel, TILE, real=False)) ** 2
        seen, expected = (
            ndimage.uniform_filter(power, (7, 3), mode="wrap")
            for power in ((spectra / levels)[brighter].mean(axis=0), gain)
        )
        band = gain > 10 ** (BAND_DB / 10)
        ripples.append(np.std(10 * np.log10(seen[band] / expected[band])))
    return float(np.median(ripples))


def real(bench: Bench) -> str:
    rows = []
    for name in bench.some(NAMES):
        prepared = prepare_scan(data.real_scan(name).frame(0).data, sonobayes.PreparationSteps())
        single = estimate_from_samples(prepared.samples, prepared.has_data, 1)
        psf, seconds = cpu_timed(estimate_from_samples, prepared.samples, prepared.has_data)
        figures = *(ripple_db(prepared.samples, each) for each in (single, psf)), seconds
        rows.append([name, len(psf.kernels), *(f"{figure:.1f}" for figure in figures)])
    return table(["Scan", "Kernels", "Ripple with one, dB", "With all", "CPU seconds"], rows)
