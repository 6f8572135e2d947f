"""How long beamforming takes beside a restoration, and how near it comes to phantoms whose image is known.

python benchmarks/beamforming.py

The time needs no outside data. The other rows need the phantoms' maker and two files of channel data, which the
repository does not ship (see common.py), and are left out without them.
"""

import time
from dataclasses import replace

import numpy as np
from common import command_line, data_file, hardware, load_tool, table
from scipy import ndimage, signal
from skimage.filters import threshold_otsu

import sonobayes

SEEDS = range(6)


def envelope(rf):
    return abs(signal.hilbert(rf, axis=-2))


def seconds(action, repeats=3):
    """The shortest of a few runs, which leaves out compiling."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - start)
    return min(times), result


def speed():
    channels = np.random.default_rng(0).standard_normal((9, 1400, 128), np.float32)
    geometry = {"sampling_frequency": 20e6, "center_frequency": 5e6, "pitch": 3e-4}
    grid = {"depths": 0.005 + 3.85e-5 * np.arange(1024), "lines": np.linspace(-0.019, 0.019, 256)}
    angles = np.deg2rad(np.linspace(-8, 8, 9))
    forming, _ = seconds(lambda: sonobayes.beamform(channels, angles=angles, **geometry, **grid))
    if bladder := data_file("scans/Bladder.mat"):
        scan = sonobayes.read_scan(bladder)
    else:
        scan = sonobayes.simulate(labels=1 + (np.indices((1024, 256))[1] >= 128), seed=0).scan
    restoring, _ = seconds(lambda: sonobayes.restore(scan, seed=0), repeats=2)
    return [
        [
            "Nine waves of 128 elements onto 1024×256",
            f"{forming:.2f} s, {forming / restoring:.2f} of a restoration's time",
        ]
    ]


def misplacement(image, place, steps):
    """In wavelengths, from ``place`` to the middle of the echo there."""
    is_near = np.linalg.norm((np.moveaxis(np.indices(image.shape), 0, -1) - place) * steps, axis=-1) < 3
    peak = np.maximum(image * is_near - image[is_near].max() / 2, 0)
    return np.linalg.norm(np.subtract(ndimage.center_of_mass(peak), place) * steps)


def phantoms():
    if not (scenes := load_tool("scenes")):
        return []
    correlations, errors = [], []
    for seed in SEEDS:
        scanner = replace(scenes.echoes.random_scanner(seed), speed_error=0)
        phantom = scenes.make(("pairs", "anatomy")[seed % 2], seed, scanner, channels=True)
        wavelength, (depths, lines) = scanner.wavelength_mm / 1e3, scanner.grid
        scan = sonobayes.beamform(
            phantom["channels"],
            sampling_frequency=4 * scanner.center_frequency,
            pitch=scanner.pitch * wavelength,
            angles=np.deg2rad(scanner.angles),
            f_number=scanner.f_number,
            depths=depths * wavelength,
            lines=lines * wavelength,
        )
        ours = envelope(scan.data)
        correlations.append(np.corrcoef(ours.ravel(), envelope(phantom["rf"]).ravel())[0, 1])
        steps = np.divide(scan.spacing_mm, scanner.wavelength_mm)
        for *place, _ in phantom.get("singles", []):
            errors.append([misplacement(image, place, steps) for image in (ours, envelope(phantom["rf"]))])
    worst, own_worst = np.max(errors, axis=0)
    return [
        [
            f"Envelope's correlation with the phantom's own image, worst of {len(SEEDS)}",
            f"{min(correlations):.3f}",
        ],
        [
            f"A lone point's distance from its place, worst of {len(errors)}",
            f"{worst:.2f} wavelengths (in the phantom's own image: {own_worst:.2f})",
        ],
    ]


def disc(scan, is_dark):
    """The centre and the two diameters, in mm, of the largest dark or bright region."""
    mean = envelope(np.asarray(scan.data)).reshape(-1, *scan.data.shape[-2:]).mean(axis=0)
    level = ndimage.gaussian_filter(np.sqrt(mean), 0.6 / np.array(scan.spacing_mm))
    regions, _ = ndimage.label((level > threshold_otsu(level)) != is_dark)
    inside = ndimage.binary_fill_holes(regions == np.bincount(regions.ravel())[1:].argmax() + 1)
    places = np.argwhere(inside) * scan.spacing_mm + scan.origin_mm
    return places.mean(axis=0), 4 * places.std(axis=0)


def files():
    rows = []
    if path := data_file("channels/field2_cyst.mat"):
        geometry = {
            "pitch": 3e-4,
            "sampling_frequency": 22e6,
            "start_time": 41e-6 - 3 / 5.5e6,
            "depths": (0.04, 0.06),
        }
        centre, _ = disc(sonobayes.read_scan(path, sound_speed=1460, geometry=geometry), is_dark=True)
        rows.append(
            ["The Field II cyst's distance from its place", f"{np.linalg.norm(centre - (50, -2)):.2f} mm"]
        )
    if path := data_file("channels/PWI_disk.mat"):
        _, (high, wide) = disc(sonobayes.read_scan(path), is_dark=False)
        rows.append(
            ["MUST's rotating disc over its 32 frames, height × width", f"{high:.1f} × {wide:.1f} mm"]
        )
    return rows


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    print(hardware())
    accuracy = phantoms() + files() or [
        ["Accuracy", "Left out: it needs outside data. See docs/benchmarks.md."]
    ]
    print(table(["Measure", "Result"], speed() + accuracy))
