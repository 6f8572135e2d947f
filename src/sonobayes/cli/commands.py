"""The commands and their options. Each imports the code that does its work only when it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from sonobayes import __version__
from sonobayes.cli import marks, options, series_commands
from sonobayes.cli.options import Reading, in_panel, with_reading
from sonobayes.cli.start import require_room_to_start
from sonobayes.cli.terminal import show
from sonobayes.core.settings import Kernel, Model, Settings
from sonobayes.io.failures import as_path

CHECKPOINT_SECONDS = 15.0  # Little is lost to a kill, and a short run writes none.

app = Typer(
    help="Sharpen an ultrasound RF or IQ image and segment its tissues.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        show(f"sonobayes {__version__}")
        raise Exit


@app.callback()
def _before_any(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    require_room_to_start()


@app.command()
def demo(
    output: Annotated[Path, Option("--output", "-o", help="The folder to write to.")] = Path(
        "sonobayes-demo"
    ),
    seed: Annotated[int, Option(help="Of the chains.", min=0)] = 0,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace an earlier demo's files; else take new names.")
    ] = False,
) -> None:
    """Restore a simulated scan, outline a lesion in it, and write the result and a figure."""
    from sonobayes.cli.demonstration import run_demo

    raise Exit(run_demo(as_path(output), seed, overwrite))


@app.command()
@with_reading
def run(
    reading: Reading,
    inputs: Annotated[list[Path], Argument(help="Scans, or folders of them.", metavar="INPUT")],
    output: Annotated[
        str, Option("--output", "-o", help="A file (.nc) for a frame, a loop or a volume; or a folder.")
    ],
    frame: Annotated[
        str | None, Option(help="Only this frame, counted from 0, or a range such as 10:20.")
    ] = None,
    figure: Annotated[
        Path | None, Option(help="A picture to write. For several frames, its format: png.")
    ] = None,
    export: Annotated[
        list[str] | None,
        Option(help="Also write each result as mat or tif, or its labels as nrrd.", metavar="KIND"),
    ] = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the checkpoint of a stopped or killed run.")
    ] = False,
    checkpoint_every: Annotated[float, Option(help="Seconds between checkpoints.")] = CHECKPOINT_SECONDS,
    psf: Annotated[Path | None, in_panel("Model", "A PSF file. By default the PSF is estimated.")] = None,
    psf_variable: Annotated[str | None, in_panel("Model", "The array to read from the PSF file.")] = None,
    psf_depth_axis: Annotated[
        int | None, in_panel("Model", "The stored axis of the PSF that is depth.")
    ] = None,
    refine_psf: Annotated[
        bool | None,
        in_panel("Model", "Refine the PSF during the run. A given one is refined only if asked."),
    ] = None,
    share_psf: Annotated[
        bool | None, in_panel("Model", "One PSF, dB scale and class numbers. By default, within a loop.")
    ] = None,
    classes: Annotated[str, in_panel("Model", "The number of tissue classes, or auto.")] = "auto",
    beta: Annotated[
        str, in_panel("Model", "The Potts granularity, or DEPTH,LINE for two, or auto.")
    ] = "auto",
    model: Annotated[
        Model, in_panel("Model", "paper is cyclic blur, white noise and no preparation.")
    ] = "scanner",
    labels: Annotated[
        Path | None, in_panel("Model", "A file of labels to hold fixed; 0 leaves a pixel free.")
    ] = None,
    without: Annotated[
        list[str] | None,
        in_panel("Model", f"Preparation steps to turn off: {', '.join(options.STEP_NAMES)}, or all."),
    ] = None,
    kernel: Annotated[Kernel, in_panel("Sampler", "How the TRF is sampled.")] = "reflection",
    chains: Annotated[int, in_panel("Sampler", "Independent chains.")] = Settings.chains,
    iterations: Annotated[
        int | None, in_panel("Sampler", "Sweeps in a chain. By default, until they agree.")
    ] = None,
    burn_in: Annotated[int | None, in_panel("Sampler", "How many of the sweeps are discarded.")] = None,
    seed: Annotated[int | None, in_panel("Sampler", "One seed gives one result.")] = None,
    scheduler: Annotated[
        str | None, in_panel("Sampler", "threads, processes, synchronous, or the address of a Dask cluster.")
    ] = None,
    frame_rate: options.FrameRate = None,
    frame_times: options.FrameTimes = None,
    slice_mm: options.SliceStep = None,
) -> None:
    """Restore and segment scans. Ctrl-C saves the estimate so far."""
    settings = Settings(
        classes=options.parse_count(classes, "--classes"),
        beta=options.parse_beta(beta),
        model=model,
        kernel=kernel,
        chains=chains,
        iterations=iterations,
        burn_in=burn_in,
        seed=seed,
        refine_psf=refine_psf,
        prepare=options.parse_steps(without or []),
    )
    from sonobayes.cli.geometry import parse_timing
    from sonobayes.cli.restoring import restore_inputs
    from sonobayes.cli.sources import Sources, load_psf
    from sonobayes.cli.targets import Destination
    from sonobayes.cli.work import Work

    work = Work(settings, load_psf(psf, psf_variable, psf_depth_axis), labels, share_psf, scheduler)
    sources = Sources(
        list(map(as_path, inputs)),
        reading,
        frame,
        side_files=[as_path(file) for file in (psf, labels) if file],
        timing=parse_timing(frame_rate, frame_times, slice_mm),
    )
    destination = Destination(output, figure, export or [], overwrite, resume, checkpoint_every)
    raise Exit(restore_inputs(sources, work, destination))


@app.command()
@with_reading
def info(
    reading: Reading,
    file: Annotated[Path, Argument(help="A scan or a result.", metavar="INPUT")],
) -> None:
    """Show what is in a file and how it would be read."""
    from sonobayes.cli.inspection import show_file

    show_file(file, reading)


@app.command()
@with_reading
def psf(
    reading: Reading,
    file: Annotated[Path, Argument(help="A scan.", metavar="INPUT")],
    output: Annotated[
        Path, Option("--output", "-o", help="A .npz, .mat or .nc file; or .npy, .tif or .csv.")
    ],
    method: Annotated[
        str | None, Option(help="homomorphic (the default), or wire for a wire's echo.")
    ] = None,
    position: Annotated[
        str | None, Option(help="ROW,LINE of the wire's echo. It implies --method wire.")
    ] = None,
    region: Annotated[
        str | None, Option(help="Use only these rows and lines, such as 200:800,30:220.")
    ] = None,
    depth_bands: Annotated[str, Option(help="The number of kernels along depth, or auto.")] = "auto",
    frame: Annotated[int | None, Option(help="The frame of a stack, counted from 0.")] = None,
    figure: Annotated[Path | None, Option(help="A picture of the PSF and its spectra to write.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Estimate a scan's PSF, write it, and print its widths and frequency."""
    from sonobayes.cli.psf_estimation import PsfRequest, estimate_and_save

    request = PsfRequest(method, position, region, depth_bands, frame)
    estimate_and_save(file, reading, request, output, figure, overwrite)


