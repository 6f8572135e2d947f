"""What a run is asked to compute, and whether an earlier result or checkpoint is of that same work."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.run import fingerprints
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
}
# These only place a result, and release 0.1.0 did not store them all.
PLACES = {
    "origin_mm": "another origin",
    "first_depth_mm": "another first depth",
    "demodulation_frequency": "another demodulation frequency",
    "voxels": "another place in space",
}


@dataclass(frozen=True)
class Work:
    """With the scan, all that decides a result. ``given`` is as in `Restoration.given`."""

    settings: Settings
    given: dict[str, str]

    @classmethod
    def asked(cls, settings: Settings, psf: Psf | None, labels: Array | None, first_frame: str) -> "Work":
        """``first_frame`` is the fingerprint of the frame that the others share from, if they do."""
        return cls(settings, fingerprints(psf, labels, None) | {"first_frame": first_frame})

    def difference(self, earlier: Restoration, *, is_resuming: bool = False) -> str | None:
        """In what ``earlier`` is other work. To resume, options may be left out and iterations raised."""
        settled = ("seed", *earlier.given.get("left_open", "refine_psf burn_in").split())
        for name, asked in self.settings.arguments().items():
            used = getattr(earlier.settings, name)
            is_open = asked == getattr(Settings(), name) and (is_resuming or name in settled)
            is_raised = is_resuming and name == "iterations" and (asked or 0) >= (used or earlier.sweeps)
            if asked != used and not is_open and not is_raised:
                return "other preparation steps" if name == "prepare" else f"{name}={used}"
        # A result may tell that it shared, but not from which frame.
        told = {
            "first_frame": self.given.get("first_frame", "") * bool(earlier.settings.shared)
        } | earlier.given
        for name, words in GIVENS.items():
            if (asked := self.given.get(name, "")) != told.get(name, "") and (asked or not is_resuming):
                return words
        return None


def other_facts(earlier: Restoration, scan: Scan) -> str | None:
    """In what a result's scan differs from one of the same samples."""
    untold = () if "left_open" in earlier.given else PLACES  # Only later results have that entry.
    for name, words in (FACTS | PLACES).items():
        used = getattr(earlier.scan, name)
        if not (np.array_equal(used, getattr(scan, name)) or (used is None and name in untold)):
            return words
    return None
