"""Refining each of the PSF's kernels under the scanner model, given the survey's estimate of the echo level."""

from itertools import pairwise

import numpy as np

from sonobayes.core.classes.survey import Survey
from sonobayes.core.model import grid
from sonobayes.core.model.tiles import fade
from sonobayes.core.preparation.prepare import PreparedScan
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.psf.messages import FADED_EDGE
from sonobayes.core.psf.refinement import refine_kernel

BAND_ROWS = 320  # A kernel is fitted to this many rows around its own.
LEVELS = 3  # The pixels are sorted into this many groups by their level, each with a distribution of its own.


def refined_psf(prepared: PreparedScan, psf: Psf, survey: Survey) -> Psf:
    """``psf`` with each kernel moved to the most probable one nearby."""
    working, shape = survey.working, prepared.samples.shape
    level = grid.interpolate(survey.level, shape) - np.log(working.baseband.share)
    noise = (
        grid.interpolate(survey.echo.noise.receiver, (shape[0], 1))
        / working.baseband.share
        / (1 if working.baseband.is_rf else 2)
    )
    groups = np.digitize(level, np.quantile(level, np.arange(1, LEVELS) / LEVELS))
    rows, kernels = min(BAND_ROWS, shape[0]) if len(psf.rows) > 1 else shape[0], []
    window = np.outer(fade(rows, FADED_EDGE), fade(shape[1], FADED_EDGE))
    for row, kernel in zip(psf.rows, psf.kernels / working.psf_gain, strict=True):
        band = slice(top := int(np.clip(row - rows / 2, 0, shape[0] - rows)), top + rows)
        observed = prepared.samples[band] / working.unit * window
        kernels.append(
            refine_kernel(
                kernel, observed, groups[band], np.exp(level[band] / 2), float(np.median(noise[band]))
            )
        )
    # Each comes back with its largest sample positive, which may not be the same lobe in all of them.
    for above, kernel in pairwise(kernels):
        kernel *= -1 if np.vdot(above, kernel).real < 0 else 1
    return Psf(np.stack(kernels) * working.psf_gain, psf.rows)
