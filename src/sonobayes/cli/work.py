"""What a run is asked to compute, and whether an earlier result or checkpoint is of that same work."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes.cli.geometry import GIVEN_NOTE
from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.run import fingerprints
from sonobayes.core.scan import Scan
from sonobayes.core.settings import Settings
from sonobayes.io.truth_file import read_truth

# Left at their defaults, these are settled by the run, and the result records how.
SETTLED_BY_THE_RUN = ("refine_psf", "burn_in", "classes")
# What results from before `Restoration.given` tell of their scan.
OLDER_FACTS = ("spacing_mm", "sector", "sampling_frequency", "center_frequency", "sound_speed", "gain_db")
OTHER = {
    "psf": "another PSF",
    "labels": "other labels",
    "initial_labels": "other labels to start from",
    "first_frame": "another --share-psf, or another first frame to share from",
    "prepare": "other preparation steps",
    "gain_db": "another gain curve",
    "spacing_mm": "another pixel size",
    "frame_times_s": "other frame times",
    "slice_mm": "another step between slices",
    "voxels": "another place in space",
}


@dataclass(frozen=True)
class Work:
    """``first_frame`` is the fingerprint of the frame that the others share from, if they do."""

    settings: Settings
    psf: Psf | None = None
    labels_file: Path | None = None
    share_psf: bool | None = None
    scheduler: str | None = None
    first_frame: str = ""

    def arguments(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """The keyword arguments of `restore`, for frames of this shape."""
        return {**self.settings.arguments(), "labels": self._labels(shape), "scheduler": self.scheduler}

    def given(self, shape: tuple[int, ...]) -> dict[str, str]:
        """For `Restoration.given`: all that determines a result beside its scan and its settings."""
        left_open = (name for name in SETTLED_BY_THE_RUN if getattr(self.settings, name) in (None, "auto"))
        return fingerprints(self.psf, self._labels(shape), None) | {
            "first_frame": self.first_frame,
            "left_open": " ".join(left_open),
        }

    def difference(self, earlier: Restoration, scan: Scan | None, *, is_resuming: bool) -> str | None:
        """In what ``earlier`` is other work. To resume, options may be left out and iterations raised."""
        return (
            (scan and _other_scan(earlier, scan, is_resuming))
            or self._other_settings(earlier, is_resuming)
            or self._other_givens(earlier, is_resuming)
        )

    def _other_settings(self, earlier: Restoration, is_resuming: bool) -> str | None:
        unrecorded = "refine_psf burn_in" + " classes" * bool(self.share_psf)
        settled = ("seed", *earlier.given.get("left_open", unrecorded).split())
        for name, asked in self.settings.arguments().items():
            used = getattr(earlier.settings, name)
            is_open = asked == getattr(Settings(), name) and (is_resuming or name in settled)
            is_raised = is_resuming and name == "iterations" and (asked or 0) >= (used or earlier.sweeps)
            if asked != used and not is_open and not is_raised:
                return OTHER.get(name, f"{name}={used}")
        return None

    def _other_givens(self, earlier: Restoration, is_resuming: bool) -> str | None:
        if not earlier.given:
            return self._contradiction(earlier)
        # A result from Python tells whether it shared, but not from which frame.
        used = {"first_frame": self.first_frame if earlier.settings.shared else ""} | earlier.given
        for name, asked in self.given(earlier.labels.shape).items():
            if name in OTHER and asked != used[name] and (asked or not is_resuming):
                return OTHER[name]
        return None

    def _contradiction(self, earlier: Restoration) -> str | None:
        """An older result does not tell what it was given, but it may show that it was not this."""
        if self.psf and not earlier.settings.refine_psf and not _are_same(self.psf, earlier.psf):
            return OTHER["psf"]
        labels = self._labels(earlier.labels.shape)
        if labels is not None and ((labels != earlier.labels) & (labels > 0) & (earlier.labels > 0)).any():
            return OTHER["labels"]
        return None

    def _labels(self, shape: tuple[int, ...]) -> Array | None:
        if self.labels_file is None:
            return None
        if (labels := read_truth(self.labels_file, shape).labels) is None:
            raise InputError(
                f"{self.labels_file} holds no labels. Save whole numbers from 0 under that name."
            )
        return labels


def _other_scan(earlier: Restoration, scan: Scan, is_resuming: bool) -> str | None:
    stored = earlier.scan.data
    is_wide = scan.data.dtype in (np.longdouble, np.clongdouble)  # The file holds double precision at most.
    if not np.array_equal(stored, scan.data.astype(stored.dtype) if is_wide else scan.data):
        return "another scan"
    if is_resuming and _has_options(earlier.scan) and not _has_options(scan):
        return None
    facts = [field.name for field in fields(Scan) if field.name not in ("data", "notes")]
    for name in facts if earlier.given else OLDER_FACTS:
        if not np.array_equal(getattr(earlier.scan, name), getattr(scan, name)):
            return OTHER.get(name, f"another {name.removesuffix('_mm').replace('_', ' ')}")
    return None


def _has_options(scan: Scan) -> bool:
    return any(note.startswith(GIVEN_NOTE) for note in scan.notes)


def _are_same(first: Psf, second: Psf) -> bool:
    return first.kernels.shape == second.kernels.shape and np.allclose(first.kernels, second.kernels, atol=0)
