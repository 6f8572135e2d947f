"""Quality on simulations of the paper's model: against the limit, and with each setting left to the data.

python benchmarks/simulated.py [--seed N] [limit] [disturbed] [noise] [intervals] [classes] [beta] [blind]

Without the reference cases, which the repository does not ship (see common.py), it runs on the three groups of
`sonobayes.simulate`, and leaves out `disturbed`, `noise` and `blind`.
"""

import numpy as np
from common import case_names, command_line, hardware, load_tool, make_case, require_known, snr_db, table
from limit import limit

import sonobayes
from sonobayes.core.model import ggd
from sonobayes.metrics import overall_accuracy

FIXED_BETAS = (0.8, 1.0, 1.2, 1.5, 2.0)
SEEDS, MANY_SEEDS = 4, 20
NEEDS_CASES = (
    "was left out. It needs the reference cases, which the repository does not ship: see docs/benchmarks.md."
)


def best_l2_snr(truth):
    kernel = truth.psf.at(0)
    peak = np.abs(np.fft.rfft2(kernel, truth.trf.shape)).max() ** 2
    estimates = (sonobayes.baselines.l2(truth.scan.data, kernel, peak * w) for w in np.logspace(-6, 0, 61))
    return max(snr_db(truth.trf, estimate) for estimate in estimates)


def against_the_limit(seed):
    rows = []
    for name in case_names():
        truth = make_case(name, seed)
        rows.append([name, best_l2_snr(truth), snr_db(truth.trf, limit(truth, draws=1500))])
        for model in ("paper", "scanner"):
            result = sonobayes.restore(truth.scan, truth.psf, model=model, seed=seed)
            accuracy = f"{overall_accuracy(truth.labels, result.labels):.3f}"
            rows[-1] += [
                snr_db(truth.trf, result.trf),
                accuracy + " (not converged)" * (not result.converged),
            ]
    measures = [f"{model}: {measure}" for model in ("paper", "scanner") for measure in ("SNR", "accuracy")]
    return table(["case", "best ℓ2", "limit", *measures], rows)


def disturbed(seed):
    """The default model's SNR over the best ℓ2's: the mean over some seeds, and the least."""
    cases, scores, rows = load_tool("cases"), load_tool("scores"), []
    if cases is None:
        return f"`disturbed` {NEEDS_CASES}"
    for name in case_names():
        rows.append([name])
        for fault in (None, "noise", "psf"):
            gains = []
            for each in range(seed, seed + SEEDS):
                case = (
                    cases.disturbed(cases.make(name, each), fault, each) if fault else cases.make(name, each)
                )
                trf = sonobayes.restore(case["rf"], case["psf"], seed=each).trf
                gains.append(snr_db(case["trf"], trf) - scores.best_l2_snr_db(case))
            rows[-1].append(f"{np.mean(gains):+.1f} ({min(gains):+.1f})")
    return table(["case", "as it is", "coloured noise", "PSF 5% wrong"], rows)


def noise(seed):
    """The hardest of the disturbed cases, over many seeds."""
    cases, scores, gains = load_tool("cases"), load_tool("scores"), []
    if cases is None:
        return f"`noise` {NEEDS_CASES}"
    for each in range(seed, seed + MANY_SEEDS):
        case = cases.disturbed(cases.make("group3", each), "noise", each)
        trf = sonobayes.restore(case["rf"], case["psf"], seed=each).trf
        gains.append(snr_db(case["trf"], trf) - scores.best_l2_snr_db(case))
    return table(
        ["dB over ℓ2", "mean", "worst"], [["group3 with coloured noise", np.mean(gains), min(gains)]]
    )


def intervals(seed):
    """How often the 95% intervals of the default model's trace hold each class's truth."""
    rows = []
    for name in ("group1", "group2", "group3"):
        held, errors = [], []
        for each in range(seed, seed + 2 * SEEDS):
            truth = make_case(name, each)
            trace = sonobayes.restore(truth.scan, truth.psf, classes=len(truth.class_shape), seed=each).trace
            stds = ggd.std_from_scale(truth.class_shape, truth.class_scale)
            true = np.array([stds, truth.class_shape])[:, np.argsort(stds)]
            draws = np.array([trace[figure].values for figure in ("class_std", "class_shape")])
            low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=(1, 2))
            held.append((low <= true) & (true <= high))
            errors.append(np.abs(middle / true - 1))
        rows.append(
            [name, *(f"{x:.0%}" for x in np.ravel([np.mean(x, axis=(0, 2)) for x in (held, errors)], "F"))]
        )
    return table(["case", "`class_std` holds", "its error", "`class_shape` holds", "its error"], rows)


