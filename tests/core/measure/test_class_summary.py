from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from sonobayes import Scan
from sonobayes.core.measure.class_summary import summarise_classes


@pytest.mark.parametrize(("dtype", "scale_over_variance"), [(float, 2), (complex, 1)])
def test_gaussian_classes_have_the_areas_and_intervals_of_their_draws(dtype, scale_over_variance):
    stds = np.linspace(1, 2, 1002).reshape(2, -1, 1) * [1, 10]
    axes = ("chain", "draw", "tissue")
    result = SimpleNamespace(
        trace=xr.Dataset(
            {"class_std": (axes, stds), "class_shape": (axes, 2 + 0 * stds)}, {"tissue": [1, 5]}
        ),
        labels=np.array([[0, 1, 1], [1, 5, 0]]),
        echogenicity=np.array([[9, -1, -2], [-6, 4, 9]]),
        trf=np.zeros((2, 3), dtype),
        scan=Scan(None, spacing_mm=(0.5, 4)),
        settings=SimpleNamespace(model="paper"),
        class_shape=[2, 2],
        class_std=[1.5, 15],
        class_scale=[4.5, 450],
    )
    dim, bright = summarise_classes(result)
    assert [(c.label, c.share, c.area_mm2) for c in (dim, bright)] == [(1, 0.75, 6), (5, 0.25, 2)]
    assert (bright.std.low, bright.std.value, bright.std.high) == pytest.approx((10.25, 15, 19.75))
    assert dim.scale.high == pytest.approx(scale_over_variance * 1.975**2, rel=1e-4)
    assert (dim.level_db, bright.level_db) == (-3, 4)
    assert "effective draws" in dim.std.caveat  # Each chain drifts steadily.
    assert dim.shape.caveat == ""


def test_independent_draws_need_no_caveat(known_result):
    result = known_result([[1, 2]] * 4)
    papers = summarise_classes(replace(result, settings=replace(result.settings, model="paper")))
    assert [(c.shape.low < c.shape.high, c.shape.caveat) for c in papers] == [(True, "")] * 2


def test_the_scanner_model_claims_no_interval_for_a_class(known_result):
    result = known_result([[1, 2]] * 4)
    dim, _ = summarise_classes(replace(result, settings=replace(result.settings, model="scanner")))
    assert (dim.shape.value, dim.std.value) == (2, 1)
    assert np.isnan([dim.shape.low, dim.std.high, dim.scale.low]).all()
