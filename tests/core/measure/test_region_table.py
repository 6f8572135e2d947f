"""Regions of known size and level, measured."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import sonobayes
from sonobayes import InputError, Sector
from sonobayes.core.measure.edits import UNPAINTED, with_paint, without_paint

SPACING = (0.05, 0.2)
DEPTH, LATERAL = np.indices((400, 100)) * np.reshape(SPACING, (2, 1, 1))


def disc(radius, depth=10, lateral=10):
    return np.hypot(DEPTH - depth, LATERAL - lateral) < radius


def lesion_of(result, *regions):
    return sonobayes.measure(result, *regions).set_index("label").loc[2]


def test_a_tilted_ellipse_in_oblong_pixels(known_result):
    down, right = DEPTH - 9, LATERAL - 11
    inside = np.hypot((0.6 * down + 0.8 * right) / 6, (0.8 * down - 0.6 * right) / 3) < 1
    table = sonobayes.measure(known_result(1 + inside, spacing_mm=SPACING))
    lesion = table.iloc[1]
    assert (lesion.region, lesion.label, lesion.pixels) == (2, 2, inside.sum())
    assert lesion.area_mm2 == pytest.approx(np.pi * 18, rel=0.01)
    assert (lesion.long_axis_mm, lesion.short_axis_mm) == pytest.approx((12, 6), abs=0.15)
    assert (lesion.depth_mm, lesion.lateral_mm) == pytest.approx((9, 11), abs=0.02)
    assert lesion.level_db == pytest.approx(-18)
    assert lesion["shape"] == pytest.approx(2, abs=0.1)  # Its samples are Gaussian, whatever its class's ξ.
    assert lesion.contrast_db == pytest.approx(6, abs=0.3)
    assert lesion.nakagami_m == pytest.approx(1, abs=0.1)
    assert list(table.touches_edge) == [True, False]


def test_a_curved_layer_is_as_wide_as_it_is_thick(known_result):
    layer = disc(15, depth=20) & ~disc(14, depth=20) & (abs(LATERAL - 10) < 6)
    assert lesion_of(known_result(1 + layer, spacing_mm=SPACING)).short_axis_mm < 1.2


def test_a_disc_in_a_fan_is_round(known_result):
    fan = Sector.centred((400, 121), 40, 60, 0.25)
    radius, angle = 40 + 0.25 * np.arange(400)[:, None], np.radians(np.linspace(-30, 30, 121))
    inside = np.hypot(radius * np.cos(angle) - 110, radius * np.sin(angle) - 20) < 13.5
    lesion = lesion_of(known_result(1 + inside, sector=fan))
    assert lesion.area_mm2 == pytest.approx(np.pi * 13.5**2, rel=0.01)
    assert (lesion.long_axis_mm, lesion.short_axis_mm) == pytest.approx((27, 27), abs=1)  # A line.
    assert (lesion.depth_mm, lesion.lateral_mm) == pytest.approx((70, 20), abs=0.1)


def test_without_a_spacing_only_the_millimetres_and_megahertz_are_empty(known_result):
    table = sonobayes.measure(known_result(1 + disc(4)))
    with_units = [name for name in table if "_mm" in name or "_mhz" in name]
    # A region is no layer and no caliper, so it has no thickness or length in pixels either.
    of_regions = [name for name in table if not name.startswith(("thickness_pixels", "length_pixels"))]
    assert [name for name in of_regions if table[name].isna().any()] == with_units


def test_the_interval_spans_the_draws_on_a_coarser_grid_and_ignores_what_lies_apart(known_result):
    result = known_result(1 + (disc(4) | disc(2, depth=17)), spacing_mm=SPACING)
    draws = np.array([1 + (disc(r) | disc(2, depth=17) | disc(1, 2, 2)) for r in (3.5, 4, 4.5)], np.uint8)
    lesion = sonobayes.measure(replace(result, label_draws=draws[:, 2::4])).iloc[1]
    assert (lesion.area_mm2_low, lesion.area_mm2_high) == pytest.approx(
        np.pi * np.square([3.5, 4.5]), rel=0.02
    )


def test_a_wide_beam_widens_the_interval_and_leaves_the_contrast(known_result):
    result = known_result(1 + disc(5), spacing_mm=SPACING)
    blurred = ndimage.gaussian_filter(result.scan.data, (2, 1.5))
    lesion = lesion_of(replace(result, scan=replace(result.scan, data=blurred)))
    # Speckle's levels are half unrelated at 0.87 of the kernel's σ. The border is twice 10 mm each way.
    shift = 0.87 * (2 * SPACING[0] + 1.5 * SPACING[1])
    assert lesion.area_mm2_high - lesion.area_mm2 == pytest.approx(20 * shift, rel=0.2)
    assert lesion.contrast_db == pytest.approx(6, abs=0.7)


def test_two_regions_that_a_draw_joins_do_not_count_each_other(known_result):
    apart = disc(3, depth=5) | disc(3, depth=12)
    result = known_result(1 + apart, spacing_mm=SPACING)
    joined = np.array([1 + (apart | disc(1, depth=8.5))], np.uint8)
    table = sonobayes.measure(replace(result, label_draws=joined)).iloc[1:]
    assert (table.area_mm2_high - table.area_mm2).between(1.6, 2.3).all()


def test_without_draws_the_probabilities_serve(known_result):
    result = known_result(1 + disc(4), spacing_mm=SPACING)
    inside = np.where(disc(3), 1, np.where(disc(5), 0.5, 0))
    gain = np.linspace(4, 1, 400) ** 2
    old = replace(
        result,
        label_draws=None,
        label_probability=np.array([1 - inside, inside]),
        scan=replace(result.scan, data=result.scan.data * gain[:, None]),
        preparation=replace(result.preparation, depth_gain=gain),
    )
    lesion = lesion_of(old)
    assert (lesion.area_mm2_low, lesion.area_mm2_high) == pytest.approx(np.pi * np.square([3, 5]), rel=0.02)
    assert (lesion.contrast_db, lesion.nakagami_m) == pytest.approx((6, 1), abs=0.3)


def test_the_callers_own_regions_keep_their_numbers_and_their_areas(known_result):
    labels = (1 + disc(4)) * (DEPTH > 1)
    result = replace(known_result(labels, spacing_mm=SPACING), label_draws=np.array([1 + disc(5)], np.uint8))
    own = 10**12 * disc(2) + 7 * (DEPTH < 0.5)
    own[[100, 390], [0, 99]] = 9
    table = sonobayes.measure(result, own).set_index("region")
    assert table.label.to_dict() == {7: 0, 9: 1, 10**12: 2}
    assert np.isnan(table.level_db[7]) and abs(table.contrast_db[10**12]) < 0.6
    assert list(table.area_mm2_low) == pytest.approx(list(table.area_mm2_high))
    assert sonobayes.measure(result, sonobayes.regions(result)).equals(sonobayes.measure(result))
    assert sonobayes.measure(result, 0 * own).empty
    for bad, cause in ((own[1:], "shape"), (own - 1, "whole numbers"), (own / 2, "whole numbers")):
        with pytest.raises(InputError, match=cause):
            sonobayes.measure(result, bad)


def test_a_region_keeps_its_number_while_others_come_and_go(known_result):
    frames = [
        disc(3) | disc(1.5, 16, 4),
        disc(3.2, 10.5) | disc(1, 3, 3),
        disc(3.4, 11) | disc(1.5, 16, 4),
    ]
    table = sonobayes.measure_loop({4 + at: known_result(1 + mask) for at, mask in enumerate(frames)})
    sizes = table.pivot(index="frame", columns="region", values="pixels").fillna(0)
    assert list(sizes.index) == [4, 5, 6]
    assert list(sizes[2]) == [disc(3).sum(), disc(3.2, 10.5).sum(), disc(3.4, 11).sum()]
    assert [list(sizes[number] > 0) for number in (3, 4)] == [[True, False, True], [False, True, False]]


def test_paint_is_measured_as_certain_and_can_be_taken_off(known_result):
    result = known_result(1 + disc(4), spacing_mm=SPACING)
    painted = with_paint(result, np.where(disc(2, 3, 3), 5, np.where(disc(1), 0, UNPAINTED)))
    table = sonobayes.measure(painted).set_index("label")
    own = table.loc[5]
    assert own.pixels == own.edited_pixels == disc(2, 3, 3).sum()
    assert own.area_mm2_low == pytest.approx(own.area_mm2) == own.area_mm2_high
    assert table.pixels[2] == disc(4).sum() - disc(1).sum()
    np.testing.assert_array_equal(without_paint(painted).labels, result.labels)


def test_what_is_in_a_margin_does_not_reach_the_measurements(known_result):
    labels = np.ones((300, 40))
    labels[:30], labels[240:, 10:30] = 0, 2
    clean = known_result(labels, spacing_mm=(0.1, 0.1))
    junk = replace(clean, scan=replace(clean.scan, data=np.where(labels == 0, 50, clean.scan.data)))
    table = sonobayes.measure(junk)
    assert table["contrast_db"].tolist() == pytest.approx([-6, 6], abs=1)
    assert table["nakagami_m"].tolist() == pytest.approx([1, 1], abs=0.15)


def test_a_bright_neighbour_does_not_lower_the_nakagami_parameter(known_result):
    labels = np.ones((240, 120))
    labels[120:] = 5  # 24 dB brighter.
    sharp = known_result(labels)
    blurred = ndimage.gaussian_filter(sharp.scan.data, (2, 1))
    table = sonobayes.measure(replace(sharp, scan=sonobayes.Scan(blurred)))
    assert table["nakagami_m"].tolist() == pytest.approx([1, 1], abs=0.25)
