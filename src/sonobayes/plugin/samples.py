"""File > Open Sample: a simulated patient, and the paper's three groups with their truth and PSF."""

from typing import Any

from sonobayes import simulate
from sonobayes.plugin.document.document import Document
from sonobayes.plugin.layers.content import Role
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.saved import layers_with_truth
from sonobayes.plugin.layers.scans import psf_content, scan_placement
from sonobayes.plugin.reader import alone

SEED = 0  # Everyone sees the same sample.


def anatomy() -> list[LayerData]:
    """Skin, fat, muscle, a vessel and a gland with nodules, under a scanner whose PSF is left to estimate."""
    truth = simulate("anatomy")
    document = Document("anatomy", truth.scan, "sonobayes.simulate('anatomy').scan")
    return alone(layers_with_truth(document, {Role.TRUE_LABELS: truth.labels}))


def group1() -> list[LayerData]:
    """One inclusion."""
    return _sample("group1")


def group2() -> list[LayerData]:
    """Two inclusions."""
    return _sample("group2")


def group3() -> list[LayerData]:
    """A tumour under skin."""
    return _sample("group3")


def _sample(case: Any) -> list[LayerData]:
    truth: Any = simulate(case, seed=SEED)
    code = f"sonobayes.simulate({case!r}, seed={SEED})"
    document = Document(case, truth.scan, f"{code}.scan")
    known = layers_with_truth(document, {Role.TRUE_TRF: truth.trf, Role.TRUE_LABELS: truth.labels})
    psf = psf_content(truth.psf, 0, document, f"{code}.psf")
    hidden = scan_placement(document) | {"visible": False}
    return alone([*known, layer_data(psf, f"{case} true PSF", hidden)])
