from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from tools import cases

from sonobayes import phantoms, simulate
from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.settings import PreparationSteps

ALL = PreparationSteps()

NAMES = ["margins", "offsets", "clipping", "line_timing", "dead_lines"]


@pytest.fixture(scope="module")
def faulty(speckle):
    scan = np.clip(speckle(delays=2.0 * (np.arange(96) > 60)), -2.4, 2.4) + 5
    scan[:, 20] = 0
    scan[350:] = 0
    return scan


def assert_untouched(scan):
    prepared = prepare_scan(scan, ALL)
    assert (prepared.record.steps, prepared.warnings) == ({}, ())
    np.testing.assert_array_equal(prepared.samples, scan)


@pytest.mark.parametrize("shape", [(8, 8), (16, 40), (64, 16), (200, 64)])
@pytest.mark.parametrize("iq", [False, True])
def test_clean_speckle_is_untouched(speckle, shape, iq):
    scan = speckle(shape, iq=iq)
    np.testing.assert_array_equal(prepare_scan(scan, ALL).samples, scan)


@pytest.mark.parametrize("name", ["group1", "group2", "group3"])
def test_the_paper_s_groups_are_untouched(name):
    assert_untouched(simulate(name, seed=0).scan.data)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "name"), [(0, "anatomy"), (1, "layers"), (2, "pairs")])
def test_the_scenes_are_untouched(seed, name):
    scanner = replace(phantoms.Scanner.random(seed), shape=(384, 64))
    assert_untouched(phantoms.make(name, seed, scanner=scanner).scan.data)


@pytest.mark.parametrize("name", ["two256", "three256"])
def test_the_simulations_of_the_papers_model_are_untouched(name):
    assert_untouched(cases.make(name).scan.data)


@pytest.mark.parametrize("name", ["cysts", "layers", "wires"])
def test_the_phantoms_are_untouched_as_rf_and_as_iq(data_folder, name):
    rf = np.load(data_folder / "phantoms" / f"{name}.npz")["rf"]
    assert_untouched(rf)
    assert_untouched((signal.hilbert(rf, axis=0) * np.exp(-0.4j * np.pi * np.arange(len(rf)))[:, None])[::4])


@pytest.mark.parametrize("name", NAMES)
def test_each_step_can_be_turned_off(faulty, name):
    without = prepare_scan(faulty, replace(ALL, **{name: False}))
    assert list(without.record.steps) == [other for other in NAMES if other != name]
    assert abs(without.samples - prepare_scan(faulty, ALL).samples).max() > 0.5


def test_with_every_step_off_nothing_changes(faulty):
    prepared = prepare_scan(faulty, PreparationSteps(**dict.fromkeys(NAMES, False)))
    np.testing.assert_allclose(prepared.samples, faulty, atol=1e-12)
    assert prepared.has_data.all()


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_do_not_matter(faulty, error_db, scale):
    scan = (faulty * scale).astype(np.float32)
    scan.flags.writeable = False
    assert error_db(prepare_scan(scan, ALL).samples / scale, prepare_scan(faulty, ALL).samples) < -60
