"""The number of classes, the granularity and the depth gain come from the data."""

import numpy as np
import pytest
from scipy import ndimage
from tools import cases

import sonobayes
from sonobayes.core.classes.fit import ClassFit
from sonobayes.core.classes.granularity import estimate_beta
from sonobayes.core.classes.law import Law
from sonobayes.core.gibbs.labels import sample_potts
from sonobayes.core.model import ggd

BRIEF = {"iterations": 1, "chains": 1, "seed": 0, "refine_psf": False}


@pytest.mark.parametrize(("case", "classes"), [("group1", 2), ("group2", 2), ("group3", 3)])
def test_the_true_number_of_classes_scores_highest(case, classes):
    truth = sonobayes.simulate(case, seed=4)
    result = sonobayes.restore(truth.scan, truth.psf, **BRIEF)
    assert list(result.class_scores)[: classes + 1] == list(range(1, classes + 2))
    assert max(result.class_scores, key=result.class_scores.get) == len(result.class_std) == classes


@pytest.mark.parametrize("seed", [0, 1, 4, 9])
def test_the_halo_that_an_estimated_psf_leaves_is_no_class(seed):
    assert len(sonobayes.restore(cases.make("group2", seed).scan, **BRIEF).class_std) == 2


def test_an_empty_class_is_not_chosen_although_it_has_no_false_border():
    assert len(sonobayes.restore(sonobayes.phantoms.make("lesions", 2).scan, **BRIEF).class_std) == 3


def test_a_region_that_differs_in_texture_alone_has_its_class():
    rows, lines = np.indices((384, 160))
    labels = 1 + (np.hypot((rows - 190) / 3, lines - 80) < 42)
    # At 4 dB more power, so heavy a tail has the same typical level as plain speckle.
    sparse = 0.3, float(ggd.scale_from_std(0.3, 10 ** (4 / 20)))
    truth = sonobayes.simulate(labels=labels, classes=[(2, 2), sparse], seed=1)
    assert (
        np.mean(sonobayes.restore(truth.scan, truth.psf, **BRIEF | {"iterations": 20}).labels == labels)
        > 0.95
    )


def test_the_noise_that_whitening_lets_in_is_not_put_down_to_the_dimmest_class():
    case = cases.make("three256", 2)
    result = sonobayes.restore(case.scan.data, case.psf.at(0), classes=3, chains=1, iterations=20, seed=0)
    true_stds = sorted(case.trf[case.labels == label].std() for label in (1, 2, 3))
    assert result.class_std == pytest.approx(true_stds, rel=0.2)


def test_the_speckle_between_wires_is_one_class(data_folder):
    samples = np.load(data_folder / "phantoms" / "wires.npz")["rf"]
    result = sonobayes.restore(samples, **BRIEF)
    assert np.mean(result.labels == 1) > 0.98


@pytest.mark.parametrize("fall_db", [0, 20])
def test_attenuation_is_taken_for_gain_and_not_for_classes(fall_db):
    speckle = sonobayes.simulate(labels=np.ones((384, 128), int), classes=[(2, 2)], seed=0).scan.data
    result = sonobayes.restore(speckle * 10 ** (np.linspace(0, -fall_db, 384) / 20)[:, None], **BRIEF)
    gain = result.preparation.depth_gain
    assert len(result.class_std) == 1
    assert 20 * np.log10(gain[0] / gain[-1]) == pytest.approx(fall_db, abs=1.5)


@pytest.mark.parametrize(("classes", "beta"), [(2, 1.1), (3, 1.25), (5, 1.45)])
def test_beta_is_recovered_from_a_potts_field(classes, beta):
    flat = np.zeros((classes, 400, 400), np.float32)
    start, free = np.zeros((400, 400), np.uint8), np.ones((400, 400), bool)
    field = sample_potts(np.random.default_rng(0), start, flat, free, (beta, beta), passes=60)
    assert estimate_beta([field], classes) == pytest.approx((beta, beta), abs=0.06)


def test_beta_is_larger_in_the_direction_of_the_layers():
    layers = np.repeat(np.arange(100)[:, None] // 10 % 2, 100, axis=1).astype(np.uint8)
    along_depth, across_lines = estimate_beta([layers], 2)
    assert across_lines > along_depth


@pytest.mark.slow
def test_the_rim_of_a_dark_disc_is_no_part_of_its_figures():
    rows, lines = np.indices((160, 128))
    disc, figures = np.hypot(rows - 80, lines - 64) < 35, []
    for seed in range(5):
        truth = sonobayes.simulate(labels=1 + disc, classes=[(2, 2), (2, 2 * 10**-2.5)], seed=seed)
        result = sonobayes.restore(truth.scan, truth.psf, classes=2, **BRIEF | {"iterations": 20})
        figures.append((result.class_shape[0], 20 * np.log10(result.class_std[1] / result.class_std[0])))
    shape, contrast_db = np.median(figures, axis=0)
    assert shape > 1.3
    assert contrast_db == pytest.approx(25, abs=3)


@pytest.mark.slow
def test_a_dark_disc_in_uneven_tissue_has_no_halo_of_a_middle_class():
    rows, lines = np.indices((256, 128))
    rng, distance = np.random.default_rng(0), np.hypot((rows - 128) / 2, lines - 64)
    uneven = ndimage.gaussian_filter(rng.standard_normal(rows.shape), (6, 4))
    level = np.where(distance < 25, -22, np.where(distance < 45, 4, 4 * uneven / uneven.std()))
    rf = ndimage.convolve(
        rng.standard_normal(rows.shape) * 10 ** (level / 20), sonobayes.simulate().psf.at(0)
    )
    labels = sonobayes.restore(rf, **BRIEF | {"iterations": 20}).labels
    around = np.bincount(labels[abs(distance - 35) < 5]).argmax()
    assert around > 2
    assert np.mean((labels == 1) | (labels >= around), where=abs(distance - 25) < 4) > 0.85


@pytest.mark.parametrize("offset", [0, -2.5])
def test_a_known_class_is_the_tissue_of_its_level_whichever_offset_the_search_ended_at(offset):
    law = Law(np.array([2.6, 0.1]) - offset, np.array([0.5, 0.01]), np.array([offset]))
    fit = ClassFit(np.eye(2)[..., None], law, known=np.zeros(1)).like_first_frame()
    assert (*fit.law.levels, *fit.law.gain) == pytest.approx((0, 2.5, 0.1))
    assert fit.law.tails.tolist() == [0.01, 0.5] and fit.probability[0, 1] == 1


@pytest.mark.parametrize("seed", [0, 1])
def test_a_bright_tissues_echo_is_not_read_as_noise_in_a_dim_one(seed):
    truth = sonobayes.simulate("group3", seed=seed)
    found = sonobayes.restore(truth.scan, truth.psf, **BRIEF).noise_variance
    assert found == pytest.approx(truth.noise_variance, rel=0.3)


def test_the_interval_of_a_dim_class_beside_a_bright_one_holds_its_shape():
    truth = sonobayes.simulate("group2", seed=0)
    draws = sonobayes.restore(truth.scan, truth.psf, classes=2, seed=0, iterations=60).trace["class_shape"]
    low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    assert np.all((low < truth.class_shape) & (truth.class_shape < high))
