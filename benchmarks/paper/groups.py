"""The paper's three simulated groups under its five methods, and a run with one class too many."""

import numpy as np
from common import Bench, beside, table
from limit import limit
from tools import cases, scores

from paper.running import length, run
from sonobayes import Restoration, baselines, metrics, plots

# The paper's ISNR, NRMSE, PSNR and MSSIM, and its overall accuracy.
PUBLISHED = {
    "group1": {
        "ℓ2": (12.83, 0.52, 33.19, 0.98),
        "ℓ1": (12.83, 0.52, 33.19, 0.98),
        "Deconv_EM": (13.04, 0.46, 33.74, 0.98),
        "Deconv_MCMC": (16.21, 0.35, 36.57, 0.99),
        "Joint_MCMC": (16.01, 0.36, 36.37, 0.99),
    },
    "group2": {
        "ℓ2": (10.63, 0.69, 21.02, 0.61),
        "ℓ1": (12.75, 0.54, 23.30, 0.79),
        "Deconv_EM": (14.31, 0.45, 24.70, 0.82),
        "Deconv_MCMC": (15.09, 0.41, 25.39, 0.88),
        "Joint_MCMC": (15.00, 0.42, 25.26, 0.88),
    },
    "group3": {
        "ℓ2": (9.96, 0.70, 21.92, 0.64),
        "ℓ1": (11.49, 0.59, 23.45, 0.76),
        "Deconv_EM": (12.21, 0.54, 24.16, 0.78),
        "Deconv_MCMC": (12.40, 0.52, 24.40, 0.80),
        "Joint_MCMC": (12.38, 0.53, 24.37, 0.79),
    },
}
PUBLISHED_ACCURACY = {"group1": 0.99, "group2": 0.99, "group3": 0.98}
# Group 2's ξ inside and outside the inclusions, then its γ.
PUBLISHED_PARAMETERS = {
    "Deconv_EM": (0.60, 0.96, 21.10, 0.42),
    "Deconv_MCMC": (0.80, 2.15, 10.05, 1.50),
    "Joint_MCMC": (0.82, 1.37, 11.24, 0.82),
}
PUBLISHED_WITH_THREE_CLASSES = {"isnr": 14.46, "accuracy": 0.8}
# Only Joint_MCMC runs until it has converged. The TRF settles long before a dim class's ξ does.
SIDE_RUN = {"iterations": 600}


def joint_run(bench: Bench, name: str) -> tuple[Restoration, float]:
    return run(bench, cases.make(name, bench.seed))


def limit_of(bench: Bench, name: str) -> np.ndarray:
    return bench.once(limit, cases.make(name, bench.seed), draws=50 if bench.quick else 2000, seed=bench.seed)


def _fits(bench: Bench, name: str) -> dict[str, Restoration | baselines.EmEstimate]:
    case = cases.make(name, bench.seed)
    return {
        "Deconv_EM": bench.once(baselines.em, case.scan, case.psf, case.labels),
        "Deconv_MCMC": run(bench, case, labels=case.labels, **SIDE_RUN)[0],
        "Joint_MCMC": joint_run(bench, name)[0],
    }


def verdict(ours: float, papers: float, best: float) -> str:
    """Whether the paper's margin is met, and if not, whether it could be."""
    if ours >= papers:
        return "met"
    return f"missed by {papers - ours:.2f} dB" + "; beyond the limit" * (best < papers)


def margins(bench: Bench) -> str:
    rows = []
    for name in bench.some(cases.GROUPS):
        case, (joint, seconds) = cases.make(name, bench.seed), joint_run(bench, name)
        l2_db = scores.snr_db(case, baselines.l2(case.scan, case.psf))
        ours, best = (scores.snr_db(case, trf) - l2_db for trf in (joint.trf, limit_of(bench, name)))
        papers = PUBLISHED[name]["Joint_MCMC"][0] - PUBLISHED[name]["ℓ2"][0]
        accuracy = f"{metrics.overall_accuracy(case.labels, joint.labels):.3f} ({PUBLISHED_ACCURACY[name]})"
        outcome = beside(ours, papers), best, verdict(ours, papers, best)
        rows.append([name, accuracy, *outcome, length(joint), f"{seconds:.0f}"])
    header = "Group", "Accuracy", "Margin over ℓ2, dB", "Limit", "The paper's margin", "Sweeps", "CPU seconds"
    return table(header, rows)


def methods(bench: Bench) -> str:
    rows = []
    for name in bench.some(cases.GROUPS):
        case, fits = cases.make(name, bench.seed), _fits(bench, name)
        trfs = {"ℓ2": baselines.l2(case.scan, case.psf), "ℓ1": baselines.l1(case.scan, case.psf)}
        trfs |= {method: fit.trf for method, fit in fits.items()}
        for method, trf in trfs.items():
            ours = [measure(case.trf, trf) for measure in (metrics.nrmse, metrics.psnr, metrics.mssim)]
            figures = map(beside, [metrics.isnr(case.trf, case.scan, trf), *ours], PUBLISHED[name][method])
            rows.append([name if method == "ℓ2" else None, method, *figures])
        del trfs["Joint_MCMC"]
        bench.draw(name, plots.comparison, fits["Joint_MCMC"], {"Truth": case.trf} | trfs)
        for plot in (plots.traces, plots.posterior_histograms, plots.class_histograms):
            bench.draw(name, plot, fits["Joint_MCMC"])
    return table(["Group", "Method", "ISNR, dB", "NRMSE", "PSNR, dB", "MSSIM"], rows)


def parameters(bench: Bench) -> str:
    case = cases.make("group2", bench.seed)
    regions = np.argsort(case.class_shape)  # The inclusions have the smaller ξ.
    rows = [["Truth", *case.class_shape[regions], *case.class_scale[regions]]]
    for method, fit in _fits(bench, "group2").items():
        labels = getattr(fit, "labels", case.labels)
        found = [np.bincount(labels[case.labels == region + 1]).argmax() - 1 for region in regions]
        ours = *fit.class_shape[found], *fit.class_scale[found]
        rows.append([method, *map(beside, ours, PUBLISHED_PARAMETERS[method])])
    rows.append(
        ["Its standard deviation", *fit.trace.class_shape.std(["chain", "draw"]).values[found], None, None]
    )
    return table(["Method", "ξ inside", "ξ outside", "γ inside", "γ outside"], rows)


def spare_class(bench: Bench) -> str:
    case, papers = cases.make("group2", bench.seed), PUBLISHED_WITH_THREE_CLASSES
    result, _ = run(bench, case, classes=3, **SIDE_RUN)
    bench.draw("group2-three-classes", plots.overview, result)
    isnr = beside(metrics.isnr(case.trf, case.scan, result.trf), papers["isnr"])
    accuracy = beside(metrics.overall_accuracy(case.labels, result.labels), papers["accuracy"])
    shares = ", ".join(f"{np.mean(result.labels == label):.1%}" for label in (1, 2, 3))
    return table(
        ["ISNR, dB", "Accuracy", "Share of each class", "Sweeps"], [[isnr, accuracy, shares, length(result)]]
    )
