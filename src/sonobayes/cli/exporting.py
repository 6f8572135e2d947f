"""The ``export`` command."""

import re
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from sonobayes import plots
from sonobayes.cli.geometry import Geometry
from sonobayes.cli.terminal import show
from sonobayes.core.errors import InputError
from sonobayes.io.exports import EXPORT_SUFFIXES, LABELS_SUFFIX, export_result
from sonobayes.io.figure_file import FIGURE_SUFFIXES, save_figure
from sonobayes.io.result_file import load_result
from sonobayes.io.writing import check_output

NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))?\s*"


@dataclass(frozen=True)
class FigureOptions:
    """As they were typed."""

    panels: str | None
    outlines: bool
    crop: str | None
    db_range: str | None
    dpi: float | None

    def arguments(self) -> dict[str, Any]:
        """Those of `plots.overview`."""
        arguments: dict[str, Any] = {"outlines": self.outlines, "dpi": self.dpi}
        if self.panels is not None:
            arguments["panels"] = re.findall(r"[^,\s]+", self.panels.lower().replace("-", ""))
        if self.crop is not None:
            if not (ends := re.fullmatch(f"{NUMBER}:{NUMBER},{NUMBER}:{NUMBER}", self.crop)):
                raise InputError(
                    f"--crop takes TOP:BOTTOM,LEFT:RIGHT, such as 10:30,-5:5, not {self.crop!r}."
                )
            top, bottom, left, right = (None if end is None else float(end) for end in ends.groups())
            arguments["crop"] = (top, bottom), (left, right)
        if self.db_range is not None:
            ends = re.fullmatch(f"{NUMBER}[:,]{NUMBER}", self.db_range)
            if not (ends and all(ends.groups())):
                raise InputError(f"--db-range takes BLACK:WHITE, such as -50:0, not {self.db_range!r}.")
            arguments["db_range"] = float(ends[1]), float(ends[2])
        return arguments


def export_file(
    source: Path, output: Path, options: FigureOptions, geometry: Geometry, overwrite: bool
) -> None:
    suffix, is_styled = output.suffix.lower(), astuple(options) != (None, False, None, None, None)
    # A TIFF holds the data, unless an option of the figure says that a picture is meant.
    is_figure = suffix in FIGURE_SUFFIXES and (is_styled or suffix not in EXPORT_SUFFIXES)
    if not is_figure and suffix not in (*EXPORT_SUFFIXES, LABELS_SUFFIX):
        raise InputError(
            f"A result cannot be exported to {output}. End the name in .mat, .tif, .nrrd, .png, .pdf or .svg."
        )
    if is_styled and not is_figure:
        raise InputError(
            f"{output} is no picture. Leave out the options of the figure, or end the name in .png."
        )
    arguments = options.arguments()
    check_output(output, overwrite=overwrite, inputs=[source])
    result = geometry.of_result(load_result(source))
    if is_figure:
        save_figure(plots.overview(result, **arguments), output, overwrite)
    else:
        export_result(result, output, overwrite=overwrite)
    show(f"Wrote {output}")
