"""Rerun the paper's experiments, and write docs/paper.md with its numbers beside ours."""

import argparse
import time
from pathlib import Path

from common import ROOT, hardware
from paper_experiments.groups import simulated_groups
from paper_experiments.in_vivo import real_scans
from paper_experiments.plan import Plan
from paper_experiments.synthetic import accuracy_against_ratios, table_one

import sonobayes

METHODS = """## The methods

| In the paper | Here | What it is |
|---|---|---|
| ℓ2 | `baselines.l2(rf, psf)` | Deconvolution with a quadratic penalty: a Wiener filter. |
| ℓ1 | `baselines.l1(rf, psf)` | Deconvolution that favours sparse scatterers. |
| Deconv_EM | `baselines.em(rf, psf, labels)` | The most probable TRF, with the labels known. |
| Deconv_MCMC | `restore(rf, psf, model="paper", labels=labels)` | The sampler, with the labels known. |
| Joint_MCMC | `restore(rf, psf, model="paper", classes=K)` | The sampler, with the labels unknown. |

The paper sets the ℓ2 and ℓ1 weights by hand; ours are estimated from the scan. Our Deconv_EM follows the
paper's account of Alessandrini et al. (2011), not its authors' code. The baselines assume a cyclic blur.

The [reference](reference.md) defines each method, and each score in `sonobayes.metrics`. `sonobayes.plots`
draws the paper's figures:

```python
import sonobayes
from sonobayes import baselines, metrics, plots

truth = sonobayes.simulate("group2", seed=0)
result = sonobayes.restore(truth.scan, truth.psf, model="paper", classes=2, iterations=100, seed=0)
wiener = baselines.l2(truth.scan, truth.psf)
print(metrics.nrmse(truth.trf, wiener), metrics.nrmse(truth.trf, result.trf))
plots.comparison(result, {"Truth": truth.trf, "ℓ2": wiener}).savefig("comparison.png")
```
"""


def introduction(plan: Plan, seconds: float) -> str:
    flags = f" --seed {plan.seed}" * bool(plan.seed) + " --paper-recipe" * plan.paper_recipe
    sampler = "the paper's HMC recipe" if plan.paper_recipe else "the default reflection kernel"
    caution = "\n\n**This was a quick run, cut far too short. Its figures mean nothing.**" * plan.quick
    return f"""# The paper's experiments

SonoBayes implements Zhao, Basarab, Kouamé and Tourneret, "Joint Segmentation and Deconvolution of Ultrasound
Images Using a Hierarchical Bayesian Model Based on Generalized Gaussian Priors", IEEE Transactions on Image
Processing 25(8), 2016. This page reruns its experiments. **A figure in brackets is the paper's.**{caution}

`python benchmarks/paper.py{flags}` wrote this page in {seconds / 60:.1f} minutes, on
{hardware()}.
Simulations are restored with `model="paper"`, their true PSF and {sampler}.
`--paper-recipe` takes the paper's 6,000 sweeps of HMC at β = 1, which needs hours. `--seed` draws other
images, and `--figures FOLDER` also writes the paper's figures."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, help="default: docs/paper.md, or the terminal with --quick")
    parser.add_argument("--figures", type=Path, help="a folder for the paper's figures")
    parser.add_argument("--paper-recipe", action="store_true", help="6,000 sweeps of HMC; it takes hours")
    parser.add_argument("--quick", action="store_true", help="only check that the experiments run")
    options = parser.parse_args()
    plan = Plan(options.seed, options.quick, options.paper_recipe, options.figures)

    start = time.perf_counter()
    warm_up = sonobayes.simulate("group2", seed=0)  # So that no time below includes compiling.
    sonobayes.restore(warm_up.scan, warm_up.psf, model="paper", classes=2, chains=1, iterations=4)
    sections = [run(plan) for run in (simulated_groups, table_one, accuracy_against_ratios, real_scans)]
    page = "\n\n".join([introduction(plan, time.perf_counter() - start), *sections, METHODS])
    if options.quick and not options.output:
        print(page)
    else:
        (options.output or ROOT / "docs" / "paper.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
