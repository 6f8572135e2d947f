"""The simulator beside PyMUST, on the same scatterers and through the same beamformer.

Times are CPU seconds on one thread, for the channels of one plane wave.
Each has its own shape of pulse. PyMUST's is given the bandwidth of ours, and is otherwise at its defaults.
"""

import math

import numpy as np
from common import Bench, cpu_timed, table
from scipy import ndimage, signal
from tools.data import MissingError

import sonobayes
from sonobayes.core.phantoms import channels
from sonobayes.core.phantoms.phantom import MAP_DENSITY
from sonobayes.phantoms import Scanner

# 12 mm square.
SCANNER = Scanner(
    5e6, angles=(0,), attenuation=0, noise_db=-math.inf, overhang=0.2, line_step_mm=0.077, shape=(312, 156)
)
POINTS = np.array([(down, across) for down in (0.15, 0.5, 0.85) for across in (0.25, 0.5, 0.75)])
NEAR = np.array([3, 4.5])  # Wavelengths around a point, in which its echo is measured.
RAYLEIGH = math.sqrt(math.pi / (4 - math.pi))


def ours(scatterers):
    return channels.record(SCANNER, scatterers, np.random.default_rng(0))[0]


def theirs(scatterers):
    try:
        import pymust
    except ImportError:
        raise MissingError("PyMUST is missing: uv pip install --group benchmark") from None
    metres, probe = SCANNER.wavelength_mm / 1e3, pymust.utils.Param()
    probe.fc, probe.fs, probe.Nelements = (
        SCANNER.center_frequency,
        4 * SCANNER.center_frequency,
        SCANNER.element_count,
    )
    probe.pitch, probe.width = SCANNER.pitch * metres, channels.ELEMENT_WIDTH * SCANNER.pitch * metres
    frequency = np.arange(2000) / 1000
    pulse = abs(channels.pulse_spectrum(SCANNER.bandwidth, frequency))
    probe.bandwidth, probe.radius = 100 * np.ptp(frequency[pulse > pulse.max() / 2]), np.inf
    depth, lateral, strength = scatterers
    return pymust.simus(lateral * metres, depth * metres, strength, np.zeros((1, probe.Nelements)), probe)[0]


def envelope(samples):
    return abs(
        signal.hilbert(sonobayes.beamform(samples, **SCANNER.geometry | {"start_time": 0}).data, axis=0)
    )


def width(profile):
    """At -6 dB, in pixels."""
    return np.sum(ndimage.zoom(profile, 50, grid_mode=True, mode="nearest") > profile.max() / 2) / 50


def point_figures(simulate):
    """The worst distance of a point from its place, and the mean widths along depth and across, in wavelengths."""
    places = POINTS * SCANNER.size
    image = envelope(simulate(np.vstack([(places + SCANNER.corner).T, np.ones(len(places))])))
    figures = []
    for place in places / SCANNER.steps:
        first, last = np.int_(place - NEAR / SCANNER.steps), np.int_(place + NEAR / SCANNER.steps)
        spot = image[first[0] : last[0], first[1] : last[1]]
        middle = first + ndimage.center_of_mass(np.maximum(spot - spot.max() / 2, 0))
        row, line = np.unravel_index(spot.argmax(), spot.shape)
        widths = SCANNER.steps * (width(spot[:, line]), width(spot[row]))
        figures.append([np.linalg.norm((middle - place) * SCANNER.steps), *widths])
    return np.max(figures, axis=0)[0], *np.mean(figures, axis=0)[1:]


def speckle_figures(simulate, scatterers):
    """The CPU time, the envelope without its smooth gain, and its mean over its standard deviation."""
    samples, seconds = cpu_timed(simulate, scatterers)
    image = envelope(samples)[16:-16, 16:-16]
    image /= ndimage.gaussian_filter1d(image.mean(axis=1), 60)[:, None]
    image /= ndimage.gaussian_filter1d(image.mean(axis=0), 30)
    return seconds, image, image.mean() / image.std()


def beside_pymust(bench: Bench) -> str:
    """A quick run has a tenth of the scatterers."""
    rng = np.random.default_rng(bench.seed)
    count = int(MAP_DENSITY * SCANNER.size.prod()) // (10 if bench.quick else 1)
    tissue = np.vstack(
        [(rng.uniform(size=(count, 2)) * SCANNER.size + SCANNER.corner).T, rng.normal(size=count)]
    )
    distances, axial, lateral = zip(*map(point_figures, (ours, theirs)), strict=True)
    seconds, images, ratios = zip(*(speckle_figures(each, tissue) for each in (ours, theirs)), strict=True)
    rows = [
        [f"CPU seconds for {count:,} scatterers", *(f"{each:.2g}" for each in seconds)],
        [f"A point's distance from its place, worst of {len(POINTS)}, in wavelengths", *distances],
        ["Its width at −6 dB along depth", *axial],
        ["Its width across", *lateral],
        [f"Speckle's mean over its standard deviation (Rayleigh's is {RAYLEIGH:.2f})", *ratios],
        ["Correlation of the two envelopes", np.corrcoef(*(image.ravel() for image in images))[0, 1], None],
    ]
    return table(["Measure", "SonoBayes", "PyMUST"], rows)
