"""What a press of Run asks for."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from sonobayes import PreparationSteps, Psf, Restoration, Scan
from sonobayes.core.geometry.pixels import Window
from sonobayes.core.running.region import region_of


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
    """The form's settings, as plain values.

    Attributes
    ----------
    scan, frames, region
        All the samples, perhaps lazy; the frames to restore; and the block of each, or ``None`` for all of it.
    is_loop
        Whether the frames take the PSF, the gain and the 0 dB of the scan's first.
    options
        Keyword arguments of the method's function.
    scan_code, psf_code
        Python expressions for ``scan`` and ``psf``.
    """

    method: Method
    scan: Scan
    frames: tuple[int, ...]
    is_loop: bool
    region: Window | None
    psf: Psf | None
    options: Mapping[str, Any]
    scan_code: str
    psf_code: str | None = None


def asked_of(result: Restoration) -> dict[str, Any]:
    """The ``options``, ``region`` and ``psf`` that gave a result."""
    options = result.settings.arguments()
    if options["prepare"] == PreparationSteps():
        del options["prepare"]
    psf = result.psf if result.given.get("psf") else None
    return {"options": options, "region": region_of(result), "psf": psf}
