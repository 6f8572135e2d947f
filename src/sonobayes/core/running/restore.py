"""Restoring one scan."""

import threading
from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike

from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import Window
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.driver import drive
from sonobayes.core.running.new_tissues import NewTissues
from sonobayes.core.running.request import RunRequest
from sonobayes.core.running.scheduling import computing
from sonobayes.core.scan import Scan
from sonobayes.core.settings import Beta, Kernel, Model, PreparationSteps, Settings


def restore(
    scan: Scan | ArrayLike,
    psf: Psf | ArrayLike | None = None,
    *,
    classes: int | Literal["auto"] = "auto",
    beta: Beta | Literal["auto"] = "auto",
    model: Model = "scanner",
    kernel: Kernel = "reflection",
    labels: ArrayLike | None = None,
    initial_labels: ArrayLike | None = None,
    chains: int = 4,
    iterations: int | None = None,
    burn_in: int | None = None,
    draws: int = 0,
    seed: int | None = None,
    scheduler: Any = None,
    on_update: Callable[[Restoration], object] | None = None,
    stop: threading.Event | None = None,
    resume: Restoration | None = None,
    refine_psf: bool | None = None,
    prepare: PreparationSteps = PreparationSteps(),  # noqa: B008 (frozen)
    region: Window | None = None,
) -> Restoration:
    """Deconvolve and segment one frame.

    Parameters
    ----------
    scan
        RF (real) or IQ (complex) samples as ``(depth, line)``. They are not modified.
    psf
        The point spread function, used as it is given. ``None`` estimates it from the scan.
    classes
        The number of tissue classes, the paper's K.
    beta
        The Potts granularity, or a ``(depth, line)`` pair. A larger one gives larger regions.
    model
        ``"scanner"`` allows for what real scans do. ``"paper"`` is cyclic blur, white noise and no preparation.
    kernel
        How the TRF is sampled: by reflection, or by the paper's slower HMC.
    labels, initial_labels
        Labels to hold fixed, and labels to start from. They count from 1, and 0 leaves a pixel open.
    chains
        Independent chains. One alone cannot show convergence.
    iterations, burn_in
        The sweeps in a chain, and how many of them are discarded. ``None`` runs until the chains agree, or to
        a cap. The scanner model takes this many for the labels, and again for the TRF.
    draws
        How many posterior draws of the TRF to keep, in ``trf_draws``: at most 1,000, and 1 GiB. They take extra
        sweeps, and change nothing else.
    seed
        One seed gives one result, on any scheduler.
    scheduler
        What Dask's ``scheduler=`` takes, a ``distributed.Client``, or a cluster's address. ``None`` uses the
        active client, or else threads.
    on_update
        Called in this thread with the estimates so far, up to five times a second.
    stop
        Once it is set, the call returns what it has.
    resume
        A restoration of the same scan to go on from, with its own PSF, labels and settings; only
        ``iterations`` may be raised. If it had finished, it goes on for half as long again.
    refine_psf
        Whether to refine the PSF against the scan. ``None`` refines an estimated one under the paper's model,
        where the scan has at least 128×128 pixels. On real scans it does not help.
    prepare
        Which steps the scanner model may apply to the scan.
    region
        Restore only these rows and lines, such as ``np.s_[200:800, 30:220]``. The result lies on the whole grid,
        with label 0 outside them.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    settings = Settings(
        classes, beta, model, kernel, chains, iterations, burn_in, seed, refine_psf, prepare, draws
    )
    task = RunRequest(psf, settings, labels, initial_labels, region).first_task(scan, resume)
    report = None if on_update is None else lambda _, so_far: on_update(so_far)
    with computing(scheduler) as compute:
        [(_, result)] = drive(iter([(0, task)]), compute, report, stop)
    if isinstance(result, InputError):
        raise result
    if resume and resume.settings.shared:
        result = NewTissues([resume]).numbered(result, max(result.state.job.anchored) + 1)
    return result.with_objects(*resume.objects.values()) if resume and resume.objects else result
