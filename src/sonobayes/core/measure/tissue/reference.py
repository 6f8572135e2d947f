"""A uniform phantom, against which a tissue's spectrum is freed of the scanner's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.measure.echoes import Echoes
from sonobayes.core.measure.levels import DECIBELS
from sonobayes.core.measure.tissue.cells import CellGrid
from sonobayes.core.measure.tissue.fitting import floored_echo, snr_weight
from sonobayes.core.scan import Scan, as_scan, checked_image
from sonobayes.core.settings import PreparationSteps

MOST_ATTENUATION = 20.0  # In dB/cm/MHz. Only bone attenuates as much.
SAME_SHARE = 0.005  # Files round their spacings and frequencies by less than this share.
MOST_FREQUENCY_RATIO = 1.3  # Attenuation moves the echo's frequency, but only another probe by this factor.
MOST_WIDTH_RATIO = 1.8  # Layers widen the speckle, but only another probe by this factor.
MOST_LEVEL_DB = 70.0  # No receiver spans more, so of two scans whose peaks differ by more, one was rescaled.
PATCH_CELLS = 2.5  # The standard deviation of a window in which the speckle averages out.
DEPTH_ORDER = 5  # Of the polynomial that a scanner's response follows along depth.
UNIFORM_DB = 1.5  # Simulated uniform phantoms stray by up to 1.2 dB in such a window.
MOST_CLIPPED = 0.02  # With a larger share of clipped samples, mending them would invent the echo.


class ReferenceScanWarning(UserWarning):
    """The scan of a reference phantom can be used, but biases the figures."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A uniform phantom, scanned with the same probe and settings as the tissue. Its scan may cover more.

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
        is_number = isinstance(loss, Real | np.ndarray) and np.ndim(loss) == 0
        if not (is_number and 0 <= float(loss) <= MOST_ATTENUATION):
            raise InputError(f"The reference's attenuation is in dB/cm/MHz, such as 0.5, not {loss!r}.")
        if isinstance(self.scan, str | PathLike):
            raise InputError("The reference is an array or a Scan. Open its file with read_scan.")
        scan = self.scan if isinstance(self.scan, Scan) else Scan(self.scan)
        if getattr(scan.data, "ndim", None) != 3 or not len(scan.data):
            scan = replace(scan, data=checked_image(scan.data, "reference"))
        object.__setattr__(self, "scan", scan)
        object.__setattr__(self, "attenuation_db_cm_mhz", float(loss))


class Response:
    """The scanner's response, as a `Reference` shows it, in the bands and units of one scan.

    A reference that was not scanned as the scan was raises `InputError`.

    Attributes
    ----------
    powers
        ``(band, depth, line)``: the mean over its frames, less their noise.
    smooth, weight
        ``powers`` on the bands' cells with the speckle smoothed away, and the `snr_weight` of that.
    obstacle
        Why an unknown gain keeps it from being compared with the scan, or else an empty string.
    """

    def __init__(self, reference: Reference, scan: Scan, echoes: Echoes, steps: PreparationSteps) -> None:
        stack, bands = reference.scan, echoes.bands
        assert isinstance(stack, Scan)
        window, steps = _window_under(scan, stack), replace(steps, line_timing=False)
        powers, noise = np.zeros((2, len(bands.cycles), *scan.data.shape), np.float32)
        has_data, warnings = echoes.has_data, []
        for index in range(stack.frame_count):
            try:
                frame = as_scan(stack.frame(index))
            except InputError as error:
                raise InputError(f"Frame {index} of the reference cannot be used. {error}") from error
            own = Echoes(frame.crop(*window), echoes.has_data, steps)
            if not (has_data := has_data & own.has_data).any():
                raise InputError("The reference has no echoes where the scan has. Check which array it is.")
            if (apart := abs(20 * np.log10(own.unit / echoes.unit))) > MOST_LEVEL_DB:
                raise InputError(f"Reference and scan are {apart:.0f} dB apart. Give them in the same units.")
            warnings += [*(() if index else _probe_warnings(own, echoes)), *_phantom_warnings(own)]
            share = (own.unit / echoes.unit) ** 2 / stack.frame_count
            powers += share * np.array([*map(own.power_through, bands.filters)])
            noise += share * bands.noise_gains * own.noise
        self.powers, self.has_data = powers - noise, has_data
        self.attenuation = reference.attenuation_db_cm_mhz
        cells = CellGrid(np.nonzero(has_data), bands.grain, has_data.shape)
        smooth, noise = (cells.local_mean(cells.mean_in(each), PATCH_CELLS) for each in (self.powers, noise))
        self.smooth = floored_echo(smooth, noise)
        self.weight, self.obstacle = snr_weight(self.smooth, noise), _gain_obstacle(scan, stack)
        self.warnings = () if self.obstacle else tuple(dict.fromkeys(warnings))


def _gain_obstacle(scan: Scan, reference: Scan) -> str:
    """Two scans without gain curves are taken to have had the same gain. If one has a curve, both need one."""
    has_curves = any(each.gain_db is not None for each in (scan, reference))
    for name, each in (("scan", scan), ("phantom", reference)):
        if each.gain_db is None and (has_curves or "gain_db" in each.unknown):
            return f"the gain of the {name} is not known, so give its curve"
    return ""


