"""Scans with their truth: the paper's groups, which are drawn anew, and a phantom that is shipped as a file."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core import simulation
from sonobayes.core.errors import InputError
from sonobayes.core.phantoms.phantom import NOTE, Phantom
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan
from sonobayes.core.simulation import BSNR_DB, CASES, Simulation

ANATOMY_FILE = files(__package__) / "anatomy.npz"


@overload
def simulate(case: Literal["anatomy"]) -> Phantom: ...
@overload
def simulate(
    case: Literal["group1", "group2", "group3"] = ...,
    *,
    seed: int | None = ...,
    labels: ArrayLike | None = ...,
    classes: Sequence[tuple[float, float]] | None = ...,
    psf: Psf | ArrayLike | None = ...,
    bsnr_db: float = ...,
    iq: bool = ...,
) -> Simulation: ...
def simulate(
    case: str = "group1",
    *,
    seed: int | None = None,
    labels: ArrayLike | None = None,
    classes: Sequence[tuple[float, float]] | None = None,
    psf: Psf | ArrayLike | None = None,
    bsnr_db: float = BSNR_DB,
    iq: bool = False,
) -> Simulation | Phantom:
    """A simulated scan with its truth.

    Parameters
    ----------
    case
        ``"anatomy"`` is one stored `Phantom` that looks like a patient: skin, fat, muscle, a vessel, and a gland
        with nodules (768×160). It takes none of the other arguments. `phantoms.make` draws others.

        The paper's groups are ``"group1"`` (128×128, one inclusion), ``"group2"`` (100×100, two inclusions) and
        ``"group3"`` (275×75, a tumour under skin). Each gives a `Simulation`: a TRF that is drawn from
        generalised Gaussian classes, blurred cyclically, with white noise.
    seed
        One seed gives one scan.
    labels
        A map of classes 1..K, in place of the group's.
    classes
        The ``(shape, scale)`` of each class, the paper's ξ and γ, in place of the group's.
    psf
        The blur, which may change with depth. The default is a Gaussian pulse with a peak spectral gain of 1.
    bsnr_db
        The variance of the blurred TRF over that of the noise, in dB. ``math.inf`` adds no noise.
    iq
        Make complex samples, from a circular TRF.
    """
    if not isinstance(case, str) or case not in (*CASES, "anatomy"):
        raise InputError(
            f"case must be one of {(*CASES, 'anatomy')}. For a label map of your own, use labels=."
        )
    if case in CASES:
        return simulation.simulate(
            case, seed=seed, labels=labels, classes=classes, psf=psf, bsnr_db=bsnr_db, iq=iq
        )
    options = {"seed": seed, "labels": labels, "classes": classes, "psf": psf}
    is_given = {name: value is not None for name, value in options.items()}
    is_given |= {"bsnr_db": not np.array_equal(bsnr_db, BSNR_DB), "iq": bool(iq)}
    if given := [name for name in is_given if is_given[name]]:
        raise InputError(
            f'"anatomy" is one stored scan, so {" and ".join(given)} cannot change it. Call simulate("anatomy") '
            f"alone, or choose one of {tuple(CASES)}, which are drawn anew."
        )
    return _anatomy()


def _anatomy() -> Phantom:
    with ANATOMY_FILE.open("rb") as file, np.load(file) as stored:
        depth_mm, line_mm = stored["spacing_mm"].tolist()
        frequencies = float(stored["sampling_frequency"]), float(stored["center_frequency"])
        scan = Scan(stored["rf"], (depth_mm, line_mm), *frequencies, notes=(NOTE,))
        return Phantom(scan, stored["labels"], stored["level_db"])
