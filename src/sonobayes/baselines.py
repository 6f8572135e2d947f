"""The deconvolution methods that the paper compares itself with, for RF and IQ.

They remove line offsets where the scan has them, and take the blur to be cyclic. For a PSF
that changes with depth, they solve a band of rows for each kernel and blend the solutions.
"""

from sonobayes.core.baselines import EmEstimate, em, l1, l2

__all__ = ["EmEstimate", "em", "l1", "l2"]
