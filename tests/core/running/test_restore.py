"""What `restore` returns, and what its options do."""

import threading

import numpy as np
import pytest
from arviz_stats import rhat

import sonobayes
from sonobayes.core.model import ggd, grid


def test_the_result_has_the_documented_form(run, truth, model, assert_finite):
    result, shape = run(iterations=60, burn_in=20), truth.labels.shape
    assert_finite(result)
    assert result.trf.shape == result.trf_std.shape == result.bmode.shape == shape
    assert (result.status, result.progress, result.class_scores) == ("finished", 1, {})
    np.testing.assert_allclose(result.label_probability.sum(axis=0), np.ones(shape), atol=1e-5)
    np.testing.assert_array_equal(result.labels, 1 + result.label_probability.argmax(axis=0))
    np.testing.assert_array_equal(result.scan.data, truth.scan.data)
    np.testing.assert_array_equal(result.psf.kernels, truth.psf.kernels)
    assert np.mean(result.bmode > 0) < 0.02 and result.bmode.max() >= 0
    assert (result.settings.model, result.settings.seed) == (model, 0)

    assert dict(result.trace.sizes) == {"chain": 2, "draw": 40, "tissue": 2}
    assert set(rhat(result.trace.drop_vars("noise_variance", errors="ignore"))) == {
        "class_shape",
        "class_std",
    }
    np.testing.assert_allclose(result.class_shape, result.trace.class_shape.mean(["chain", "draw"]))
    np.testing.assert_allclose(result.class_std, result.trace.class_std.mean(["chain", "draw"]))
    np.testing.assert_allclose(ggd.std_from_scale(result.class_shape, result.class_scale), result.class_std)


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "dimensions"), [("reflection", 1), ("reflection", 2), ("hmc", 1)])
def test_the_truth_is_found_in_the_scans_units(run, halves, model, kernel, dimensions):
    truth = halves(iq=dimensions == 2)
    result = run(100 * truth.scan.data, 4 * truth.psf.at(0), kernel=kernel, iterations=45)
    stds = [25 * truth.trf[truth.labels == label].std() for label in (1, 2)]
    assert np.iscomplexobj(result.trf) == (dimensions == 2)
    assert np.mean(result.labels == truth.labels) > 0.9
    assert sonobayes.metrics.nrmse(25 * truth.trf, result.trf) < 0.7
    np.testing.assert_allclose(result.class_std, stds, rtol=0.35)
    if model == "paper":
        assert result.noise_variance == pytest.approx(100**2 * truth.noise_variance, rel=0.3)


@pytest.mark.slow
def test_with_no_options_all_is_chosen_and_can_be_given_back(halves, model, assert_same):
    truth = halves((96, 64))
    options = {"model": model, "iterations": 12, "chains": 2}
    result = sonobayes.restore(truth.scan.data, **options)
    assert len(result.class_std) == max(result.class_scores, key=result.class_scores.get) == 2
    assert_same(sonobayes.restore(truth.scan.data, seed=result.settings.seed, **options), result)
    again = sonobayes.restore(truth.scan.data, result.psf, classes=2, beta=result.beta, **options)
    np.testing.assert_array_equal(again.psf.kernels, result.psf.kernels)
    assert again.beta == result.beta
    assert again.settings.seed != result.settings.seed


def test_seeds_and_chains_differ(run):
    first, second = run(iterations=6), run(iterations=6, seed=1)
    assert not np.array_equal(first.trf, second.trf)
    assert not np.array_equal(*first.trace.class_std.values)


def test_no_argument_is_modified_or_kept(run, truth):
    given = {"scan": truth.scan.data, "psf": truth.psf.at(0), "initial_labels": truth.labels}
    given["labels"] = truth.labels * (np.indices(truth.labels.shape)[0] < 5).astype(np.uint8)
    copies = {name: array.copy() for name, array in given.items()}
    result = run(**copies, iterations=6)
    for name, array in copies.items():
        np.testing.assert_array_equal(array, given[name])
        assert array.flags.writeable
        array[:] = 0
    np.testing.assert_array_equal(result.scan.data, given["scan"])
    np.testing.assert_array_equal(result.psf.at(0), given["psf"])


