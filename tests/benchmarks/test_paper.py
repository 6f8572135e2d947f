import re

import numpy as np
import pytest
from common import Bench
from limit import limit
from paper import groups

import sonobayes


@pytest.mark.slow
def test_the_limit_of_one_gaussian_class_is_the_wiener_filter():
    truth = sonobayes.simulate(seed=0, labels=np.ones((32, 32)), classes=[(2, 8)], bsnr_db=15)
    wiener = sonobayes.baselines.l2(truth.scan, truth.psf, truth.noise_variance / 4)
    assert sonobayes.metrics.nrmse(wiener, limit(truth, draws=3000)) < 0.06


def test_a_missed_margin_is_blamed_on_the_limit_only_if_the_limit_misses_it_too():
    assert groups.verdict(3.0, 2.9, 3.1) == "met"
    assert groups.verdict(2.5, 2.9, 3.1) == "missed by 0.40 dB"
    assert groups.verdict(2.5, 2.9, 2.6) == "missed by 0.40 dB; beyond the limit"


@pytest.mark.slow
def test_the_tables_are_of_the_shipped_groups(tmp_path):
    text = groups.methods(Bench(tmp_path, quick=True))
    truth = sonobayes.simulate("group1", seed=300)
    nrmse = sonobayes.metrics.nrmse(truth.trf, sonobayes.baselines.l2(truth.scan, truth.psf))
    assert re.search(rf"\| group1 \| ℓ2 \| [\d.]+ \(12.83\) \| {nrmse:.2f} \(0.52\) \|", text)
    assert not re.search(r"\bnan\b", text)
