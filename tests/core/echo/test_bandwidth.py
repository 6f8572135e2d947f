"""How deep a scan's spectrum is trusted."""

import numpy as np
import pytest

import sonobayes
from sonobayes.core.echo.bandwidth import ESTIMATE_FLOOR, USUAL_DB, usable_floors


def floors_of(truth, *, added=0, is_estimate=False):
    samples = (truth.scan.data / truth.scan.data.std() + added).astype(np.float32)
    return usable_floors(samples, np.ones(samples.shape, bool), truth.psf, is_estimate=is_estimate)


def depth_db(truth, **options):
    return -10 * np.log10(floors_of(truth, **options).trf)


@pytest.fixture(scope="module")
def spiky():
    return sonobayes.simulate(labels=np.ones((128, 128), int), classes=[(0.5, 1)], seed=0)


def test_scatterers_are_trusted_deeper_than_plain_speckle(spiky):
    plain = sonobayes.simulate(labels=np.ones((128, 128), int), classes=[(2, 1)], seed=0)
    assert depth_db(plain) == pytest.approx(USUAL_DB, abs=4)
    assert depth_db(spiky) > USUAL_DB + 6


def test_noise_ends_the_trust_sooner(spiky):
    noise = 0.3 * np.random.default_rng(0).standard_normal(spiky.trf.shape)
    assert depth_db(spiky, added=noise) < depth_db(spiky) - 8


def test_an_estimated_psf_is_not_trusted_into_its_tails(spiky):
    assert floors_of(spiky, is_estimate=True).trf == ESTIMATE_FLOOR


@pytest.mark.parametrize("seed", range(4))
def test_a_few_pixels_tell_nothing(halves, seed):
    truth = halves((8, 8), seed, psf=np.outer([-0.4, 1, -0.5], [0.3, 1, 0.3]))
    assert depth_db(truth) == pytest.approx(USUAL_DB, abs=4)
