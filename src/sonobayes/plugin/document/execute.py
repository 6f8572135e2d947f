"""Beginning a run, and carrying it out."""

from collections.abc import Callable
from dataclasses import replace
from threading import Event
from typing import Any, TypeAlias

import numpy as np

from sonobayes import InputError, baselines, estimate_psf, restore, restore_many
from sonobayes.core.echo.envelope import FLOOR_DB, trf_bmode
from sonobayes.core.measure.edits import sure_labels
from sonobayes.core.running.region import Region
from sonobayes.core.scan import as_scan
from sonobayes.plugin.document.disk_arrays import DiskArrays
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.document.runs import BaselineResult, Method, Outcome, Request, RunRecord, arguments_of

Post: TypeAlias = Callable[[int, Outcome | str], None]


def begin(document: Document, request: Request) -> RunRecord:
    """A new run, with the user's paint as fixed labels. A single frame of a restored loop takes the loop's settings."""
    loop, frames, stored = document.run_of(request.method), request.frames, None
    if request.method.has_chains:
        document.read_all()
        if loop and loop.is_loop and not request.is_loop:
            request = replace(request, is_loop=True, psf_code=None, **arguments_of(loop.result))
            frames, stored = tuple(sorted({*loop.frames, *frames})), loop.results
        request = _with_fixed_paint(document, request)
    return RunRecord(document, request.method, frames, request.region, request, stored=stored or {})


def execute(run: RunRecord, post: Post, stop: Event, scheduler: str | None, iterations: int | None) -> None:
    """Start ``run``, or go on with it up to ``iterations``. ``post`` gets each frame's outcome or failure."""
    request, frames = run.request, run.to_continue
    assert request is not None
    earlier: dict[int, Any] = dict(run.computed)
    common: dict[str, Any] = {"scheduler": scheduler, "stop": stop}
    if not request.method.has_chains:
        _sharpen_frames(request, sorted(frames), post, stop)
    elif request.is_loop:
        disk, done = DiskArrays(), run.results
        for frame, result in restore_many(
            request.scan,
            request.psf,
            region=request.region,
            skip=set(range(request.scan.frame_count)) - frames,
            earlier=(done[frame] for frame in sorted(done) if frame not in frames),
            resume=earlier.get,
            on_update=post,
            on_error=lambda frame, error: post(frame, str(error)),
            **common,
            **request.options,
        ):
            # Converged chains need not be resumed, and their state takes more room than their result.
            post(frame, disk.moved(replace(result, state=None) if result.converged else result))
    else:
        (frame,) = request.frames
        common["on_update"] = lambda so_far: post(frame, so_far)
        if frame in earlier:
            post(frame, restore(earlier[frame].scan, resume=earlier[frame], iterations=iterations, **common))
        else:
            scan = request.scan.frame(frame)
            post(frame, restore(scan, request.psf, region=request.region, **common, **request.options))


def _with_fixed_paint(document: Document, request: Request) -> Request:
    """The request with the user's paint as fixed labels.

    The chains start from the labels that the last run was surest of. From a fresh start, a stroke would give its
    class to the whole tissue under it, and so undo the correction.
    """
    options, window = dict(request.options), request.region or ...
    painted = {
        frame: np.where(paint > 0, paint, options.get("labels", 0)).astype(np.uint8)
        for frame, paint in document.all_paint().items()
        if (request.is_loop or frame in request.frames) and (paint[window] > 0).any()
    }
    if not painted:
        return request
    results = {frame: document.frame(frame) for frame in painted if document.has_picture(frame)}
    counts = [len(result.class_std) for result in results.values()]
    classes = max([*counts, *(int(image.max()) for image in painted.values())])
    held = {"labels": painted}
    if "labels" in options:
        held["labels"] = dict.fromkeys(request.frames, options["labels"]) | painted
    if options["classes"] in ("auto", classes) and "initial_labels" not in options and results:
        held["initial_labels"] = {frame: sure_labels(result) for frame, result in results.items()}
    if request.is_loop:  # Another number of classes would change the gain and the 0 dB that its frames share.
        return replace(request, options=options | held)
    if options["classes"] == "auto":
        options["classes"] = classes
    of_frame = {name: images[request.frames[0]] for name, images in held.items()}
    return replace(request, options=options | of_frame)


def _sharpen_frames(request: Request, frames: list[int], post: Post, stop: Event) -> None:
    disk = DiskArrays()
    for frame in frames:
        try:
            result = _sharpen(request, frame, stop)
            post(frame, disk.moved(result) if request.is_loop else result)
        except InputError as error:
            post(frame, str(error))
        if stop.is_set():
            return


def _sharpen(request: Request, frame: int, stop: Event) -> BaselineResult:
    region = Region.of(request.region, request.scan.data.shape[-2:])
    scan = as_scan(region.scan(request.scan.frame(frame)))
    psf = region.psf(request.psf) if request.psf else estimate_psf(scan)
    if request.method is Method.L2:
        trf = baselines.l2(scan, psf, **request.options)
    elif request.method is Method.L1:
        trf = baselines.l1(scan, psf, stop=stop, **request.options)
    else:
        trf = baselines.em(scan, psf, request.options["labels"][region.window], stop=stop).trf
    is_cut_short = stop.is_set() and request.method is not Method.L2
    status, progress = ("stopped", 0.0) if is_cut_short else ("finished", 1.0)
    return BaselineResult(region.padded(trf), region.padded(trf_bmode(trf), FLOOR_DB), status, progress)