@app.command()
def metrics(
    result: Annotated[list[Path], Argument(help="Result files, or folders of them.", metavar="RESULT")],
    truth: Annotated[Path | None, Option(help="A file with the true trf, the true labels, or both.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print a JSON object, or for several a list.")] = False,
) -> None:
    """Print the scores of results, against the truth if it is known."""
    from sonobayes.cli.scoring import show_metrics

    raise Exit(show_metrics(list(map(as_path, result)), truth, as_json))


@app.command()
def outline(
    result: Annotated[Path, Argument(help="A result file, or a series. It is changed.", metavar="RESULT")],
    inside: marks.Inside = None,
    outside: marks.Outside = None,
    box: marks.Box = None,
    along: marks.Along = None,
    ends: marks.Ends = None,
    snap: marks.Snap = True,
    name: Annotated[str | None, Option(help="The object's name. Clicks mend an outline that has it.")] = None,
    frame: Annotated[int | None, Option(help="The frame of a series, counted from 0.")] = None,
    delete: Annotated[bool, Option("--delete", help="Delete the object of that name.")] = False,
    spacing: options.Spacing = None,
    sector: options.Fan = None,
) -> None:
    """Outline the object that the marks point at, measure it, and add it to the result."""
    from sonobayes.cli.geometry import Geometry
    from sonobayes.cli.outlining import outline_in_file

    given = marks.parse_marks(inside, outside, box, along, ends, snap)
    outline_in_file(as_path(result), frame, name, given, Geometry.parse(spacing, sector), delete)


