"""A class's standard deviation, and how well it is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from tools import cases

import sonobayes
from sonobayes.core.classes.figures import mean_powers
from sonobayes.core.model import ggd

INDEPENDENT = SimpleNamespace(weight=np.ones(1))


@pytest.mark.parametrize("shape", [4, 0.3], ids=["plain", "heavy"])
def test_the_error_of_a_mean_power_is_that_of_repeated_scans(shape):
    scans = np.random.default_rng(0).gamma(shape, 1 / shape, (300, 500))
    means, errors = np.hstack(
        [mean_powers(INDEPENDENT, scan, np.ones((1, 500)), np.zeros(1)) for scan in scans]
    )
    assert means.mean() == pytest.approx(0, abs=0.015)
    assert errors.mean() == pytest.approx(means.std(), rel=0.1)


def test_a_class_under_the_noise_is_dark_and_unsure_and_an_empty_one_keeps_its_level():
    power = np.random.default_rng(0).normal(-0.5, 1, 400)
    means, errors = mean_powers(
        INDEPENDENT, power, np.stack([np.ones(400), np.zeros(400)]), np.array([0, 3.0])
    )
    assert np.exp(means) == pytest.approx([0.05, np.exp(3)], rel=0.1)
    assert errors == pytest.approx([1, 0])


@pytest.mark.slow
def test_neither_side_lobes_nor_the_gain_bring_two_classes_closer():
    errors, spreads = [], []
    for seed in range(10):
        case = cases.make("group2", seed)
        result = sonobayes.restore(case.scan, case.psf, classes=2, chains=1, iterations=40, seed=0)
        errors.append(np.log(result.class_std / ggd.std_from_scale(case.class_shape, case.class_scale)))
        spreads.append(np.log(result.trace["class_std"].values).std(axis=(0, 1)))
    assert np.abs(np.mean(errors, axis=0)).max() < 0.035
    assert np.mean(np.abs(errors) < 1.96 * np.array(spreads)) >= 0.85
