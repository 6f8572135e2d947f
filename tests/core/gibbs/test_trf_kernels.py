"""Both TRF kernels against posteriors that are known without sampling."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special, stats

from sonobayes.core.gibbs.noise import sample_noise_variance
from sonobayes.core.gibbs.state import Classes, Problem, State, Tuning, make_block
from sonobayes.core.gibbs.trf import sample_trf
from sonobayes.core.model import priors

# Of some hundred errors with 29 degrees of freedom, the largest passes this once in a hundred seeds.
MOST_SIGMAS = 4.7


def blur_matrix(kernel, shape):
    points = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.stack([ndimage.convolve(point, kernel, mode="wrap").ravel() for point in points], axis=1)


def start(observed, kernel, labels, shapes, scales, noise_variance):
    """A chain at zero, far from the posterior."""
    block = make_block(observed, kernel)
    classes = Classes(np.array(shapes, float), np.log(scales))
    state = State(np.zeros_like(block.observed), labels.astype(np.uint8), classes, noise_variance)
    return Problem(block), state


def chain(rng, problem, state, tuning, draws, burn_in=30):
    kept = []
    for _ in range(burn_in + draws):
        state, _ = sample_trf(rng, problem, state, tuning)
        kept.append(state.trf)
    return np.array(kept[burn_in:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tuning", "draws", "lines"),
    [
        (Tuning((0, 0), steps=3, trajectory=6), 3000, None),
        (Tuning((0, 0), "hmc", step_size=0.02), 450, None),
        (Tuning((0, 0), steps=2, trajectory=6, pair_steps=3), 3000, 8),
        (Tuning((0, 0), steps=2, trajectory=6, pair_steps=3), 3000, 9),
    ],
    ids=["reflection", "hmc", "pairs", "pairs and an odd line"],
)
def test_gaussian_classes_give_the_closed_form_mean_and_variance(
    tuning, draws, lines, dimensions, white, errors_in_sigmas
):
    rng, shape, noise_variance, scales = (
        np.random.default_rng(1),
        (12, lines or 8),
        0.09,
        np.array([0.5, 3.0]),
    )
    kernel, observed = white(rng, (3, 3), dimensions) / 5, white(rng, shape, dimensions)
    if lines:
        kernel = np.outer(kernel[:, 0], [0.5, 1, 0.7])
    labels, level = rng.integers(2, size=shape), rng.uniform(0.7, 1.4, shape)
    blur = blur_matrix(kernel, shape)
    precision = blur.conj().T @ blur / noise_variance + np.diag((2 * level**2 / scales[labels]).ravel())
    covariance = np.linalg.inv(precision)
    mean, variance = (
        covariance @ blur.conj().T @ observed.ravel() / noise_variance,
        covariance.diagonal().real,
    )

    own_classes, own_scales = np.arange(labels.size).reshape(shape), (scales[labels] / level**2).ravel()
    problem, state = start(observed, kernel, own_classes, [2] * labels.size, own_scales, noise_variance)
    assert problem.block.pairs or not lines
    deviations = chain(rng, problem, state, tuning, draws).reshape(draws, -1) - mean

    standard = deviations / np.sqrt(variance)
    ratios = np.abs(standard) ** 2 / dimensions
    for values, expected in ((standard.view(float), 0), (ratios, 1)):
        sigmas, error = errors_in_sigmas(values, expected, batches=10)
        assert np.linalg.norm(sigmas * error) < 1.3 * np.linalg.norm(error)
    # The covariances too: whitened by the true precision, the draws have unit variance.
    whitened = np.abs(deviations @ np.linalg.cholesky(precision).conj()) ** 2 / dimensions
    sigmas, error = errors_in_sigmas(np.c_[ratios.mean(axis=1), whitened.mean(axis=1)], 1)
    assert np.abs(sigmas).max() < MOST_SIGMAS
    assert error.max() < 0.02


def quadrature(dimensions, reach=7.0):
    """Nodes and weights on the line or the plane. They crowd at 0, where the density has its cusp."""
    roots, weights = special.roots_sh_legendre(40)
    radii, weights = reach * roots**2, weights * roots
    turns = np.array([1, -1]) if dimensions == 1 else np.exp(2j * np.pi * np.arange(32) / 32)
    return np.outer(radii, turns).ravel(), np.repeat(weights * radii ** (dimensions - 1), len(turns))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tuning", "copies", "draws", "has_pairs"),
    [
        (Tuning((0, 0), steps=4, trajectory=8), 512, 600, False),
        (Tuning((0, 0), "hmc", step_size=0.06), 48, 360, False),
        (Tuning((0, 0), steps=1, trajectory=2, pair_steps=4), 1024, 900, True),
    ],
    ids=["reflection", "hmc", "pairs"],
)
def test_heavy_tails_agree_with_numerical_integration(
    tuning, copies, draws, has_pairs, dimensions, errors_in_sigmas
):
    """The image has two pixels. A blur within rows makes each row an independent copy of it."""
    shapes, scales, noise_variance = [0.6, 0.85], [0.7, 1.2], 0.2
    own, other, observed = (0.8, 0.4, [1.1, -0.3]) if dimensions == 1 else (0.8, 0.4j, [1.1 + 0.5j, -0.3])
    other = 0.5 + other / 4 if has_pairs else other
    nodes, weights = quadrature(dimensions)
    a, b = nodes[:, None], nodes[None, :]
    misfit = np.abs(observed[0] - own * a - other * b) ** 2 + np.abs(observed[1] - own * b - other * a) ** 2
    energy = misfit / (2 * noise_variance) + abs(a) ** shapes[0] / scales[0] + abs(b) ** shapes[1] / scales[1]
    mass = np.outer(weights, weights) * np.exp(-energy)

    def statistics(a, b):
        near_zero = [np.exp(-5 * abs(pixel)) for pixel in (a, b)]
        return [
            a.real,
            b.real,
            (a + b).real + (a - b).imag,
            abs(a) ** 2,
            abs(b) ** 2,
            (a * b.conj()).real,
            *near_zero,
        ]

    expected = [np.sum(mass * values) / mass.sum() for values in statistics(a, b)]

    image, labels = np.tile(observed, (copies, 1)), np.tile([0, 1], (copies, 1))
    problem, state = start(image, np.array([[other, own]]), labels, shapes, scales, noise_variance)
    assert problem.block.pairs or not has_pairs
    state = replace(state, trf=problem.block.observed)
    trf = chain(np.random.default_rng(2), problem, state, tuning, draws)
    sigmas, error = errors_in_sigmas(np.mean(statistics(trf[..., 0], trf[..., 1]), axis=2).T, expected)
    assert np.abs(sigmas).max() < MOST_SIGMAS
    assert error.max() < (0.03 if tuning.kernel == "hmc" else 0.007)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dimensions", "is_rescaled"), [(1, True), (2, True), (1, False)], ids=["real", "complex", "not rescaled"]
)
def test_the_velocity_is_kept_while_the_noise_variance_changes(
    is_rescaled, dimensions, white, errors_in_sigmas
):
    """The TRF integrates out in closed form, which leaves a sum over a grid of noise variances."""
    rng, shape, prior_variance = np.random.default_rng(3), (4, 4 // dimensions), 1.0
    kernel = np.zeros((3, 3))
    kernel[1:, 1:] = 0.25  # Its spectrum has zeros, where the noise shows.
    blur = blur_matrix(kernel, shape)
    observed = blur @ white(rng, blur.shape[1], dimensions) + 0.1 * white(rng, blur.shape[1], dimensions)
    left, gains, _ = np.linalg.svd(blur)
    noise = np.geomspace(1e-5, 10, 2000)[:, None]
    total, power = prior_variance * gains**2 + noise, np.abs(left.T @ observed) ** 2
    log_prior = -priors.NOISE_SHAPE * np.log(noise) - priors.NOISE_SCALE / noise
    mass = special.softmax(log_prior[:, 0] - np.sum(dimensions * np.log(total) + power / total, axis=1) / 2)
    misfit = np.sum(power * (noise / total) ** 2 + dimensions * noise * (1 - noise / total), axis=1)
    size = prior_variance * np.sum(
        power * prior_variance * (gains / total) ** 2 + dimensions * noise / total, axis=1
    )
    expected = mass @ np.c_[np.log(noise), misfit / noise[:, 0], size]

    labels, tuning, rows = np.zeros(shape), Tuning((0, 0), steps=2, trajectory=20), []
    problem, state = start(
        observed.reshape(shape), kernel[:, : shape[1] + 1], labels, [2], [2 * prior_variance], 1
    )
    for _ in range(5100):
        state = replace(state, noise_variance=sample_noise_variance(rng, problem, state))
        if state.auxiliary and not is_rescaled:
            state = replace(state, auxiliary=replace(state.auxiliary, noise_variance=state.noise_variance))
        state, _ = sample_trf(rng, problem, state, tuning)
        trf, variance = state.trf.ravel(), state.noise_variance
        rows.append(
            [np.log(variance), np.sum(abs(observed - blur @ trf) ** 2) / variance, np.sum(abs(trf) ** 2)]
        )
    sigmas, _ = errors_in_sigmas(rows[300:], expected)
    assert (np.abs(sigmas).max() < MOST_SIGMAS) == is_rescaled


@pytest.mark.parametrize(
    ("shape", "width"), [((6, 12), 5), ((7, 14), 4), ((6, 15), 5), ((5, 23), 6), ((4, 4), 4)]
)
def test_the_pairs_contraction_is_that_of_their_differences(shape, width, dimensions, white):
    rng = np.random.default_rng(0)
    kernel = np.outer(white(rng, 3, dimensions), np.hanning(width + 2)[1:-1] * rng.uniform(0.8, 1.2, width))
    pairs = make_block(white(rng, shape, dimensions), kernel).pairs
    shifts = white(rng, (shape[0], shape[1] // 2), dimensions) * pairs.free
    moved = np.zeros(shape, shifts.dtype)
    moved[:, :-1:2], moved[:, 1::2] = shifts / np.sqrt(2), -shifts / np.sqrt(2)
    blur = blur_matrix(kernel, shape)
    force = (blur.conj().T @ blur @ moved.ravel()).reshape(shape)
    expected = shifts - (force[:, :-1:2] - force[:, 1::2]) / np.sqrt(2) / pairs.bound

    given = shifts.astype(np.float32 if dimensions == 1 else np.complex64)
    np.testing.assert_allclose(pairs.contraction(given) * pairs.free, expected * pairs.free, atol=1e-4)
    np.testing.assert_allclose(pairs.root(pairs.root(given)), pairs.contraction(given), atol=1e-4)


def test_lines_that_share_nothing_have_no_pairs():
    assert make_block(np.ones((8, 8)), np.ones((3, 1))).pairs is None


def test_a_mirrored_noise_variance_keeps_its_inverse_gamma_law():
    rng, observed = np.random.default_rng(0), np.arange(60.0).reshape(20, 3)
    problem, state = start(observed, np.ones((1, 1)), np.zeros((20, 3)), [2], [1], 1.0)
    law = stats.invgamma(priors.NOISE_SHAPE + 30, scale=priors.NOISE_SCALE + np.sum(observed**2) / 2)
    before = law.rvs(4000, random_state=rng)
    after = [
        sample_noise_variance(rng, problem, replace(state, noise_variance=each), mirrors=True)
        for each in before
    ]
    assert stats.kstest(after, law.cdf).pvalue > 0.01
    assert np.corrcoef(np.log(before), np.log(after))[0, 1] < -0.5
