"""Resolution gain, contrast and time on real scans."""

import numpy as np
from common import data_file, table, timed

import sonobayes
from paper_experiments.plan import Plan, beside, yes_or_no
from sonobayes import baselines, metrics, plots
from sonobayes.core.echo.envelope import trf_bmode

# Two tissues at about one depth, as rows and lines: the bladder's inside and its wall, and the thyroid gland
# and the darker tissue beside it.
REGIONS = {
    "Bladder": (np.s_[450:600, 100:170], np.s_[400:550, 25:55]),
    "Thyroid": (np.s_[560:700, 100:160], np.s_[560:700, 222:250]),
}
MOST_SWEEPS = 400  # Of the paper's model, which does not fit a real scan and seldom converges on one.
# The paper's resolution gain, CNR and seconds on its own mouse bladder.
PUBLISHED = {
    ("Bladder", "Scan"): (None, 1.08, None),
    ("Bladder", "ℓ2"): (3.82, 1.00, 0.006),
    ("Bladder", "ℓ1"): (3.29, 1.11, 5.07),
    ("Bladder", "Joint_MCMC"): (3.94, 0.94, 3904.8),
}


def real_scans(plan: Plan) -> str:
    paths = {name: data_file(f"scans/{name}.mat") for name in REGIONS}
    if not all(paths.values()):
        return "## Real scans\n\nThese were not run: set `SONOBAYES_DATA` to the folder that holds the scans."
    rows = []
    for name, path in paths.items():
        rows += _measure(plan, name, sonobayes.read_scan(path, variable="image_RF"))
    header = ["Scan", "Method", "Resolution gain", "CNR", "gCNR", "Time (s)", "Converged"]
    regions = "\n".join(f"  - {name}: {' and '.join(map(_describe, pair))}" for name, pair in REGIONS.items())
    return f"""## Real scans

`Bladder.mat` and `Thyroid.mat` are from github.com/mccorbineau/PP-ULA, by courtesy of Denis Kouamé, IRIT.
Joint_MCMC is `restore(scan, model="paper", classes=3)`, stopped at {MOST_SWEEPS} sweeps.
Default is `restore(scan)`, with the [scanner model](scanner-model.md). Their times include estimating the PSF.
The baselines get the default's PSF.

{table(header, rows)}

- **These are not the paper's images.** Its mouse bladder is of the same kind, but has 400×256 samples,
  and its times are from MATLAB on a 3.4 GHz Core i7-4770. It has no thyroid, and we do not have its two
  skin scans.
- **Resolution gain rewards noise too.** It measures how much narrower the image's autocorrelation has become.
  Amplified noise and clutter narrow it as real detail does, and so does the random error of a run that has not
  converged. Read it together with the contrast.
- **CNR depends on the regions**, which the paper only pictures. Ours are measured on the B-mode in dB,
  between
{regions}"""


def _measure(plan: Plan, name: str, scan: sonobayes.Scan) -> list[list]:
    result, seconds = plan.restore(name, scan, None)
    samples = scan.data - scan.data.mean(axis=0)
    runs = {"ℓ2": timed(baselines.l2, samples, result.psf), "ℓ1": timed(baselines.l1, samples, result.psf)}
    plan.draw(name, plots.comparison, result, {method: trf for method, (trf, _) in runs.items()})
    plan.draw(name, plots.profiles, result)
    joint, joint_seconds = plan.restore(name, samples, None, model="paper", classes=3, iterations=MOST_SWEEPS)
    runs |= {"Joint_MCMC": (joint.trf, joint_seconds), "Default": (result.trf, seconds)}
    verdicts = {"Joint_MCMC": yes_or_no(joint.converged), "Default": yes_or_no(result.converged)}

    masks = np.zeros((2, *samples.shape), bool)
    for mask, region in zip(masks, REGIONS[name], strict=True):
        mask[region] = True

    def contrast(method: str, bmode: np.ndarray) -> list:
        _, papers, _ = PUBLISHED.get((name, method), [None] * 3)
        return [beside(metrics.cnr(bmode, *masks), papers), metrics.gcnr(bmode, *masks)]

    rows = [[name, "Scan", None, *contrast("Scan", sonobayes.bmode(scan)), None, None]]
    for method, (trf, seconds) in runs.items():
        their_gain, _, their_seconds = PUBLISHED.get((name, method), [None] * 3)
        gain = beside(metrics.resolution_gain(scan, trf), their_gain)
        time = f"{seconds:.1f}" + (f" ({their_seconds:g})" if their_seconds else "")
        rows.append([name, method, gain, *contrast(method, trf_bmode(trf)), time, verdicts.get(method)])
    return rows


def _describe(region: tuple[slice, slice]) -> str:
    return "`[" + ", ".join(f"{part.start}:{part.stop}" for part in region) + "]`"