def speckle(seed, fall_db):
    """Uniform speckle, whose level falls by ``fall_db`` with depth."""
    truth = sonobayes.simulate(labels=np.ones((384, 128), int), classes=[(2, 2)], seed=seed)
    return truth.scan.data * 10 ** (np.linspace(0, -fall_db, 384) / 20)[:, None]


def class_counts(seed):
    def found(scan, psf=None):
        return len(
            sonobayes.restore(scan, psf, iterations=1, chains=1, seed=seed, refine_psf=False).class_std
        )

    seeds, rows = range(seed, seed + SEEDS), []
    for name in case_names():
        truths = [make_case(name, each) for each in seeds]
        known, blind = (
            [found(truth.scan, truth.psf if given else None) for truth in truths] for given in (True, False)
        )
        rows.append([name, len(truths[0].class_shape), " ".join(map(str, known)), " ".join(map(str, blind))])
    for fall in (0, 20):
        rows.append(
            [
                f"speckle falling by {fall} dB",
                1,
                None,
                " ".join(str(found(speckle(each, fall))) for each in seeds),
            ]
        )
    return table(["case", "true K", "found with the PSF", "found without"], rows)


def thin_layers(seed):
    """Layers 8 pixels thick and inclusions 10 across, or about two speckles, 17 dB above the rest."""
    rows, lines = np.indices((192, 128))
    is_layer = (rows < 96) & ((rows + 3 * np.sin(lines / 10)) % 24 < 8)
    is_inclusion = (rows >= 96) & ((rows % 24 - 12) ** 2 + (lines % 21 - 10) ** 2 < 5**2)
    return sonobayes.simulate(labels=1 + (is_layer | is_inclusion), classes=[(1.8, 2), (1.5, 24)], seed=seed)


def granularity(seed):
    truths = {name: make_case(name, seed) for name in ("group1", "group3")} | {
        "thin layers": thin_layers(seed)
    }
    rows = []
    for name, truth in truths.items():
        options = {
            "classes": len(truth.class_shape),
            "model": "paper",
            "seed": seed,
            "iterations": 150,
            "chains": 2,
        }
        results = [
            sonobayes.restore(truth.scan, truth.psf, beta=beta, **options) for beta in ("auto", *FIXED_BETAS)
        ]
        chosen = " × ".join(f"{beta:.2f}" for beta in np.atleast_1d(results[0].beta))
        rows.append([name, chosen, *(f"{overall_accuracy(truth.labels, r.labels):.3f}" for r in results)])
    return table(["case", "β chosen", "auto", *(f"β = {beta}" for beta in FIXED_BETAS)], rows)


def blind(seed):
    cases, scores, rows = load_tool("cases"), load_tool("scores"), []
    if cases is None:
        return f"`blind` {NEEDS_CASES}"
    for name in ("two256", "three256"):
        for kind, psf in (("usual", None), ("ringing", cases.ringing_psf())):
            case = cases.make(name, seed, psf)
            rows.append([name, kind])
            for model in ("paper", "scanner"):
                result = sonobayes.restore(
                    case["rf"], classes=int(case["labels"].max()), model=model, seed=seed
                )
                match = scores.psf_match(result.psf.at(128), case["psf"])
                rows[-1] += [f"{match:.3f}", f"{overall_accuracy(case['labels'], result.labels):.3f}"]
    return table(
        ["case", "PSF", "paper: match", "paper: accuracy", "scanner: match", "scanner: accuracy"], rows
    )


PARTS = {
    "limit": against_the_limit,
    "disturbed": disturbed,
    "noise": noise,
    "intervals": intervals,
    "classes": class_counts,
    "beta": granularity,
    "blind": blind,
}

if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=200)
    arguments = parser.parse_args()
    require_known(arguments.parts, PARTS)
    print(hardware())
    for part in arguments.parts:
        print("\n" + PARTS[part](arguments.seed), flush=True)
