"""What a run is asked to compute, and whether an earlier result or checkpoint is of that same work."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, has_same_gain
from sonobayes.core.settings import Settings
from sonobayes.io.truth_file import read_truth

# Left at their defaults, these are settled by the run, and the result records how.
SETTLED_BY_THE_RUN = ("seed", "refine_psf", "burn_in")


@dataclass(frozen=True)
class Work:
    settings: Settings
    psf: Psf | None = None
    labels_file: Path | None = None
    share_psf: bool = False
    scheduler: str | None = None

    def arguments(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """The keyword arguments of `restore`, for frames of this shape."""
        return {**self.settings.arguments(), "labels": self._labels(shape), "scheduler": self.scheduler}

    def difference(self, earlier: Restoration, scan: Scan, *, is_resuming: bool) -> str | None:
        """In what ``earlier`` is other work. To resume, options may be left out and iterations raised."""
        if not np.array_equal(earlier.scan.data, scan.data.astype(earlier.scan.data.dtype)):
            return "another scan"
        if not has_same_gain(earlier.scan, scan):
            return "another gain curve"
        settled = (*SETTLED_BY_THE_RUN, "classes", "shared") if self.share_psf else SETTLED_BY_THE_RUN
        for field in fields(Settings):
            asked, used = getattr(self.settings, field.name), getattr(earlier.settings, field.name)
            is_open = asked == field.default and (is_resuming or field.name in settled)
            is_raised = (
                is_resuming and field.name == "iterations" and (asked or 0) >= (used or earlier.sweeps)
            )
            if asked != used and not is_open and not is_raised:
                return "other preparation steps" if field.name == "prepare" else f"{field.name}={used}"
        if self.psf and not earlier.settings.refine_psf and not _are_same(self.psf, earlier.psf):
            return "another PSF"
        labels = self._labels(scan.data.shape)
        if labels is not None and ((labels != earlier.labels) & (labels > 0) & (earlier.labels > 0)).any():
            return "other labels"
        return None

    def _labels(self, shape: tuple[int, ...]) -> Array | None:
        if self.labels_file is None:
            return None
        if (labels := read_truth(self.labels_file, shape).labels) is None:
            raise InputError(
                f"{self.labels_file} holds no labels. Save whole numbers from 0 under that name."
            )
        return labels


def _are_same(first: Psf, second: Psf) -> bool:
    return first.kernels.shape == second.kernels.shape and np.allclose(first.kernels, second.kernels, atol=0)
