"""The steps for a class's shape and scale against numerical integration."""

import numpy as np
import pytest
from scipy import special

from sonobayes.core.gibbs import classes
from sonobayes.core.gibbs.state import Classes
from sonobayes.core.model import ggd, priors

MOST_SIGMAS = 4.0


@pytest.fixture
def worst_error(errors_in_sigmas):
    def measure(count, dimensions, mirrored_share=0):
        rng = np.random.default_rng(0)
        pixels = ggd.draw(rng, np.full(count, 1.2), 20.0, dimensions)
        edges = np.linspace(priors.MIN_SHAPE, priors.MAX_SHAPE, 101)
        shape, log_std = np.meshgrid((edges[1:] + edges[:-1]) / 2, np.linspace(-12, 14, 600))
        scale = ggd.scale_from_std(shape, np.exp(log_std), dimensions)
        log_likelihood = sum(ggd.log_density(pixel, shape, scale) for pixel in pixels)
        mass = special.softmax(log_likelihood - (log_std / priors.LOG_STD_SPREAD) ** 2 / 2)

        def statistics(shape, log_std):
            return [shape, np.cos(2 * shape), log_std, np.cos(log_std)]

        members = [classes.Members(np.log2(np.abs(pixels)).astype(np.float32), dimensions)]
        drawn, rows = Classes(np.ones(1), np.zeros(1)), []
        for _ in range(4000):
            mirrors = mirrored_share and rng.random() < mirrored_share
            drawn = classes.sample_shapes(rng, members, drawn, mirrors=mirrors)
            drawn = classes.sample_scales(rng, members, drawn, mirrors=mirrors)
            rows.append(statistics(drawn.shape[0], np.log(drawn.std(dimensions)[0])))
        expected = [np.sum(mass * values) for values in statistics(shape, log_std)]
        return np.abs(errors_in_sigmas(rows[40:], expected)[0]).max()

    return measure


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 2, 40], ids=["empty", "two pixels", "forty pixels"])
def test_shape_and_scale_follow_their_posterior(worst_error, count, dimensions):
    assert worst_error(count, dimensions) < MOST_SIGMAS


@pytest.mark.slow
def test_mirroring_keeps_the_same_posterior(worst_error, dimensions):
    assert worst_error(40, dimensions, mirrored_share=0.7) < MOST_SIGMAS


def test_the_same_test_fails_without_the_papers_missing_hastings_correction(worst_error, monkeypatch):
    monkeypatch.setattr(classes, "_log_proposal", lambda *_: 0.0)
    assert worst_error(2, 1) > MOST_SIGMAS
