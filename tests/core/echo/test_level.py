"""The level's Gaussian field against dense algebra, and its mode against an optimiser."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, sparse

from sonobayes.core.echo import level
from sonobayes.core.model.speckle import Speckle

f32 = np.float32
SPECKLE = Speckle(
    (1.8, 1.6), 2.9, (f32([0.2, 0.6, 0.2]), f32([0.05, 0.15, 0.6, 0.15, 0.05])), np.zeros((1, 1))
)


def tension(bonds, shape):
    """The matrix of Σ bond (u − u′)², pair by pair. No bond may first_frame out of the image."""
    matrix = np.zeros((np.prod(shape),) * 2)
    for strengths, offset in zip(bonds, level.NEIGHBOURS, strict=True):
        for here, (place, bond) in enumerate(zip(np.ndindex(shape), strengths, strict=True)):
            row, line = place[0] + offset[0], place[1] + offset[1]
            assert (bond > 0) == (row < shape[0] and 0 <= line < shape[1])
            if bond:
                there = row * shape[1] + line
                matrix[[here, there, here, there], [here, there, there, here]] += [bond, bond, -bond, -bond]
    return matrix


def tissue_and_fluid(shape):
    """A field that is well measured above a border and hardly at all under it, and its precision matrix."""
    is_fluid = np.indices(shape)[0] >= shape[0] // 2
    guide = (0.05 * np.random.default_rng(0).standard_normal(shape) - 3 * is_fluid).astype(f32)
    field = level.Field(
        guide, np.where(is_fluid, f32(0.01), f32(0.3)), level.bonds_along(guide, SPECKLE.area)
    )
    return field, tension(field.bonds, shape) + np.diag(field.precision.ravel())


def test_a_bond_weakens_with_distance_and_with_the_guides_step():
    guide = f32([[0, level.SLACK_SLOPE / SPECKLE.area**0.5], [0, 5], [0, 0]])
    bonds = dict(
        zip(level.NEIGHBOURS, level.bonds_along(guide, SPECKLE.area)[:, 0] / level.STIFFNESS, strict=True)
    )
    assert [bonds[1, 0], bonds[2, 1], bonds[0, 1], bonds[1, 1]] == pytest.approx(
        [1, 1 / 5, 1 / 4, 0], abs=1e-5
    )


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (7, 1), (5, 2), (2, 3), (12, 9)])
def test_solving_multiplies_by_the_covariance(shape):
    field, precision = tissue_and_fluid(shape)
    right = np.random.default_rng(1).standard_normal(shape, f32)
    given, expected = right.copy(), np.linalg.solve(precision, right.ravel())
    np.testing.assert_allclose(field.solve(given, 200).ravel(), expected, atol=1e-3 * abs(expected).max())
    np.testing.assert_array_equal(given, right)


@pytest.mark.parametrize("stiffness", [0.1, 1])
def test_the_variance_is_near_that_of_the_dense_covariance_in_tissue_and_in_fluid(stiffness):
    field, _ = tissue_and_fluid((40, 30))
    field = level.Field(field.mean, 8 * field.precision, f32(stiffness) * field.bonds)
    precision = tension(field.bonds, (40, 30)) + np.diag(field.precision.ravel())
    exact, middles = np.linalg.inv(precision).diagonal().reshape(40, 30), ([10, 30], [15, 15])
    assert np.sqrt(field.variance(SPECKLE)[middles]) == pytest.approx(np.sqrt(exact[middles]), rel=0.25)


def mirrored_blur(taps, size):
    return sum(
        tap * np.pad(np.eye(size), ((len(taps) // 2,), (0,)), "symmetric")[lag:][:size]
        for lag, tap in enumerate(taps)
    )


@pytest.fixture(scope="module")
def fitting():
    """The arguments of `fit_level` for a layer and a dim region with a gap in the data; and the true mode."""
    rng, shape = np.random.default_rng(3), (24, 16)
    rows, lines = np.indices(shape)
    truth = 2.5 * (abs(rows - 6) < 2) - 2.0 * ((rows > 14) & (lines > 5))
    blur = sparse.csr_array(np.kron(*map(mirrored_blur, SPECKLE.blur, shape)))
    floor, side_lobes = (
        np.linspace(0.02, 0.1, shape[0], dtype=f32)[:, None],
        rng.uniform(0, 0.05, shape).astype(f32),
    )
    background = (floor + side_lobes).ravel()
    power = (blur @ np.exp(truth.ravel()) + background) * rng.exponential(size=truth.size)
    weight = (lines != 3) / f32(SPECKLE.area)
    guide = (0.8 * truth + 0.1 * rng.standard_normal(shape)).astype(f32)
    bonds, tether = level.bonds_along(guide, SPECKLE.area), 1 / level.TETHER**2 / SPECKLE.area
    prior = sparse.csr_array(tension(bonds, shape))

    def cost(u):
        mean, away = blur @ np.exp(u) + background, u - guide.ravel()
        return weight.ravel() @ (np.log(mean) + power / mean) + (u @ (prior @ u) + tether * away @ away) / 2

    def slope(u):
        """By complex steps, so that it owes nothing to the formula under test."""
        return np.array([cost(u + step).imag for step in 1e-20j * np.eye(u.size)]) / 1e-20

    scale = 1 / np.sqrt(prior.diagonal() + 0.3)
    best = optimize.minimize(
        lambda z: cost(scale * z),
        truth.ravel() / scale,
        jac=lambda z: scale * slope(scale * z),
        method="L-BFGS-B",
        tol=1e-9,
    )
    echo = SimpleNamespace(
        power=power.reshape(shape).astype(f32),
        weight=weight,
        speckle=SPECKLE,
        floor=floor,
        side_lobes=side_lobes,
    )
    return (echo, guide, guide, bonds), (scale * best.x).reshape(shape)


def test_fisher_scoring_ends_at_the_mode(fitting, monkeypatch):
    arguments, mode = fitting
    monkeypatch.setattr(level, "SCORING_STEPS", 60)
    np.testing.assert_allclose(level.fit_level(*arguments).mean, mode, atol=0.01)


def test_the_few_steps_of_a_run_come_within_a_third_of_the_fields_own_spread(fitting):
    arguments, mode = fitting
    field = level.fit_level(*arguments)
    precision = tension(field.bonds, mode.shape) + np.diag(field.precision.ravel())
    spread = np.sqrt(np.linalg.inv(precision).diagonal()).reshape(mode.shape)
    assert np.max(abs(field.mean - mode) / spread) < 1 / 3 < 1 < np.max(abs(arguments[1] - mode) / spread)
