"""A uniform phantom, against which a tissue's spectrum is freed of the scanner's."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.scan import Scan, as_scan, checked_image
from sonobayes.core.settings import PreparationSteps
from sonobayes.core.tissue.cells import Cells, window_sums
from sonobayes.core.tissue.echoes import Echoes
from sonobayes.core.tissue.fitting import DECIBELS

MOST_ATTENUATION = 20.0  # dB/cm/MHz: that of bone.
SAME = 0.005  # Files round their spacings and frequencies by less than this share.
# Attenuation and scatterers move the echo's frequency and the speckle's width. Another probe moves them more.
PROBE_RATIO = 1.35
SMOOTHING_GRAINS = 6  # The scanner's response is smooth over so many speckles.
UNIFORM_DB, PATCH_CELLS, TREND_CELLS = 3.5, 1.5, 8  # Plain speckle strays 2.5 dB at most in such patches.
MOST_CLIPPED = 0.02  # Of the samples. Restoring more than this share would make up the echo.


class ReferenceScanWarning(UserWarning):
    """The scan of a reference phantom can be used, but biases the figures."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A uniform phantom, scanned with the same probe and settings as the tissue.

    Attributes
    ----------
    scan
        A `Scan` or an array. The powers of a stack's frames are averaged, so move the probe between them.
    attenuation_db_cm_mhz
        The phantom's own attenuation, from its data sheet.
    """

    scan: Scan | ArrayLike
    attenuation_db_cm_mhz: float

    def __post_init__(self) -> None:
        loss = self.attenuation_db_cm_mhz
        if not (
            isinstance(loss, Real | np.ndarray)
            and np.ndim(loss) == 0
            and 0 <= float(loss) <= MOST_ATTENUATION
        ):
            raise InputError(
                f"The reference's attenuation is a number in dB/cm/MHz, such as 0.5, not {loss!r}."
            )
        if isinstance(self.scan, str | PathLike):
            raise InputError(
                "The reference must be an array or a Scan, not a file's name. Open it with read_scan."
            )
        scan = self.scan if isinstance(self.scan, Scan) else Scan(self.scan)
        if getattr(scan.data, "ndim", None) != 3 or not len(scan.data):
            scan = replace(scan, data=checked_image(scan.data, "reference"))
        object.__setattr__(self, "scan", scan)
        object.__setattr__(self, "attenuation_db_cm_mhz", float(loss))


@dataclass(frozen=True, eq=False)
class Response:
    """The scanner's response, as a `Reference` shows it, in the bands and units of one scan.

    Attributes
    ----------
    powers, smooth
        ``(band, depth, line)``: the mean over its frames less their noise, and the same without its speckle.
    """

    attenuation: float
    powers: Array
    smooth: Array
    has_data: Array
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, reference: Reference, scan: Scan, echoes: Echoes, steps: PreparationSteps) -> "Response":
        """Raises `InputError` for a reference that was not scanned as ``scan`` was."""
        stack, bands = reference.scan, echoes.bands
        assert isinstance(stack, Scan)
        _require_same_settings(stack, scan)
        powers, noise = np.zeros((2, len(bands.cycles), *scan.data.shape), np.float32)
        has_data, warnings = echoes.has_data, []
        for index in range(stack.frame_count):
            frame = as_scan(stack.frame(index))
            if (
                frame.gain_db is None or scan.gain_db is None
            ):  # The settings are the same, whichever file tells them.
                frame = replace(frame, gain_db=scan.gain_db)
            own = Echoes.of(frame, echoes.has_data, steps)
            if index == 0:
                _require_same_probe(own, echoes)
            share = (own.unit / echoes.unit) ** 2 / stack.frame_count
            powers += share * bands.powers(own)
            noise += share * bands.noise_gains[:, None, None] * own.noise
            has_data = has_data & own.has_data
            warnings += _doubts(own)
        width = SMOOTHING_GRAINS * np.array(echoes.grain)
        smooth = ndimage.uniform_filter(
            powers * has_data, (2 * width + 1).astype(int), output=float, axes=(1, 2)
        )
        smooth /= np.maximum(
            ndimage.uniform_filter(has_data.astype(float), (2 * width + 1).astype(int)), 1e-3
        )
        smooth = np.maximum(smooth - noise, 0.1 * noise + 1e-20).astype(np.float32)
        return cls(
            reference.attenuation_db_cm_mhz, powers - noise, smooth, has_data, tuple(dict.fromkeys(warnings))
        )


def _require_same_settings(reference: Scan, scan: Scan) -> None:
    def facts(of: Scan) -> dict[str, object]:
        return {
            "shape": tuple(of.data.shape[-2:]),
            "kind of samples": "IQ" if of.data.dtype.kind == "c" else "RF",
            "sampling frequency": of.sampling_frequency,
            "centre frequency": of.center_frequency,
            "spacing": of.spacing_mm,
            "first depth": of.sector.radius_mm if of.sector else of.origin_mm and of.origin_mm[0],
        }

    for (name, theirs), ours in zip(facts(reference).items(), facts(scan).values(), strict=True):
        if theirs is None or ours is None or theirs == ours:
            continue
        if name in ("shape", "kind of samples") or not np.allclose(
            np.array(theirs), np.array(ours), rtol=SAME
        ):
            raise InputError(
                f"The reference's {name} is {theirs}, but the scan's is {ours}. Scan the phantom with the same probe "
                "and settings, and crop both alike."
            )


def _require_same_probe(reference: Echoes, scan: Echoes) -> None:
    """Files seldom name the probe, but it shows in the echo."""
    # IQ has no carrier to take a ratio of. A band is about two thirds of it wide, and 1 / grain.
    carrier = 1.5 / scan.grain[0] if np.iscomplexobj(scan.samples) else min(scan.centre, reference.centre)
    ratios = {
        "echo's frequency": 1 + abs((reference.centre - scan.centre + 0.5) % 1 - 0.5) / max(carrier, 1e-9),
        "speckle's width": reference.grain[1] / scan.grain[1],
    }
    for name, ratio in ratios.items():
        if abs(math.log(ratio)) > math.log(PROBE_RATIO):
            raise InputError(
                f"The reference seems to be from another probe or setting: its {name} differs from the scan's by a "
                f"factor of {max(ratio, 1 / ratio):.2f}. Scan the phantom with the same probe and settings."
            )


def _doubts(echoes: Echoes) -> list[str]:
    cells = Cells.of(np.nonzero(echoes.has_data), echoes.grain)
    power = cells.means_in(echoes.power[None])[:, 0] + 1e-30
    patches = window_sums(cells.places, cells.counts * power, PATCH_CELLS)
    stray = DECIBELS * np.log(patches / window_sums(cells.places, cells.counts, PATCH_CELLS))
    for place in cells.places:  # The scanner's own response changes along depth, and towards the sides.
        stray -= ndimage.median(stray, place, np.arange(place.max() + 1))[place]
    doubts = []
    if np.quantile(np.abs(stray), 0.99) > UNIFORM_DB:
        doubts.append(
            "The reference is not uniform, which biases the figures. Scan a part without targets or shadows."
        )
    if echoes.is_clipped.mean() > MOST_CLIPPED:
        doubts.append("The reference is clipped, which biases the figures. Scan both with less gain.")
    return doubts
