"""The Python script that repeats a run."""

import base64
import textwrap
import zlib
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.settings import PreparationSteps
from sonobayes.plugin.runs.request import Method, Request
from sonobayes.plugin.runs.run import Run
from sonobayes.plugin.runs.stored import StoredFrames, geometry_code, geometry_of

LINE_WIDTH = 96
# Each import goes into the script only if the script holds its mark.
IMPORTS = {
    "base64.": "import base64",
    "zlib.": "import zlib",
    "replace(": "from dataclasses import replace",
    "np.": "import numpy as np",
    "sonobayes.": "import sonobayes",
}


def script_for(run: Run) -> str:
    """A script that leaves the run's outcome in ``result``, or for a stack in ``results``, by frame."""
    lines = _request_lines(run, run.request) if run.request else _file_lines(run)
    body = "\n".join([*lines, *_geometry_lines(run), *_object_lines(run)])
    head = [statement for mark, statement in IMPORTS.items() if mark in body]
    if run.request and "viewer.layers[" in run.request.scan_code:
        head.insert(0, "# The scan came from no file that SonoBayes read, so run this in napari's console.")
    return "\n".join([*head, "", body, ""])


def _request_lines(run: Run, request: Request) -> list[str]:
    given = request.options_at(0) if run.frame_count == 1 else request.options
    arrays = {name: value for name, value in given.items() if isinstance(value, np.ndarray)}
    options = _arguments(given)
    lines = [*_scan_lines(request), *_psf_lines(request)]
    lines += [f"{name} = {packed(array)}" for name, array in arrays.items()]
    if run.unfinished:
        lines.append("# The run in napari was stopped early. This one goes on to the end.")
    return lines + (_sampler_lines(run, options) if run.has_classes else _baseline_lines(request, options))


def _file_lines(run: Run) -> list[str]:
    """From the settings that the file holds."""
    result = run.restorations[min(run.results)]
    settings = result.settings.arguments()
    if settings["prepare"] == PreparationSteps():
        del settings["prepare"]
    options = _arguments(settings).replace("PreparationSteps(", "sonobayes.PreparationSteps(")
    stored = "saved.psf" if run.frame_count == 1 else "saved[min(saved)].psf"
    given = result.given.get("psf")
    given = None if given and run.shares_psf else given  # It may be the estimate that the frames shared.
    unknown = f"None  # The file does not tell. If the run was given a PSF, write {stored}."
    psf = {None: unknown, "": "None  # Estimated from the scan."}.get(given, stored)
    if result.given.get("labels") or result.given.get("initial_labels"):
        psf += "\n# The run was also given labels, which the file does not hold. Pass them again."
    if run.frame_count > 1:
        frames = f"(saved[index].scan for index in saved), psf{options}, share_psf={run.shares_psf}"
        return [
            f"saved = sonobayes.load_series({list(map(str, cast(StoredFrames, run.results).series.files))})",
            f"psf = {psf}",
            f"results = {{list(saved)[at]: result for at, result in sonobayes.restore_many({frames})}}",
        ]
    return [
        f"saved = sonobayes.load_result({str(run.file)!r})",
        f"psf = {psf}",
        f"result = sonobayes.restore(saved.scan, psf{options})",
    ]


def _geometry_lines(run: Run) -> list[str]:
    """That which the user gave after the run. A file's may have been changed since it was read."""
    if not run.restorations or (scan := run.restorations[min(run.results)].scan).spacing_mm is None:
        return []
    if run.request and geometry_of(run.request.read(min(run.results))) == geometry_of(scan):
        return []
    placed = f"replace(result, scan=replace(result.scan, {geometry_code(scan)}))"
    return [
        f"result = {placed}"
        if run.frame_count == 1
        else f"results = {{at: {placed} for at, result in results.items()}}"
    ]


def _object_lines(run: Run) -> list[str]:
    lines = []
    for position in run.restorations:
        result = "result" if run.frame_count == 1 else f"results[{position}]"
        for name, found in run.marked(position, with_tracks=False).objects.items():
            call = f"{type(found).__name__.lower()}({result}{_marks(found.marks)}, name={name!r})"
            lines.append(f"{result} = {result}.with_objects(sonobayes.{call})")
    lines += ["tracks = {}"] * bool(run.tracks())
    for name, track in run.tracks().items():
        marks = ", ".join(f"{at}: dict({_marks(one)[2:]})" for at, one in track.corrections.items())
        call = f"follow(results, frame={track.marked[0]}, name={name!r}, corrections={{{marks}}})"
        lines.append(f"tracks[{name!r}] = sonobayes.{call}")
    return lines


