"""B-modes, metrics, and measurements of regions."""
