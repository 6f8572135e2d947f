"""File > Open Sample: a simulated patient, and the paper's three groups with their truth and PSF."""

from functools import partial
from typing import Any

from sonobayes import simulate
from sonobayes.io.read.truth_file import Truth
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.images import document_layers
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.scans import psf_content, scan_placement
from sonobayes.plugin.reader import alone

SEED = 0  # Everyone sees the same sample.


def anatomy() -> list[LayerData]:
    """Skin, fat, muscle, a vessel and a gland with nodules, under a scanner whose PSF is left to estimate."""
    truth, code = simulate("anatomy"), "sonobayes.simulate('anatomy').scan"
    return alone(document_layers(Document("anatomy", truth.scan, code, Truth(labels=truth.labels))))


def _group(case: Any) -> list[LayerData]:
    truth: Any = simulate(case, seed=SEED)
    code = f"sonobayes.simulate({case!r}, seed={SEED})"
    document = Document(case, truth.scan, f"{code}.scan", Truth(truth.trf, truth.labels))
    psf = psf_content(truth.psf, 0, document, f"{code}.psf")
    hidden = scan_placement(document) | {"visible": False}
    return alone([*document_layers(document), layer_data(psf, f"{case} true PSF", hidden)])


group1, group2, group3 = (partial(_group, f"group{number}") for number in (1, 2, 3))
