"""The tissue classes: their law on the cells, their number, and a start for the labels. Both models use it."""
