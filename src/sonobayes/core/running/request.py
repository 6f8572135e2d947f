"""From a caller's arguments to the task that begins a run. Bad input is refused here, before any work."""

import secrets
from dataclasses import fields, replace
from functools import partial
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.chains.stages import Task
from sonobayes.core.errors import InputError
from sonobayes.core.psf.kernels import Psf, as_psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.memory import require_memory
from sonobayes.core.running.run import Run, begin
from sonobayes.core.scan import Scan, as_scan, has_same_gain
from sonobayes.core.settings import Settings
from sonobayes.core.survey.given_labels import checked_labels
from sonobayes.core.survey.lead import Lead

# Under this many pixels each way there is no spectrum to estimate a PSF or the noise from.
MIN_SCANNER_SIZE = 8


def first_task(
    scan: Scan | ArrayLike,
    psf: Psf | ArrayLike | None,
    settings: Settings,
    labels: ArrayLike | None,
    initial_labels: ArrayLike | None,
    resume: Restoration | None,
    lead: Lead | None = None,
) -> Task:
    """A task that returns the `Run` to go on from."""
    data = scan.data if isinstance(scan, Scan) else scan
    if isinstance(data, str | PathLike):
        raise InputError(
            "The scan must be an array or a Scan, not a file's name. Open the file with read_scan."
        )
    if len(shape := getattr(data, "shape", ())) == 2:
        is_complex = getattr(getattr(data, "dtype", None), "kind", "") == "c"
        require_memory(
            shape, resume.settings if isinstance(resume, Restoration) else settings, is_complex=is_complex
        )
    scan = as_scan(scan)
    checked_psf = None if psf is None else as_psf(psf, scan.data)
    held = checked_labels(labels, "labels", scan.data.shape, settings)
    if resume is not None:
        run = _resumable(resume, scan, settings)
        _require_same_givens(run, checked_psf, held)
        return partial(run.resumed, settings.iterations)
    if min(scan.data.shape) < MIN_SCANNER_SIZE and (psf is None or settings.model == "scanner"):
        raise InputError(
            f"The scan is only {scan.data.shape}. Give at least {MIN_SCANNER_SIZE} pixels each way, or give a PSF "
            "and model='paper'."
        )
    initial = checked_labels(initial_labels, "initial_labels", scan.data.shape, settings)
    return partial(begin, scan, checked_psf, seeded(settings), held, initial, lead)


def seeded(settings: Settings) -> Settings:
    """The settings with a fresh seed if they have none."""
    return settings if settings.seed is not None else replace(settings, seed=secrets.randbits(31))


def _resumable(resume: Restoration, scan: Scan, settings: Settings) -> Run:
    if not isinstance(run := getattr(resume, "state", None), Run):
        raise InputError(
            "resume must be a Restoration from this process or from load_checkpoint. A result file does not hold "
            "the chains' state, but its labels can be given as initial_labels."
        )
    if not np.array_equal(scan.data, run.scan.data):
        raise InputError("resume comes from another scan. Give the same scan, such as resume.scan.")
    if not has_same_gain(scan, run.scan):
        raise InputError("A resumed run keeps its gain curve, and this scan has another. Give resume.scan.")
    for name in (field.name for field in fields(Settings) if field.name != "iterations"):
        if (asked := getattr(settings, name)) not in (
            getattr(Settings(), name),
            getattr(run.job.settings, name),
        ):
            raise InputError(
                f"A resumed run keeps its settings, so {name} cannot become {asked!r}. Leave it out."
            )
    return run


def _require_same_givens(run: Run, psf: Psf | None, held: Array | None) -> None:
    """A PSF or labels that differ from the run's own would be ignored without a word."""
    middle = (len(run.job.scan.data) - 1) / 2  # The paper's model keeps only this row's kernel.
    is_other_psf = psf is not None and not np.array_equal(psf.at(middle), run.job.psf.at(middle))
    if is_other_psf and not run.job.settings.refine_psf:
        raise InputError(
            "A resumed run keeps its PSF, and this is another. Leave it out, or start a new run."
        )
    if held is not None and (run.job.held is None or not np.array_equal(held, run.job.held)):
        raise InputError(
            "A resumed run keeps its held labels, and these are others. Leave out labels, or start a new run "
            "with initial_labels=resume.labels."
        )
