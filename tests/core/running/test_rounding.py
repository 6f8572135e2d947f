"""Rounding stays far under a result's uncertainty, keeps its meaning, and makes its file small."""

from dataclasses import replace

import numpy as np
import pytest

import sonobayes
from sonobayes.core.running.rounding import rounded


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_each_image_moves_by_a_small_part_of_what_is_known_about_it(known_result, unit):
    rng, result = np.random.default_rng(0), known_result(np.ones((60, 50)))
    std = np.float32(unit * rng.lognormal(-2, 1, (60, 50)) * (rng.random((60, 50)) > 0.1))
    probability = np.float32(rng.dirichlet([3, 3, 0.1, 3], (60, 50)).transpose(2, 0, 1) * (std > 0))
    level = np.float32(rng.uniform(-60, 0, (60, 50)))
    exact = replace(
        result,
        trf=np.complex64(unit * result.trf),
        trf_std=std,
        label_probability=probability,
        echogenicity=level,
    )
    near = rounded(exact)
    assert (np.abs(near.trf.real - exact.trf.real) <= std / 512).all() and (near.trf != exact.trf).any()
    np.testing.assert_allclose(near.trf_std, std, rtol=1 / 64)
    np.testing.assert_allclose(near.echogenicity, level, atol=1 / 64)
    np.testing.assert_allclose(near.bmode, exact.bmode, atol=1 / 16)
    np.testing.assert_allclose(near.label_probability, probability, atol=1 / 256)
    np.testing.assert_allclose(near.label_probability.sum(axis=0), std > 0, atol=1e-6)
    np.testing.assert_array_equal(near.label_probability.argmax(axis=0), probability.argmax(axis=0))
    assert (near.trf.dtype, near.label_probability.dtype) == (np.complex64, np.float32)


@pytest.mark.slow
def test_the_file_of_a_scan_of_16_bits_is_under_8_times_its_size(tmp_path):
    samples = sonobayes.simulate("anatomy").scan.data[200:456, :96]
    samples = np.int16(30000.0 * samples / np.abs(samples).max())
    result = sonobayes.restore(samples, classes=3, chains=2, iterations=10, seed=0, scheduler="synchronous")
    sonobayes.save_result(result, tmp_path / "a.nc")
    assert (tmp_path / "a.nc").stat().st_size < 8 * samples.nbytes
    np.testing.assert_array_equal(sonobayes.load_result(tmp_path / "a.nc").trf, result.trf)
