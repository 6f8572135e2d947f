"""Measures of a restoration's quality and of its chains' convergence."""

from sonobayes.core.chains.diagnostics import effective_sample_size, psrf, rank_rhat, split_rhat
from sonobayes.core.metrics import (
    bsnr,
    cnr,
    gcnr,
    isnr,
    level_error,
    mssim,
    nrmse,
    overall_accuracy,
    psnr,
    resolution_gain,
)

__all__ = [
    "bsnr",
    "cnr",
    "effective_sample_size",
    "gcnr",
    "isnr",
    "level_error",
    "mssim",
    "nrmse",
    "overall_accuracy",
    "psnr",
    "psrf",
    "rank_rhat",
    "resolution_gain",
    "split_rhat",
]
