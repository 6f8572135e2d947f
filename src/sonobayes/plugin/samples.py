"""File > Open Sample: a simulated patient, and the paper's three groups with their truth and PSF."""

from functools import partial
from typing import Any

from sonobayes import simulate
from sonobayes.io.read.truth_file import Truth
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.content import LayerData
from sonobayes.plugin.layers.images import psf_content
from sonobayes.plugin.layers.placement import scan_placement
from sonobayes.plugin.reader import layers_for_opening

SEED = 0  # Everyone sees the same sample.


def anatomy() -> list[LayerData]:
    """Skin, fat, muscle, a vessel and a gland with nodules, under a scanner whose PSF is left to estimate."""
    truth, code = simulate("anatomy"), "sonobayes.simulate('anatomy').scan"
    return layers_for_opening(Document("anatomy", truth.scan, code, Truth(labels=truth.labels)))


def _group(case: Any) -> list[LayerData]:
    truth: Any = simulate(case, seed=SEED)
    code = f"sonobayes.simulate({case!r}, seed={SEED})"
    document = Document(case, truth.scan, f"{code}.scan", Truth(truth.trf, truth.labels))
    psf = psf_content(truth.psf, 0, document, f"{code}.psf")
    hidden = psf.layer_data(name=f"{case} true PSF", visible=False, **scan_placement(document))
    return [*layers_for_opening(document), hidden]


group1, group2, group3 = (partial(_group, f"group{number}") for number in (1, 2, 3))
