"""Rules whose gain is too small for a fixed bound. Each is compared with the same run without it."""

import numpy as np
import pytest
import rules
from tools import fidelity

pytestmark = pytest.mark.slow


def gain_of(rule, measure):
    with_it = measure()
    with rules.switched_off(rule):
        return with_it - measure()


def test_the_labels_sharpen_the_borders_of_even_tissues():
    truth = rules.phantom("lesions", 3)

    def error():
        return fidelity.level_error_db(rules.restored(truth.scan).echogenicity, truth.level_db)

    assert gain_of("scanner.echogenicity.EVEN", error) < -0.01


def test_a_textured_class_has_the_wider_interval_that_it_needs(data_folder):
    def coverage():
        result = rules.restored((truth := rules.patient(6)).scan)
        return fidelity.covered(result.echogenicity, result.echogenicity_std, truth.level_db)

    assert gain_of("scanner.echogenicity.SOFTEST", coverage) > 0.04


def test_a_lesion_is_split_from_the_fat_and_shadow_of_the_darkest_class(data_folder):
    def dice():
        patients = map(rules.patient, (12, 15, 48))
        return np.mean(
            [fidelity.objects(rules.restored(p.scan).labels, p.labels, 1).mean() for p in patients]
        )

    assert gain_of("classes.starts.DARKEST_SHARE", dice) > 0.03


def test_allowing_for_the_psfs_misfit_narrows_wires(data_folder):
    stored = np.load(data_folder / "scans" / "wire_phantom.npz")

    def log_width():
        picture = rules.restored(stored["rf"]).bmode
        return np.log(
            [fidelity.point(picture, *wire)[:2] for wire in np.round(stored["wires"]).astype(int)]
        ).mean()

    assert gain_of("scanner.clutter.MISFIT_SHARE", log_width) < -0.02
