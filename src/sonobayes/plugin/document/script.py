"""The Python script that repeats a run."""

import base64
import textwrap
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.plugin.document.files import StoredFrames
from sonobayes.plugin.document.geometry import geometry_code, geometry_of
from sonobayes.plugin.document.runs import Method, Request, RunRecord, arguments_of

LINE_WIDTH = 96
# Each import goes into the script only if the script contains its key.
IMPORTS = {
    "base64.": "import base64",
    "zlib.": "import zlib",
    "replace(": "from dataclasses import replace",
    "np.": "import numpy as np",
    "sonobayes.": "import sonobayes",
}


def script_for(run: RunRecord) -> str:
    """A script that leaves the run's outcome in ``result``, or for a loop in ``results``, by frame."""
    lines = _request_lines(run, run.request) if run.request else _file_lines(run)
    if run.method.has_chains:
        lines += [*_geometry_lines(run), *_object_lines(run)]
    body = "\n".join(lines)
    head = [statement for mark, statement in IMPORTS.items() if mark in body]
    if run.request and "viewer.layers[" in run.request.scan_code:
        head.insert(0, "# The scan came from no file that SonoBayes read, so run this in napari's console.")
    return "\n".join([*head, "", body, ""])


def _request_lines(run: RunRecord, request: Request) -> list[str]:
    lines = [f"scan = {request.scan_code}"]
    if request.scan.data.ndim > 2 and not request.is_loop:
        lines.append(f"scan = scan.frame({request.frames[0]})")
    if (psf := request.psf) is None:
        lines.append("psf = None  # Estimated from the scan.")
    else:
        lines.append(f"psf = {request.psf_code or f'sonobayes.Psf({packed(psf.kernels)}, {psf.rows})'}")
    for name, value in request.options.items():
        if isinstance(value, np.ndarray):
            lines.append(f"{name} = {packed(value)}")
        elif isinstance(value, dict):
            lines.append(f"{name} = {{{', '.join(f'{at}: {packed(image)}' for at, image in value.items())}}}")
    if run.unfinished:
        lines.append("# The run in napari was stopped early. This one goes on to the end.")
    return lines + (_sampler_lines(run, request) if run.method.has_chains else _baseline_lines(request))


def _sampler_lines(run: RunRecord, request: Request) -> list[str]:
    options = _arguments(request.options, request.region)
    if not request.is_loop:
        again = "result = sonobayes.restore(result.scan, resume=result, iterations={})"
        return [f"result = sonobayes.restore(scan, psf{options})", *map(again.format, run.resumptions)]
    if others := set(range(request.scan.frame_count)) - set(run.frames):
        options += f", skip={others}"
    again = (
        "results |= {i: sonobayes.restore(r.scan, resume=r) for i, r in results.items() if not r.converged}"
    )
    first = f"results = dict(sonobayes.restore_many(scan, psf{options}, on_error=print))"
    return [first, *[again] * len(run.resumptions)]


def _baseline_lines(request: Request) -> list[str]:
    lines = []
    if region := request.region:
        lines.append(f"scan = scan.crop{region}")
        lines += [f"labels = labels[{region}]"] * ("labels" in request.options)
        moved = f"psf = sonobayes.Psf(psf.kernels, tuple(row - {region[0].start} for row in psf.rows))"
        lines += [moved] * bool(request.psf)
    psf = "psf" if request.psf else "sonobayes.estimate_psf(scan)"
    call = f"sonobayes.baselines.{request.method.name.lower()}(scan, {psf}{_arguments(request.options)})"
    call += ".trf" if request.method is Method.EM else ""
    if not request.is_loop:
        return [*lines, f"result = {call}"]
    frames = f"frames = {{index: scan.frame(index) for index in range({request.frames[0]}, {request.frames[-1] + 1})}}"
    return [*lines, frames, f"results = {{index: {call} for index, scan in frames.items()}}"]


def _file_lines(run: RunRecord) -> list[str]:
    """The lines that repeat a run which was opened from a file, with the settings stored there."""
    asked = arguments_of(result := run.result)
    options = _arguments(asked["options"], asked["region"])
    stored = "saved[max(saved)].psf" if run.is_loop else "saved.psf"
    psf = stored if asked["psf"] else "None  # Estimated from the scan."
    if "psf" not in result.given:
        psf = f"None  # The file does not tell. If the run was given a PSF, write {stored}."
    if result.given.get("labels") or result.given.get("initial_labels"):
        psf += "\n# The run was also given labels, which the file does not hold. Pass them again."
    if isinstance(run.stored, StoredFrames):
        frames = f"(saved[at].scan for at in saved), psf{options}, share_psf={bool(result.settings.shared)}"
        return [
            f"saved = sonobayes.load_series({list(map(str, run.stored.files))})",
            f"psf = {psf}",
            f"results = {{list(saved)[at]: result for at, result in sonobayes.restore_many({frames})}}",
        ]
    return [
        f"saved = sonobayes.load_result({str(run.document.file)!r})",
        f"psf = {psf}",
        f"result = sonobayes.restore(saved.scan, psf{options})",
    ]


def _geometry_lines(run: RunRecord) -> list[str]:
    """The lines that set the geometry which the user gave after the run."""
    scan = run.document.scan
    last = run.results[max(run.results)].scan
    if not run.document.has_new_geometry or geometry_of(last) == geometry_of(scan):
        return []
    placed = f"replace(result, scan=replace(result.scan, {geometry_code(scan)}))"
    each = f"results = {{at: {placed} for at, result in results.items()}}"
    return [each if run.is_loop else f"result = {placed}"]


def _object_lines(run: RunRecord) -> list[str]:
    document, lines = run.document, []
    document.read_all()
    for frame in sorted(document.objects.frames & set(run.results)):
        result = f"results[{frame}]" if run.is_loop else "result"
        for name, found in document.objects.of(frame).items():
            call = f"{type(found).__name__.lower()}({result}{_marks(found.marks)}, name={name!r})"
            lines.append(f"{result} = {result}.with_objects(sonobayes.{call})")
    tracks = document.tracks() if run.is_loop else []
    lines += ["tracks = {}"] * bool(tracks)
    for track in tracks:
        marks = ", ".join(f"{at}: dict({_marks(one)[2:]})" for at, one in track.corrections.items())
        call = f"follow(results, frame={track.marked[0]}, name={track.name!r}, corrections={{{marks}}})"
        lines.append(f"tracks[{track.name!r}] = sonobayes.{call}")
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


def _arguments(options: Mapping[str, Any], region: object = None) -> str:
    """The options as keyword arguments. An image is passed as the variable into which the script unpacked it."""
    given = {**options, "region": region} if region else options
    values = {name: name if isinstance(x, np.ndarray | dict) else repr(x) for name, x in given.items()}
    text = "".join(f", {name}={value}" for name, value in values.items())
    return text.replace("PreparationSteps(", "sonobayes.PreparationSteps(")
