"""A surveyed scan with its settings, and the parts of a `Restoration` that both models make alike."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from sonobayes.core.arrays import Array
from sonobayes.core.chains.ensemble import Ensemble
from sonobayes.core.chains.pooling import Pool, most_likely
from sonobayes.core.chains.stages import Task
from sonobayes.core.classes.figures import figures_for, middle_row
from sonobayes.core.classes.first_frame import FirstFrame, spectra_of
from sonobayes.core.classes.fit import BETA, ClassFit
from sonobayes.core.classes.given_labels import candidate_counts
from sonobayes.core.classes.granularity import given_beta
from sonobayes.core.classes.search import Found, search
from sonobayes.core.classes.starts import clustered
from sonobayes.core.classes.survey import Survey
from sonobayes.core.echo.envelope import zero_level
from sonobayes.core.model import ggd, grid
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration, Status
from sonobayes.core.scan import Scan, as_floats
from sonobayes.core.settings import Settings

EMPTY_SHARE = 5e-4  # A class with less of the scan than this is called empty.
PREVIEW_CLASSES = 3
NOT_SAMPLED = "The TRF was not sampled yet: it is a Wiener estimate."


@dataclass(frozen=True, eq=False)
class ClassPosterior:
    """What is known of the classes so far, in normalised units.

    ``trace`` is ``(chain, draw, parameter)``: the classes' ξ, their standard deviations, and whatever else a
    model samples: the gain's coefficients, or the noise variance. ``draws`` are labels from 1.
    """

    probability: Array
    trace: Array
    draws: Array
    beta: tuple[float, float]
    failures: list[str]

    @property
    def gain(self) -> Array:
        """The mean coefficients of the gain."""
        return np.asarray(self.trace[..., 2 * len(self.probability) :].mean(axis=(0, 1)))


@dataclass(frozen=True, eq=False)
class RestorationJob:
    """The inputs that every stage of a run shares. ``held`` are the labels that the user fixed."""

    scan: Scan
    settings: Settings
    psf: Psf
    held: Array | None
    warnings: tuple[str, ...]
    survey: Survey
    first_frame: FirstFrame | None

    @property
    def anchored(self) -> tuple[int, ...]:
        """The classes, counted from 0, that keep their numbers: painted ones, and those of a loop's first frame."""
        painted = {int(label) - 1 for label in np.unique(self.survey.cells.held) if label}
        return tuple(sorted(painted | set(range(self.survey.known.size))))

    def running_for(self, iterations: int | None, burn_in: int | None) -> Self:
        """This job with these numbers of sweeps in its settings."""
        return replace(self, settings=replace(self.settings, iterations=iterations, burn_in=burn_in))

    def search_task(self) -> Task:
        """The task that searches for the classes."""
        first_fit = self.first_frame.fit if self.first_frame else None
        return partial(search, self.survey.cells, self._counts, self.survey.known, first_fit)

    def under(self, found: Found) -> Self:
        """This job with the drift that the search found taken out of its cells."""
        return replace(self, survey=replace(self.survey, cells=self.survey.cells.without(found.drift)))

    def figures(self, fit: ClassFit) -> Array:
        """The fit's row of a trace: the classes' ξ, their standard deviations, and the gain's coefficients."""
        return figures_for(self.survey.cells, fit).of(most_likely(fit.probability), fit.law)

    def in_order(self, fit: ClassFit) -> ClassFit:
        """The fit with its classes sorted by rising standard deviation, except for the `anchored` ones."""
        order, stds = np.arange(fit.classes), self.figures(fit)[fit.classes :]
        movable = np.setdiff1d(order, self.anchored)
        order[movable] = movable[np.argsort(stds[movable])]
        return fit.reordered(order)

    def guessed(self) -> ClassPosterior:
        """A quick guess at the classes, for the first preview."""
        count = int(np.clip(PREVIEW_CLASSES, self._counts[0], self._counts[-1]))
        fit = self.in_order(clustered(self.survey.cells, count, self.survey.known))
        trace = np.tile(self.figures(fit), (self.settings.chains, 1, 1))
        draws = most_likely(fit.probability)[None] + np.uint8(1)
        return ClassPosterior(fit.probability, trace, draws, given_beta(self.settings.beta, BETA), [])

    def as_first_frame(self, found: Found, *, shares_psf: bool) -> FirstFrame:
        """What this frame hands to the others of its loop."""
        survey, working, fit = self.survey, self.survey.working, self.in_order(found.fit)
        envelope = survey.on_scan(*survey.linear_trf(), survey.level)[1]
        zero, level = self.zeros(envelope, grid.interpolate(survey.level, envelope.shape), envelope > 0)
        return FirstFrame(
            spectra_of(as_floats(self.scan.data)) if shares_psf else None,
            working.floors,
            self.scan.data.shape,
            survey.cells.gain(fit.law.gain) if survey.cells.gain_model.count else None,
            fit.law.levels + working.log_unit,
            zero * working.unit / working.psf_gain,
            level + working.log_unit,
            fit,
        )

    def zeros(self, envelope: Array, level: Array, has_data: Array) -> tuple[float, float]:
        """The amplitude of the TRF's ``envelope`` that is shown at 0 dB, and the log ``level`` shown at 0 dB.

        The level is drawn as bright as the envelope is on average, whatever share of the TRF the blur hides.
        """
        working, some = self.survey.working, np.s_[::4, ::2]
        if self.first_frame:
            return (
                self.first_frame.zero * working.psf_gain / working.unit,
                self.first_frame.zero_level - working.log_unit,
            )
        zero, ratio = zero_level(envelope), (envelope * working.strength)[some] ** 2 * np.exp(-level[some])
        return zero, float(np.log(zero**2 / (ratio[has_data[some]].mean() + 1e-30)))

    def relative_gain(self, coefficients: Array) -> Array:
        """The log gain on the cells, less its mean at the middle row."""
        gain = self.survey.cells.gain(coefficients)
        return np.asarray(gain - np.sum(gain * middle_row(self.survey.cells)))

    def restoration(
        self,
        status: Status,
        found: Found | None,
        classes: ClassPosterior,
        trf_unit: float,
        noise_draws: Array | None = None,
        **fields: Any,
    ) -> Restoration:
        """Build the result, with the model's own ``fields`` added.

        The classes' probabilities must be on the scan's grid, and 0 where there are no data. The noise variance is
        the mean of ``noise_draws``, or else the measured one.
        """
        probability, (along, across) = classes.probability, classes.beta
        labels = (most_likely(probability) + np.uint8(1)) * probability.any(axis=0)
        trace, unit = _as_dataset(classes, trf_unit), self.survey.working.unit
        noise = np.asarray(self.survey.noise_variance if noise_draws is None else noise_draws) * unit * unit
        if noise_draws is not None:
            trace["noise_variance"] = ("chain", "draw"), noise
        shape, std = (trace[name].values.mean(axis=(0, 1)) for name in ("class_shape", "class_std"))
        remarks = [] if status == "running" else classes.failures + self._empty_classes(labels, len(shape))
        return Restoration(
            labels=labels,
            label_probability=probability,
            class_shape=shape,
            class_std=std,
            class_scale=ggd.scale_from_std(shape, std, 2 if np.iscomplexobj(self.scan.data) else 1),
            noise_variance=float(noise.mean()),
            psf=self.psf,
            beta=along if along == across else (along, across),
            trace=trace,
            converged=not classes.failures,
            status=status,
            warnings=(*self.warnings, *remarks),
            scan=self.scan,
            settings=self.settings,
            class_scores=dict(found.scores) if found and self.settings.classes == "auto" else {},
            label_draws=classes.draws,
            **fields,
        )

    @property
    def _counts(self) -> range:
        return candidate_counts(self.survey.given, self.settings, self.survey.known.size)

    def _empty_classes(self, labels: Array, classes: int) -> list[str]:
        counts = np.bincount(labels.reshape(-1), minlength=classes + 1)[1:]
        return [
            f"Class {label + 1} is empty or nearly so, and its figures mean little. Fewer classes may fit better."
            for label in np.flatnonzero(counts < EMPTY_SHARE * counts.sum())
            if label >= self.survey.known.size
        ]


def in_units(image: Array, unit: float) -> Array:
    """``image`` times ``unit``, in single precision unless the squares of the result would not fit in that."""
    return image * (np.float32(unit) if 1e-12 < unit < 1e12 else np.float64(unit))


def _as_dataset(classes: ClassPosterior, trf_unit: float) -> xr.Dataset:
    by_class, draws, count = ("chain", "draw", "tissue"), classes.trace, len(classes.probability)
    variables = {
        "class_shape": (by_class, draws[..., :count]),
        "class_std": (by_class, draws[..., count : 2 * count] * trf_unit),
    }
    chains, length = draws.shape[:2]
    return xr.Dataset(
        variables, {"chain": np.arange(chains), "draw": np.arange(length), "tissue": np.arange(count) + 1}
    )


def sampled(chains: Ensemble, pooled: Pool) -> ClassPosterior:
    """What the chains have drawn so far."""
    beta = chains.chains[0].tuning.beta
    return ClassPosterior(
        pooled.probability, pooled.trace, chains.label_draws(), beta, chains.failures(pooled)
    )