def _marks(marks: Mapping[str, Any]) -> str:
    given = {name: value for name, value in marks.items() if value is not None and np.size(value)}
    return "".join(f", {k}={packed(v) if isinstance(v, np.ndarray) else repr(v)}" for k, v in given.items())


def packed(array: Array) -> str:
    """An expression for the array as it is now, since its layer may be painted over or closed."""
    text = base64.b64encode(zlib.compress(array.tobytes(), 9)).decode()
    pieces = "".join(f'    "{piece}"\n' for piece in textwrap.wrap(text, LINE_WIDTH))
    return (
        f"np.frombuffer(zlib.decompress(base64.b64decode(\n{pieces})), "
        f'"{array.dtype.str}").reshape({array.shape})'
    )


def _scan_lines(request: Request) -> list[str]:
    lines = [f"scan = {request.scan_code}"]
    shape = request.scan.data.shape[-2:]
    is_whole = all(part == slice(0, size) for part, size in zip(request.window, shape, strict=True))
    index = [str(at) for at in request.frames[0]]
    if len(request.frames) > 1:
        index[-1] = "index"
    part = f"scan.frame({index[0]})" if index else "scan"
    if len(index) > 1:
        part = f"replace(scan, data=np.asarray(scan.data[{', '.join(index)}]))"
    if not is_whole:
        part += f".crop({', '.join(f'slice({side.start}, {side.stop})' for side in request.window)})"
    if len(request.frames) > 1:
        lines.append(f"frame = lambda index: {part}")
        lines.append(f"frames = map(frame, range({len(request.frames)}))")
    elif part != "scan":
        lines.append(f"scan = {part}")
    return lines


def _psf_lines(request: Request) -> list[str]:
    if (psf := request.window_psf()) is None:
        return ["psf = None  # Estimated from the scan."]
    if request.psf_code is None:
        return [f"psf = sonobayes.Psf({packed(psf.kernels)}, {psf.rows})"]
    shift = [f"psf = sonobayes.Psf(psf.kernels, {psf.rows})"] if request.window[0].start else []
    return [f"psf = {request.psf_code}", *shift]


def _sampler_lines(run: Run, options: str) -> list[str]:
    if run.frame_count == 1:
        again = "result = sonobayes.restore(result.scan, resume=result, iterations={})"
        return [f"result = sonobayes.restore(scan, psf{options})", *map(again.format, run.resumptions)]
    again = (
        "results |= {at: sonobayes.restore(r.scan, resume=r) for at, r in results.items() if not r.converged}"
    )
    assert run.request is not None
    held = run.request.held
    options += f", skip={set(held)}" if held else ""
    lines = [f"results = dict(sonobayes.restore_many(frames, psf{options}, share_psf=True, on_error=print))"]
    for position, arrays in held.items():
        arguments = _arguments(run.request.options_at(position))
        lines += [f"{name} = {packed(array)}" for name, array in arrays.items()]
        lines.append(f"results[{position}] = sonobayes.restore(frame({position}), psf{arguments})")
    return [*lines, *[again] * len(run.resumptions)]


def _arguments(options: Mapping[str, Any]) -> str:
    """An array goes by its name, under which the script has unpacked it."""
    return "".join(
        f", {name}={name if isinstance(value, np.ndarray) else repr(value)}"
        for name, value in options.items()
    )


def _baseline_lines(request: Request, options: str) -> list[str]:
    samples = "scan.data - scan.data.mean(axis=0)" if request.remove_offsets else "scan"
    psf = "psf or sonobayes.estimate_psf(scan)" if request.psf is None else "psf"
    call = f"sonobayes.baselines.{request.method.name.lower()}({samples}, {psf}{options})"
    call += ".trf" if request.method is Method.EM else ""
    if len(request.frames) == 1:
        return [f"result = {call}"]
    return [f"results = {{index: {call} for index, scan in enumerate(frames)}}"]
