"""Make the anatomy sample that is shipped in the package.

python scripts/make_sample.py TOOLS

TOOLS is the folder of the phantoms' maker, `scenes.py`, which is not part of the repository.
"""

import argparse
import importlib
import sys
from pathlib import Path

import numpy as np

SAMPLE = Path(__file__).resolve().parents[1] / "src" / "sonobayes" / "io" / "read" / "anatomy.npz"
SEED = 4  # Of seeds 0 to 7, it was third in the accuracy of its labels and of its levels when it was chosen.
STEPS_IN_A_DB = 32  # Rounded levels pack into a third of the room.


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tools")
    sys.path.append(parser.parse_args().tools)
    phantom = importlib.import_module("scenes").make("anatomy", SEED)
    phantom["level_db"] = np.round(phantom["level_db"] * STEPS_IN_A_DB) / STEPS_IN_A_DB
    np.savez_compressed(SAMPLE, **phantom)


if __name__ == "__main__":
    main()
