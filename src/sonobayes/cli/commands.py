"""The commands that start from a scan. Each imports the code that does its work only when it runs."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from sonobayes import __version__
from sonobayes.cli import options, result_commands, simulating
from sonobayes.cli.options import Placing, Reading, Stacking, in_panel, with_groups
from sonobayes.cli.terminal import counted, show, tell
from sonobayes.core.errors import InputError
from sonobayes.core.running.free_memory import MEBIBYTE, process_limits
from sonobayes.core.settings import Kernel, Model, Settings
from sonobayes.io.failures import as_path

LIBRARIES_BYTES = 500 * MEBIBYTE  # Beyond the reserve that `process_limits` keeps.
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
    # Short of address space, the libraries abort or hang without a word as they load.
    for left, bound in process_limits():
        if left < LIBRARIES_BYTES:
            raise InputError(
                f"There is too little memory to start{bound}. Raise that by at least "
                f"{(LIBRARIES_BYTES - left) // MEBIBYTE + 1} MiB."
            )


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
@with_groups
def run(
    reading: Reading,
    placing: Placing,
    stacking: Stacking,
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
    from sonobayes.cli.inputs import given_timing, load_psf, scan_reader
    from sonobayes.cli.watching import run_batch
    from sonobayes.workflows.outputs import Destination
    from sonobayes.workflows.planning import Recipe
    from sonobayes.workflows.sources import Sources

    recipe = Recipe(settings, load_psf(psf, psf_variable, psf_depth_axis), labels, share_psf)
    frequencies = reading.sampling_frequency, reading.center_frequency, reading.demodulation_frequency
    is_told = any(fact is not None for fact in (reading.gain, reading.sound_speed, *frequencies))
    sources = Sources(
        list(map(as_path, inputs)),
        scan_reader(reading, placing),
        given_timing(stacking),
        options.parse_span(frame or ":", "--frame"),
        side_files=[as_path(file) for file in (psf, labels) if file],
        is_raw=bool(reading.dtype),
        is_described=is_told or (placing, stacking) != (Placing(), Stacking()),
        remark=tell,
    )
    is_folder = output.endswith(("/", os.sep)) or os.path.isdir(as_path(output))  # noqa: PTH112 (never raises)
    suffixes = {f".{kind.strip('. ').lower()}" for text in export or [] for kind in text.split(",")}
    destination = Destination(as_path(output), is_folder, figure, tuple(sorted(suffixes)), overwrite, resume)
    raise Exit(run_batch(sources, recipe, destination, checkpoint_every, scheduler))


@app.command()
@with_groups
def info(
    reading: Reading,
    placing: Placing,
    file: Annotated[Path, Argument(help="A scan or a result.", metavar="INPUT")],
) -> None:
    """Show what is in a file and how it would be read."""
    from sonobayes.cli.describing import show_file

    show_file(file, reading, placing)


@app.command()
@with_groups
def psf(
    reading: Reading,
    placing: Placing,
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
    from sonobayes import estimate_psf, measure_psf, plots, save_psf
    from sonobayes.cli.describing import tell_notes
    from sonobayes.cli.inputs import scan_reader
    from sonobayes.io.export.figure_file import check_figure_suffix, save_figure
    from sonobayes.io.read.formats import files_of
    from sonobayes.io.read.psf_file import SINGLE_SUFFIXES, check_psf_suffix
    from sonobayes.io.writing import check_output

    bands = options.parse_count(depth_bands, "--depth-bands")
    if (
        check_psf_suffix(output, 1 if bands == "auto" else max(bands, 1)) in SINGLE_SUFFIXES
        and bands == "auto"
    ):
        tell(f"A {output.suffix} file holds one kernel for all depths; a .npz file can hold several.")
        bands = 1
    if figure:
        check_figure_suffix(figure)
        if figure.resolve() == output.resolve():
            raise InputError(f"The PSF and its figure are both named {output}. Rename one.")
    for path in filter(None, (output, figure)):
        check_output(path, overwrite=overwrite, inputs=files_of(file))

    tell_notes(file, stack := scan_reader(reading, placing)(file))
    if stack.frame_count > 1 and frame is None:
        tell(f"Frame 0 of {stack.frame_count} is used; --frame chooses another.")
    scan = stack.frame(frame or 0)
    arguments: dict[str, Any] = {
        "method": method or ("wire" if position else "homomorphic"),
        "position": position and options.parse_numbers(position, "--position", "622,159", (2,)),
        "region": region and options.parse_region(region, scan.data.shape),
    }
    save_psf(found := estimate_psf(scan, **arguments, depth_bands=bands), output, overwrite=overwrite)
    if figure:
        save_figure(plots.psf_spectrum(found, scan), figure, overwrite)
    count, rows, lines = found.kernels.shape
    show(f"Wrote {counted(count, 'kernel')} of {rows}×{lines} pixels to {output}")
    for row, kernel in zip(found.rows, found.kernels, strict=True):
        show(f"  {f'Row {row:.0f}: ' * (count > 1)}{measure_psf(kernel, scan)}")


for command in (simulating.simulate, *result_commands.COMMANDS):
    app.command()(with_groups(command))


@app.command()
def view(
    file: Annotated[Path | None, Argument(help="A scan, a result, or a folder.", metavar="FILE")] = None,
    demo: Annotated[bool, Option("--demo", help="Open a simulated scan, and restore it.")] = False,
) -> None:
    """Start napari, with the plugin open."""
    from sonobayes.cli.viewing import start_viewer

    start_viewer(file, demo)
