"""Refining the PSF between two chunks of burn-in. All chains share the result, so they can still be pooled."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.refinement import carried_trf, refine_kernel
from sonobayes.core.sampler.ensemble import Ensemble
from sonobayes.core.sampler.state import Problem, State, make_block
from sonobayes.core.scene import Scene
from sonobayes.core.stages.deconvolution import Deconvolution
from sonobayes.core.stages.joint import Joint

# The fine grid's sweeps after which the PSF is refined. The scanner model's classes are known from the start.
SWEEPS = {"paper": (10, 20), "scanner": (0,)}


def refine(scene: Scene, fine: Ensemble) -> tuple[Scene, Ensemble | None]:
    """The scene with its refined PSF, and the chains to go on with; ``None`` if they must begin again."""
    target = fine.target
    assert isinstance(target, Joint | Deconvolution)
    kernels = _refined_kernels(scene, target.problem, fine.chains[0].draw)
    rows = scene.psf.rows if len(kernels) == 1 else tuple(scene.tiling.centres)
    refined = replace(scene, psf=Psf(kernels * scene.psf_gain, rows))
    if isinstance(target, Deconvolution):
        return refined, None

    def carried(draw: State) -> State:
        trf = carried_trf(draw.trf, scene.kernels[0], kernels[0], draw.noise_variance)
        return replace(draw, trf=np.ascontiguousarray(trf), auxiliary=None)

    problem = replace(target.problem, blocks=(make_block(scene.extended, kernels[0]),))
    chains = tuple(replace(chain, draw=carried(chain.draw)) for chain in fine.chains)
    return refined, replace(fine, target=replace(target, problem=problem), chains=chains)


def _refined_kernels(scene: Scene, problem: Problem, draw: State) -> Array:
    stds = draw.classes.std(problem.dimensions)[draw.labels] * np.exp2(-problem.log2_level)
    kernels = np.stack(
        [
            refine_kernel(kernel, block.observed, labels, std, draw.noise_variance)
            for kernel, block, labels, std in zip(
                scene.kernels, problem.blocks, draw.labels, stds, strict=True
            )
        ]
    )
    # Each comes back with its largest sample positive, which may not be the same lobe in all of them.
    for above, kernel in pairwise(kernels):
        kernel *= -1 if np.vdot(above, kernel).real < 0 else 1
    return kernels
