"""Resolution gain, contrast and time on real scans."""

import numpy as np
from common import Bench, beside, cpu_timed, table
from scans import BLADDER_INSIDE, BLADDER_WALL, masks_of
from tools import data

import sonobayes
from paper.running import options_for, timed_run
from sonobayes import baselines, metrics, plots
from sonobayes.core.echo.envelope import trf_bmode

# Two tissues at about one depth: the bladder's inside and its wall, and the gland and the darker tissue beside it.
REGIONS = {
    "bladder": (BLADDER_INSIDE, BLADDER_WALL),
    "thyroid": (np.s_[560:700, 100:160], np.s_[560:700, 222:250]),
}
SWEEPS = (
    200  # Of the paper's model, which does not fit a real scan. It converged on neither in twice as many.
)
# The paper's resolution gain, CNR and seconds on its own mouse bladder.
PUBLISHED = {
    ("bladder", "Scan"): (None, 1.08, None),
    ("bladder", "ℓ2"): (3.82, 1.00, 0.006),
    ("bladder", "ℓ1"): (3.29, 1.11, 5.07),
    ("bladder", "Joint_MCMC"): (3.94, 0.94, 3904.8),
}


def quick_methods(bench: Bench, name: str) -> dict[str, tuple[np.ndarray, float]]:
    """The TRF and the CPU seconds of each but the paper's model. The baselines get the default model's PSF."""
    scan = data.real_scan(name)
    result, seconds = timed_run(scan, None, {"seed": bench.seed, "scheduler": "synchronous"})
    chosen = bench.some([("ℓ2", baselines.l2), ("ℓ1", baselines.l1)])
    runs = {title: cpu_timed(method, scan, result.psf) for title, method in chosen}
    bench.draw(name, plots.comparison, result, {title: trf for title, (trf, _) in runs.items()})
    bench.draw(name, plots.profiles, result)
    return runs | {"Default": (result.trf, seconds)}


def scans(bench: Bench) -> str:
    rows = []
    for name in bench.some(REGIONS):
        scan, options = data.real_scan(name), options_for(bench, classes=3, iterations=SWEEPS)
        joint, joint_seconds = bench.once(timed_run, scan.data - scan.data.mean(axis=0), None, options)
        runs = bench.once(quick_methods, bench, name) | {"Joint_MCMC": (joint.trf, joint_seconds)}
        masks = masks_of(scan.data.shape, *REGIONS[name])
        for method, (trf, seconds) in ({"Scan": (None, None)} | runs).items():
            their_gain, their_cnr, their_seconds = PUBLISHED.get((name, method), [None] * 3)
            bmode = sonobayes.bmode(scan) if trf is None else trf_bmode(trf)
            contrast = beside(metrics.cnr(bmode, *masks), their_cnr), metrics.gcnr(bmode, *masks)
            if trf is None:
                rows.append([name, method, None, *contrast, None])
                continue
            title = method + " (not converged)" * (trf is joint.trf and not joint.converged)
            time = f"{seconds:.1f}" + (f" ({their_seconds:g})" if their_seconds else "")
            rows.append(
                [None, title, beside(metrics.resolution_gain(scan, trf), their_gain), *contrast, time]
            )
    return table(["Scan", "Method", "Resolution gain", "CNR", "gCNR", "CPU seconds"], rows)
