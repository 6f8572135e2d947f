"""How long beamforming takes, and how near it puts a cyst and a disc to where they are."""

import numpy as np
from common import Bench, cpu_timed, table
from scipy import ndimage, signal
from skimage.filters import threshold_otsu
from tools import data

import sonobayes

FIELD_II = {
    "pitch": 3e-4,
    "sampling_frequency": 22e6,
    "start_time": 41e-6 - 3 / 5.5e6,
    "depths": (0.04, 0.06),
}
CYST_MM = 50, -2


def _cpu_seconds() -> float:
    """The least of a few runs, which leaves out compiling."""
    channels = np.random.default_rng(0).standard_normal((9, 1400, 128), np.float32)
    probe = {"sampling_frequency": 20e6, "center_frequency": 5e6, "pitch": 3e-4}
    grid = {"depths": 0.005 + 3.85e-5 * np.arange(1024), "lines": np.linspace(-0.019, 0.019, 256)}
    angles = np.deg2rad(np.linspace(-8, 8, 9))
    return min(cpu_timed(sonobayes.beamform, channels, angles=angles, **probe, **grid)[1] for _ in range(3))


def _disc(scan: sonobayes.Scan, is_dark: bool) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the two diameters, in mm, of the largest dark or bright region."""
    envelopes = abs(signal.hilbert(np.asarray(scan.data), axis=-2)).reshape(-1, *scan.data.shape[-2:])
    level = ndimage.gaussian_filter(np.sqrt(envelopes.mean(axis=0)), 0.6 / np.array(scan.spacing_mm))
    regions, _ = ndimage.label((level > threshold_otsu(level)) != is_dark)
    inside = ndimage.binary_fill_holes(regions == np.bincount(regions.ravel())[1:].argmax() + 1)
    places = np.argwhere(inside) * scan.spacing_mm + scan.origin_mm
    return places.mean(axis=0), 4 * places.std(axis=0)


def recordings(_: Bench) -> str:
    cyst = sonobayes.read_scan(data.file("channels/field2_cyst.mat"), sound_speed=1460, geometry=FIELD_II)
    miss = np.linalg.norm(_disc(cyst, is_dark=True)[0] - CYST_MM)
    height, width = _disc(sonobayes.read_scan(data.file("channels/PWI_disk.mat")), is_dark=False)[1]
    rows = [
        ("CPU seconds for nine waves of 128 elements onto 1024×256", _cpu_seconds()),
        ("A Field II cyst's distance from its place, mm", miss),
        ("Height and width of MUST's real rotating disc, mm", f"{height:.1f}, {width:.1f}"),
    ]
    return table(["Measure", "Result"], rows)
