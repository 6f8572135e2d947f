"""File > Open Sample: a simulated patient, and the paper's three groups with their truth and PSF."""

from sonobayes.core import simulation
from sonobayes.io.samples import simulate
from sonobayes.plugin.companion import accompany
from sonobayes.plugin.layers.content import Content, Role
from sonobayes.plugin.layers.looks import LayerData, layer_data
from sonobayes.plugin.layers.scans import psf_content, scan_content, scan_placement

SEED = 0  # Everyone sees the same sample.


def anatomy() -> list[LayerData]:
    """Skin, fat, muscle, a vessel and a gland with nodules, under a scanner whose PSF is left to estimate."""
    accompany()
    truth = simulate("anatomy")
    scan = scan_content(truth.scan, "sonobayes.simulate('anatomy').scan")
    labels, where = Content(Role.TRUE_LABELS, truth.labels, scan.family), scan_placement(truth.scan)
    return [layer_data(scan, "anatomy", where), layer_data(labels, f"anatomy {labels.role}", where)]


def group1() -> list[LayerData]:
    """One inclusion."""
    return _sample("group1")


def group2() -> list[LayerData]:
    """Two inclusions."""
    return _sample("group2")


def group3() -> list[LayerData]:
    """A tumour under skin."""
    return _sample("group3")


def _sample(case: str) -> list[LayerData]:
    accompany()
    truth, code = simulation.simulate(case, seed=SEED), f"sonobayes.simulate({case!r}, seed={SEED})"
    scan, where = scan_content(truth.scan, f"{code}.scan"), scan_placement(truth.scan)
    companions = [
        Content(Role.TRUE_TRF, truth.trf, scan.family),
        Content(Role.TRUE_LABELS, truth.labels, scan.family),
    ]
    psf = psf_content(truth.psf, 0, scan.family, None, f"{code}.psf")
    return [
        layer_data(scan, case, where),
        *(layer_data(content, f"{case} {content.role}", where) for content in companions),
        layer_data(psf, f"{case} true PSF", where | {"visible": False}),
    ]
