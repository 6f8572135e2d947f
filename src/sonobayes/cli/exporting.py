"""The ``export`` command."""

from pathlib import Path

from sonobayes import plots
from sonobayes.cli.figures import FIGURE_SUFFIXES, save_figure
from sonobayes.cli.terminal import show
from sonobayes.core.errors import InputError
from sonobayes.io.exports import EXPORT_SUFFIXES, export_result
from sonobayes.io.result_file import load_result
from sonobayes.io.writing import check_output


def export_file(source: Path, output: Path, overwrite: bool) -> None:
    is_export = output.suffix.lower() in EXPORT_SUFFIXES
    if not is_export and output.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(
            f"A result cannot be exported to {output}. End the name in .mat, .tif, .png, .pdf or .svg."
        )
    check_output(output, overwrite=overwrite, inputs=[source])
    result = load_result(source)
    if is_export:
        export_result(result, output, overwrite=overwrite)
    else:
        save_figure(plots.overview(result), output, overwrite)
    show(f"Wrote {output}")
