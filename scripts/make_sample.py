"""Make the anatomy sample that is shipped in the package. Many tests and all pictures of the manual rest on it."""

from pathlib import Path

import numpy as np

from sonobayes import phantoms

SAMPLE = Path(__file__).resolve().parents[1] / "src" / "sonobayes" / "io" / "read" / "anatomy.npz"
SEED = 4  # Of seeds 0 to 7, it was third in the accuracy of its labels and of its levels when it was chosen.
STEPS_IN_A_DB = 32  # Rounded levels pack into a third of the room.
LARGEST_SAMPLE = 30_000  # Of 16 bits, as a scanner would store them.

if __name__ == "__main__":
    phantom = phantoms.make("anatomy", SEED)
    scan = phantom.scan
    np.savez_compressed(
        SAMPLE,
        rf=np.round(scan.data * LARGEST_SAMPLE / abs(scan.data).max()).astype(np.int16),
        level_db=np.round(phantom.level_db * STEPS_IN_A_DB) / STEPS_IN_A_DB,
        labels=phantom.labels,
        spacing_mm=scan.spacing_mm,
        sampling_frequency=scan.sampling_frequency,
        center_frequency=scan.center_frequency,
    )
