"""The generalized Gaussian against SciPy and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from sonobayes.core.model import ggd

pytestmark = pytest.mark.parametrize(("shape", "scale"), [(0.6, 0.7), (1.0, 2.0), (2.7, 5.0)])


def test_the_real_density_is_scipys(shape, scale):
    x, reference = np.linspace(-4, 4, 17), stats.gennorm(shape, scale=scale ** (1 / shape))
    np.testing.assert_allclose(ggd.log_density(x, shape, scale), reference.logpdf(x))
    assert ggd.std_from_scale(shape, scale) == pytest.approx(reference.std())
    assert ggd.scale_from_std(shape, reference.std()) == pytest.approx(scale)


def test_the_complex_density_integrates_to_one_and_to_its_variance(shape, scale):
    def moment(power):
        def ring(radius):
            return 2 * np.pi * radius ** (1 + power) * np.exp(ggd.log_density(1j * radius, shape, scale))

        return integrate.quad(ring, 0, np.inf)[0]

    assert moment(0) == pytest.approx(1)
    assert ggd.std_from_scale(shape, scale, 2) == pytest.approx(np.sqrt(moment(2)))
    assert ggd.scale_from_std(shape, np.sqrt(moment(2)), 2) == pytest.approx(scale)


def test_draws_follow_the_density(shape, scale):
    rng, shapes, width = np.random.default_rng(0), np.full(20_000, shape), scale ** (1 / shape)
    real, circular = ggd.draw(rng, shapes, scale), ggd.draw(rng, shapes, scale, 2)
    assert stats.kstest(real, stats.gennorm(shape, scale=width).cdf).pvalue > 1e-3
    assert stats.kstest(np.abs(circular), stats.gengamma(2 / shape, shape, scale=width).cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(circular), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
