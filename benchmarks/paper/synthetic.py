"""The paper's synthetic data: Table I, and accuracy against the ratios of the class parameters."""

from typing import Any

import numpy as np
from common import Bench, beside, table

import sonobayes
from paper.running import length, options_for, run
from sonobayes import Restoration, Simulation, metrics, plots
from sonobayes.core.model import ggd

BSNR_DB = 40
BLUR_VARIANCE = 3
OFFSETS = np.arange(-2, 3)
BLUR = np.exp(-(OFFSETS[:, None] ** 2 + OFFSETS**2) / (2 * BLUR_VARIANCE))
BLUR /= BLUR.sum()

# For σ² × 10⁵, ξ and γ in each group: the paper's true value, estimate and standard deviation.
TABLE_I = [
    [(3.72, 3.65, 0.35), (2.00, 1.98, 0.04), (2.00, 2.00, 0.05)],
    [(3.22, 3.63, 0.61), (1.50, 1.41, 0.09), (1.26, 1.16, 0.09)],
    [(3.13, 4.15, 0.60), (0.60, 0.59, 0.03), (0.37, 0.37, 0.02)],
]
LEAST_EFFECTIVE_DRAWS = 100  # They give a spread to 7%.
MOST_SWEEPS = 30_000

FIRST_REGION = (1.0, 20.0)  # The paper's ξ and γ.
SHAPE_RATIOS = (1.05, 1.1, 1.25)
SCALE_RATIOS = (1.25, 1.5, 2)
RATIO_RUN = {"chains": 2, "iterations": 160}  # Regions that barely differ would run on to the cap.


def _simulate(seed: int, labels: np.ndarray, classes: list) -> Simulation:
    return sonobayes.simulate(seed=seed, labels=labels, classes=classes, psf=BLUR, bsnr_db=BSNR_DB)


def _draws(result: Restoration) -> list[np.ndarray]:
    """Of σ² × 10⁵, ξ and γ, each as ``(chain, draw)``."""
    shapes, stds = (result.trace[name].values[..., 0] for name in ("class_shape", "class_std"))
    return [1e5 * result.trace.noise_variance.values, shapes, ggd.scale_from_std(shapes, stds)]


def _until_converged(case: Simulation, options: dict[str, Any]) -> Restoration:
    """And until each parameter has enough effective draws, unless the options fix the length."""
    result = sonobayes.restore(case.scan, case.psf, **options)
    while "iterations" not in options and result.sweeps < MOST_SWEEPS:
        if (
            result.converged
            and min(map(metrics.effective_sample_size, _draws(result))) >= LEAST_EFFECTIVE_DRAWS
        ):
            break
        result = sonobayes.restore(case.scan, resume=result, scheduler="synchronous")
    return result


def table_one(bench: Bench) -> str:
    rows = []
    for group, published in enumerate(bench.some(TABLE_I), 1):
        shape, scale = published[1][0], published[2][0]
        case = _simulate(bench.seed + group, np.ones((50, 50), int), [(shape, scale)])
        result = bench.once(_until_converged, case, options_for(bench, classes=1))
        truths, title = (1e5 * case.noise_variance, shape, scale), f"{group}: {length(result)}"
        for symbol, true, draws, (their_true, estimate, spread) in zip(
            ("σ²×10⁵", "ξ", "γ"), truths, _draws(result), published, strict=True
        ):
            low, high = np.quantile(draws, [0.025, 0.975])
            posterior = f"{draws.mean():.2f}±{draws.std():.2f} ({estimate:.2f}±{spread:.2f})"
            ours = beside(true, their_true), posterior
            mixing = metrics.psrf(draws), round(metrics.effective_sample_size(draws))
            rows.append([title, symbol, *ours, "yes" if low <= true <= high else "no", *mixing])
            title = None
        true_values = {key: getattr(case, key) for key in ("class_shape", "class_scale", "noise_variance")}
        bench.draw(f"table-one-{group}", plots.posterior_histograms, result, true_values)
        bench.draw(f"table-one-{group}", plots.profiles, result, {"Truth": case.trf})
    return table(
        ["Group: sweeps", "Parameter", "True", "Posterior", "In the 95% interval", "PSRF", "ESS"], rows
    )


def ratios(bench: Bench) -> str:
    shape, scale = FIRST_REGION
    seconds = {f"ξ×{ratio}": (shape * ratio, scale) for ratio in SHAPE_RATIOS}
    seconds |= {f"γ×{ratio}": (shape, scale * ratio) for ratio in SCALE_RATIOS}
    columns = [("Second region", "Contrast, dB", "Accuracy")]
    for name, second in bench.some(seconds.items()):
        case = _simulate(bench.seed, 1 + (np.indices((128, 128))[1] >= 64), [FIRST_REGION, second])
        contrast = np.ptp(20 * np.log10(ggd.std_from_scale(case.class_shape, case.class_scale)))
        accuracy = metrics.overall_accuracy(case.labels, run(bench, case, **RATIO_RUN)[0].labels)
        columns.append((name, f"{contrast:.1f}", f"{accuracy:.3f}"))
    header, *rows = zip(*columns, strict=True)
    return table(header, rows)
