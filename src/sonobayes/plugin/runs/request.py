"""What a press of Run asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from sonobayes.core.arrays import Array
from sonobayes.core.measures.regions import Window
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan


class Method(Enum):
    """The value goes between the scan's name and a layer's role, so that methods can be compared."""

    SONOBAYES = ""
    HMC = " HMC"
    L2 = " ℓ2"
    L1 = " ℓ1"
    EM = " EM"

    @property
    def samples(self) -> bool:
        """Whether it runs chains and gives a `Restoration`. The others give a TRF alone."""
        return self in (Method.SONOBAYES, Method.HMC)


@dataclass(frozen=True, eq=False)
class Request:
    """The widget's settings at a press of Run, as plain values.

    Attributes
    ----------
    scan, frames, window
        All the samples, perhaps lazy; the index of each frame to restore; and the block within a frame.
    psf
        With its rows counted from the top of the scan, not of the window.
    options
        Keyword arguments of the method's function.
    remove_offsets
        Whether each line's mean is taken off first, for a method that prepares nothing itself.
    scan_code, psf_code
        Python expressions for ``scan`` and ``psf``.
    held
        By position in ``frames``, the ``labels`` and ``initial_labels`` that carry the user's corrections.
    """

    method: Method
    scan: Scan
    frames: tuple[tuple[int, ...], ...]
    window: Window
    psf: Psf | None
    options: Mapping[str, Any]
    remove_offsets: bool
    scan_code: str
    psf_code: str | None
    held: Mapping[int, Mapping[str, Array]] = field(default_factory=dict)

    @property
    def origin(self) -> tuple[int, ...]:
        """The index in the scan of the first sample that is restored."""
        return (*self.frames[0], self.window[0].start, self.window[1].start)

    def read(self, position: int) -> Scan:
        """The window of one of the frames, in memory."""
        frame = self.frames[position]
        if len(frame) == 1:
            return self.scan.frame(*frame).crop(*self.window)
        return (replace(self.scan, data=self.scan.data[frame]) if frame else self.scan).crop(*self.window)

    def options_at(self, position: int) -> dict[str, Any]:
        """``options`` with the labels that are held in one frame."""
        return {**self.options, **self.held.get(position, {})}

    def window_psf(self) -> Psf | None:
        """The PSF with its rows counted from the top of the window."""
        top = self.window[0].start
        return self.psf and Psf(self.psf.kernels, tuple(row - top for row in self.psf.rows))
