"""Carrying out a run, in the calling thread."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any, TypeAlias

from sonobayes import baselines
from sonobayes.core.errors import InputError
from sonobayes.core.measures.envelope import bmode, trf_bmode
from sonobayes.core.preparation.carrier import require_rf
from sonobayes.core.psf.estimate import estimate_psf
from sonobayes.core.restoration import Restoration
from sonobayes.core.running.batch import restore_many
from sonobayes.core.running.restore import restore
from sonobayes.core.scan import as_scan
from sonobayes.plugin.runs.request import Method, Request
from sonobayes.plugin.runs.run import Deconvolution, Outcome, Run
from sonobayes.plugin.runs.shelf import Shelf

Post: TypeAlias = Callable[[int, Outcome | str], None]


def preview(run: Run) -> Deconvolution | None:
    """The scan in the form of a result, for the layers to show until there is an estimate."""
    assert run.request is not None
    require_rf(run.request.scan.data)
    for position in () if run.results else range(run.frame_count):
        with suppress(InputError):  # The run itself refuses the frame.
            samples = as_scan(run.request.read(position)).data
            return Deconvolution(samples - samples.mean(axis=0), bmode(samples), "preview", 0.0)
    return None


def execute(run: Run, post: Post, stop: Event, *, scheduler: str | None, iterations: int | None) -> None:
    """Start ``run``, or go on with it up to ``iterations``. ``post`` gets each frame's news."""
    request = run.request
    assert request is not None
    if not request.method.samples:
        _deconvolve_frames(request, sorted(run.to_continue), post, stop)
    elif len(request.frames) > 1:
        _restore_stack(run, request, post, stop, scheduler)
    else:
        common: dict[str, Any] = {"scheduler": scheduler, "stop": stop, "on_update": lambda now: post(0, now)}
        if isinstance(earlier := run.results.get(0), Restoration):
            post(0, restore(earlier.scan, resume=earlier, iterations=iterations, **common))
        else:
            post(0, restore(request.read(0), request.window_psf(), **request.options_at(0), **common))


def _restore_stack(run: Run, request: Request, post: Post, stop: Event, scheduler: str | None) -> None:
    def earlier(position: int) -> Restoration | None:
        result = run.results.get(position)
        return result if isinstance(result, Restoration) else None

    def finish(position: int, result: Restoration) -> None:
        # Chains that agree need not go on, and they take more room than their result.
        post(position, shelf.shelved(replace(result, state=None) if result.converged else result))

    positions, shelf = range(len(request.frames)), Shelf()
    for position, result in restore_many(
        map(request.read, positions),
        request.window_psf(),
        share_psf=True,  # One PSF and one number of classes, so that colours mean the same in each frame.
        skip=set(positions) - run.to_continue | set(request.held),
        resume=earlier,
        on_update=post,
        on_error=lambda position, error: post(position, str(error)),
        scheduler=scheduler,
        stop=stop,
        **request.options,
    ):
        finish(position, result)
    for position in sorted(run.to_continue & set(request.held)):  # Each has labels of its own.
        if stop.is_set():
            return
        common: dict[str, Any] = {"scheduler": scheduler, "stop": stop, "on_update": partial(post, position)}
        options = {"resume": earlier(position)} if earlier(position) else request.options_at(position)
        try:
            finish(position, restore(request.read(position), request.window_psf(), **options, **common))
        except InputError as error:
            post(position, str(error))


def _deconvolve_frames(request: Request, positions: list[int], post: Post, stop: Event) -> None:
    shelf = Shelf()
    for position in positions:
        try:
            result = _deconvolve(request, position, stop)
            post(position, shelf.shelved(result) if len(request.frames) > 1 else result)
        except InputError as error:
            if len(request.frames) == 1:
                raise
            post(position, str(error))
        if stop.is_set():
            return


def _deconvolve(request: Request, position: int, stop: Event) -> Deconvolution:
    scan = as_scan(request.read(position))
    psf = request.window_psf() or estimate_psf(scan)
    samples = scan.data - scan.data.mean(axis=0) if request.remove_offsets else scan.data
    if request.method is Method.L2:
        trf = baselines.l2(samples, psf, **request.options)
    elif request.method is Method.L1:
        trf = baselines.l1(samples, psf, stop=stop, **request.options)
    else:
        trf = baselines.em(samples, psf, stop=stop, **request.options).trf
    is_cut_short = stop.is_set() and request.method is not Method.L2
    return Deconvolution(trf, trf_bmode(trf), *(("stopped", 0.0) if is_cut_short else ("finished", 1.0)))
