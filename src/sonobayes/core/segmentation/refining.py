"""Refining the PSF between two chunks of burn-in. All chains share the result, so they can still be pooled."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import Problem, State
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.refinement import refine_kernel
from sonobayes.core.segmentation.scene import Scene


def refined_scene(scene: Scene, problem: Problem, draw: State) -> tuple[Scene, Array]:
    """The scene with its refined PSF, and that PSF's normalised kernels."""
    kernels = _refined_kernels(scene, problem, draw)
    rows = scene.psf.rows if len(kernels) == 1 else tuple(scene.tiling.centres)
    return replace(scene, psf=Psf(kernels * scene.psf_gain, rows)), kernels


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
