"""Properties of the whole computation: geometry, units and honest uncertainty."""

import numpy as np
import pytest

import sonobayes


@pytest.mark.slow
@pytest.mark.parametrize(("size", "dimensions"), [((7, 5), 1), ((6, 4), 1), ((7, 4), 2)], ids=str)
def test_a_psf_of_any_size_leaves_a_point_where_it_was(run, size, dimensions, white):
    """The odd PSF is symmetric. The others have their largest tap off the centre."""
    rng, (row, line) = np.random.default_rng(0), (21, 13)
    psf = np.outer([0.2, -0.5, 0.1, 1, 0.1, -0.5, 0.2], [0.1, 0.5, 1, 0.5, 0.1])
    psf = psf if size == psf.shape else np.roll(psf, (-2, -1), (0, 1))[: size[0], : size[1]]
    psf = psf * (1 if dimensions == 1 else np.exp(0.5j * np.arange(size[0]))[:, None])
    scan, (top, left) = 0.02 * white(rng, (40, 32), dimensions), (row - size[0] // 2, line - size[1] // 2)
    scan[top : top + size[0], left : left + size[1]] += psf
    trf = run(scan, psf, classes=1).trf
    assert np.unravel_index(trf.real.argmax(), trf.shape) == (row, line)


@pytest.mark.slow
@pytest.mark.parametrize(("dimensions", "is_blind"), [(1, True), (2, False)], ids=["real, blind", "complex"])
def test_units_scale_the_result_and_change_nothing_else(run, halves, dimensions, is_blind):
    truth = halves(iq=dimensions == 2)
    psf = None if is_blind else truth.psf
    plain, other_seed = run(truth.scan, psf), run(truth.scan, psf, seed=1)
    for factor in (1e-6, 1e6):
        scaled = run(factor * truth.scan.data, psf)
        powers = {"trf": 1, "trf_std": 1, "class_std": 1, "noise_variance": 2}
        for name in (*powers, "class_shape", "label_probability", "bmode"):
            expected = getattr(plain, name)
            error = np.linalg.norm(getattr(scaled, name) / factor ** powers.get(name, 0) - expected)
            monte_carlo = np.linalg.norm(getattr(other_seed, name) - expected)
            assert error <= 1.5 * monte_carlo + 1e-4 * np.linalg.norm(expected), name


@pytest.mark.slow
def test_intervals_cover_and_label_probabilities_are_calibrated(dimensions):
    rows, lines = np.indices((64, 48))
    labels = 1 + (np.hypot(rows - 30, lines - 25) < 17)
    covered, confidence, is_right = [], [], []
    for seed in range(3):
        truth = sonobayes.simulate(labels=labels, seed=seed, iq=dimensions == 2)
        result = sonobayes.restore(
            truth.scan, truth.psf, model="paper", classes=2, chains=2, iterations=210, seed=0
        )
        # Each of a complex pixel's two parts has half of its variance.
        errors = (result.trf - truth.trf) / (result.trf_std / np.sqrt(dimensions))
        covered.append(np.abs(errors.view(float)) < 1.645)
        top = result.label_probability.max(axis=0)
        confidence.extend(top[top < 0.99])
        is_right.extend((result.labels == labels)[top < 0.99])
    assert 0.86 < np.mean(covered) < 0.95
    assert len(confidence) > 200
    assert np.mean(confidence) == pytest.approx(np.mean(is_right), abs=0.1)
