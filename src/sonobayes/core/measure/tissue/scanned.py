"""What the tissue's figures are measured on: one result's echoes, their frequencies and depths, and a phantom's."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.measure.echoes import Echoes, echoes_of, whitened_power_of
from sonobayes.core.measure.tissue.cells import CellGrid, Part, UnsupportedError
from sonobayes.core.measure.tissue.fitting import Powers, snr_weight
from sonobayes.core.measure.tissue.reference import MOST_CLIPPED, Reference, ReferenceScanWarning, Response
from sonobayes.core.preparation.iq import echo_frequency, is_ambiguous
from sonobayes.core.remembering import remembering_latest
from sonobayes.core.restoration import Restoration

FEWEST_SPECKLES = 30  # With fewer, the interval of ξ spans all tissues.
FEWEST_SPECTRA = 16  # Independent ones, each a band's length by a speckle's width.
# Within so many speckles of a border, or along depth so many of a band's lengths, the other side is mixed in.
SKIRT_SPECKLES, SKIRT_BANDS = 1.5, 0.75
HARMONIC_RATIO = 1.4  # An echo so far above the transmit's frequency is its second harmonic.
NO_DEPTH = "the depth under the probe is not known, so give that of the first row"


_response = remembering_latest(Response.of)


@dataclass(frozen=True, eq=False)
class TissueScan:
    """A result, and the phantom that it is to be compared with. Each image is made when it is first asked for."""

    result: Restoration
    reference: Reference | None = None

    @classmethod
    def checked(cls, result: Restoration, reference: Reference | None) -> "TissueScan":
        """Refuses a reference that cannot be used, and warns of a doubtful one."""
        scanned = cls(result, reference)
        for sentence in scanned.phantom.warnings if scanned.phantom else ():
            warnings.warn(sentence, ReferenceScanWarning, stacklevel=2)
        return scanned

    @cached_property
    def echoes(self) -> Echoes:
        """The scan's."""
        return echoes_of(self.result)

    @cached_property
    def sharpened(self) -> Array:
        """The envelope that ξ is taken from."""
        return np.sqrt(whitened_power_of(self.result))

    @cached_property
    def phantom(self) -> Response | None:
        """The reference's echoes. Raises `InputError` if they cannot stand for the scanner's response."""
        if self.reference is None:
            return None
        return _response(self.reference, self.result.scan, self.echoes, self.result.settings.prepare)

    @cached_property
    def has_data(self) -> Array:
        """The pixels that may be measured."""
        return np.asarray((self.phantom or self.echoes).has_data & (self.result.labels > 0))

    @property
    def band_grain(self) -> tuple[float, float]:
        """The correlation length of a band's power, in rows and in lines."""
        return self.echoes.bands.length, self.echoes.grain[1]

    @cached_property
    def megahertz(self) -> Array:
        """Each band's frequency."""
        scan, cycles, centre = self.result.scan, self.echoes.bands.cycles, self.echoes.centre
        rate, hertz = scan.row_frequency or np.nan, np.full(len(cycles), np.nan)
        if not np.iscomplexobj(scan.data):
            # Band-pass sampling folds the band down from its zone, and mirrors it in every other one.
            zone = np.floor(2 * (scan.center_frequency or 0) / rate)
            hertz = rate * ((zone + 1) // 2 + (1 - zone % 2 * 2) * cycles)
        elif is_ambiguous(scan, centre):
            raise UnsupportedError("the IQ may keep its carrier or not, so give its demodulation frequency")
        elif echo_hz := echo_frequency(scan, centre):
            hertz = echo_hz + rate * (cycles - centre)
        if not hertz.min() > 0:
            raise UnsupportedError("no frequency known")
        return np.asarray(hertz / 1e6)

    @property
    def centre_megahertz(self) -> float:
        """The scan's nominal frequency, which is doubled in harmonic imaging; or else the middle of its band."""
        scan, middle = self.result.scan, float(self.megahertz.mean())
        nominal = (scan.center_frequency or scan.demodulation_frequency or 0) / 1e6 or middle
        return 2 * nominal if middle > HARMONIC_RATIO * nominal else nominal

    @property
    def has_depths(self) -> bool:
        """Whether it is known how much tissue lies above the scan."""
        return bool(np.isfinite(self.result.scan.depth_under_probe_mm(0)))

    @property
    def off_centre(self) -> Array:
        """Each band's MHz above the centre frequency."""
        return self.megahertz - self.centre_megahertz

    def loss_db(self, rows: Array) -> Array:
        """``(row, band)``: what 1 dB/cm/MHz takes there and back, from the probe or else from the first row."""
        scan = self.result.scan if self.has_depths else replace(self.result.scan, first_depth_mm=0.0)
        return np.outer(2 * scan.depth_under_probe_mm(rows) / 10, self.megahertz)

    def speckle_cells(self, part: Part, fewest: float = FEWEST_SPECKLES) -> CellGrid:
        """The part's core in cells of a few speckles, if that can support a figure."""
        grain = self.echoes.grain
        return self._cells(part, grain, (SKIRT_SPECKLES * grain[0], SKIRT_SPECKLES * grain[1]), fewest)

    def band_cells(self, part: Part) -> CellGrid:
        """The same in cells of a few spectra, which are longer."""
        grain = self.band_grain
        return self._cells(part, grain, (SKIRT_BANDS * grain[0], SKIRT_SPECKLES * grain[1]), FEWEST_SPECTRA)

    def powers(self, cells: CellGrid, *, against: Response | None = None) -> Powers:
        """Of `band_cells`, in each band."""
        noise = np.outer(cells.mean(self.echoes.noise[cells.pixels]), self.echoes.bands.noise_gains)
        echo = cells.means_in(self.echoes.band_powers) - noise
        reference = reference_weight = np.ones((len(noise), 1))
        if against:
            if against.obstacle:
                raise UnsupportedError(against.obstacle)
            smooth = cells.means_in(against.smooth)
            echo, noise, reference = echo / smooth, noise / smooth, cells.means_in(against.powers) / smooth
            reference_weight = snr_weight(smooth, cells.means_in(against.noise))
        return Powers(
            echo, noise, reference, reference_weight, *cells.places, cells.counts, cells.mean(cells.pixels[0])
        )

    @cached_property
    def whole(self) -> tuple[CellGrid, Powers]:
        """All of the data, in the cells of `band_cells`."""
        cells = CellGrid.of(np.nonzero(self.has_data), self.band_grain)
        return cells, self.powers(cells)

    @cached_property
    def class_powers(self) -> list[Powers]:
        """Of each class that has a core, against the phantom."""
        powers = []
        for label in np.unique(self.result.labels[self.has_data]):
            with suppress(UnsupportedError):
                powers.append(
                    self.powers(self.band_cells(Part(self.result.labels == label)), against=self.phantom)
                )
        return powers

    def _cells(
        self, part: Part, grain: tuple[float, float], skirt: tuple[float, float], fewest: float
    ) -> CellGrid:
        least, echoes = fewest * grain[0] * grain[1], self.echoes
        if part.mask.size < least or (core := part.core(self.has_data, skirt))[0].size < least:
            raise UnsupportedError("too small")
        if echoes.is_clipped[core].mean() > MOST_CLIPPED:
            raise UnsupportedError("clipped")
        if echoes.power[core].sum() <= 2 * echoes.noise_gain * echoes.noise[core].sum():
            raise UnsupportedError("more noise than echo")
        return CellGrid.of(core, grain)
