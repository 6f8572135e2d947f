"""Make one file of the network's weights. Make those for objects first: the walls' learn from what they find.

It needs PyTorch (`uv pip install --group training`), and the six sets of patients that docs/benchmarks.md credits.
"""

import argparse
import sys
import time
from collections import deque
from itertools import cycle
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
# For each kind of weights: its views, its scanners, and how many patients, fluids, organs and scenes are in a round.
WEIGHTS = {
    "objects": (pointing.object_views, pictures.FOR_OBJECTS, (8, 3, 1, 3)),
    "walls": (pointing.wall_views, pictures.FOR_WALLS, (1, 3, 1, 4)),
}
USERS_OF_A_PICTURE = 2  # With more, a short training sees too few patients.
USERS = 768  # So many are at work at a time.
# A view takes longer to make than to learn from. So a batch has the next view of some users, and some recent views.
FRESH, REPLAYED, REMEMBERED = 12, 20, 3000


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

    def patient(rng, scanner, _):
        name = rng.choice(sets, p=shares / shares.sum())
        return pictures.patient(rng, scanner, *drawn[name], 0.2 if name.startswith("breast") else 0.04)

    for make in cycle(np.repeat([patient, pictures.fluid, pictures.organ, pictures.scene], counts)):
        example = make(rng, scanner, tissues)
        for _ in range(USERS_OF_A_PICTURE):
            if first := next(own := views(rng, example), None):
                yield own, first


def batch(views):
    """The features of these views, and the arguments of `loss`."""
    return [torch.from_numpy(np.array(column, np.float32)) for column in zip(*views, strict=True)]


def flipped(rng, view):
    """Mirrored or not, and now and then upside down."""
    *images, is_there = view
    down, across = (-1 if rng.random() < share else 1 for share in (0.2, 0.6))
    return *(image[::down, ::across] for image in images), is_there


def train(options):
    """The weights after so many steps, from random ones or from those of ``options.start``."""
    rng, border = np.random.default_rng(options.seed), Border()
    arriving = users(rng, options.weights, [name for name in SETS if name not in options.without])
    active, losses = [next(arriving) for _ in range(USERS)], []
    recent = deque((view for _, view in active), REMEMBERED)
    if options.start:
        border.unfold(network.unpacked(np.load(options.start)), batch(recent)[0])
    inner = [weight for name, weight in border.weights.items() if name not in network.OUTPUTS]
    rest = [parameter for parameter in border.parameters() if all(parameter is not other for other in inner)]
    optimisers = [
        Muon(inner, lr=0.01, weight_decay=0.08),
        torch.optim.AdamW(rest, lr=0.003, weight_decay=0, fused=True),
    ]
    for step in range(1, options.steps + 1):
        chosen = rng.choice(USERS, FRESH, replace=False)
        fresh = [active[index][1] for index in chosen]
        replayed = [flipped(rng, recent[index]) for index in rng.integers(len(recent), size=REPLAYED)]
        features, *truth = batch(fresh + replayed)
        with torch.autocast("cpu", enabled=options.bfloat16):
            outputs = border(features)
        odds, verdicts = (output.float() for output in outputs)
        (value := loss(odds, verdicts, *truth)).backward()
        rate = options.rate * min(step / 50, 1, 1.25 * (1 - (step - 1) / options.steps))
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * optimiser.defaults["lr"]
            optimiser.step(), optimiser.zero_grad()
        recent.extend(fresh)
        for index, answer in zip(chosen, odds[:FRESH].detach().numpy(), strict=True):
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
    return border.folded()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", choices=list(WEIGHTS))
    parser.add_argument("--steps", type=int, default=16000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="Weights to go on from.")
    parser.add_argument("--rate", type=float, default=1, help="A factor on the learning rate.")
    parser.add_argument("--without", nargs="+", default=[], choices=list(SETS), help="Sets to leave out.")
    parser.add_argument("--bfloat16", action="store_true", help="Quicker, on a CPU that has it.")
    parser.add_argument("-o", "--output", type=Path, required=True, help="Such as a file of core/objects/.")
    options = parser.parse_args()
    torch.set_num_threads(1)  # One seed then gives one result, on one kind of CPU.
    torch.set_flush_denormal(True)
    torch.manual_seed(options.seed)
    try:
        np.savez_compressed(options.output, **train(options))
    except data.MissingError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
