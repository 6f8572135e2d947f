"""Where the chains of the paper's model start."""

import numpy as np
import pytest

import sonobayes


@pytest.mark.parametrize("seed", [11, 13])
def test_no_chain_loses_a_dim_class_in_its_first_sweeps(seed):
    """The kurtosis of these tumours suggests a ξ over 2."""
    truth = sonobayes.simulate("group3", seed=seed)
    options = {"classes": 3, "iterations": 4, "burn_in": 3, "seed": seed}
    result = sonobayes.restore(truth.scan, truth.psf, model="paper", **options)
    assert np.mean(result.label_draws[:, truth.labels == 1] == 1, axis=1).min() > 0.95
    np.testing.assert_allclose(
        result.trace.class_std.sel(tissue=1), truth.trf[truth.labels == 1].std(), rtol=0.3
    )
