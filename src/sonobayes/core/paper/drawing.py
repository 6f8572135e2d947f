"""Draws of the TRF under the paper's model, whose chains go on with Algorithm 1."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.chains.chain import Target
from sonobayes.core.gibbs.state import State, Tuning

SWEEPS_APART = 10


@dataclass(frozen=True, eq=False)
class JointDrawer:
    """One chain."""

    target: Target
    draw: State
    tuning: Tuning

    def moved(self, key: tuple[int, ...]) -> "JointDrawer":
        rng, draw = np.random.default_rng(key), self.draw
        for _ in range(SWEEPS_APART):
            draw, _ = self.target.sweep(rng, draw, self.tuning, None)
        return replace(self, draw=draw)
