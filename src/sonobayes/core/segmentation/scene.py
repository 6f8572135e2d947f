"""A scan made ready for sampling: prepared, in normalised units, and cut into tiles with their PSFs."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.model.blur import transfer_function
from sonobayes.core.model.goodness import white_noise_variance
from sonobayes.core.model.tiles import Tiling, plan_tiles, single_tile
from sonobayes.core.preparation.filling import extend
from sonobayes.core.preparation.line_timing import restore_timing
from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.psf.estimate import estimate_from_samples
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Preparation
from sonobayes.core.scan import as_floats
from sonobayes.core.settings import PreparationSteps

# A PSF's reach is the distance from its centre that holds this share of its energy.
REACH_ENERGY = 0.97
SYMMETRIC = 0.999  # A kernel's correlation with its mirror image.
LEAST_PIXELS_FOR_PHASE = 128 * 128  # A smaller scan holds too little to pin down the PSF's phase.


@dataclass(frozen=True, eq=False)
class Scene:
    """The samples and the blur, in units where the samples' RMS and the PSF's peak gain are 1.

    Attributes
    ----------
    extended
        The samples, continued by ``tiling.padding``.
    psf
        In the user's units.
    unit, psf_gain
        What the samples and the PSF were divided by.
    white_noise
        The noise variance, if the PSF and white noise explain the whole spectrum, so that there is no clutter.
    """

    extended: Array
    has_data: Array
    tiling: Tiling
    psf: Psf
    unit: float
    psf_gain: float
    record: Preparation
    warnings: tuple[str, ...]
    line_phases: Array | None = None
    white_noise: float | None = None

    @property
    def is_real(self) -> bool:
        """Whether the samples are RF and not IQ."""
        return not np.iscomplexobj(self.extended)

    @property
    def can_show_phase(self) -> bool:
        """Whether the scan is large enough to show the PSF's phase."""
        return self.has_data.size >= LEAST_PIXELS_FOR_PHASE

    @property
    def knows_phase(self) -> bool:
        """Whether the PSF's phase can be trusted. An estimate is symmetric unless the scan showed its phase."""
        kernel = self.kernels[0]
        is_symmetric = (
            abs(np.vdot(kernel, kernel[::-1, ::-1].conj())) >= SYMMETRIC * np.vdot(kernel, kernel).real
        )
        return self.can_show_phase and len(self.psf.rows) == 1 and not is_symmetric

    @property
    def is_exact(self) -> bool:
        """Whether the PSF and white noise can be trusted over the whole spectrum."""
        return self.white_noise is not None and self.knows_phase

    @property
    def kernels(self) -> list[Array]:
        """Each tile's normalised PSF."""
        return [self.psf.at(row) / self.psf_gain for row in self.tiling.centres]

    def mistimed(self, trf: Array) -> Array:
        """A TRF of the realigned scan, back on the timing of the input."""
        delays = self.record.line_delays
        return trf if delays is None else restore_timing(trf, delays, self.line_phases).astype(trf.dtype)

    def shifted(self, maps: Array, direction: int) -> Array:
        """Maps moved by whole samples, to the input's timing (+1) or from it (−1)."""
        delays = self.record.line_delays
        return maps if delays is None else restore_timing(maps, direction * delays, nearest=True)

    def tiles(self) -> Array:
        """The samples of each tile, faded out in its margins."""
        return self.tiling.faded(self.tiling.cut(self.extended))

    def transfers(self, *, real: bool) -> Array:
        """Each tile's transfer function, in the layout for a ``real`` or a complex image."""
        single = np.float32 if self.is_real else np.complex64
        return np.stack(
            [transfer_function(k.astype(single), self.tiling.tile, real=real) for k in self.kernels]
        )


def paper_scene(data: Array, psf: Psf | None) -> Scene:
    """The paper's model: the samples as they are, under one cyclic blur."""
    samples, warnings = as_floats(data), []
    if psf is None:
        psf = estimate_from_samples(samples, depth_bands=1)
    elif len(psf.rows) > 1:
        warnings.append("The paper's model has one PSF for all depths, so that of the middle row was used.")
        psf = Psf(psf.at((len(samples) - 1) / 2))
    has_data = np.ones(samples.shape, bool)
    scene = _normalised(samples, has_data, psf, Preparation(), ())
    if abs(scene.extended.mean()) > scene.extended.std():
        warnings.append(
            "The samples have a large offset, which the paper's model takes for an echo. Subtract it, or use "
            "the scanner model."
        )
    noise = white_noise_variance(scene.extended, scene.kernels[0], cyclic=True)
    return replace(scene, warnings=tuple(warnings), white_noise=noise)


def scanner_scene(data: Array, psf: Psf | None, steps: PreparationSteps) -> Scene:
    """A real scan: prepared, continued beyond its edges, and under a blur that changes with depth."""
    prepared = prepare_scan(data, steps)
    if psf is None:
        psf = estimate_from_samples(prepared.samples, prepared.has_data)
    scene = _normalised(prepared.samples, prepared.has_data, psf, prepared.record, prepared.warnings)
    scene = replace(scene, line_phases=prepared.line_phases)
    samples, tiling = scene.extended, plan_tiles(data.shape, _reach(psf))
    if len(psf.rows) == 1:
        if (noise := white_noise_variance(samples, scene.kernels[0], cyclic=True)) is not None:
            return replace(scene, white_noise=noise)
        scene = replace(scene, white_noise=white_noise_variance(samples, scene.kernels[0], cyclic=False))
    if not steps.edges:
        return replace(scene, extended=np.pad(samples, tiling.padding, mode="wrap"), tiling=tiling)
    extended = extend(samples, scene.has_data, tiling.padding).astype(samples.dtype)
    record = with_step(scene.record, "edges", "Continued the scan past its edges, so that none wraps around.")
    return replace(scene, extended=extended, tiling=tiling, record=record)


def with_step(record: Preparation, name: str, sentence: str) -> Preparation:
    """``record`` with one more step."""
    return replace(record, steps={**record.steps, name: sentence})


def _normalised(
    samples: Array, has_data: Array, psf: Psf, record: Preparation, warnings: tuple[str, ...]
) -> Scene:
    peak = float(np.abs(samples).max())
    unit = peak * float(np.sqrt(np.sum(np.abs(samples / peak) ** 2) / has_data.sum()))
    fine = tuple(4 * size for size in psf.kernels.shape[1:])
    gain = max(float(np.abs(transfer_function(kernel, fine, real=False)).max()) for kernel in psf.kernels)
    single = np.complex64 if np.iscomplexobj(samples) else np.float32
    return Scene(
        (samples / unit).astype(single),
        has_data,
        single_tile(samples.shape),
        psf,
        unit,
        gain,
        record,
        warnings,
    )


def _reach(psf: Psf) -> tuple[int, int]:
    energy = np.sum(np.abs(psf.kernels / np.abs(psf.kernels).max()) ** 2, axis=0)
    reach = []
    for profile in (energy.sum(axis=1), energy.sum(axis=0)):
        within = np.cumsum(np.bincount(np.abs(np.arange(profile.size) - profile.size // 2), profile))
        reach.append(int(np.searchsorted(within, REACH_ENERGY * within[-1])))
    return cast(tuple[int, int], tuple(reach))
