"""Writes outlines as a segmentation for 3D Slicer, which keeps their names."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sonobayes.core.marked import Outline
from sonobayes.core.scan import Scan
from sonobayes.io.voxel_file import write_labels

SEGMENTS_SUFFIX = ".seg.nrrd"
COLOURS = ("0 0.9 1", "1 0.43 0.78", "0.49 1 0.42", "1 0.66 0.3", "0.76 0.65 1")


def write_segments(path: Path, outlines: list[Outline], scan: Scan) -> None:
    """Numbered from 1 in their order. Where two overlap, the smaller is kept."""
    labels = np.zeros(outlines[0].shape, np.min_scalar_type(len(outlines)))
    for number, found in sorted(
        enumerate(outlines, 1), key=lambda pair: -np.count_nonzero(pair[1].patch > 0.5)
    ):
        labels[found.mask] = number
    write_labels(path, labels, scan, segment_fields(found.name for found in outlines))


def segment_fields(names: Iterable[str | None]) -> dict[str, str]:
    """The header's entries for the labels 1, 2, ... A header is lines of ASCII, so other characters are escaped."""
    fields: dict[str, str] = {}
    for index, name in enumerate(names):
        plain = (
            re.sub(r"\s+", " ", name or f"object {index + 1}").encode("ascii", "backslashreplace").decode()
        )
        facts = {"ID": f"Segment_{index + 1}", "Name": plain, "LabelValue": index + 1, "Layer": 0}
        facts["Color"] = COLOURS[index % len(COLOURS)]
        fields |= {f"Segment{index}_{key}": str(value) for key, value in facts.items()}
    return fields
