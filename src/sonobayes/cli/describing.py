"""Prints descriptions of files, results, tables and scores."""

import json
import math
import sys
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from sonobayes.cli.terminal import DONE, UNUSABLE, counted, show, show_facts, tell
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.marked import Outline, Track
from sonobayes.core.measure.class_summary import Interval, summarise_classes
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import Scan, as_scan
from sonobayes.io.export.table import check_table_suffix, save_table, table_text
from sonobayes.io.failures import reading
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.choice import MOST_LISTED, likeliest, plausible_images
from sonobayes.io.read.formats import read_contents
from sonobayes.io.read.truth_file import Truth, read_truth
from sonobayes.io.store.result import is_result_file, load_result
from sonobayes.io.store.result_folder import result_files
from sonobayes.io.store.series import Series, is_series_file, load_series
from sonobayes.io.writing import check_output
from sonobayes.workflows.inputs import given_layout, scan_reader
from sonobayes.workflows.options import Given, flag_of, worded
from sonobayes.workflows.scores import TITLES, result_scores

JSON_FIELDS = (
    "class_shape",
    "class_std",
    "class_scale",
    "noise_variance",
    "converged",
    "status",
    "sweeps",
    "warnings",
)
MOST_ARRAYS_SHOWN = 40  # A saved workspace can hold thousands.
SIZE_TITLES = {
    "area_mm2": "Area",
    "long_axis_mm": "Long axis",
    "short_axis_mm": "Short axis",
    "length_mm": "Length",
    "length_pixels": "Length",
    "volume_mm3": "Volume",
}
SUPERSCRIPTS = str.maketrans("23", "²³")
THICKNESS_TITLES = {"thickness_mm": "Thickness", "thickness_pixels": "Thickness"}
# A result has both an echogenicity and a B-mode, so these titles say which image is scored.
SCORE_TITLES = TITLES | {
    "level_error": "Level error in the echogenicity (dB)",
    "cnr": "CNR in the restored B-mode",
    "gcnr": "gCNR in the restored B-mode",
}


def summary(result: Restoration) -> str:
    verdict = "converged" if result.converged else "not converged"
    classes = counted(len(result.class_std), "class")
    return f"{classes}, {result.status} after {counted(result.sweeps, 'sweep')}, {verdict}"


def track_summary(track: Track) -> str:
    present = sum(not (isinstance(found, Outline) and found.is_empty) for found in track.objects.values())
    return f"found in {present} of {counted(len(track.objects), 'frame')}, {len(track.doubtful)} doubtful"


def show_classes(result: Restoration) -> None:
    for each in summarise_classes(result):
        size = f"{each.share:.1%}" + (" of pixels" if each.area_mm2 is None else f", {each.area_mm2:.4g} mm²")
        parameters = f"shape {_with_interval(each.shape)}, standard deviation {_with_interval(each.std)}"
        show(f"  Class {each.label}: {size}, level {each.level_db:.1f} dB, {parameters}")


def show_objects(table: pd.DataFrame) -> None:
    """Print the main figures in each row of `measure` or `measure_volume`."""
    places = [name for name in ("scan", "frame") if name in table and table[name].nunique() > 1]
    for _, row in table.iterrows():
        show(", ".join([row["name"] or f"region {row['region']}", *(f"{at} {row[at]}" for at in places)]))
        known = row.dropna()
        sizes = THICKNESS_TITLES if THICKNESS_TITLES.keys() & known.keys() else SIZE_TITLES
        facts = {sizes[name]: _size(row, name) for name in sizes if name in known}
        if known.get("pixels") and not facts:
            facts["Area"] = counted(row["pixels"], "pixel")
        if "contrast_db" in known:
            facts["Contrast"] = f"{row['contrast_db']:+.1f} dB"
        show_facts(facts)
        if known.get("warning"):
            tell(f"Warning: {row['warning']}")


def tell_notes(path: Path, scan: Scan) -> None:
    tell(f"{path}: {' '.join(note for note in scan.notes if not isinstance(note, Doubt))}")
    for note in scan.notes:
        if isinstance(note, Doubt):
            tell(f"Warning: {path}: {note}")


def check_table(output: Path | None, overwrite: bool, inputs: Iterable[Path]) -> None:
    if output:
        check_table_suffix(output)
        check_output(output, overwrite=overwrite, inputs=inputs)


def put_table(table: pd.DataFrame, output: Path | None, overwrite: bool) -> None:
    """Write the whole table to a file or a pipe. A terminal gets only the main figures."""
    if output:
        save_table(table, output, overwrite=overwrite)
        show(f"Wrote {counted(len(table), 'row')} to {output}")
    elif sys.stdout.isatty():
        show_objects(table)
        tell(f"For all {len(table.columns)} columns, give a .csv file as -o.")
    else:
        show("\n".join(table_text(table).splitlines()))


def tell_caveats(table: pd.DataFrame) -> None:
    for file, rows in table[table["converged"].eq(False)].groupby("file", sort=False):
        frames = f" in {counted(count, 'frame')}" if (count := rows["frame"].nunique()) > 1 else ""
        tell(f"Warning: {file} did not converge{frames}, so its intervals are provisional.")
    if unsized := table.loc[table["lateral_mm"].isna() & table["line"].notna(), "file"].nunique():
        tell(f"{counted(unsized, 'result')} without a pixel size: for mm, give --spacing or --sector.")


