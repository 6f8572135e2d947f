"""Tells whether an earlier result or checkpoint is from the run that is asked for, and sets aside one that is not."""

import os
import shutil
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path
from typing import TypeVar

import numpy as np

from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.core.settings import Settings
from sonobayes.io.store.keeping import UnseenMarksError, has_samples
from sonobayes.io.writing import explain_write_errors, locked, make_folder

Saved = TypeVar("Saved")

OTHER_SCAN = "another scan"
# How a message names a difference in each entry of `Restoration.given`, and each scan field, that decides a result.
INPUT_DIFFERENCES = {
    "psf": "another PSF",
    "labels": "other labels",
    "initial_labels": "other labels to start from",
    "first_frame": "another --share-psf, or another first frame to share from",
    "region": "another region",
}
SCAN_DIFFERENCES = {
    "spacing_mm": "another pixel size",
    "sector": "another sector",
    "sampling_frequency": "another sampling frequency",
    "center_frequency": "another centre frequency",
    "sound_speed": "another sound speed",
    "gain_db": "another gain curve",
    "frame_times_s": "other frame times",
    "slice_mm": "another step between slices",
    "origin_mm": "another origin",
    "first_depth_mm": "another first depth",
    "demodulation_frequency": "another demodulation frequency",
    "voxels": "another place in space",
}


def run_difference(
    earlier: Restoration, settings: Settings, given: dict[str, str], *, is_resuming: bool = False
) -> str | None:
    """Words for how ``earlier`` differs in its settings or `Restoration.given`, or ``None`` if it does not.

    To resume, options may be left out and iterations raised.
    """
    settled = ("seed", *_listed(earlier, "left_open"))
    for name, asked in settings.arguments().items():
        used = getattr(earlier.settings, name)
        is_open = asked == getattr(Settings(), name) and (is_resuming or name in settled)
        is_raised = is_resuming and name == "iterations" and (asked or 0) >= (used or earlier.sweeps)
        if asked != used and not is_open and not is_raised:
            return "other preparation steps" if name == "prepare" else f"{name}={used}"
    for name, words in INPUT_DIFFERENCES.items():
        is_other = (asked := given.get(name, "")) != earlier.given.get(name, "")
        if is_other and (asked or not is_resuming) and name not in _listed(earlier, "untold"):
            return words
    return None


def scan_difference(earlier: Restoration, scan: Scan, facts: Iterable[str]) -> str | None:
    """Words for how a result's scan differs from this one, in its samples or in the fields ``facts``; or ``None``."""
    if not has_samples(earlier.scan, scan):
        return OTHER_SCAN
    for name in facts:
        used, is_untold = getattr(earlier.scan, name), name in _listed(earlier, "untold")
        if not (np.array_equal(used, getattr(scan, name)) or (used is None and is_untold)):
            return SCAN_DIFFERENCES[name]
    return None


def set_aside(file: Path, *, is_copied: bool = False) -> Path:
    """Move or copy a file into the folder ``earlier`` beside it, under a name that is free."""
    make_folder(folder := file.parent / "earlier")
    places = (folder / f"{file.stem}-{number}{file.suffix}" for number in count(1))
    with locked(file), explain_write_errors(file):
        place = next(place for place in places if not place.exists())
        (shutil.copy2 if is_copied else os.rename)(file, place)
    return place


def save_over(file: Path, save: Callable[[], Saved], remark: Callable[[str], object]) -> Saved:
    """Call ``save``. If the file has marks that the new result cannot keep, it is first set aside."""
    try:
        return save()
    except UnseenMarksError:
        remark(f"Warning: not all marks in {file} fit the new result, so it is kept as {set_aside(file)}.")
        return save()


def _listed(result: Restoration, entry: str) -> list[str]:
    """The settings that were ``left_open`` for a run to choose, or the fields that an older file leaves ``untold``."""
    return result.given.get(entry, "").split()
