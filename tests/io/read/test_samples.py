"""The phantom that is shipped."""

import numpy as np
import pytest

import sonobayes
from sonobayes.io.read.samples import ANATOMY_FILE


def test_the_anatomy_s_truth_lies_on_its_scan():
    truth = sonobayes.simulate("anatomy")
    for image in (truth.level_db, sonobayes.bmode(truth.scan)):
        levels = [image[truth.labels == label].mean() for label in (1, 2, 3, 4)]
        assert (np.diff(levels) > 0).all()
    depth_step_mm = 1e3 * 1540 / (2 * truth.scan.sampling_frequency)
    assert truth.scan.spacing_mm[0] == pytest.approx(depth_step_mm)
    assert "simulated" in truth.scan.notes[0] and len(ANATOMY_FILE.read_bytes()) < 500_000


@pytest.mark.parametrize(
    "option",
    [
        {"seed": 0},
        {"labels": np.ones((9, 9))},
        {"classes": [(2, 1)]},
        {"psf": [[1]]},
        {"bsnr_db": 9},
        {"iq": True},
    ],
)
def test_options_that_cannot_change_the_anatomy_are_refused(option):
    with pytest.raises(sonobayes.InputError, match=f"so {next(iter(option))} cannot change it"):
        sonobayes.simulate("anatomy", **option)


def test_a_wrong_name_lists_every_sample():
    with pytest.raises(sonobayes.InputError, match=r"group3.*anatomy"):
        sonobayes.simulate("liver")
