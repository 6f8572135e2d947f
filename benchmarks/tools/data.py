"""The real scans and patients, which the repository does not ship. `scripts/fetch_data.py` makes their folder."""

import os
from pathlib import Path

import sonobayes

ROOT = Path(__file__).resolve().parents[2]
FOLDER = Path(os.environ.get("SONOBAYES_DATA", ROOT.parent / "shared" / "data"))
# name: file, variable
SCANS = {
    "bladder": ("scans/Bladder.mat", "image_RF"),
    "thyroid": ("scans/Thyroid.mat", "image_RF"),
    "liver": ("scans/MouseLiverRF.mha", None),
    "carotid_cross": ("scans/carotid_cross.mat", None),
    "curvilinear": ("scans/BkCurvilinearRfData.igs.mhd", None),
    **{
        name: (f"scans/{name}.npz", "rf")
        for name in ("elbow", "neck", "carotid_long", "tank", "wire_phantom", "plane_wave_wires")
    },
    **{name: (f"field2/{name}.npz", "rf") for name in ("cyst_4mm", "cyst_8mm", "cyst_16mm")},
    **{name: (f"phantoms/{name}.npz", "rf") for name in ("cysts", "layers", "wires")},
}


class MissingError(Exception):
    """Something that a benchmark needs, and the repository does not ship, is not there."""


def file(name: str) -> Path:
    """A file of the data folder, such as ``"scans/Bladder.mat"``."""
    if not (path := FOLDER / name).exists():
        raise MissingError(f"{path} is missing. See docs/benchmarks.md, under The data.")
    return path


def real_scan(name: str) -> sonobayes.Scan:
    """One of `SCANS`, with all of its frames."""
    path, variable = SCANS[name]
    return sonobayes.read_scan(file(path), variable=variable)