def _window_under(scan: Scan, reference: Scan) -> tuple[slice, slice]:
    """The block of the reference that lies where the scan does. Refuses one of other settings."""

    def facts(of: Scan) -> dict[str, object]:
        return {
            "kind of samples": "IQ" if of.data.dtype.kind == "c" else "RF",
            "sampling frequency": of.sampling_frequency,
            "centre frequency": of.center_frequency,
            "demodulation frequency": of.demodulation_frequency,
            "spacing": (of.sector.depth_step_mm, of.sector.angle_step) if of.sector else of.spacing_mm,
            "probe's radius": of.sector and round(of.sector.radius_mm - of.sector.first_depth_mm, 1),
        }

    advice = "Scan the phantom with the same probe and settings, over at least the same depths and lines."
    for (name, theirs), ours in zip(facts(reference).items(), facts(scan).values(), strict=True):
        if theirs is None or ours is None or theirs == ours:
            continue
        if name == "kind of samples" or not np.allclose(np.array(theirs), np.array(ours), rtol=SAME_SHARE):
            raise InputError(f"The reference's {name} is {theirs}, but the scan's is {ours}. {advice}")
    shape, whole = scan.data.shape, tuple(reference.data.shape[-2:])
    corner = _corner_in(reference, scan)
    if not ((corner >= 0) & (corner + shape <= whole)).all():
        depths = [f"from {float(each.depth_under_probe_mm(0)):.3g} mm" for each in (reference, scan)]
        theirs, ours = [f" {depth}" for depth in depths] if corner[0] and np.isfinite(corner[0]) else ("", "")
        raise InputError(
            f"The reference's shape is {whole}{theirs}, but the scan's is {shape}{ours}, and it is not known to "
            f"cover that. {advice} Or crop both alike."
        )
    row, line = corner.astype(int)
    return slice(row, row + shape[0]), slice(line, line + shape[1])


def _corner_in(reference: Scan, scan: Scan) -> Array:
    """The reference's (row, line) at the scan's first sample; NaN where that is not known."""
    # A bare array has the scan's rows, which tell its depths.
    timed = replace(reference, sampling_frequency=reference.sampling_frequency or scan.row_frequency)
    first, start = (each.depth_under_probe_mm(0) for each in (scan, timed))
    row, line = (first - start) / (scan.depth_step_mm or np.nan), np.nan
    is_same_depth, is_same_width = np.equal(scan.data.shape, reference.data.shape[-2:])
    # A reference that does not tell where it starts is taken to start with a scan of its size.
    is_placed = reference.sector or reference.origin_mm or reference.first_depth_mm is not None
    if is_same_depth and not (is_placed and np.isfinite(row)):
        row = 0.0
    elif not (scan.depth_step_mm or scan.unknown or reference.unknown):
        row = 0.0  # Neither is a crop, so both start at the probe.
    if is_same_width:
        line = 0.0
    elif reference.sector and scan.sector:
        line = reference.sector.from_mm(scan.position_mm([len(scan.data) // 2, 0]))[1]
    elif reference.spacing_mm and scan.origin_mm:
        line = (scan.origin_mm[1] - (reference.origin_mm or (0, 0))[1]) / reference.spacing_mm[1]
    return np.rint([row, line])


def _probe_warnings(reference: Echoes, scan: Echoes) -> Iterator[str]:
    """Warnings that the echoes suggest two probes, which files seldom name. Refuses what no tissue could explain."""
    # IQ shows no carrier, so that is guessed from the bandwidth, which is 1 / grain and two thirds of the carrier.
    carrier = 1.5 / scan.grain[0] if scan.is_iq else min(scan.centre, reference.centre)
    shift = abs((reference.centre - scan.centre + 0.5) % 1 - 0.5) / max(carrier, 1e-9)
    widths = reference.grain[1], scan.grain[1]
    for name, ratio, most in (
        ("echo's frequency", 1 + shift, MOST_FREQUENCY_RATIO),
        ("speckle's width", max(widths) / min(widths), MOST_WIDTH_RATIO),
    ):
        sentence = (
            f"The reference seems to be from another probe or setting: its {name} differs from the scan's by a factor "
            f"of {ratio:.2f}. Scan the phantom with the same probe and settings."
        )
        if ratio > most:
            raise InputError(sentence)
        if ratio > np.sqrt(most):  # Halfway to a refusal.
            yield sentence


def _phantom_warnings(echoes: Echoes) -> Iterator[str]:
    """Warnings of clipping, and of targets: whatever departs from a smooth response that falls off at the sides."""
    cells = CellGrid(np.nonzero(echoes.has_data), echoes.grain, echoes.has_data.shape)
    power, filled = cells.mean_in(echoes.power) + 1e-30, cells.counts.nonzero()
    down, across = ((place - place.mean()) / (np.ptp(place) / 2 + 1) for place in filled)
    sides = [across**order * down**times for order in (4, 8) for times in (0, 1)]
    terms = np.column_stack([np.polynomial.legendre.legvander(down, DEPTH_ORDER), *sides])
    power[filled] /= np.exp(terms @ np.linalg.lstsq(terms, np.log(power[filled]))[0])
    stray = DECIBELS * np.log(cells.local_mean(power, PATCH_CELLS)[filled])
    if np.quantile(np.abs(stray - np.median(stray)), 0.98) > UNIFORM_DB:
        yield "The reference is not uniform, which biases the figures. Scan a part without targets or shadows."
    if echoes.is_clipped.mean() > MOST_CLIPPED:
        yield "The reference is clipped, which biases the figures. Scan both with less gain."
