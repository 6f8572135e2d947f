"""Delay-and-sum: from the echoes that each element received to an RF image."""
