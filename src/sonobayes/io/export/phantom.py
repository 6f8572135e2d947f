"""Writes a simulated scan and its truth as plain arrays, which `read_scan` and `read_truth` read."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from sonobayes.core.errors import InputError
from sonobayes.core.phantoms.phantom import Phantom
from sonobayes.io.writing import writing

SCAN_FACTS = ("spacing_mm", "origin_mm", "sampling_frequency", "center_frequency", "sound_speed")


def check_phantom_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"A simulated scan cannot be written to {path}. End the name in .npz or .mat.")


def save_phantom(phantom: Phantom, path: Path, *, overwrite: bool = False) -> None:
    check_phantom_suffix(path)
    named: dict[str, Any] = {"rf": phantom.scan.data, "labels": phantom.labels, "level_db": phantom.level_db}
    named |= {name: value for name in SCAN_FACTS if (value := getattr(phantom.scan, name)) is not None}
    named |= {name: points for name in ("pairs", "singles") if (points := getattr(phantom, name)).size}
    with writing(path, overwrite=overwrite) as scratch:
        if scratch.suffix == ".mat":
            savemat(scratch, named, do_compression=True)
        else:
            np.savez_compressed(scratch, **named)
