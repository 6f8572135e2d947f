"""The move that carries a class's pixels with its shape is reversible, and keeps the posterior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special

import sonobayes
from sonobayes.core.gibbs import reshaping
from sonobayes.core.gibbs.state import Auxiliary, Classes, Problem, State, make_block
from sonobayes.core.loops.pixels import prior_energy
from sonobayes.core.loops.reshaping import NEIGHBOURHOOD, carry_pixels
from sonobayes.core.model import ggd, priors

SHAPE, NOISE_VARIANCE, MOST_SIGMAS = (8, 6), 0.3, 4.0
LABELS = np.uint8(np.indices(SHAPE)[0] >= 2)


def test_the_prior_energy_is_a_sum_of_powers():
    magnitude, shape, rate = np.random.default_rng(0).uniform(0.2, 3, (3, 100)).astype(np.float32)
    assert prior_energy(magnitude, shape, rate) == pytest.approx(np.sum(rate * magnitude**shape), rel=1e-5)


@pytest.mark.parametrize("shape", [(4, 5), (1, 2)], ids=["small", "smaller than the pattern"])
def test_carrying_has_its_jacobian_and_is_undone_in_the_opposite_order(shape, dimensions, white):
    rng, kind = np.random.default_rng(0), np.float32 if dimensions == 1 else np.complex64
    start, pattern = kind(white(rng, shape, dimensions)), kind(white(rng, NEIGHBOURHOOD, dimensions) / 8)
    places, old, new = (
        np.arange(start.size)[start.size // 4 :],
        *np.float32([[0, 0.5, 1, 2], [0, 0.3, 1.1, 2.6]]),
    )

    def carried(image):
        log_jacobian = carry_pixels(image := image.copy(), places, pattern, old, new, dimensions)
        return image, log_jacobian

    moved, log_jacobian = carried(start)
    nudges = np.eye(dimensions * start.size, dtype=np.float32).view(kind).reshape(-1, *shape) / 1024
    slopes = [1024 * (carried(start + nudge)[0] - moved).view(np.float32).ravel() for nudge in nudges]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=0.02)
    undone = carry_pixels(moved, places[::-1].copy(), pattern, new, old, dimensions)
    assert undone == pytest.approx(-log_jacobian, abs=1e-4)
    np.testing.assert_allclose(moved, start, atol=1e-5)


@pytest.fixture
def drift(white, worst_drift, monkeypatch):
    """Each run starts at an exact draw of the classes, the TRF and the scan."""
    # Under so narrow a prior, the prior's own term matters, and the classes often change places.
    monkeypatch.setattr(priors, "LOG_STD_SPREAD", 0.3)

    def measure(dimensions, runs):
        rng, rows = np.random.default_rng(0), []
        kernel = np.outer([0.3, 0.7, -0.2 if dimensions == 1 else 0.2j], [0.4, 0.8, 0.5])
        blurring = make_block(np.zeros(SHAPE, kernel.dtype), kernel)
        kind = blurring.observed.dtype.type
        for _ in range(runs):
            shapes = rng.uniform(priors.MIN_SHAPE, priors.MAX_SHAPE, 2)
            log_scales = ggd.log_scale_from_std(
                shapes, rng.lognormal(0, priors.LOG_STD_SPREAD, 2), dimensions
            )
            trf = kind(ggd.draw(rng, shapes[LABELS], np.exp(log_scales)[LABELS], dimensions))
            observed = blurring.blur(trf) + np.sqrt(NOISE_VARIANCE) * white(rng, SHAPE, dimensions)
            block = replace(
                blurring, pull=kind(ndimage.correlate(observed, kernel, mode="wrap") / blurring.bound)
            )
            at_rest = Auxiliary(block.contraction(trf), NOISE_VARIANCE)
            first = state = State(trf, LABELS, Classes(shapes, log_scales), NOISE_VARIANCE, at_rest)
            for _ in range(4):
                state = reshaping.reshaped(rng, Problem(block), state)
            np.testing.assert_allclose(state.auxiliary.image, block.contraction(state.trf), atol=1e-3)
            assert state.classes.std(dimensions).max() == pytest.approx(first.classes.std(dimensions).max())
            rows.append(
                [statistics(draw, observed - block.blur(draw.trf), dimensions) for draw in (first, state)]
            )
        return worst_drift(rows)

    return measure


def statistics(state, residual, dimensions):
    shape, log_scale = state.classes.shape[LABELS], state.classes.log_scale[LABELS]
    quantiles = special.gammainc(dimensions / shape, np.abs(state.trf) ** shape * np.exp(-log_scale)) - 0.5
    log_stds = np.log(state.classes.std(dimensions))
    moved, log_std = state.classes.shape[log_stds.argmin()], log_stds.min()
    of_pixels = quantiles.mean(), np.mean(quantiles**2), np.mean(np.abs(residual) ** 2)
    return [moved, np.cos(2 * moved), log_std, log_std**2, *of_pixels]


@pytest.mark.slow
def test_the_move_keeps_the_joint_law(drift, dimensions):
    assert drift(dimensions, runs=600) < MOST_SIGMAS


@pytest.mark.slow
def test_the_same_test_fails_without_the_jacobian(drift, monkeypatch):
    monkeypatch.setattr(reshaping, "carry_pixels", lambda *given: 0 * carry_pixels(*given))
    assert drift(1, runs=300) > MOST_SIGMAS


@pytest.mark.slow
def test_the_shape_of_a_dim_class_takes_long_strides():
    """By the Gibbs steps alone, log ξ moves by 0.06 in a sweep, and its posterior is 0.25 wide."""
    truth, options = sonobayes.simulate("group3", seed=5), {"chains": 1, "iterations": 120, "burn_in": 20}
    result = sonobayes.restore(truth.scan, truth.psf, model="paper", classes=3, seed=5, **options)
    assert np.diff(np.log(result.trace.class_shape.sel(tissue=1))).std() > 0.09
