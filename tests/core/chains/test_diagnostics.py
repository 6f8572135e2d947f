import math

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from sonobayes import InputError
from sonobayes.metrics import effective_sample_size, psrf, rank_rhat, split_rhat

MIXED = np.random.default_rng(0).standard_normal((4, 2001))


def test_psrf_is_the_papers_formula_with_no_square_root():
    # B = 3 × 2 and W = 1, for C = 2 chains of M = 3.
    assert psrf([[0, 1, 2], [2, 3, 4]]) == pytest.approx(2 / 3 + 3 / 6 * 6)


@pytest.mark.parametrize("gain", [1, 1e-200, 1e200])
def test_split_rhat_matches_arviz_in_any_units(gain):
    draws = MIXED + np.arange(4)[:, None]
    assert split_rhat(gain * draws) == pytest.approx(array_stats.rhat(draws, method="split"))


def test_split_rhat_sees_drift_in_a_single_chain():
    assert split_rhat(MIXED[:1]) < 1.01
    assert split_rhat(MIXED[:1] + np.linspace(0, 5, 2001)) > 1.5


def test_short_or_stuck_chains_do_not_pass_and_a_held_value_does():
    assert split_rhat(MIXED[:, :3]) == split_rhat([[1] * 8, [2] * 8]) == math.inf
    assert split_rhat(np.full((4, 50), 0.1)) == pytest.approx(1)


def test_rank_rhat_sees_chains_that_differ_only_in_spread():
    draws = MIXED * [[1], [1], [1], [10]]
    assert split_rhat(draws) < 1.01 < 1.2 < rank_rhat(draws)


def test_effective_sample_size_of_an_autoregressive_chain():
    draws = signal.lfilter([1], [1, -0.5], MIXED)
    assert effective_sample_size(draws) == pytest.approx(draws.size / 3, rel=0.15)


@pytest.mark.parametrize("draws", [MIXED[0], MIXED[:1], MIXED[..., None]])
def test_psrf_refuses_draws_that_are_not_several_chains(draws):
    with pytest.raises(InputError, match="chain"):
        psrf(draws)
