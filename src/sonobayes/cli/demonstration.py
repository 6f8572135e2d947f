"""The ``demo`` command."""

import math
import shlex
import time
from functools import partial
from itertools import count
from pathlib import Path

from skimage.measure import label

from sonobayes import plots
from sonobayes.cli.describing import show_objects, summary
from sonobayes.cli.terminal import DONE, INTERRUPTED, show, show_facts, tell
from sonobayes.cli.watching import Printer
from sonobayes.core.objects.outlining import outline
from sonobayes.core.running.restore import restore
from sonobayes.io.export.figure_file import save_figure
from sonobayes.io.export.table import save_table
from sonobayes.io.read.samples import ANATOMY_FILE, simulate
from sonobayes.io.store.result import save_result
from sonobayes.io.writing import check_output, make_folder, writing
from sonobayes.metrics import overall_accuracy
from sonobayes.workflows.tables import stored_table

# Where a user would click on the bright nodule, and draw along the vessel, as (row, line).
NODULE, LUMEN = (695, 42), ((390, 15), (425, 80), (460, 145))
ENDINGS = (".nc", ".png", ".csv", "-scan.npz")


def run_demo(folder: Path, seed: int, overwrite: bool) -> int:
    """Restore the simulated anatomy with default settings, measure two objects in it, and say what to try next."""
    make_folder(folder)
    # Take names that are free, so that the demo can be run again and still replaces nothing.
    stems = (f"demo-{number}" if number > 1 else "demo" for number in count(1))
    choices = ([folder / f"{stem}{ending}" for ending in ENDINGS] for stem in stems)
    files = next(files for files in choices if overwrite or not any(map(Path.exists, files)))
    result_file, figure_file, table_file, scan_file = (check_output(x, overwrite=overwrite) for x in files)
    truth = simulate("anatomy")
    tell("Restoring a simulated scan of skin, fat, muscle, a vessel and a gland, with default settings.")
    start = time.monotonic()
    with (printer := Printer()).watching(1) as stop:
        result = restore(truth.scan, seed=seed, stop=stop, on_update=partial(printer.updated, "anatomy"))
        seconds = time.monotonic() - start
        if result.status == "finished":
            nodule = outline(result, inside=[NODULE], name="nodule")
            result = result.with_objects(nodule, outline(result, along=LUMEN, name="lumen"))
        save_result(result, result_file, overwrite=overwrite)
    save_figure(plots.overview(result, panels=["scan", "bmode", "echogenicity"]), figure_file, overwrite)
    save_table(table := stored_table([result_file]), table_file, overwrite=overwrite)
    with writing(scan_file, overwrite=overwrite) as scratch:
        scratch.write_bytes(ANATOMY_FILE.read_bytes())

    show(f"{summary(result)}, in {seconds:.1f} s")
    show(f"{overall_accuracy(truth.labels, result.labels):.0%} of the pixels are in their true class.")
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if result.objects:
        show("\nFrom one click on the bright nodule, and a stroke along the vessel:")
        show_objects(table)
        regions = label(truth.labels, connectivity=1)
        true_area = (regions == regions[NODULE]).sum() * math.prod(truth.scan.spacing_mm or ())
        show(f"The nodule's true area is {true_area:.2f} mm².")
    show("\nWrote")
    written = {"the picture": figure_file, "the table": table_file, "the result": result_file}
    show_facts(written | {"the scan and its truth": scan_file})
    show("\nNext, outline another object in the viewer, or restore a scan of your own:")
    show(f"  sonobayes view {_quoted(result_file)}")
    show("  sonobayes run YOUR_SCAN -o result.nc --figure result.png")
    return DONE if result.status == "finished" else INTERRUPTED


def _quoted(path: Path) -> str:
    """The path in double quotes, which every system's shell takes, if it needs any."""
    return str(path) if shlex.quote(path.as_posix()) == path.as_posix() else f'"{path}"'
