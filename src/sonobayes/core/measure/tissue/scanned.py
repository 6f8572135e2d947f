"""What the tissue's figures are measured on: one result's echoes, their frequencies and depths, and a phantom's."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, require_object
from sonobayes.core.measure.echoes import Echoes, echoes_of, whitened_power_of
from sonobayes.core.measure.tissue.cells import CellGrid, Part, UnsupportedError
from sonobayes.core.measure.tissue.fitting import Powers
from sonobayes.core.measure.tissue.reference import MOST_CLIPPED, Reference, ReferenceScanWarning, Response
from sonobayes.core.preparation.iq import echo_frequency, is_ambiguous
from sonobayes.core.remembering import remembering_latest
from sonobayes.core.restoration import Restoration

FEWEST_SPECKLES = 30  # With fewer, the interval of ξ spans all tissues.
FEWEST_SPECTRA = 16  # Independent spectra. Each takes a band's correlation length by a speckle's width.
MIXED_SPECKLES = 1.5  # Within this many correlation lengths of a border, the beam mixes in the other side.
MIXED_BAND_LENGTHS = 0.75  # Along depth, a band's filter mixes it in within this many of its own.
HARMONIC_RATIO = 1.4  # An echo above this many times the transmitted frequency is its second harmonic.
NO_DEPTH = "the depth under the probe is not known, so give that of the first row"

_response = remembering_latest(Response)


@dataclass(frozen=True, eq=False)
class TissueScan:
    """A result, and the phantom or the part of itself that it is compared with. Images are made when needed."""

    result: Restoration
    reference: Reference | Part | None = None

    @classmethod
    def checked(cls, result: Restoration, reference: Reference | Outline | str | None) -> "TissueScan":
        """Refuses a caller's reference that cannot be used, and warns of a doubtful one."""
        if isinstance(reference, str) and reference not in result.objects:
            known = ", ".join(map(repr, result.objects)) or "none"
            raise InputError(f"The result has no object {reference!r} to take for reference. It has {known}.")
        given = result.objects[reference] if isinstance(reference, str) else reference
        if isinstance(given, Outline):
            require_object(given, result.labels.shape)
            return cls(result, Part(given.mask[given.window], given.window))
        if not isinstance(given, Reference | None):
            raise InputError(
                "The reference is a phantom, as Reference(scan, attenuation_db_cm_mhz), or an outline in the same scan."
            )
        scanned = cls(result, given)
        for sentence in scanned.phantom.warnings if scanned.phantom else ():
            warnings.warn(sentence, ReferenceScanWarning, stacklevel=3)
        return scanned

    @cached_property
    def echoes(self) -> Echoes:
        return echoes_of(self.result)

    @cached_property
    def sharpened(self) -> Array:
        """The envelope that ξ is taken from."""
        return np.sqrt(whitened_power_of(self.result))

    @cached_property
    def phantom(self) -> Response | None:
        """The reference's echoes. Raises `InputError` if they cannot stand for the scanner's response."""
        if not isinstance(self.reference, Reference):
            return None
        return _response(self.reference, self.result.scan, self.echoes, self.result.settings.prepare)

    @cached_property
    def has_data(self) -> Array:
        """The pixels that may be measured."""
        return np.asarray((self.phantom or self.echoes).has_data & (self.result.labels > 0))

    @cached_property
    def megahertz(self) -> Array:
        """Each band's frequency, as ``(band, 1, 1)``."""
        scan, cycles, centre = self.result.scan, self.echoes.bands.cycles, self.echoes.centre
        rate = scan.row_frequency or np.nan
        if not np.iscomplexobj(scan.data):
            # Band-pass sampling folds the band down from its zone, and mirrors it in every other one.
            zone = np.floor(2 * (scan.center_frequency or 0) / rate)
            hertz = rate * ((zone + 1) // 2 + (1 - zone % 2 * 2) * cycles)
        elif is_ambiguous(scan, centre):
            raise UnsupportedError("the IQ may keep its carrier or not, so give its demodulation frequency")
        else:
            hertz = (echo_frequency(scan, centre) or np.nan) + rate * (cycles - centre)
        if not hertz.min() > 0:
            raise UnsupportedError("no frequency known")
        return np.asarray(hertz[:, None, None] / 1e6)

    @property
    def centre_megahertz(self) -> float:
        """The scan's nominal frequency, which is doubled in harmonic imaging; or else the middle of its band."""
        scan, middle = self.result.scan, float(self.megahertz.mean())
        nominal = (scan.center_frequency or scan.demodulation_frequency or 0) / 1e6 or middle
        return 2 * nominal if middle > HARMONIC_RATIO * nominal else nominal

    @property
    def off_centre(self) -> Array:
        """Each band's MHz above the centre frequency."""
        return self.megahertz - self.centre_megahertz

    @property
    def has_depths(self) -> bool:
        """Whether it is known how much tissue lies above the scan."""
        return bool(np.isfinite(self.result.scan.depth_under_probe_mm(0)))

    def path_cm(self, rows: Array) -> Array:
        """The path to each row and back: from the probe if the depths are known, or else from the first row."""
        scan = self.result.scan if self.has_depths else replace(self.result.scan, first_depth_mm=0.0)
        return np.asarray(2 * scan.depth_under_probe_mm(rows) / 10)

    def speckle_cells(self, part: Part, fewest: float = FEWEST_SPECKLES) -> CellGrid:
        """The part's core in cells of a few speckles, if that can support a figure."""
        return self._core(part, self.echoes.grain, MIXED_SPECKLES, fewest)

    def band_cells(self, part: Part) -> CellGrid:
        """The part's core in longer cells, which suit the longer echoes of the narrow bands."""
        return self._core(part, self.echoes.bands.grain, MIXED_BAND_LENGTHS, FEWEST_SPECTRA)

    def _core(self, part: Part, grain: tuple[float, float], mixed_lengths: float, fewest: float) -> CellGrid:
        """The pixels that lie clear of the part's border."""
        least, echoes = fewest * np.prod(grain), self.echoes
        if part.mask.size < least:
            raise UnsupportedError("too small")
        box = 2 * np.rint(np.multiply(grain, (mixed_lengths, MIXED_SPECKLES))).astype(int) + 1
        core = part.pixels(
            ndimage.minimum_filter(part.mask & self.has_data[part.window], box, mode="constant")
        )
        if core[0].size < least:
            raise UnsupportedError("too small")
        if echoes.is_clipped[core].mean() > MOST_CLIPPED:
            raise UnsupportedError("clipped")
        if echoes.power[core].sum() <= 2 * echoes.noise_gain * echoes.noise[core].sum():
            raise UnsupportedError("more noise than echo")
        return CellGrid(core, grain, self.has_data.shape)

    def powers(self, cells: CellGrid, *, against: Response | None = None) -> Powers:
        """The mean power of each of `band_cells` in each band, relative to the phantom ``against`` if given."""
        rows, noise = (
            cells.mean(cells.pixels[0]),
            cells.mean_in(self.echoes.noise) * self.echoes.bands.noise_gains,
        )
        echo = cells.mean_in(self.echoes.band_powers) - noise
        if against is None:
            return Powers(cells.counts, rows, echo, noise)
        if against.obstacle:
            raise UnsupportedError(against.obstacle)
        echo, noise, reference = np.array([echo, noise, cells.mean_in(against.powers)]) / against.smooth
        return Powers(cells.counts, rows, echo, noise, reference, against.weight)

    @cached_property
    def whole(self) -> tuple[CellGrid, Powers]:
        """All of the data, in the cells of `band_cells`."""
        cells = CellGrid(np.nonzero(self.has_data), self.echoes.bands.grain, self.has_data.shape)
        return cells, self.powers(cells)

    @cached_property
    def class_powers(self) -> list[Powers]:
        """The `powers` against the phantom of each class that is large enough."""
        labels, powers = self.result.labels, []
        for label in np.unique(labels[self.has_data]):
            with suppress(UnsupportedError):
                cells = self.band_cells(Part(labels == label, np.s_[:, :]))
                powers.append(self.powers(cells, against=self.phantom))
        return powers
