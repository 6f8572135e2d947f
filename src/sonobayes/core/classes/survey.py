"""What a scan tells before any label is known: its echo, a first level, and its cells."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import LabelCells, make_cells
from sonobayes.core.classes.first_frame import FirstFrame
from sonobayes.core.classes.given_labels import combined
from sonobayes.core.echo import level
from sonobayes.core.echo.power import Echo, measure_echo
from sonobayes.core.echo.windows import windowed_level
from sonobayes.core.echo.working_scan import WorkingScan
from sonobayes.core.model import blur, grid
from sonobayes.core.model.baseband import faded_analytic
from sonobayes.core.preparation.prepare import PreparedScan

WIENER_WEIGHT = 0.03  # The regularisation of the preview's Wiener filter, as a share of the PSF's peak power.


@dataclass(frozen=True, eq=False)
class Survey:
    """The scan on its working grid, and what was measured there.

    Attributes
    ----------
    guide, doubt
        The log level from `windowed_level`, and its variance among the windows.
    level
        The log level, freed of the speckle's blur and of noise.
    held, given
        On the scan's grid, the labels that are fixed and those to start from. 0 means unlabelled.
    known
        The log levels of the classes of the loop's first frame. It is empty if there is no such frame.
    """

    working: WorkingScan
    echo: Echo
    guide: Array
    doubt: Array
    level: Array
    cells: LabelCells
    held: Array | None
    given: Array
    known: Array

    @property
    def noise_variance(self) -> float:
        """The variance of the noise in the scan's samples, at the middle row."""
        return float(self.echo.noise.receiver[len(self.level) // 2, 0]) / self.working.baseband.share

    def linear_trf(self) -> tuple[Array, Array]:
        """On the working grid, a Wiener estimate and the variance that it leaves."""
        working, transfers = self.working, self.working.transfers()
        hidden = np.mean(WIENER_WEIGHT / (np.abs(transfers) ** 2 + WIENER_WEIGHT))
        mean = working.tiling.blend(
            blur.wiener(working.tiles().astype(np.complex64), transfers, WIENER_WEIGHT)
        )
        return mean.real if working.baseband.is_real else mean, hidden * np.exp(self.level)

    def on_scan(
        self, mean: Array, variance: Array, level: Array, prepared: PreparedScan | None = None
    ) -> tuple[Array, Array, Array]:
        """The TRF, its envelope and its standard deviation on the scan's grid, from those of the working grid."""
        baseband, strength = self.working.baseband, self.working.strength
        signal: Array = baseband.up(mean) / strength
        # What the working grid leaves out of the spectrum is known from the prior alone.
        hidden = np.exp(level) * np.float32(1 / baseband.share - 1)
        std = np.sqrt(grid.interpolate(variance + hidden, baseband.shape)) / strength
        if prepared is not None:
            signal, std = prepared.mistimed(signal), prepared.shifted(std, +1)
        trf = np.ascontiguousarray(signal.real) if baseband.is_rf else signal
        return trf, np.abs(faded_analytic(trf) if baseband.is_real else signal), std

    def probability_on_scan(self, probability: Array) -> Array:
        """A coarser grid's label probabilities at the scan's pixels, and certainty where labels are held."""
        at_pixels = np.clip(grid.interpolate(probability, self.given.shape), 0, 1)
        if self.held is None:
            return at_pixels
        return np.where(
            self.held > 0, self.held == np.arange(1, len(at_pixels) + 1)[:, None, None], at_pixels
        )


def survey(
    working: WorkingScan,
    held: Array | None,
    initial: Array | None,
    first_frame: FirstFrame | None,
    *,
    has_gain: bool,
) -> Survey:
    """Measure a scan. ``held`` and ``initial`` are the user's labels."""
    echo, given = measure_echo(working), combined(held, initial, working.baseband.shape)
    guide, doubt = windowed_level(echo)
    first = level.fit_level(echo, guide, guide, level.bonds_along(guide, echo.speckle.area)).mean
    gain = first_frame.gain if first_frame else None
    has_gain = has_gain and gain is None
    cells = make_cells(echo, first, gain, held, given, has_gain=has_gain, has_offset=bool(first_frame))
    known = first_frame.levels - working.log_unit if first_frame else np.empty(0)
    return Survey(working, echo, guide, doubt, first, cells, held, given, known)
