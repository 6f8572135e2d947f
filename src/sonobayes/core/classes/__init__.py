"""The tissue classes: their likelihood, their number, and a start for the labels. Both models use this package."""