@app.command()
def measure(
    results: Annotated[list[Path], Argument(help="Result files, or folders of them.", metavar="RESULT")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .csv or .tsv file. By default the table is printed.")
    ] = None,
    regions: Annotated[
        Path | None, Option(help="An image of your own regions, numbered from 1, to measure in each result.")
    ] = None,
    objects: Annotated[bool, Option("--objects", help="Only the named objects, and no regions.")] = False,
    spacing: options.Spacing = None,
    sector: options.Fan = None,
    frame_rate: options.FrameRate = None,
    frame_times: options.FrameTimes = None,
    reference: options.ReferenceName = None,
    reference_attenuation: options.ReferenceAttenuation = None,
    reference_variable: options.ReferenceVariable = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write one table with the size and echo of each object and region, in each frame and file."""
    from sonobayes.cli.geometry import Geometry, parse_timing
    from sonobayes.cli.measuring import measure_files
    from sonobayes.cli.reference import ReferenceOptions

    geometry = Geometry.parse(spacing, sector, parse_timing(frame_rate, frame_times, None))
    against = ReferenceOptions(reference, reference_attenuation, reference_variable)
    raise Exit(
        measure_files(list(map(as_path, results)), output, regions, geometry, against, overwrite, objects)
    )


@app.command()
def export(
    result: Annotated[
        Path, Argument(help="A result file, a series file, or a folder of frames.", metavar="RESULT")
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            help="A .mat, .tif or .nrrd file, or a picture: .png, .pdf, .svg. Of a series: a movie (.gif, .mp4, "
            ".tif), its masks (.nrrd), its curves (a picture), or one file (.nc).",
        ),
    ],
    frame: Annotated[int | None, Option(help="Only this frame of a series, counted from 0.")] = None,
    panels: Annotated[
        str | None,
        in_panel("Figure", "Some of scan,bmode,echogenicity,labels,uncertainty, or maps such as shape."),
    ] = None,
    outlines: Annotated[
        bool, in_panel("Figure", "Draw the classes' borders on the last grey panel.", "--outlines")
    ] = False,
    crop: Annotated[
        str | None, in_panel("Figure", "TOP:BOTTOM,LEFT:RIGHT in the units of the axes, such as 10:30,-5:5.")
    ] = None,
    db_range: Annotated[str | None, in_panel("Figure", "BLACK:WHITE in dB. By default -50:0.")] = None,
    dpi: Annotated[float | None, in_panel("Figure", "Dots an inch.")] = None,
    spacing: options.Spacing = None,
    sector: options.Fan = None,
    columns: Annotated[
        str | None, in_panel("Series", "The columns of measure to draw as curves, such as area_mm2,level_db.")
    ] = None,
    frame_rate: options.FrameRate = None,
    frame_times: options.FrameTimes = None,
    slice_mm: options.SliceStep = None,
    maps: Annotated[
        bool, in_panel("Tissue", "Add the tissue's maps to the file or the figure.", "--maps")
    ] = False,
    reference: options.ReferenceName = None,
    reference_attenuation: options.ReferenceAttenuation = None,
    reference_variable: options.ReferenceVariable = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a result for MATLAB, ImageJ or 3D Slicer, or draw its figure; or a series' movie, masks or curves."""
    from sonobayes.cli.exporting import FigureOptions, export_file
    from sonobayes.cli.geometry import Geometry, parse_timing
    from sonobayes.cli.reference import ReferenceOptions

    against = ReferenceOptions(reference, reference_attenuation, reference_variable)
    figure = FigureOptions(panels, outlines, crop, db_range, dpi)
    geometry = Geometry.parse(spacing, sector, parse_timing(frame_rate, frame_times, slice_mm))
    export_file(as_path(result), frame, output, figure, columns, geometry, maps, against, overwrite)


for command in (series_commands.follow, series_commands.volume, series_commands.methods):
    app.command()(command)


@app.command()
def view(
    file: Annotated[Path | None, Argument(help="A scan, a result, or a folder.", metavar="FILE")] = None,
    demo: Annotated[bool, Option("--demo", help="Open a simulated scan, and restore it.")] = False,
) -> None:
    """Start napari, with the plugin open."""
    from sonobayes.cli.viewing import start_viewer

    start_viewer(file, demo)