@pytest.mark.parametrize("numbers", [(2, 1), (4, 2)], ids=["reversed", "with gaps"])
def test_held_labels_keep_their_numbers(run, truth, numbers, assert_finite):
    labels = np.choose(truth.labels - 1, numbers)
    result, (dim, bright) = run(labels=labels, classes="auto"), np.subtract(numbers, 1)
    assert_finite(result)
    np.testing.assert_array_equal(result.labels, labels)
    np.testing.assert_array_equal(result.label_probability.max(axis=0), 1)
    assert len(result.class_std) == max(numbers)
    assert result.class_std[bright] > 2 * result.class_std[dim]


def test_a_few_held_labels_name_their_whole_tissues(run, truth):
    painted = np.zeros_like(truth.labels)
    painted[20:28, 5:9], painted[20:28, 22:26] = 2, 1
    result = run(labels=painted)
    np.testing.assert_array_equal(result.labels[painted > 0], painted[painted > 0])
    assert np.mean(result.labels == 3 - truth.labels) > 0.9


def test_one_held_pixel_is_held_against_its_surroundings(run, truth):
    painted = np.zeros_like(truth.labels)
    painted[10:30, 20:28], painted[20, 24] = 2, 1
    assert run(labels=painted).labels[20, 24] == 1


def test_initial_labels_are_where_chains_start(run, truth):
    across, stop = 1 + (np.indices(truth.labels.shape)[0] >= 24), threading.Event()
    stop.set()
    begun = run(initial_labels=across, stop=stop).state
    for chain in begun.after([begun.tasks()[0]()]).stage.chains.chains:
        start = np.squeeze(chain.draw.labels) + 1
        np.testing.assert_array_equal(start, grid.majority(across, start.shape))


def test_initial_labels_are_neither_held_nor_kept_in_number(run, truth):
    start = 3 - truth.labels
    start[20:22, 24], start[:10] = 2, 0
    result = run(initial_labels=start)
    assert np.mean(result.labels == truth.labels) > 0.9
    assert (result.labels[20:22, 24] == 2).all()


def test_labels_that_are_all_open_change_nothing(run, truth, assert_same):
    blank = np.zeros_like(truth.labels)
    assert_same(run(labels=blank, initial_labels=blank, iterations=6), run(iterations=6))


@pytest.mark.parametrize("beta", [0, (1.5, 0.5)])
def test_a_given_beta_is_held(run, beta):
    assert run(beta=beta).beta == beta


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_given_number_of_classes_parts_tissues_2_db_apart(halves, brief, seed):
    blur = np.outer(*[np.exp(-(np.arange(-2, 3) ** 2) / 6)] * 2)
    truth = halves((128, 128), seed, classes=[(1, 20), (1, 25)], psf=blur, bsnr_db=40)
    result = sonobayes.restore(truth.scan, truth.psf, model="paper", **brief)
    assert np.mean(result.labels == truth.labels) > 0.9


def test_one_class(run, assert_finite):
    result = run(classes=1)
    assert_finite(result)
    assert (result.labels == 1).all() and result.label_probability.shape[0] == 1


@pytest.mark.slow
def test_too_many_classes_finish_and_say_which_are_empty(run, assert_finite):
    classes = 16
    result = run(classes=classes, beta=2, iterations=60)
    assert_finite(result)
    assert (np.diff(result.class_std) >= 0).all()
    empty = set(range(1, classes + 1)) - set(np.unique(result.labels))
    assert empty
    assert all(any(f"Class {label} is empty" in warning for warning in result.warnings) for label in empty)


@pytest.mark.parametrize(
    "options", [{"iterations": 1}, {"iterations": 8}, {"iterations": 90, "chains": 1}], ids=str
)
def test_a_run_that_is_cut_off_or_alone_has_not_converged_and_says_why(run, options, assert_finite):
    result = run(**options)
    assert_finite(result)
    assert result.status == "finished" and not result.converged
    assert any("converge" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_run_ends_by_itself_when_the_chains_agree(run, halves):
    truth = halves(classes=[(1.0, 1.0), (1.0, 8.0)], bsnr_db=20)
    result = run(truth.scan, iterations=None, chains=4)
    assert result.converged, result.warnings
    for draws in (result.trace.class_shape, result.trace.class_std):
        assert (rhat(draws.to_dataset(), method="split").to_dataarray() < 1.2).all()
        assert all(sonobayes.metrics.psrf(draws.sel(tissue=label)) < 1.2 for label in (1, 2))
