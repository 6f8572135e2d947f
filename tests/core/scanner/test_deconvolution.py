"""The TRF's stage, on one tile and on a tiled working, against posteriors that are known without sampling."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, sparse, special
from scipy.sparse.linalg import splu

from sonobayes.core.echo.bandwidth import SpectralFloors
from sonobayes.core.echo.working_scan import working_scan
from sonobayes.core.gibbs.softening import clip_for
from sonobayes.core.model import ggd
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scanner import deconvolution
from sonobayes.core.scanner.tile import Tile, TileChain
from sonobayes.core.settings import PreparationSteps, Settings

pytestmark = pytest.mark.slow
f32 = np.float32
KERNELS = pytest.mark.parametrize("kernel", ["reflection", "hmc"])


def single(image):
    return image.astype(np.complex64 if np.iscomplexobj(image) else f32)


def tile_of(observed, transfer, shape, std):
    """With one chain, under a prior of this ξ and standard deviation at each pixel."""
    dimensions, shape = 2 if np.iscomplexobj(observed) else 1, np.broadcast_to(shape, std.shape)
    rate = 1 / ggd.scale_from_std(shape, std, dimensions)
    walk = TileChain(single(shape).ravel(), single(rate).ravel(), single(observed), step_size=0.1)
    return Tile(single(observed), single(transfer), (walk,), single(std**2 / dimensions), "reflection", 3)


def walked(tile, kernel, walks, sweeps):
    """The mean of the TRF and of its squared modulus in each of some independent walks."""
    _, totals, squares = zip(
        *(replace(tile, kernel=kernel).advanced((0, at), 15, sweeps) for at in range(walks)), strict=True
    )
    return np.concatenate(totals) / sweeps, np.array(squares) / sweeps


@KERNELS
def test_a_gaussian_tile_has_the_closed_form_mean_and_variance(kernel, dimensions, white):
    rng, shape = np.random.default_rng(0), (9, 16 // dimensions)
    transfer = np.fft.fft2(white(rng, (3, 2), dimensions) / 4, shape)
    observed, std = 3 * white(rng, shape, dimensions), rng.uniform(0.7, 4, shape)
    blur = np.fft.ifft2(np.fft.fft2(np.eye(std.size).reshape(-1, *shape)) * transfer).reshape(std.size, -1).T
    covariance = np.linalg.inv(blur.conj().T @ blur + np.diag(dimensions / std.ravel() ** 2))
    mean = (covariance @ blur.conj().T @ observed.ravel()).reshape(shape)
    variance = dimensions * covariance.diagonal().real.reshape(shape)

    tile = tile_of(observed, transfer, 2.0, std)
    means, squares = walked(tile, kernel, 12, 2000 if kernel == "reflection" else 40)
    errors = (means - mean) / np.sqrt(variance)
    ratios = (squares - 2 * (means * mean.conj()).real + abs(mean) ** 2) / variance
    for values, most in ((errors, 0.01), (ratios - 1, 0.02)):
        standard_error = np.sqrt(values.var(axis=0, ddof=1).mean() / len(values))
        assert np.sqrt(np.mean(abs(values.mean(axis=0)) ** 2)) < 1.3 * standard_error
        assert standard_error < (most if kernel == "reflection" else 0.12)


@KERNELS
def test_a_heavy_tailed_tile_agrees_with_numerical_integration(kernel, dimensions):
    """It has two pixels, of two classes and two levels. A blur within rows makes each row an independent copy."""
    shapes, stds = np.array([0.7, 1.3]), np.array([3.0, 1.5])
    own, other, observed = (0.7, 0.3, [2.6, -0.7]) if dimensions == 1 else (0.7, 0.3j, [2.6 + 1j, -0.7])
    roots, weights = special.roots_sh_legendre(40)
    radii, turns = (
        14 * roots**2,
        np.exp(2j * np.pi * np.arange(count := 2 if dimensions == 1 else 24) / count),
    )
    nodes, weights = (
        np.outer(radii, turns).ravel(),
        np.repeat(weights * roots * radii ** (dimensions - 1), count),
    )
    widths = stds * np.sqrt(special.gamma(dimensions / shapes) / special.gamma((dimensions + 2) / shapes))
    a, b = nodes[:, None], nodes[None, :]
    misfit = abs(observed[0] - own * a - other * b) ** 2 + abs(observed[1] - own * b - other * a) ** 2
    energy = misfit / 2 + abs(a / widths[0]) ** shapes[0] + abs(b / widths[1]) ** shapes[1]
    mass = np.outer(weights, weights) * np.exp(-energy)
    expected = [np.sum(mass * values) / mass.sum() for values in (a, b, abs(a) ** 2, abs(b) ** 2)]

    tile = tile_of(*(np.tile(row, (120, 1)) for row in (observed, np.fft.fft([own, other]), shapes, stds)))
    copies = np.concatenate(
        list(walked(tile, kernel, 2, 600 if kernel == "reflection" else 100)), axis=-1
    ).reshape(-1, 4)
    error = copies.std(axis=0) / np.sqrt(len(copies))
    assert (abs(copies.mean(axis=0) - expected) < 4 * error).all()
    assert (error[2:] < (0.01 if kernel == "reflection" else 0.03) * np.abs(expected[2:])).all()


@pytest.mark.parametrize(("shape", "most_bias"), [(2.0, 0.01), (0.7, 0.05)], ids=["Gaussian", "heavy-tailed"])
def test_a_clipped_blur_keeps_the_mean_and_adds_little_variance(shape, most_bias, dimensions, white):
    """The reference is the same tile under its whole blur, which the tests above hold to the exact posterior."""
    rng, size = np.random.default_rng(0), (40, 36)
    along, across = np.meshgrid(*map(np.fft.fftfreq, size), indexing="ij")
    transfer = np.exp(-(along**2 + across**2) / 0.03)
    std = 10 * np.exp(0.3 * np.sin(np.indices(size).sum(axis=0) / 4))
    trf = std * ggd.draw(rng, np.full(size, shape), ggd.scale_from_std(shape, 1, dimensions), dimensions)
    observed = np.fft.ifft2(np.fft.fft2(trf) * transfer) + white(rng, size, dimensions)
    observed = single(observed.real if dimensions == 1 else observed)
    tile = tile_of(observed, transfer + 0j, shape, std)
    clip = clip_for(tile.transfer, np.median(tile.variance))
    assert clip < 0.15

    (exact, squares), (means, clipped_squares) = (
        walked(each, "reflection", 4, sweeps)
        for each, sweeps in ((tile, 600), (replace(tile, clip=clip), 150))
    )
    by_chance = (exact.var(axis=0, ddof=1) + means.var(axis=0, ddof=1)).sum() / 4
    exact, mean = exact.mean(axis=0), means.mean(axis=0)
    assert np.sum(abs(mean - exact) ** 2) < 1.2 * by_chance + most_bias**2 * np.sum(abs(exact) ** 2)
    assert np.vdot(exact, mean).real / np.vdot(exact, exact).real == pytest.approx(1, abs=0.02)
    variance, clipped = (
        np.sum(q.mean(axis=0) - abs(m) ** 2) for q, m in ((squares, exact), (clipped_squares, mean))
    )
    # The largest ratio, for complex heavy tails, is 1.077, and this estimate of it has a standard error of 0.003.
    assert 0.99 < clipped / variance < 1.09


@pytest.fixture(scope="module", params=[1, 2], ids=["real", "complex"])
def small_scene(request, white):
    """Two tiles of a scan that does not wrap, whose level steps and whose noise grows with depth.

    Returns what starts their chains, and the exact posterior of the whole scan, which knows no tiles.
    """
    rng, shape, dimensions = np.random.default_rng(1), (140, 12), request.param
    taps = [-0.3, 1, 0.5] if dimensions == 1 else [-0.3j, 1, 0.5], [0.25, 1, 0.15]
    kernel = np.outer(*taps)
    rows, lines = np.indices(np.add(shape, 2))
    variance = np.where((abs(rows - 80) < 25) & (lines > 6), 9.0, 1.0)
    noise = np.geomspace(0.1, 0.4, shape[0])[:, None] * np.ones(shape)
    blur = sparse.csr_array(sparse.kron(*map(linalg.convolution_matrix, taps, variance.shape, ["valid"] * 2)))
    trf = np.sqrt(variance / dimensions) * white(rng, variance.shape, dimensions)
    samples = (blur @ trf.ravel()).reshape(shape) + np.sqrt(noise / dimensions) * white(
        rng, shape, dimensions
    )

    spread = blur * variance.ravel()
    covariance = spread @ blur.conj().T + sparse.diags_array(noise.ravel())
    gain = splu(covariance.tocsc(), "NATURAL").solve(spread.toarray())
    exact = gain.conj().T @ samples.ravel(), variance.ravel() - (spread.conj() * gain).sum(axis=0).real
    mean, posterior_variance = (part.reshape(variance.shape)[1:-1, 1:-1] for part in exact)

    working = working_scan(
        samples, np.ones(shape, bool), Psf(kernel), SpectralFloors(0.01, 0.04), wraps=False
    )
    assert working.baseband.size == shape and len(working.kernels) == 2
    unit = working.unit / working.psf_gain
    echo = SimpleNamespace(
        speckle=SimpleNamespace(widths=lambda speckles: (speckles, speckles)),
        noise=SimpleNamespace(receiver=single(noise[:, :1] / working.unit**2), clutter=0.0),
        floor=f32(0),
    )

    def finished(offsets=(0, 0, 0, 0), **options):
        settings = Settings(**{"seed": 0, "prepare": PreparationSteps(clutter=False), **options})
        level = single(np.log(variance[1:-1, 1:-1] / unit**2))
        priors = [
            deconvolution.TrfPrior(level + offset, np.zeros(shape, np.uint8), np.array([2.0]))
            for offset in offsets
        ]
        chains = deconvolution.begin(working, echo, level, 0 * level, priors, settings)
        while tasks := chains.tasks():
            chains = chains.after([task() for task in tasks])
        return chains

    return SimpleNamespace(
        finished=finished, blend=working.tiling.blend, mean=mean / unit, variance=posterior_variance / unit**2
    )


def test_the_tiles_give_the_posterior_of_the_whole_scan(small_scene):
    mean, variance = map(small_scene.blend, small_scene.finished(iterations=900, burn_in=10).estimates())
    error, ratio = (
        abs(mean - small_scene.mean) / np.sqrt(small_scene.variance),
        np.sqrt(variance / small_scene.variance),
    )
    inside = np.s_[3:-3, 3:-3]
    assert np.sqrt(np.mean(error**2)) < 0.025
    assert error[inside].max() < 0.15
    assert abs(ratio[inside] - 1).max() < 0.05
    assert abs(ratio[np.ix_([0, -1], [0, -1])] - 1).max() < 0.05
    # The doubt of the predicted margins is that of a typical pixel, and at one edge the level is nine times that.
    assert 0.78 < ratio.min() < ratio.max() < 1.05


def test_doubt_about_the_level_reaches_the_mean_and_the_spread(small_scene):
    def moments(offsets):
        return map(small_scene.blend, small_scene.finished(offsets, iterations=400, burn_in=10).estimates())

    (dim, dim_variance), (bright, bright_variance), (mean, variance) = map(
        moments, ((-2, -2), (2, 2), (-2, 2))
    )
    assert np.linalg.norm(mean - (dim + bright) / 2) < 0.3 * np.linalg.norm(bright - dim)
    total = (dim_variance + bright_variance) / 2 + np.abs(bright - dim) ** 2 / 4
    assert variance.sum() == pytest.approx(total.sum(), rel=0.03)


def test_a_run_that_stops_by_itself_has_the_posteriors_spread(small_scene):
    variance = small_scene.blend(small_scene.finished().estimates()[1])
    assert np.sqrt(np.mean(variance / small_scene.variance)) == pytest.approx(1, abs=0.035)


def test_a_run_that_stops_by_itself_knows_its_monte_carlo_error(small_scene):
    first, second = (small_scene.finished(seed=seed) for seed in (1, 2))
    mean, other = (small_scene.blend(chains.estimates()[0]) for chains in (first, second))
    difference = np.linalg.norm(mean - other) / np.linalg.norm(mean)
    assert np.hypot(first.error, second.error) == pytest.approx(difference, rel=0.15)
    assert not first.failures()
