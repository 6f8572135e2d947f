import numpy as np

import sonobayes
from sonobayes.workflows.scores import Scorecard

TRUTH = sonobayes.simulate("group2", seed=0)
PART = np.s_[20:80, 40:]


def test_a_part_is_compared_with_the_same_part_of_the_truth_where_that_is_known():
    known = np.where(np.arange(100) % 2, TRUTH.labels, 0)
    labels = np.zeros_like(known)
    labels[PART] = np.where(known, 3 - TRUTH.labels, 1)[PART]
    card = Scorecard.of(
        TRUTH.scan.data, TRUTH.trf / 2 * (labels > 0), labels=labels, true_trf=TRUTH.trf, true_labels=known
    )
    assert (card.scores["nrmse"], card.scores["overall_accuracy"]) == (0.5, 1)
    np.testing.assert_array_equal(card.profile(np.array([(21, 42), (0, 0)])), [card.bmode[1, 2], np.nan])


def test_a_region_that_is_only_partly_covered_gets_no_contrast():
    card = Scorecard.of(TRUTH.scan.data, TRUTH.trf, window=PART)
    inclusion, beside, astride = np.zeros((3, 100, 100), bool)
    inclusion[25:40, 60:75] = beside[60:75, 60:75] = astride[70:90, 60:75] = True
    assert card.contrast(inclusion, beside)["gcnr"] > 0.8
    assert card.contrast(inclusion, astride) == {}
