"""Both models on simulations of the paper's: against the limit, and with each setting left to the data."""

from collections.abc import Callable

import numpy as np
from common import Bench, table
from paper.groups import joint_run, limit_of
from tools import cases, rivals, scores

import sonobayes
from sonobayes import Restoration, Simulation
from sonobayes.core.model import ggd
from sonobayes.metrics import overall_accuracy

FIXED_BETAS = (0.8, 1.0, 1.2, 1.5, 2.0)
SEEDS, MANY_SEEDS = 4, 20
HARDEST = "group3", cases.with_coloured_noise  # It gets the many seeds.


def _accuracy(case: Simulation, result: Restoration) -> str:
    return f"{overall_accuracy(case.labels, result.labels):.3f}"


def _remark(result: Restoration) -> str:
    return " (not converged)" * (not result.converged)


def limit(bench: Bench) -> str:
    rows = []
    for name in bench.some(cases.NAMES):
        case = cases.make(name, bench.seed)
        rows.append([name, rivals.best_l2_snr_db(case), scores.snr_db(case, limit_of(bench, name))])
        for result in (joint_run(bench, name)[0], bench.restore(case.scan, case.psf)):
            rows[-1] += [scores.snr_db(case, result.trf), _accuracy(case, result) + _remark(result)]
    return table(["Case", "Best ℓ2", "Limit", "Paper's model", "Accuracy", "Scanner model", "Accuracy"], rows)


def _gain_over_l2(bench: Bench, name: str, disturb: Callable[[Simulation, int], Simulation]) -> str:
    gains = []
    for seed in bench.seeds(MANY_SEEDS if (name, disturb) == HARDEST else SEEDS):
        case = disturb(cases.make(name, seed), seed)
        trf = bench.restore(case.scan, case.psf, seed=seed).trf
        gains.append(scores.snr_db(case, trf) - rivals.best_l2_snr_db(case))
    return f"{np.mean(gains):+.1f} ({min(gains):+.1f})"


def _right_counts(bench: Bench, name: str) -> str:
    """With the true PSF, and without."""
    right = []
    for seed in bench.seeds(SEEDS):
        case = cases.make(name, seed)
        # The number is chosen before the first sweep.
        runs = (
            bench.restore(case.scan, case.psf, seed=seed),
            bench.restore(case.scan, iterations=1, seed=seed),
        )
        right += [len(result.class_std) == len(case.class_shape) for result in runs]
    return f"{sum(right)} of {len(right)}"


def disturbed(bench: Bench) -> str:
    faults = (lambda case, _: case), cases.with_coloured_noise, cases.with_a_wrong_psf
    rows = [
        [name, *(_gain_over_l2(bench, name, fault) for fault in faults), _right_counts(bench, name)]
        for name in bench.some(cases.NAMES)
    ]
    return table(["Case", "As it is", "Coloured noise", "PSF 5% wrong", "Right number of classes"], rows)


def intervals(bench: Bench) -> str:
    rows = []
    for name in bench.some(cases.GROUPS):
        held, errors = [], []
        for seed in bench.seeds():
            case = cases.make(name, seed)
            trace = bench.restore(case.scan, case.psf, classes=len(case.class_shape), seed=seed).trace
            stds = ggd.std_from_scale(case.class_shape, case.class_scale)
            true = np.array([stds, case.class_shape])[:, np.argsort(stds)]
            draws = np.array([trace[figure].values for figure in ("class_std", "class_shape")])
            low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=(1, 2))
            held.append((low <= true) & (true <= high))
            errors.append(abs(middle / true - 1))
        shares = np.mean([held, errors], axis=(1, 3)).T
        rows.append([name, *(f"{share:.0%}" for share in shares.ravel())])
    return table(["Case", "`class_std` holds", "Its error", "`class_shape` holds", "Its error"], rows)


def blind(bench: Bench) -> str:
    rows = []
    for name in bench.some(cases.LARGE):
        for kind, psf in bench.some([("usual", None), ("ringing", cases.ringing_psf())]):
            case = cases.make(name, bench.seed, psf)
            rows.append([f"{name}, {kind}"])
            # The PSF and the labels settle long before the paper's model converges.
            for options in ({"model": "paper", "iterations": 12 if bench.quick else 100}, {}):
                result = bench.restore(case.scan, classes=len(case.class_shape), **options)
                match = scores.psf_match(result.psf.at(128), case.psf.at(0))
                rows[-1] += [f"{match:.3f}", _accuracy(case, result)]
    return table(
        ["Case and PSF", "Paper's model: match", "Accuracy", "Scanner model: match", "Accuracy"], rows
    )


def _thin_layers(seed: int) -> Simulation:
    """Layers 8 pixels thick and inclusions 10 across, or about two speckles, 17 dB above the rest."""
    rows, lines = np.indices((192, 128))
    is_layer = (rows < 96) & ((rows + 3 * np.sin(lines / 10)) % 24 < 8)
    is_inclusion = (rows >= 96) & ((rows % 24 - 12) ** 2 + (lines % 21 - 10) ** 2 < 5**2)
    return sonobayes.simulate(labels=1 + (is_layer | is_inclusion), classes=[(1.8, 2), (1.5, 24)], seed=seed)


def granularity(bench: Bench) -> str:
    named = {name: cases.make(name, bench.seed) for name in ("group1", "group3")}
    rows = []
    for name, case in bench.some((named | {"thin layers": _thin_layers(bench.seed)}).items()):
        options = {"classes": len(case.class_shape), "chains": 2, "iterations": 12 if bench.quick else 150}
        results = [
            bench.restore(case.scan, case.psf, model="paper", beta=beta, **options)
            for beta in ("auto", *FIXED_BETAS)
        ]
        chosen = "×".join(f"{beta:.2f}" for beta in np.atleast_1d(results[0].beta))
        rows.append([name, chosen, *(_accuracy(case, result) for result in results)])
    return table(["Case", "β chosen", "With that", *map(str, FIXED_BETAS)], rows)