def show_metrics(paths: list[Path], truth_file: Path | None, as_json: bool) -> int:
    """Print each result's scores. Among several, one that cannot be scored is reported, and the others go on."""
    series = {file: load_series(file) if is_series_file(file) else None for file in result_files(paths)}
    frames = [(file, frame) for file, stored in series.items() for frame in stored or [None]]
    is_one, reports = len(paths) == 1 and not paths[0].is_dir() and frames[0][1] is None, []
    for file, frame in frames:
        title = str(file) if frame is None else f"{file}, frame {frame}"
        try:
            result = stored[frame or 0] if (stored := series[file]) else load_result(file)
            truth = read_truth(truth_file, result.trf.shape, result.scan.flips) if truth_file else Truth()
            scores = result_scores(result, truth.trf, truth.labels, truth.level_db)
        except InputError as error:
            if is_one:
                raise
            tell(f"Error: {title} was left out. {error}")
            continue
        report: dict[str, object] = {"file": str(file)} | ({} if frame is None else {"frame": frame})
        report |= {name: value if math.isfinite(value) else None for name, value in scores.items()}
        reports.append(report | {name: np.asarray(getattr(result, name)).tolist() for name in JSON_FIELDS})
        if not as_json:
            show(f"{title}: {summary(result)}")
            show_facts({SCORE_TITLES[name]: value for name, value in scores.items()})
            show_classes(result)
            for warning in result.warnings:
                tell(f"Warning: {warning}")
    if as_json:
        show(json.dumps(reports[0] if is_one else reports, indent=2))
    return DONE if len(reports) == len(frames) else UNUSABLE


def show_file(path: Path, given: Given) -> None:
    if is_result_file(path):
        _show_result(path, load_result(path))
    elif is_series_file(path):
        _show_series(path, load_series(path))
    else:
        _show_arrays(path, given)


def _show_arrays(path: Path, given: Given) -> None:
    layout = given_layout(given)
    with reading(path) as file:
        contents = read_contents(file, layout)
        is_undecided = "variable" not in given and not layout
        candidates = list(likeliest(plausible_images(contents.arrays))) if is_undecided else []
    show(f"{path}: {contents.format}, {counted(len(contents.arrays), 'array')}")
    largest = sorted(contents.arrays.items(), key=lambda item: -item[1].size)[:MOST_ARRAYS_SHOWN]
    show_facts({name: f"{describe_shape(array.shape)} {array.dtype}" for name, array in largest})
    if len(candidates) < 2:
        _show_scan("It would be read as", scan_reader(given)(path))
        return
    show(f"\n{len(candidates)} arrays could be the scan. Choose one with --variable.")
    for name in candidates[:MOST_LISTED]:
        try:
            scan = scan_reader(given | {"variable": name})(path)
            _show_scan(f"--variable {name} would be read as", scan)
        except InputError as error:
            show(f"\n--variable {name} would be refused. {worded(error, flag_of)}")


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
        "Sampling frequency": _in_unit(scan.sampling_frequency, 1e6, "MHz"),
        "Centre frequency": _in_unit(scan.center_frequency, 1e6, "MHz"),
        "Sound speed": _in_unit(scan.sound_speed, 1, "m/s"),
    }
    if is_iq:
        facts["Demodulated by"] = _in_unit(scan.demodulation_frequency, 1e6, "MHz")
    if scan.depth_step_mm and not scan.spacing_mm:
        facts["Pixel"] = f"{scan.depth_step_mm:.4g} mm deep; its width is not told, so sizes are in pixels"
    if np.isfinite(ends := scan.depth_under_probe_mm([0, depth - 1])).all():
        facts["Under the probe"] = "{:.4g} to {:.4g} mm".format(*ends)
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
        show(f"  {worded(note, flag_of)}")
    try:
        as_scan(first)
    except InputError as error:
        show(f"  It cannot be restored. {error}")


def _show_result(path: Path | str, result: Restoration) -> None:
    show(f"{path}: SonoBayes result, {summary(result)}")
    show_classes(result)
    show("\nSettings")
    settings = asdict(result.settings)
    without = [step for step, is_on in settings.pop("prepare").items() if not is_on]
    settings |= {"shared": ", ".join(settings["shared"]), "without": ", ".join(without)}
    show_facts({name: value for name, value in settings.items() if value not in (None, "")})
    for heading, sentences in (
        ("Preparation", result.preparation.steps.values()),
        ("Warnings", result.warnings),
        ("Objects", result.objects),
    ):
        if sentences:
            show(worded("\n  ".join((f"\n{heading}", *sentences)), flag_of))
    _show_scan("Its scan", result.scan)


def _in_unit(value: float | None, unit: float, symbol: str) -> str:
    return "not told" if value is None else f"{value / unit:.5g} {symbol}"


def _size(row: pd.Series, name: str) -> str:
    unit, low, high = name.rpartition("_")[2].translate(SUPERSCRIPTS), row[f"{name}_low"], row[f"{name}_high"]
    digits = max(2 - math.floor(math.log10(row[name] or 1)), 0)
    return f"{row[name]:.{digits}f} {unit}" + (
        f" (95%: {low:.{digits}f} to {high:.{digits}f})" if low < high else ""
    )


def _with_interval(interval: Interval) -> str:
    if not interval.low < interval.high:
        return f"{interval.value:.3g}"
    caveat = f"; {interval.caveat}" if interval.caveat else ""
    return f"{interval.value:.3g} (95%: {interval.low:.3g} to {interval.high:.3g}{caveat})"
