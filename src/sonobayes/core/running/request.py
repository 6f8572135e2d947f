"""From a caller's arguments to the task that begins a run. Bad input is refused here, before any work."""

import secrets
from dataclasses import dataclass, field, fields, replace
from functools import partial
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.chains.stages import Task
from sonobayes.core.classes.first_frame import FirstFrame
from sonobayes.core.classes.given_labels import checked_labels
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import Window
from sonobayes.core.psf.kernels import Psf, as_psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.memory import needed_bytes, require_memory
from sonobayes.core.running.region import Region, region_of
from sonobayes.core.running.run import Run, begin
from sonobayes.core.scan import Scan, as_scan, has_same_gain
from sonobayes.core.settings import Settings

# Under this many pixels each way, there is no spectrum to estimate a PSF or the noise from.
MIN_SCANNER_SIZE = 8
CHOSEN_BY_THE_RUN = ("refine_psf", "burn_in", "classes")  # The settings that a user may leave open.


@dataclass(frozen=True, eq=False)
class RunRequest:
    """All that a scan is restored with. ``given`` goes into `Restoration.given`, beside what the run notes there."""

    psf: Psf | ArrayLike | None
    settings: Settings
    labels: ArrayLike | None = None
    initial_labels: ArrayLike | None = None
    region: Window | None = None
    first_frame: FirstFrame | None = None
    given: dict[str, str] = field(default_factory=dict)

    def first_task(self, scan: Scan | ArrayLike, resume: Restoration | None = None) -> Task:
        """A task that returns the `Run` to go on from."""
        settings = self.settings
        if isinstance(scan.data if isinstance(scan, Scan) else scan, str | PathLike):
            raise InputError(
                "The scan must be an array or a Scan, not a file's name. Open the file with read_scan."
            )
        is_resumed = isinstance(resume, Restoration)
        window = region_of(resume) if resume and is_resumed else self.region
        used = resume.settings if resume and is_resumed else settings
        require_memory(replace(self, settings=used, region=window).needed_bytes(scan))
        scan = as_scan(scan)
        region = Region.of(window, scan.data.shape)
        part = as_scan(region.scan(scan)) if region.left_out else scan
        psf = None if self.psf is None else region.psf(as_psf(self.psf, part.data))
        held = self._cut("labels", region)
        if resume is not None:
            run = _resumable(resume, scan, settings)
            if self.region and Region.of(self.region, region.shape) != region:
                raise InputError("A resumed run keeps its region. Leave it out, or start a new run.")
            _require_same_givens(run, psf, held)
            return partial(run.resumed, settings.iterations)
        if min(region.size) < MIN_SCANNER_SIZE and (psf is None or settings.model == "scanner"):
            raise InputError(
                f"The scan is only {region.size}. Give at least {MIN_SCANNER_SIZE} pixels each way, or give a PSF "
                "and model='paper'."
            )
        initial = self._cut("initial_labels", region)
        given = {"first_frame": "", "left_open": left_open(settings), "region": region.text} | self.given
        return partial(begin, scan, region, psf, seeded(settings), held, initial, self.first_frame, given)

    def needed_bytes(self, scan: Scan | ArrayLike) -> int:
        """The memory that a run needs, told without reading the samples. 0 for what has no frame's shape."""
        data = scan.data if isinstance(scan, Scan) else scan
        if len(shape := getattr(data, "shape", ())) != 2 or not all(shape):
            return 0
        is_complex = getattr(getattr(data, "dtype", None), "kind", "") == "c"
        return needed_bytes(Region.of(self.region, shape), self.settings, is_complex=is_complex)

    def _cut(self, name: str, region: Region) -> Array | None:
        labels = checked_labels(getattr(self, name), name, region.shape, self.settings)
        return None if labels is None or not region.cut(labels).any() else region.cut(labels)


def left_open(settings: Settings) -> str:
    """The names of the settings that are left for the run to choose. Its result holds the chosen values."""
    return " ".join(name for name in CHOSEN_BY_THE_RUN if getattr(settings, name) in (None, "auto"))


def seeded(settings: Settings) -> Settings:
    """The settings with a fresh seed if they have none."""
    return settings if settings.seed is not None else replace(settings, seed=secrets.randbits(31))


def _resumable(resume: Restoration, scan: Scan, settings: Settings) -> Run:
    if not isinstance(run := getattr(resume, "state", None), Run):
        raise InputError(
            "resume must be a Restoration from this process or from load_checkpoint. A result file does not hold "
            "the chains' state, nor does a frame that a worker finished. Give its labels as initial_labels."
        )
    if not np.array_equal(scan.data, run.scan.data):
        raise InputError("resume comes from another scan. Give the same scan, such as resume.scan.")
    if not has_same_gain(scan, run.scan):
        raise InputError("A resumed run keeps its gain curve, and this scan has another. Give resume.scan.")
    for name in (each.name for each in fields(Settings) if each.name != "iterations"):
        if (asked := getattr(settings, name)) not in (
            getattr(Settings(), name),
            getattr(run.job.settings, name),
        ):
            raise InputError(
                f"A resumed run keeps its settings, so {name} cannot become {asked!r}. Leave it out."
            )
    return run


def _require_same_givens(run: Run, psf: Psf | None, held: Array | None) -> None:
    """Refuse a PSF or held labels that differ from a resumed run's own, since it would ignore them."""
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
