"""The ``info`` and ``methods`` commands."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from sonobayes.cli.describing import show_classes, summary, track_summary
from sonobayes.cli.options import Reading
from sonobayes.cli.sources import given_layout, load_scan
from sonobayes.cli.terminal import counted, show, show_facts
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, as_scan
from sonobayes.io.choice import MOST_LISTED, likeliest, plausible_images
from sonobayes.io.failures import reading as reading_file
from sonobayes.io.formats import read_contents
from sonobayes.io.limits import describe_shape
from sonobayes.io.methods import methods
from sonobayes.io.result_file import is_result_file, load_result
from sonobayes.io.result_folder import loops, result_files
from sonobayes.io.series import Series
from sonobayes.io.series_file import is_series_file, load_series, stored_results

MOST_SHOWN = 40  # Arrays; a saved workspace can hold thousands.


def show_file(path: Path, reading: Reading) -> None:
    if is_result_file(path):
        _show_result(path, load_result(path))
        return
    if is_series_file(path):
        _show_series(path, load_series(path))
        return
    layout = given_layout(reading)
    with reading_file(path) as file:
        contents = read_contents(file, layout)
        is_open = reading.variable is None and not layout
        candidates = list(likeliest(plausible_images(contents.arrays))) if is_open else []
    show(f"{path}: {contents.format}, {counted(len(contents.arrays), 'array')}")
    largest = sorted(contents.arrays.items(), key=lambda item: -item[1].size)[:MOST_SHOWN]
    show_facts({name: f"{describe_shape(array.shape)} {array.dtype}" for name, array in largest})
    if len(candidates) < 2:
        _show_scan("It would be read as", load_scan(path, reading))
        return
    show(f"\n{len(candidates)} arrays could be the scan. Choose one with --variable.")
    for name in candidates[:MOST_LISTED]:
        try:
            _show_scan(
                f"--variable {name} would be read as", load_scan(path, replace(reading, variable=name))
            )
        except InputError as error:
            show(f"\n--variable {name} would be refused. {error}")


def show_methods(paths: list[Path]) -> None:
    files = result_files(paths)
    if len(loops(files)) == 1 and (len(files) > 1 or is_series_file(files[0])):
        show(methods(load_series(files)))
    else:
        tracks = [track for file in filter(is_series_file, files) for track in load_series(file).tracks]
        show(methods((result for file in files for result in stored_results(file)), tracks))


def _show_series(path: Path, series: Series) -> None:
    show(f"{path}: SonoBayes series of {counted(len(series), 'frame')}")
    readable: dict[int, Restoration] = {}
    for frame in series:
        try:
            result = series[frame]
        except InputError as error:
            show(f"  {error}")
            continue
        readable = readable or {frame: result}
        times, step = result.scan.frame_times_s, result.scan.slice_mm
        place = f" at {times[0]:.4g} s" if times else f" at {frame * step:.4g} mm" if step else ""
        show(f"  Frame {frame}{place}: {summary(result)}, {counted(len(result.warnings), 'warning')}")
    for track in series.tracks:
        show(f"  Track {track.name}: {track_summary(track)}")
    for frame, result in readable.items():
        _show_result(f"\nFrame {frame}", result)


def _show_scan(heading: str, scan: Scan) -> None:
    depth, lines = scan.data.shape[-2:]
    first = scan.frame(0).data
    is_iq = np.iscomplexobj(first)
    values = abs(first) if is_iq else first
    scope = " in modulus" * is_iq + " in frame 0" * (scan.frame_count > 1)
    facts = {
        "Samples": f"{'IQ' if is_iq else 'RF'}, {first.dtype}",
        "Frames": scan.frame_count,
        "Shape": f"{depth}×{lines} (depth × line)",
        "Range": f"{values.min():.6g} to {values.max():.6g}{scope}",
        "Pixel": "not told, so sizes are in pixels",
        "Sampling frequency": _told(scan.sampling_frequency, 1e6, "MHz"),
        "Centre frequency": _told(scan.center_frequency, 1e6, "MHz"),
        "Sound speed": _told(scan.sound_speed, 1, "m/s"),
    }
    if scan.sector or (scan.spacing_mm and scan.origin_mm):
        facts["First sample"] = "{:.4g} mm deep and {:.4g} mm across".format(*scan.position_mm([0, 0]))
    if (fan := scan.sector) and fan.line_starts:
        first_angle, last_angle = np.degrees([fan.line_starts[0][2], fan.line_starts[-1][2]])
        facts["Pixel"] = f"{fan.depth_step_mm:.4g} mm along the lines"
        facts["Fan"] = f"lines at {first_angle:.4g}° to {last_angle:.4g}°, each from its own start"
    elif fan:
        facts["Pixel"] = f"{fan.depth_step_mm:.4g} mm along the lines, which spread with depth"
        facts["Fan"] = f"{fan.angle_degrees:.4g}°, from {fan.radius_mm:.4g} mm below its apex"
    elif scan.spacing_mm:
        down, across = scan.spacing_mm
        facts["Pixel"] = (
            f"{down:.4g}×{across:.4g} mm, so the image is {depth * down:.4g}×{lines * across:.4g} mm"
        )
    show(f"\n{heading}")
    show_facts(facts)
    for note in scan.notes:
        show(f"  {note}")
    try:
        as_scan(first)
    except InputError as error:
        show(f"  It cannot be restored. {error}")


def _show_result(path: Path | str, result: Restoration) -> None:
    show(f"{path}: SonoBayes result, {summary(result)}")
    show_classes(result)
    show("\nSettings")
    settings = asdict(result.settings)
    settings["without"] = (
        ", ".join(name for name, is_on in settings.pop("prepare").items() if not is_on) or None
    )
    settings["shared"] = ", ".join(settings.pop("shared")) or None
    show_facts(settings)
    for heading, sentences in (
        ("Preparation", result.preparation.steps.values()),
        ("Warnings", result.warnings),
        ("Objects", result.objects),
    ):
        if sentences:
            show("\n  ".join((f"\n{heading}", *sentences)))
    _show_scan("Its scan", result.scan)


def _told(value: float | None, unit: float, symbol: str) -> str:
    return "not told" if value is None else f"{value / unit:.5g} {symbol}"
