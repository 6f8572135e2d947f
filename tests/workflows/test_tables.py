"""The table is fit to read."""

import numpy as np
import pandas as pd
import pytest

import sonobayes

DISC = np.hypot(*np.indices((60, 40)) - np.reshape((30, 20), (2, 1, 1))) < 9


@pytest.fixture
def slices(known_result):
    result = known_result(2 - DISC, spacing_mm=(0.123, 0.2), slice_mm=0.5)
    track = sonobayes.Track(dict.fromkeys(range(2), sonobayes.Outline.of(0.9 * DISC)), "lump")
    return dict.fromkeys(range(2), result), track


def test_the_name_and_sizes_come_first_and_each_figure_stands_beside_its_interval(slices):
    frames, track = slices
    one = list(sonobayes.measure(frames[0], track.at(0), reference=track.at(0)))
    loop = list(sonobayes.measure_loop(frames, track, reference=track))
    assert one[:2] == ["name", "area_mm2"] and [name for name in loop if name in one] == one
    intervals = [name.removesuffix("_low") for name in loop if name.endswith("_low")]
    assert {"area_mm2", "volume_mm3", "nakagami_m", "relative_level_db"} <= set(intervals)
    for name in intervals:
        assert loop[loop.index(name) :][:3] == [name, f"{name}_low", f"{name}_high"]


def test_saved_figures_have_four_digits_but_keep_whole_numbers_and_times(tmp_path):
    figures = {
        "area_mm2": [15.23456789, 123456.78],
        "time_s": [1000 / 3, 0.1 + 0.2],
        "shape": [0.00123456, None],
    }
    sonobayes.save_table(pd.DataFrame(figures), tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text("utf-8-sig").splitlines()
    assert lines[1:] == ["15.23,333.333333,0.001235", "123457.0,0.3,"]


def test_a_sampling_frequency_alone_gives_depths_in_mm(known_result):
    result = known_result(2 - DISC, sampling_frequency=7.7e6)
    row = sonobayes.measure(result, DISC).iloc[0]
    assert row.depth_mm == pytest.approx(3) and np.isnan(row.area_mm2)
    axes = sonobayes.plots.overview(result, panels=["scan"]).axes[0]
    assert axes.get_ylabel() == "Depth (mm)" and axes.get_ylim() == pytest.approx((5.95, -0.05))


def test_nan_in_a_mask_is_outside(known_result):
    mask = np.where(DISC, 1, np.nan)
    np.testing.assert_array_equal(sonobayes.Outline.drawn(mask).mask, DISC)
    assert list(sonobayes.measure(known_result(2 - DISC), mask).pixels) == [DISC.sum()]
