"""The whole sweep, with the shipped priors, keeps the joint law of the parameters and the data (Geweke's test)."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special

from sonobayes.core.gibbs import reflection
from sonobayes.core.gibbs.class_density import Members
from sonobayes.core.gibbs.state import Classes, Problem, State, Tuning, make_block
from sonobayes.core.model import ggd, priors
from sonobayes.core.paper import sweep as sweep_module

pytestmark = pytest.mark.slow

SHAPE, CLASSES, BETA = (3, 3), 2, (0.8, 0.1)
# With this gain the prior's typical echo is as strong as its typical noise, so that every unknown moves.
GAIN = 2 * np.sqrt(priors.NOISE_SCALE)
KERNEL = np.array([[0.1, 0.3, 0.0], [-0.2, 0.6, 0.2], [0.0, -0.3, 0.1]])
# Of twenty normal errors, the largest passes this once in a thousand seeds.
MOST_SIGMAS = 4.0


def log_unit_std(shape, dimensions):
    return (special.gammaln((dimensions + 2) / shape) - special.gammaln(dimensions / shape)) / 2


def draw_from_prior(rng, labels, dimensions):
    shape = rng.uniform(priors.MIN_SHAPE, priors.MAX_SHAPE, CLASSES)
    log_scale = shape * (rng.normal(0, priors.LOG_STD_SPREAD, CLASSES) - log_unit_std(shape, dimensions))
    magnitude = rng.gamma(dimensions / shape[labels], np.exp(log_scale[labels])) ** (1 / shape[labels])
    direction = rng.choice([-1, 1], SHAPE) if dimensions == 1 else np.exp(2j * np.pi * rng.random(SHAPE))
    trf = (magnitude * direction).astype(np.float32 if dimensions == 1 else np.complex64)
    noise_variance = priors.NOISE_SCALE / rng.gamma(priors.NOISE_SHAPE)
    return State(trf, labels, Classes(shape, log_scale), noise_variance)


def statistics(state, observed, kernel, dimensions):
    """Quantiles, which are uniform under the joint law, their spreads, and the labels' patterns."""
    trf, labels, shape, log_scale = state.trf, state.labels, state.classes.shape, state.classes.log_scale
    log_std = log_scale / shape + log_unit_std(shape, dimensions)
    misfit = np.abs(observed - ndimage.convolve(trf, kernel, mode="wrap")) ** 2 / (2 * state.noise_variance)
    energy = np.abs(trf) ** shape[labels] * np.exp(-log_scale[labels])
    quantiles = [
        (shape - priors.MIN_SHAPE) / (priors.MAX_SHAPE - priors.MIN_SHAPE),
        special.ndtr(log_std / priors.LOG_STD_SPREAD),
        special.gammainc(priors.NOISE_SHAPE, priors.NOISE_SCALE / state.noise_variance),
        special.gammainc(dimensions / shape[labels], energy),
        special.gammainc(np.sum(dimensions / shape[labels]), energy.sum()),
        special.gammainc(dimensions / 2, misfit),
        special.gammainc(dimensions * trf.size / 2, misfit.sum()),
    ]
    return [
        *(np.mean((quantile - 0.5) ** power) for quantile in quantiles for power in (1, 2)),
        np.mean(labels[1:] == labels[:-1]),
        np.mean(labels[:, 1:] == labels[:, :-1]),
        np.mean(labels == log_std.argmax()),
        np.mean(labels == shape.argmax()),
    ]


@pytest.fixture
def drift(white, potts_table, worst_drift):
    def measure(kernel_name, dimensions, runs, sweeps):
        rng, kernel = (
            np.random.default_rng(0),
            GAIN * (KERNEL + 0.5j * KERNEL.T if dimensions == 2 else KERNEL),
        )
        maps, log_weights = potts_table(SHAPE, CLASSES, BETA)
        blurring, rows = make_block(np.zeros(SHAPE, kernel.dtype), kernel), []
        for labels in rng.choice(maps, runs, p=special.softmax(log_weights)):
            first = state = draw_from_prior(rng, labels, dimensions)
            noise = np.sqrt(state.noise_variance) * white(rng, SHAPE, dimensions)
            observed = ndimage.convolve(state.trf, kernel, mode="wrap") + noise
            pull = ndimage.correlate(observed, kernel, mode="wrap") / blurring.bound
            block = replace(
                blurring, observed=observed.astype(state.trf.dtype), pull=pull.astype(state.trf.dtype)
            )
            problem = Problem(block, np.ones(SHAPE, bool))
            tuning = Tuning(BETA, kernel_name, steps=2, trajectory=6, step_size=0.02)
            for _ in range(sweeps):
                state, _ = sweep_module.sweep(rng, problem, state, tuning)
            rows.append([statistics(draw, observed, kernel, dimensions) for draw in (first, state)])
        return worst_drift(rows)

    return measure


@pytest.mark.parametrize(("kernel", "runs", "sweeps"), [("reflection", 1000, 4), ("hmc", 200, 2)])
def test_the_sweep_keeps_the_joint_law(drift, kernel, runs, sweeps, dimensions):
    assert drift(kernel, dimensions, runs, sweeps) < MOST_SIGMAS


def noisier(right, rng, problem, state, mirrors):
    return 1.3 * right(rng, problem, state, mirrors=mirrors)


def with_beta_transposed(right, rng, problem, state, magnitudes, beta):
    return right(rng, problem, state, magnitudes, beta[::-1])


def with_a_looser_prior(right, rng, block, state, shapes, rates, tuning):
    return right(rng, block, state, shapes, rates / np.float32(2), tuning)


def with_a_wider_scale(right, rng, members, old, mirrors):
    drawn = right(rng, members, old, mirrors=mirrors)
    return replace(drawn, log_scale=drawn.log_scale + 0.2)


def without_the_jacobian(right, pixels, shape, log_scale):
    return right(pixels, shape, log_scale) + np.log(shape)


FAULTS = {
    "labels without the normalising constant": (
        ggd,
        "log_normaliser",
        lambda right, *given: 0 * right(*given),
    ),
    "labels with beta transposed": (sweep_module, "sample_labels", with_beta_transposed),
    "shape without its prior's Jacobian": (Members, "log_prior", without_the_jacobian),
    "scale too large": (sweep_module, "sample_scales", with_a_wider_scale),
    "noise variance too large": (sweep_module, "sample_noise_variance", noisier),
    "TRF under too loose a prior": (reflection, "sample_trf", with_a_looser_prior),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_conditional_fails_the_same_test(drift, fault, monkeypatch):
    module, name, wrong = FAULTS[fault]
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given, **named: wrong(right, *given, **named))
    assert drift("reflection", 1, runs=300, sweeps=4) > MOST_SIGMAS
