"""Short runs on the phantoms and real scans. benchmarks/scans.py measures the same with default settings."""

import numpy as np
import pytest
from scipy import signal
from tools import cases, fidelity, rivals, scores

import sonobayes

pytestmark = pytest.mark.slow

SHORT = {"chains": 2, "iterations": 45, "seed": 3}


@pytest.fixture(scope="module")
def phantom(data_folder):
    return lambda name: np.load(data_folder / "phantoms" / f"{name}.npz")


@pytest.mark.parametrize(("name", "least"), [("cysts", 0.985), ("layers", 0.95)])
def test_a_phantoms_tissues_are_counted_found_and_explained(phantom, name, least):
    stored = phantom(name)
    result = sonobayes.restore(stored["rf"], **SHORT)
    assert len(result.class_std) == 3
    assert np.mean(result.labels == stored["labels"]) >= least
    assert scores.unexplained(stored["rf"] * 1.0, result.trf) <= 0.06


def test_labels_leave_a_misplaced_start(phantom):
    stored = phantom("cysts")
    start = np.roll(stored["labels"], (60, 14), (0, 1))
    result = sonobayes.restore(stored["rf"], classes=3, initial_labels=start, **SHORT)
    assert np.mean(start == stored["labels"]) < 0.85
    assert np.mean(result.labels == stored["labels"]) >= 0.96


@pytest.mark.parametrize(("fall_db", "focus_db"), [(20, 0), (10, 8)])
def test_attenuation_and_a_focus_are_not_taken_for_classes(phantom, fall_db, focus_db):
    stored, depth = phantom("cysts"), np.linspace(0, 1, 768)[:, None]
    gain_db = focus_db * np.exp(-(((depth - 0.4) / 0.2) ** 2)) - fall_db * depth
    result = sonobayes.restore(stored["rf"] * 10 ** (gain_db / 20), classes=3, **SHORT)
    assert np.mean(result.labels == stored["labels"]) >= 0.985


def test_decimated_iq_is_segmented_as_its_rf_is(phantom):
    stored = phantom("cysts")
    carrier = np.exp(-0.5j * np.pi * np.arange(len(stored["rf"])))[:, None]
    result = sonobayes.restore(
        (signal.hilbert(stored["rf"] * 1.0, axis=0) * carrier)[::4], classes=3, **SHORT
    )
    assert np.mean(result.labels == stored["labels"][::4]) >= 0.97


def test_wires_narrow_along_depth_and_across_lines(phantom):
    stored = phantom("wires")
    result, wires = sonobayes.restore(stored["rf"], **SHORT), np.round(stored["wires"]).astype(int)
    before, after = (
        np.array([fidelity.point(picture, *wire)[:2] for wire in wires])
        for picture in (fidelity.decibels(stored["rf"] * 1.0), result.bmode)
    )
    assert np.all(np.median(before / after, axis=0) >= (1.85, 1.6))


def test_the_bladder_has_dark_fluid_and_a_wall_apart(data_folder):
    scan = sonobayes.read_scan(data_folder / "scans" / "Bladder.mat", variable="image_RF")
    result = sonobayes.restore(scan, classes=3, **SHORT)
    water, inside, wall = np.s_[20:120, :], np.s_[450:600, 100:170], np.s_[400:500, 25:55]
    assert np.mean(result.labels[water] == 1) > 0.99
    assert np.mean(result.labels[inside] == 1) > 0.99
    assert np.mean(result.labels[wall] > 1) > 0.99
    masks = np.zeros((2, *result.bmode.shape), bool)
    masks[0][inside] = masks[1, 400:550, 25:55] = True
    assert sonobayes.metrics.gcnr(result.bmode, *masks) >= 0.94
    assert result.echogenicity[water].mean() < result.echogenicity[wall].mean() - 20
    # The bright surface, put back on the input's timing, must not ring up into the water.
    assert result.bmode[water].max(axis=0).mean() < -35


def test_the_aliased_scan_gets_a_warning(data_folder):
    scan = sonobayes.read_scan(data_folder / "scans" / "carotid_cross.mat")
    assert any(
        "aliased" in warning for warning in sonobayes.restore(scan, classes=2, iterations=2, seed=0).warnings
    )


