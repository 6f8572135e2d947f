"""Measures of a restoration's quality."""
