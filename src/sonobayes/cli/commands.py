"""The commands that start from a scan."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import sonobayes
from sonobayes.cli.declaring import Overwrite, command
from sonobayes.cli.terminal import counted, show, tell
from sonobayes.core.errors import InputError
from sonobayes.io.failures import as_path
from sonobayes.workflows import options
from sonobayes.workflows.options import Given

READING = {
    "Reading": options.READING,
    "Raw binary, or a flat vector": options.LAYOUT,
    "In place of what the file tells": options.FACTS | options.GEOMETRY,
    "Channel data": options.CHANNELS,
}
RESTORING = {
    "Options": options.BATCH,
    "Model and sampler": options.SETTINGS | options.GIVENS,
    "Series": options.TIMING,
}
SCENES_HELP = (
    "anatomy, lesions, inclusion, uneven, needle, texture, layers, uniform, sheets or pairs; or the file of a map in "
    "dB, as (depth, line)."
)


@command({})
def demo(
    output: Annotated[Path, "The folder to write to."] = Path("sonobayes-demo"),
    seed: Annotated[int, "The seed of the chains' random numbers."] = 0,
    overwrite: Annotated[bool, "Replace an earlier demo's files; else take new names."] = False,
) -> int:
    """Restore a simulated scan, outline a lesion in it, and write the result and a figure."""
    from sonobayes.cli.demonstration import run_demo

    return run_demo(output, seed, overwrite)


@command({})
def view(
    file: Annotated[Path | None, "A scan, a result, or a folder."] = None,
    /,
    demo: Annotated[bool, "Open a simulated scan, and restore it."] = False,
) -> None:
    """Start napari, with the plugin open."""
    from sonobayes.cli.viewing import start_viewer

    start_viewer(file, demo)


@command(READING)
def info(file: Annotated[Path, "A scan or a result."], /, given: Given) -> None:
    """Show what is in a file and how it would be read."""
    from sonobayes.cli.describing import show_file

    show_file(file, given)


@command(RESTORING | READING)
def run(
    input_files: Annotated[list[Path], "Scans, or folders of them."],
    /,
    given: Given,
    output: Annotated[str, "A file (.nc) for a frame, a loop or a volume; or a folder."],
) -> int:
    """Restore and segment scans. Ctrl-C saves the estimate so far."""
    from sonobayes.cli.watching import run_batch

    return run_batch(input_files, output, given)


@command({"Estimating": options.ESTIMATING} | READING)
def psf(
    file: Annotated[Path, "A scan."],
    /,
    given: Given,
    output: Annotated[Path, "A .npz, .mat or .nc file; or .npy, .tif or .csv."],
    frame: Annotated[int | None, "The frame of a stack, counted from 0."] = None,
    figure: Annotated[Path | None, "A picture of the PSF and its spectra to write."] = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate a scan's PSF, write it, and print its widths and frequency."""
    from sonobayes.cli.describing import tell_notes
    from sonobayes.io.export.arrays import SINGLE_SUFFIXES, check_psf_suffix
    from sonobayes.io.export.figure_file import check_figure_suffix, save_figure
    from sonobayes.io.read.formats import files_of
    from sonobayes.io.writing import check_outputs
    from sonobayes.workflows.inputs import given_region, scan_reader

    bands = given.get("depth_bands", "auto")
    suffix = check_psf_suffix(output, 1 if bands == "auto" else max(bands, 1))
    if suffix in SINGLE_SUFFIXES and bands == "auto":
        tell(f"A {output.suffix} file holds one kernel for all depths; a .npz file can hold several.")
        bands = 1
    if figure:
        check_figure_suffix(figure)
    check_outputs([output, *filter(None, [figure])], overwrite, files_of(file))

    tell_notes(file, stack := scan_reader(given)(file))
    if stack.frame_count > 1 and frame is None:
        tell(f"Frame 0 of {stack.frame_count} is used; --frame chooses another.")
    scan, position = stack.frame(frame or 0), given.get("position")
    method = given.get("method", "wire" if position else "homomorphic")
    region = given_region(given["region"], scan.data.shape) if "region" in given else None
    found = sonobayes.estimate_psf(scan, method=method, position=position, region=region, depth_bands=bands)
    sonobayes.save_psf(found, output, overwrite=overwrite)
    if figure:
        save_figure(sonobayes.plots.psf_spectrum(found, scan), figure, overwrite)
    count, rows, lines = found.kernels.shape
    show(f"Wrote {counted(count, 'kernel')} of {rows}×{lines} pixels to {output}")
    for row, kernel in zip(found.rows, found.kernels, strict=True):
        show(f"  {f'Row {row:.0f}: ' * (count > 1)}{sonobayes.measure_psf(kernel, scan)}")


@command(
    {"Tissue": options.TISSUE, "Scanner (with none of these, a scene gets a random one)": options.SCANNER}
)
def simulate(
    name_or_map: Annotated[str, SCENES_HELP],
    /,
    given: Given,
    output: Annotated[Path, "A .npz or .mat file."],
    seed: Annotated[int, "One seed gives one scan."] = 0,
    channels: Annotated[Path | None, "Another such file, for the channel data and their geometry."] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate the scan of a named scene or of your own tissue, and write it with its truth."""
    import numpy as np
    from rich.console import Console
    from rich.progress import Progress

    from sonobayes import phantoms
    from sonobayes.core.phantoms.scenes import SCENES
    from sonobayes.io.export.arrays import check_phantom_suffix, save_channels, save_phantom
    from sonobayes.io.read.formats import files_of
    from sonobayes.io.read.tissue_map import read_tissue_map
    from sonobayes.io.writing import check_outputs

    fields = {name.replace("pitch", "pitch_mm"): given[name] for name in given.keys() & options.SCANNER}
    scanner, file = phantoms.Scanner(**fields), as_path(name_or_map)
    if name_or_map in SCENES:
        if given.keys() & {"spacing", "levels"}:
            raise InputError("--spacing and --levels describe a map. A scene's size is set with --shape.")
        scanner = scanner if fields else phantoms.Scanner.random(seed)
        scanner = replace(scanner, shape=given.get("shape", scanner.shape))
        work = partial(phantoms.make, name_or_map)
    elif not file.suffix:
        raise InputError(f"There is no scene {file}. Choose among {', '.join(SCENES)}, or give a map's file.")
    elif "shape" in given:
        raise InputError("--shape is for a scene. The scan of a map is as large as the map.")
    else:
        levels_db, spacing_mm = (np.ravel(given.get(name, ())).tolist() for name in ("levels", "spacing"))
        work = partial(phantoms.scan, **read_tissue_map(file, levels_db, spacing_mm))
    for path in (outputs := [output, *filter(None, [channels])]):
        check_phantom_suffix(path)
    check_outputs(outputs, overwrite, [] if name_or_map in SCENES else files_of(file))

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        bar = progress.add_task("Simulating", total=1)
        work = partial(work, seed=seed, scanner=scanner, channels=bool(channels))
        phantom = work(on_progress=lambda at: progress.update(bar, completed=at))
    save_phantom(phantom, output, overwrite=overwrite)
    if channels:
        save_channels(phantom, channels, overwrite=overwrite)
    (rows, lines), (down, across) = phantom.labels.shape, scanner.spacing_mm
    show(
        f"Wrote {output}: {rows}×{lines} samples of {rows * down:.1f}×{lines * across:.1f} mm at "
        f"{scanner.center_frequency / 1e6:g} MHz, with levels from {phantom.level_db.min():.1f} to "
        f"{phantom.level_db.max():.1f} dB."
    )
