"""What a run is asked to compute, and whether an earlier result or checkpoint is of that same work."""

import numpy as np

from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan
from sonobayes.core.settings import Settings

OTHER_SCAN = "another scan"
# The words for each entry of `Restoration.given`, and each field of a scan, that decides a result.
GIVENS = {
    "psf": "another PSF",
    "labels": "other labels",
    "initial_labels": "other labels to start from",
    "first_frame": "another --share-psf, or another first frame to share from",
    "region": "another region",
}
FACTS = {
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


def other_work(
    earlier: Restoration, settings: Settings, given: dict[str, str], *, is_resuming: bool = False
) -> str | None:
    """In what ``earlier`` is not of these settings and `Restoration.given`.

    To resume, options may be left out and iterations raised.
    """
    settled = ("seed", *_listed(earlier, "left_open"))
    for name, asked in settings.arguments().items():
        used = getattr(earlier.settings, name)
        is_open = asked == getattr(Settings(), name) and (is_resuming or name in settled)
        is_raised = is_resuming and name == "iterations" and (asked or 0) >= (used or earlier.sweeps)
        if asked != used and not is_open and not is_raised:
            return "other preparation steps" if name == "prepare" else f"{name}={used}"
    for name, words in GIVENS.items():
        is_other = (asked := given.get(name, "")) != earlier.given.get(name, "")
        if is_other and (asked or not is_resuming) and name not in _listed(earlier, "untold"):
            return words
    return None


def other_facts(earlier: Restoration, scan: Scan) -> str | None:
    """In what a result's scan differs from one of the same samples."""
    untold = _listed(earlier, "untold")
    for name, words in FACTS.items():
        used = getattr(earlier.scan, name)
        if not (np.array_equal(used, getattr(scan, name)) or (used is None and name in untold)):
            return words
    return None


def _listed(result: Restoration, entry: str) -> list[str]:
    return result.given.get(entry, "").split()