@pytest.mark.parametrize(("model", "margin_db", "least"), [("scanner", 0.9, 0.97), ("paper", 2, 0.98)])
def test_a_simulation_beats_the_best_l2(data_folder, model, margin_db, least):
    case = cases.make("group3", 2, sonobayes.read_psf(data_folder / "psf" / "psf_simu.mat"))
    result = sonobayes.restore(
        case.scan.data, case.psf.at(0), classes=3, model=model, chains=2, iterations=120, seed=0
    )
    assert scores.snr_db(case, result.trf) >= rivals.best_l2_snr_db(case) + margin_db
    assert sonobayes.metrics.overall_accuracy(case.labels, result.labels) >= least


@pytest.mark.parametrize("model", ["scanner", "paper"])
def test_an_estimated_psf_is_refined_and_a_given_one_is_not(model):
    case = cases.make("two256", seed=1)
    options = {"classes": 2, "model": model, "chains": 1, "iterations": 30, "burn_in": 25, "seed": 0}
    refined = sonobayes.restore(case.scan.data, refine_psf=True if model == "scanner" else None, **options)
    assert scores.psf_match(refined.psf.at(0), case.psf.at(0)) >= 0.99
    given = sonobayes.restore(case.scan.data, case.psf.at(0), **options | {"iterations": 2, "burn_in": 1})
    np.testing.assert_array_equal(given.psf.at(0), case.psf.at(0))


@pytest.mark.parametrize(("name", "least"), [("cyst_4mm", 0.75), ("cyst_16mm", 0.95)])
def test_a_cyst_is_one_dark_class_however_small_or_full_of_clutter(data_folder, name, least):
    stored = np.load(data_folder / "field2" / f"{name}.npz")
    found, cyst = sonobayes.restore(stored["rf"], **SHORT).labels == 1, stored["labels"] == 1
    assert 2 * np.sum(found & cyst) / (found.sum() + cyst.sum()) >= least


def test_a_wire_with_strong_side_lobes_narrows_and_stays_one_spot(data_folder):
    stored = np.load(data_folder / "scans" / "plane_wave_wires.npz")
    rf, wires = stored["rf"] * 1.0, np.round(stored["wires"]).astype(int)
    # A wire on a row of the working grid narrows twice, and one between two rows 1.4 times. So the grid is shifted.
    pictures = [
        np.pad(sonobayes.restore(rf[top:], **SHORT | {"seed": seed}).bmode, ((top, 0), (0, 0)), "edge")
        for seed, top in enumerate(range(0, 35, 7), 3)
    ]
    before, *after = (
        np.array([fidelity.point(picture, *wire)[:2] for wire in wires])
        for picture in (fidelity.decibels(rf), *pictures)
    )
    assert np.all(np.median(before / after, axis=1).mean(axis=0) >= (1.7, 1.5))
    assert not any(fidelity.split(picture, np.c_[wires, wires[:, 0]]) for picture in pictures)


def test_a_glands_inside_is_one_region_and_the_classes_go_from_dark_to_bright(data_folder):
    thyroid, bladder = (
        sonobayes.read_scan(data_folder / "scans" / f"{name}.mat", variable="image_RF").data
        for name in ("Thyroid", "Bladder")
    )
    gland = sonobayes.regions(sonobayes.restore(thyroid, **SHORT))[250:650, 50:170]
    assert np.bincount(gland.ravel()).max() > 0.98 * gland.size
    result = sonobayes.restore(bladder[100:500], classes=4, **SHORT)
    assert np.all(np.diff([result.echogenicity[result.labels == label].mean() for label in range(1, 5)]) > 0)


def test_the_frames_of_a_real_loop_converge_and_keep_the_first_ones_tissues(data_folder):
    liver = sonobayes.read_scan(data_folder / "scans" / "MouseLiverRF.mha")
    frames = dict(sonobayes.restore_many(liver, seed=1))
    assert all(result.converged for result in frames.values())
    alone = sonobayes.restore(liver.frame(0), seed=1).labels
    assert np.mean(frames[0].labels == alone) > 0.9
    levels = [
        [frame.echogenicity[frame.labels == label].mean() for label in (1, 2)] for frame in frames.values()
    ]
    assert np.ptp(levels, axis=0).max() < 2 < np.diff(levels).min()


def test_no_border_runs_through_the_water_above_the_bladder(data_folder):
    scan = sonobayes.read_scan(data_folder / "scans" / "Bladder.mat", variable="image_RF")
    labels = sonobayes.restore(scan, **SHORT).labels
    assert (labels[20:120] == 1).all()
    assert np.ptp(labels[450:600, 100:170]) == 0
