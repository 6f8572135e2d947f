"""What the user says that a stack is: a loop in time, or a volume in space."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.errors import InputError
from sonobayes.core.scan import Scan


@dataclass(frozen=True)
class Timing:
    """A frame rate, frame times or a step between slices: at most one. With none, a scan keeps what its file told."""

    frame_rate: float | None = None
    frame_times_s: tuple[float, ...] | None = None
    slice_mm: float | None = None

    @classmethod
    def of(
        cls, frame_rate: float | None, frame_times_s: ArrayLike | None, slice_mm: float | None
    ) -> "Timing":
        if sum(given is not None for given in (frame_rate, frame_times_s, slice_mm)) > 1:
            raise InputError("Give just one of a frame rate, frame times and a step between slices.")
        if frame_rate is not None and not (isinstance(frame_rate, Real) and 0 < frame_rate < np.inf):
            raise InputError(f"The frame rate must be above 0 Hz, not {frame_rate!r}.")
        checked = Scan(None, frame_times_s=frame_times_s, slice_mm=slice_mm)  # type: ignore[arg-type]
        return cls(frame_rate, checked.frame_times_s, checked.slice_mm)

    def require_frames(self, count: int) -> None:
        """Refuse the times of a longer loop. `of_frame` refuses too few."""
        if self.frame_times_s and len(self.frame_times_s) > count:
            raise InputError(
                f"There are {count} frames, from frame 0 on, but {len(self.frame_times_s)} times. Give one for each."
            )

    def of_frame(self, scan: Scan, index: int) -> Scan:
        """The scan of frame ``index``, with its time or its step between slices."""
        if self.slice_mm:
            return replace(scan, slice_mm=self.slice_mm, frame_times_s=None)
        if times := self.frame_times_s:
            if index >= len(times):
                raise InputError(f"Frame {index} has no time: only {len(times)} are given, from frame 0 on.")
            return replace(scan, slice_mm=None, frame_times_s=times[index : index + 1])
        if self.frame_rate:
            return replace(scan, slice_mm=None, frame_times_s=(index / self.frame_rate,))
        return scan
