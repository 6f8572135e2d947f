"""The paper's synthetic data: Table I, and accuracy against the ratios of the class parameters."""

import numpy as np
from common import table

import sonobayes
from paper_experiments.plan import Plan, run_length, yes_or_no
from sonobayes import metrics, plots
from sonobayes.core.model import blur, ggd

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
TABLE_I_RUN = {"iterations": 400, "burn_in": 80}  # Some 200 effective draws of ξ: its spread to 5%.

FIRST_REGION = (1.0, 20.0)  # The paper's ξ and γ.
SHAPE_RATIOS = (1.05, 1.1, 1.25)
SCALE_RATIOS = (1.25, 1.5, 2)
RATIO_RUN = {"chains": 2, "iterations": 160}  # Regions that barely differ would run on to the cap.


def table_one(plan: Plan) -> str:
    rows, hidden = [], []
    for group, published in enumerate(TABLE_I, 1):
        name, (_, (shape, *_), (scale, *_)) = f"table I group {group}", published
        truth = _simulate(plan.seed + group, np.ones((50, 50), int), [(shape, scale)])
        result, _ = plan.restore(name, truth.scan, truth.psf, classes=1, **TABLE_I_RUN)
        shapes, stds = (result.trace[key].isel(tissue=0) for key in ("class_shape", "class_std"))
        quantities = [
            ("σ² × 10⁵", 1e5 * truth.noise_variance, 1e5 * result.trace.noise_variance),
            ("ξ", shape, shapes),
            ("γ", scale, shapes.copy(data=ggd.scale_from_std(shapes.values, stds.values))),
        ]
        for (symbol, true, trace), (their_true, estimate, spread) in zip(quantities, published, strict=True):
            draws = trace.transpose("chain", "draw").values
            low, high = np.quantile(draws, [0.025, 0.975])
            theirs = [their_true, f"{estimate:.2f} ± {spread:.2f}"]
            ours = [f"{true:.3f}", f"{draws.mean():.3f} ± {draws.std():.3f}", yes_or_no(low <= true <= high)]
            mixing = [metrics.psrf(draws), f"{metrics.effective_sample_size(draws):.0f}"]
            rows.append([group, symbol, *theirs, *ours, *mixing])
        gain = np.abs(blur.transfer_function(BLUR, truth.trf.shape, real=False)) ** 2
        hidden.append(np.mean(gain * truth.trf.var() < 100 * truth.noise_variance))
        true_values = {key: getattr(truth, key) for key in ("class_shape", "class_scale", "noise_variance")}
        plan.draw(name, plots.posterior_histograms, result, true_values)
        plan.draw(name, plots.profiles, result, {"Truth": truth.trf})
    header = ["Group", "Parameter", "Paper: true", "Paper: estimate", "True", "Posterior", "In 95% interval"]
    return f"""## Table I: the parameters of one class

Each image has 50×50 pixels of one class, a 5×5 Gaussian blur of variance {BLUR_VARIANCE} and unit sum, and a
BSNR of {BSNR_DB} dB. Each run is {run_length(result)}.
Our ± is the posterior's standard deviation, and ESS is the effective sample size.

{table([*header, "PSRF", "ESS"], rows)}

- **The noise variances cannot be matched.** Our true σ² is what the stated blur and BSNR give. The paper's is
  several times that, so its blur had another gain or width.
- **Read the spread, not only the mean.** The blur leaves {np.mean(hidden):.0%} of the spectrum less than
  20 dB above the noise. That part of the TRF is uncertain, and it widens the posterior of ξ and γ. The
  paper's ± is from 50 chains, and it does not say whether it is the spread within them or between their
  means."""


def accuracy_against_ratios(plan: Plan) -> str:
    shape, scale = FIRST_REGION
    halves = 1 + (np.indices((128, 128))[1] >= 64)
    seconds = [(f"ξ₂/ξ₁ = {ratio}", (shape * ratio, scale)) for ratio in SHAPE_RATIOS]
    seconds += [(f"γ₂/γ₁ = {ratio}", (shape, scale * ratio)) for ratio in SCALE_RATIOS]
    rows = []
    for name, second in seconds[-1:] if plan.quick else seconds:
        truth = _simulate(plan.seed, halves, [FIRST_REGION, second])
        result, _ = plan.restore(name, truth.scan, truth.psf, classes=2, **RATIO_RUN)
        stds = ggd.std_from_scale(truth.class_shape, truth.class_scale)
        contrast = f"{20 * np.log10(stds.max() / stds.min()):.1f}"
        accuracy = f"{metrics.overall_accuracy(truth.labels, result.labels):.3f}"
        rows.append([name, contrast, accuracy])
    return f"""## Accuracy against the ratios of ξ and γ

Two regions of 128×64 pixels lie side by side, under the blur and noise of Table I. The first has
ξ = {shape:g} and γ = {scale:g}, and the second differs in one of them. Each run is {run_length(result)}.
Guessing gives an accuracy of 0.5.

{table(["Second region", "Contrast (dB)", "Accuracy"], rows)}

The paper gives these accuracies only as curves, so there is no number to match. It finds accuracy more
sensitive to ξ than to γ. The contrast, which is the ratio of the two standard deviations, shows a reason:
brightness goes as γ^(1/ξ), so at γ = {scale:g} a small change of ξ is a large change of brightness."""


def _simulate(seed: int, labels: np.ndarray, classes: list) -> sonobayes.Simulation:
    return sonobayes.simulate(seed=seed, labels=labels, classes=classes, psf=BLUR, bsnr_db=BSNR_DB)
