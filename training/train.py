"""Remake the learned border's weights.

python training/train.py [--steps N] [--seed N] [-o FILE]

It needs PyTorch (`uv pip install --group training`) and `patients/breast.npz` in the folder that SONOBAYES_DATA
names. The repository does not ship that file. It holds squares of 192×192 pixels, cut around the lesions of BrEaST
(doi 10.1038/s41597-024-02984-z): their `grey` levels, the radiologists' `mask`, and the number of each `case`.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pictures
import pointing
import torch
from model import Border, loss

from sonobayes.core.objects import network

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SONOBAYES_DATA", ROOT.parent / "shared" / "data"))
PATIENTS = DATA / "patients" / "breast.npz"
BATCH, USERS = 32, 384  # Each batch takes the next look of some of the users.
USERS_PER_PICTURE = {True: 5, False: 9}  # A patient has one object, and a scene several.


def tuning_patients():
    """The pictures and masks to train on. Every fourth case is kept for reporting, and a sixth of the rest too."""
    stored = np.load(PATIENTS)
    tuning = np.flatnonzero(stored["case"] % 4 != 3)
    trained = np.delete(tuning, np.s_[::6])
    return stored["grey"][trained].astype(np.float32), stored["mask"][trained].astype(np.float32)


def users(rng):
    """Each with whether it looks at a patient, and its first look."""
    grey, mask = tuning_patients()
    while True:
        for is_patient in (True, False):
            example = pictures.patient(rng, grey, mask) if is_patient else pictures.scene(rng, grey)
            for _ in range(USERS_PER_PICTURE[is_patient]):
                looks = pointing.looks(rng, example)
                yield looks, is_patient, next(looks)


def train(steps, seed):
    torch.manual_seed(seed)
    rng, border = np.random.default_rng(seed), Border()
    inner = [weight for name, weight in border.weights.items() if name not in network.OUTPUTS]
    rest = [parameter for parameter in border.parameters() if all(parameter is not other for other in inner)]
    optimisers = [
        torch.optim.Muon(inner, lr=0.012, weight_decay=0.03),
        torch.optim.AdamW(rest, lr=0.004, weight_decay=0, fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(one, lambda step: min((step + 1) / 50, 1, 1.5 * (1 - step / steps)))
        for one in optimisers
    ]
    arriving, losses = users(rng), []
    active = [next(arriving) for _ in range(USERS)]
    for step in range(1, steps + 1):
        chosen = rng.choice(USERS, BATCH, replace=False)
        columns = zip(*((*active[index][2], active[index][1]) for index in chosen), strict=True)
        features, *truth = (torch.from_numpy(np.array(column, np.float32)) for column in columns)
        odds, verdicts = border(features)
        (value := loss(odds, verdicts, *truth)).backward()
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step(), schedule.step(), optimiser.zero_grad()
        for index, answer in zip(chosen, odds.detach().numpy(), strict=True):
            looks, is_patient, _ = active[index]
            try:
                active[index] = looks, is_patient, looks.send(answer)
            except StopIteration:
                active[index] = next(arriving)
        losses.append(value.item())
        if step % 250 == 0:
            print(
                f"step {step}: loss {np.mean(losses[-250:]):.4f}, {time.process_time():.0f} CPU s", flush=True
            )
    return border.folded()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=11000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(network.__file__).with_name(network.WEIGHTS)
    )
    options = parser.parse_args()
    if not PATIENTS.exists():
        raise SystemExit(f"{PATIENTS} is missing.\n\n{__doc__}")
    torch.set_num_threads(1)  # One seed then gives one result, on one kind of CPU.
    torch.set_flush_denormal(True)
    np.savez_compressed(options.output, **train(options.steps, options.seed))


if __name__ == "__main__":
    main()
