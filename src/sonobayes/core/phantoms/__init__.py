"""Scans of point scatterers under a linear array. No PSF is assumed, so they follow no deconvolution's model.

What users give is in mm and Hz. Inside, lengths are in wavelengths and times in periods of the centre frequency.
"""
