"""The coarse grid's sweep against its own model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from sonobayes.core.segmentation import model
from sonobayes.core.segmentation.model import Cells, Draw

SHAPE, CLASSES, BETA, LOOKS = (3, 3), 2, (0.8, 0.1), 2.5
BASIS = np.array([[-0.8, 0.3], [0.0, -0.4], [0.8, 0.3]])
MOST_SIGMAS = 4.0


def blank_cells(rng):
    leak, weight = rng.uniform(0, 0.05, SHAPE).astype(np.float32), np.ones(SHAPE, np.float32)
    weight[0, 2] = 0
    return Cells(np.ones(SHAPE, np.float32), leak, weight, LOOKS, BASIS, np.zeros(SHAPE, np.uint8))


def texture_and_scale(cells, draw):
    """A cell's power over this scale is a ratio of two gamma variables: a beta prime variable."""
    texture = 1 / draw.roughness[draw.labels]
    mean = cells.leak + np.exp(draw.levels[draw.labels] + (BASIS @ draw.gain)[:, None])
    return texture, mean * texture / LOOKS


def draw_from_prior(rng, labels):
    roughness = rng.uniform(model.MIN_ROUGHNESS, model.MAX_ROUGHNESS, CLASSES)
    return Draw(labels, rng.normal(0, model.LEVEL_SPREAD, CLASSES), roughness, rng.standard_normal(2))


def statistics(cells, draw):
    texture, scale = texture_and_scale(cells, draw)
    quantiles = [
        special.ndtr(draw.levels / model.LEVEL_SPREAD),
        special.ndtr(draw.gain),
        (draw.roughness - model.MIN_ROUGHNESS) / (model.MAX_ROUGHNESS - model.MIN_ROUGHNESS),
        special.betainc(LOOKS, texture, cells.power / (cells.power + scale))[cells.weight > 0],
    ]
    return [
        *(np.mean((quantile - 0.5) ** power) for quantile in quantiles for power in (1, 2)),
        np.mean(draw.labels[1:] == draw.labels[:-1]),
        np.mean(draw.labels[:, 1:] == draw.labels[:, :-1]),
        np.mean(draw.labels == draw.levels.argmax()),
        np.mean(draw.labels == draw.roughness.argmax()),
    ]


@pytest.fixture
def drift(potts_table, worst_drift):
    def measure(runs):
        rng, rows = np.random.default_rng(0), []
        maps, log_weights = potts_table(SHAPE, CLASSES, BETA)
        for labels in rng.choice(maps, runs, p=special.softmax(log_weights)):
            first = draw = draw_from_prior(rng, labels)
            cells = blank_cells(rng)
            texture, scale = texture_and_scale(cells, draw)
            power = scale * rng.gamma(LOOKS, size=SHAPE) / rng.gamma(texture)
            cells = replace(cells, power=power.astype(np.float32))
            for _ in range(4):
                draw = model.sweep(rng, cells, draw, BETA, climbing=False)
            rows.append([statistics(cells, first), statistics(cells, draw)])
        return worst_drift(rows)

    return measure


def test_the_sweep_keeps_the_joint_law(drift):
    assert drift(runs=1000) < MOST_SIGMAS


def test_the_same_test_fails_without_the_normalising_constant(drift, monkeypatch):
    monkeypatch.setattr(model, "_offsets", lambda cells, draw: 0 * draw.roughness)
    assert drift(runs=300) > MOST_SIGMAS


def test_the_same_test_fails_without_the_hastings_correction(drift, monkeypatch):
    monkeypatch.setattr(model._Newton, "log_density", lambda *_: 0.0)
    assert drift(runs=1000) > MOST_SIGMAS


def test_energies_are_those_of_a_beta_prime_distribution():
    rng = np.random.default_rng(0)
    power, weight = rng.exponential(size=(2, *SHAPE)).astype(np.float32)
    cells, draw = replace(blank_cells(rng), power=power, weight=weight), draw_from_prior(rng, None)
    expected = []
    for label in range(CLASSES):
        texture, scale = texture_and_scale(cells, replace(draw, labels=np.full(SHAPE, label)))
        expected.append(-weight * stats.betaprime.logpdf(power, LOOKS, texture, scale=scale))
    energies = model.energies(cells, draw)
    np.testing.assert_allclose(energies[1] - energies[0], expected[1] - expected[0], rtol=1e-4, atol=1e-4)


def test_held_cells_keep_their_labels():
    rng, fixed = np.random.default_rng(0), 2 * np.eye(3, dtype=np.uint8)
    cells = replace(blank_cells(rng), fixed=fixed)
    draw = Draw(fixed // 2, np.array([0.0, 12.0]), np.full(2, 0.1), np.zeros(2))
    labels = model.sweep(rng, cells, draw, (0.0, 0.0), climbing=False).labels
    np.testing.assert_array_equal(labels[cells.weight > 0], np.eye(3)[cells.weight > 0])
