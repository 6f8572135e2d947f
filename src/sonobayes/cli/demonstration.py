"""The ``demo`` command."""

import math
import time
from itertools import count
from pathlib import Path

import numpy as np

from sonobayes import plots
from sonobayes.cli.describing import show_classes, summary
from sonobayes.cli.scoring import score, show_scores
from sonobayes.cli.targets import make_folder
from sonobayes.cli.terminal import DONE, INTERRUPTED, show, tell
from sonobayes.cli.watching import watching
from sonobayes.core.running.restore import restore
from sonobayes.core.simulation import simulate
from sonobayes.io.figure_file import save_figure
from sonobayes.io.result_file import save_result
from sonobayes.io.truth_file import Truth
from sonobayes.io.writing import check_output, writing

CASE = "group1"
ENDINGS = (".nc", ".png", "-scan.npz")


def run_demo(folder: Path, seed: int, overwrite: bool) -> int:
    """Restore the paper's first simulated group as it does: with its model, the PSF and the classes."""
    make_folder(folder)
    files = [check_output(file, overwrite=overwrite) for file in _file_names(folder, overwrite)]
    result_file, figure_file, scan_file = files
    truth = simulate(CASE, seed=seed)
    tell("Restoring a simulated scan of one inclusion, given its PSF and its two classes.")
    start = time.monotonic()
    with watching(1, checkpoint_seconds=math.inf) as watch:
        watch.begin(CASE)
        result = restore(
            truth.scan,
            truth.psf,
            classes=len(truth.class_shape),
            model="paper",
            seed=seed,
            stop=watch.stop,
            on_update=lambda so_far: watch.update(CASE, so_far),
        )
        seconds = time.monotonic() - start
        save_result(result, result_file, overwrite=overwrite)
    save_figure(plots.comparison(result, {"True TRF": truth.trf}), figure_file, overwrite)
    with writing(scan_file, overwrite=overwrite) as scratch:
        np.savez(scratch, rf=truth.scan.data, psf=truth.psf.at(0), trf=truth.trf, labels=truth.labels)

    show(f"{summary(result)}, in {seconds:.1f} s")
    show_scores(score(result, Truth(truth.trf, truth.labels)))
    show_classes(result)
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    show(
        f"Wrote the result to {result_file}, a figure to {figure_file}, and the scan with its truth to "
        f"{scan_file}"
    )
    return DONE if result.status == "finished" else INTERRUPTED


def _file_names(folder: Path, overwrite: bool) -> list[Path]:
    """Names that are free, so that the demo can be run again and still replaces nothing."""
    stems = (f"demo-{number}" if number > 1 else "demo" for number in count(1))
    choices = ([folder / f"{stem}{ending}" for ending in ENDINGS] for stem in stems)
    return next(files for files in choices if overwrite or not any(file.exists() for file in files))
