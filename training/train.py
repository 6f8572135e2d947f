"""Make one file of the network's weights. Make those for objects first: the walls' learn from what they find.

It needs PyTorch (`uv pip install --group training`), and the six sets of patients that docs/benchmarks.md credits.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pictures
import pointing
import torch
from model import Border, Muon, loss

from sonobayes.core.objects import network

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))
from tools import data, patients

# Each set's share of the patients shown.
SETS = {"breast": 0.3, "breast_uclm": 0.1, "carotid": 0.05, "fetal_head": 0.15, "nerve": 0.25, "vessel": 0.15}
# For each kind of weights: its views, its scanners, and how many users point at each patient, implant and scene.
WEIGHTS = {
    "objects": (pointing.object_views, pictures.FOR_OBJECTS, (6, 5, 5)),
    "walls": (pointing.wall_views, pictures.FOR_WALLS, (1, 3, 4)),
}
BATCH, USERS = 32, 768  # Each batch takes the next view of some of the users.


def tuning_patients(name):
    """The pictures and the masks to train on."""
    own = patients.tuning(name)
    return np.array([one.grey for one in own], np.float32), np.array([one.mask for one in own], np.float32)


def users(rng, weights, sets):
    """Without end: the views of each, and the first of them."""
    views, scanner, counts = WEIGHTS[weights]
    drawn = {name: tuning_patients(name) for name in sets}
    tissues = np.concatenate([grey for name, (grey, _) in drawn.items() if name != "fetal_head"])
    shares = np.array([SETS[name] for name in sets])
    while True:
        name = rng.choice(sets, p=shares / shares.sum())
        examples = (
            pictures.patient(rng, scanner, *drawn[name], may_be_bright=name.startswith("breast")),
            pictures.implanted(rng, scanner, tissues),
            pictures.scene(rng, scanner, tissues),
        )
        for example, count in zip(examples, counts, strict=True):
            for _ in range(count):
                if first := next(own := views(rng, example), None):
                    yield own, first


def batch(chosen):
    """The features of these users' views, and the arguments of `loss`."""
    columns = zip(*(view for _, view in chosen), strict=True)
    return [torch.from_numpy(np.array(column, np.float32)) for column in columns]


def train(border, shares_done, seed, start=None, weights="objects", sets=tuple(SETS)):
    """One step for each share of the training that is done, from random weights or from those of ``start``."""
    rng = np.random.default_rng(seed)
    arriving, losses = users(rng, weights, sets), []
    active = [next(arriving) for _ in range(USERS)]
    if start:
        border.unfold(np.load(start), batch(active)[0])
    inner = [weight for name, weight in border.weights.items() if name not in network.OUTPUTS]
    rest = [parameter for parameter in border.parameters() if all(parameter is not other for other in inner)]
    optimisers = [
        Muon(inner, lr=0.01, weight_decay=0.03),
        torch.optim.AdamW(rest, lr=0.003, weight_decay=0, fused=True),
    ]
    for step, done in enumerate(shares_done, 1):
        chosen = rng.choice(USERS, BATCH, replace=False)
        features, *truth = batch(active[index] for index in chosen)
        odds, verdicts = border(features)
        (value := loss(odds, verdicts, *truth)).backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * min(step / 50, 1, 1.25 * (1 - done))
            optimiser.step(), optimiser.zero_grad()
        for index, answer in zip(chosen, odds.detach().numpy(), strict=True):
            views, _ = active[index]
            try:
                active[index] = views, views.send(answer)
            except StopIteration:
                active[index] = next(arriving)
        losses.append(value.item())
        if step % 250 == 0:
            print(
                f"step {step}: loss {np.mean(losses[-250:]):.4f}, {time.process_time():.0f} CPU s", flush=True
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", choices=list(WEIGHTS))
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="Weights to go on from.")
    parser.add_argument("--without", nargs="+", default=[], choices=list(SETS), help="Sets to leave out.")
    parser.add_argument("-o", "--output", type=Path, required=True, help="Such as a file of core/objects/.")
    options = parser.parse_args()
    torch.set_num_threads(1)  # One seed then gives one result, on one kind of CPU.
    torch.set_flush_denormal(True)
    torch.manual_seed(options.seed)
    border, sets = Border(), [name for name in SETS if name not in options.without]
    try:
        train(
            border,
            np.arange(options.steps) / options.steps,
            options.seed,
            options.start,
            options.weights,
            sets,
        )
    except data.MissingError as error:
        raise SystemExit(str(error)) from None
    np.savez_compressed(options.output, **border.folded())


if __name__ == "__main__":
    main()
