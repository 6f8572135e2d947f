"""Scans with their truth, simulated from point scatterers under a linear array. No PSF is assumed."""

from sonobayes.core.phantoms.phantom import Phantom, make, scan
from sonobayes.core.phantoms.scanner import Scanner

__all__ = ["Phantom", "Scanner", "make", "scan"]
