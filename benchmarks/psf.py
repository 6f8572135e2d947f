"""The figures of docs/psf.md: ``python benchmarks/psf.py``.

It needs real scans and the reference cases, which the repository does not ship (see common.py).
"""

import time
from collections.abc import Iterator

import numpy as np
from common import (
    SCANS,
    command_line,
    hardware,
    load_tool,
    real_scan,
    require,
    table,
)
from scipy import fft, ndimage, signal

import sonobayes
from sonobayes.core.model.blur import transfer_function
from sonobayes.core.model.ggd import std_from_scale
from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.refinement import refine_kernel
from sonobayes.core.psf.shaping import peak_gain

SEEDS = range(10)
TILE = (128, 32)
BAND_DB = -15
NAMES = ("cysts", "bladder", "thyroid", "liver", "curvilinear", "wire_phantom")
cases, scores = load_tool("cases"), load_tool("scores")


def simulated_rows() -> Iterator[list]:
    for name in cases.CASES:
        row = [name]
        for psf in (None, cases.ringing_psf()):
            made = [cases.make(name, seed, psf) for seed in SEEDS]
            matches = [scores.psf_match(sonobayes.estimate_psf(c["rf"]).at(0), c["psf"]) for c in made]
            row.append(f"{np.median(matches):.3f} ({min(matches):.3f})")
        yield row


def refined_rows() -> Iterator[list]:
    """Refinement alone, given each case's true classes and noise."""
    for name, (_, classes) in cases.CASES.items():
        row = [name]
        for psf in (None, cases.ringing_psf()):
            matches = []
            for case in (cases.make(name, seed, psf) for seed in SEEDS):
                rf, labels = case["rf"], case["labels"]
                std = peak_gain(case["psf"]) * std_from_scale(*np.array(classes, float).T)[labels - 1]
                kernel = refine_kernel(estimate_from_samples(rf).at(0), rf, labels, std, rf.var() / 1000)
                matches.append(scores.psf_match(kernel, case["psf"]))
            row.append(f"{np.median(matches):.3f} ({min(matches):.3f})")
        yield row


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


def scan_rows() -> Iterator[list]:
    for name in NAMES:
        scan = real_scan(name).frame(0)
        prepared = prepare_scan(scan.data, sonobayes.PreparationSteps())
        samples, start = prepared.samples, time.process_time()
        psf = estimate_from_samples(samples, prepared.has_data)
        seconds = time.process_time() - start
        single = estimate_from_samples(samples, prepared.has_data, 1)
        sizes = ["×".join(map(str, shape)) for shape in (samples.shape, psf.kernels.shape)]
        yield [name, *sizes, ripple_db(samples, single), ripple_db(samples, psf), seconds]


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    require(tools=["cases", "scores"], files=[SCANS[name][0] for name in NAMES])
    print(hardware(), end="\n\n")
    print(table(["case", "usual PSF", "ringing PSF"], simulated_rows()), end="\n\n")
    print(table(["case", "usual PSF, refined", "ringing PSF, refined"], refined_rows()), end="\n\n")
    header = ["scan", "size", "kernels", "ripple, one kernel", "ripple, auto", "CPU s"]
    print(table(header, scan_rows()))
