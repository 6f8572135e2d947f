"""The streams of random numbers under a run's seed. Each stage has its own, so that no two draw alike."""

SCANNER_LABELS, PAPER_MODEL, SCANNER_TRF, SCANNER_LEVEL, KEPT_DRAWS = range(5)
