"""Figures of a restoration. Each returns a Matplotlib figure, and draws into ``figure=`` if given."""

from sonobayes.plots.chains import posterior_histograms, traces
from sonobayes.plots.classes import class_histograms
from sonobayes.plots.images import comparison, overview
from sonobayes.plots.lines import profiles
from sonobayes.plots.psf import psf_spectrum
from sonobayes.plots.series import curves

__all__ = [
    "class_histograms",
    "comparison",
    "curves",
    "overview",
    "posterior_histograms",
    "profiles",
    "psf_spectrum",
    "traces",
]
