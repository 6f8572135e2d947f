"""Layers and calipers, on borders whose places are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import sonobayes
from sonobayes import InputError, Sector, caliper, outline

DEPTH, LATERAL = np.indices((400, 100)) * np.reshape((0.05, 0.2), (2, 1, 1))
ACROSS = (DEPTH - 10 - 0.3 * (LATERAL - 10)) / np.hypot(1, 0.3)  # From the middle of a tilted vessel.


def vessel(across):
    """A lumen of 4 mm, a bright line, a dark layer of 1 mm, and a brighter one."""
    return np.select([abs(across) < edge for edge in (2, 2.3, 3.3, 4)], [-30, 5, -10, 13], 0)


def stroke(offset, lines=(10, 50, 90)):
    return [(int(abs(ACROSS[:, line] - offset).argmin()), line) for line in lines]


def thickness(result, **marks):
    return sonobayes.measure(result, outline(result, **marks)).iloc[0]


def thicknesses(result, layers):
    """As in the table, whose other columns take far longer."""
    return [sonobayes.layer_thickness(result, layer).thickness_mm.mean() for layer in layers]


@pytest.fixture(scope="module")
def result(scanned):
    return scanned(vessel(ACROSS))


@pytest.mark.parametrize(("offset", "true", "error"), [(1, 4, 0.02), (2.8, 1, 0.06), (-3.6, 0.7, 0.1)])
def test_a_layer_is_measured_at_right_angles_between_its_nearest_borders(result, offset, true, error):
    row = thickness(result, along=stroke(offset))
    assert row.thickness_mm == pytest.approx(true, rel=error) and not row.warning
    assert true - 0.3 < row.thickness_mm_low < true < row.thickness_mm_high < true + 0.3


def test_a_stroke_may_stray_onto_a_border_or_over_it(result):
    strayed = [
        stroke(offset, [line])[0]
        for offset, line in zip((2.8, 3.3, 2.7, 3.5, 2.9), range(10, 91, 20), strict=True)
    ]
    assert thickness(result, along=strayed).thickness_mm == pytest.approx(1, rel=0.06)


def test_a_stroke_at_the_side_of_a_wall_does_not_jump_to_the_line_beside_it(result):
    assert thicknesses(result, [outline(result, along=stroke(2.4))]) == pytest.approx([1], rel=0.06)


def test_a_stroke_that_lies_askew_gives_the_whole_thickness_at_its_ends(result):
    layer = outline(result, along=stroke(-1, [20]) + stroke(1, [80]))
    np.testing.assert_allclose(sonobayes.layer_thickness(result, layer).thickness_mm, 4, rtol=0.04)


def test_a_stroke_beside_a_layer_finds_it(scanned):
    result = scanned(12 * (abs(ACROSS) < 0.5))
    layers = [outline(result, along=stroke(offset)) for offset in (-0.85, -0.65, -0.5, 0.5, 0.7, 0.85)]
    assert thicknesses(result, layers) == pytest.approx([1] * 6, rel=0.06)
    assert not any(layer.warnings for layer in layers)


@pytest.mark.parametrize("lines", [(10, 50, 90, 11), (10, 50, 90, 50, 10, 60), (10, 50, 90, 30, 90)])
def test_stroking_back_and_forth_changes_nothing(result, lines):
    once, again = (outline(result, along=stroke(2.8, way)) for way in ((10, 50, 90), lines))
    np.testing.assert_array_equal(again.probability, once.probability)


@pytest.mark.parametrize("seed", range(5))
def test_a_trembling_hand_that_scrubs_gives_the_same_thickness(result, seed):
    lines = np.r_[10:90:9, 90:10:-11, 12:70:10]
    offsets = np.random.default_rng(seed).normal(2.8, 0.15, len(lines))
    scrubbed = [stroke(offset, [line])[0] for offset, line in zip(offsets, lines, strict=True)]
    assert thicknesses(result, [outline(result, along=scrubbed)]) == pytest.approx([1], rel=0.06)


def test_a_stroke_that_comes_back_further_than_it_began_covers_both_passes(result):
    found = outline(result, along=stroke(2.8, (25, 90, 20, 70, 5)))
    assert found.mask[:, 6:90].any(axis=0).all()
    assert sonobayes.measure(result, found).thickness_mm[0] == pytest.approx(1, rel=0.06)


def test_a_layer_that_the_pulse_cannot_resolve_has_no_thickness(scanned):
    result = scanned(np.select([DEPTH == 10, DEPTH > 12], [25, -20], 0))
    found = outline(result, along=[(200, 10), (200, 90)])
    assert "thinner than the pulse" in found.warnings[0] and found.mask[200, 50]
    row = sonobayes.measure(result, replace(found, warnings=())).iloc[0]
    assert np.isnan(row.thickness_mm) and "thinner than the pulse" in row.warning
    assert sonobayes.layer_thickness(result, found).thickness_mm.isna().all()


def test_a_wall_ends_at_the_near_side_of_the_thin_line_that_parts_it_from_a_lumen(scanned):
    result = scanned(np.select([DEPTH < 9.2, DEPTH < 9.35, DEPTH < 10.35], [-40, 2, -10], 13))
    layers = [outline(result, along=[(at / 0.05, line) for line in (10, 50, 90)]) for at in (9.5, 9.65, 9.8)]
    assert thicknesses(result, layers) == pytest.approx([1] * 3, abs=0.1)


def test_without_geometry_lengths_and_thicknesses_are_in_pixels(scanned):
    result = scanned(-20 * (abs(DEPTH - 10.025) < 1), spacing_mm=None)
    layer = outline(result, along=[(200, 10), (200, 90)])
    table = sonobayes.measure(result, [layer, caliper(result, (178, 50), (223, 50))])
    for row, size in ((table.iloc[0], "thickness"), (table.iloc[1], "length")):
        assert 36 < row[f"{size}_pixels_low"] < 40 < row[f"{size}_pixels_high"] < 44
        assert row[f"{size}_pixels"] == pytest.approx(40, abs=1) and np.isnan(row[f"{size}_mm"])
    np.testing.assert_allclose(sonobayes.layer_thickness(result, layer).thickness_pixels[2:-2], 40, atol=1.5)


def test_a_click_takes_in_the_next_layer_all_along_or_lengthens_it(result):
    assert thickness(result, along=stroke(0), inside=stroke(2.8, [50])).thickness_mm == pytest.approx(
        5.3, rel=0.04
    )
    assert outline(result, along=stroke(0, (10, 40)), inside=stroke(0, [80])).mask[stroke(1.5, [70])[0]]


def test_the_thickness_is_given_along_a_course_that_strays_from_the_stroke(scanned):
    half = 0.4 + 0.02 * LATERAL
    wave = 0.7 * np.sin(np.pi * (LATERAL - 2) / 8)
    result = scanned(-15 * (abs(DEPTH - 10 - wave) < half))
    profile = sonobayes.layer_thickness(result, outline(result, along=[(200, 10), (200, 50), (200, 90)]))
    np.testing.assert_allclose(profile.thickness_mm[2:-2], 0.8 + 0.008 * profile.line[2:-2], atol=0.12)


def test_a_layer_may_run_down_the_lines(scanned):
    result = scanned(12 * (abs(LATERAL - 10.1) < 2))
    assert thickness(result, along=[(350, 52), (50, 48)]).thickness_mm == pytest.approx(4, rel=0.05)


def test_a_flat_layer_in_a_fan(scanned):
    fan = Sector.centred((400, 101), 10, 50, 0.05)
    depth = fan.to_mm(np.moveaxis(np.indices(fan.shape), 0, -1))[..., 0]
    result = scanned(-20 * (abs(depth - 10) < 1), sector=fan)
    ends = fan.from_mm(np.array([(10, -7), (10, 7), (8.8, 6), (11.3, 6)]))
    assert thickness(result, along=ends[:2]).thickness_mm == pytest.approx(2, rel=0.04)
    assert caliper(result, *ends[2:]).length_mm == pytest.approx(2, rel=0.04)


def test_plain_speckle_has_no_layer_and_nothing_to_snap_to(scanned):
    result = scanned(0 * DEPTH)
    assert "No border" in thickness(result, along=stroke(0)).warning
    found = caliper(result, (100, 50), (200, 50))
    assert (found.start, found.end, found.length_mm, len(found.warnings)) == ((100, 50), (200, 50), 5, 2)


@pytest.mark.parametrize("rows", [(165, 236), (156, 244), (240, 170)])
def test_a_caliper_snaps_to_the_nearest_borders(scanned, rows):
    found = caliper(scanned(-20 * (abs(DEPTH - 10.025) < 2)), (rows[0], 50), (rows[1], 50))
    assert sorted([found.start[0], found.end[0]]) == pytest.approx([160.5, 240.5], abs=0.5)
    assert 3.7 < found.length_mm_low < 4 < found.length_mm_high < 4.3


@pytest.mark.parametrize("contrast", [-5, 5])
def test_a_caliper_across_a_faint_smoothed_disc_is_not_too_short(scanned, contrast):
    level = contrast * (np.hypot(DEPTH - 10.025, LATERAL - 10) < 3.0).astype(float)
    result = replace(scanned(level), echogenicity=ndimage.gaussian_filter(level, (6, 4)))
    assert caliper(result, (143, 50), (258, 50)).length_mm == pytest.approx(6, rel=0.03)


def test_a_caliper_stays_on_its_border_beside_a_stronger_one(scanned):
    result = scanned(np.select([abs(DEPTH - 10.025) < 3, DEPTH > 14], [-7, -35], 0))
    assert caliper(result, (141, 50), (260, 50)).length_mm == pytest.approx(6, abs=0.1)


def test_a_blank_margin_is_no_border(scanned):
    result, has_data = scanned(-20 * (abs(LATERAL - 10.1) < 5)), (LATERAL > 2) & (LATERAL < 17)
    padded = replace(
        result,
        label_probability=result.label_probability * has_data,
        echogenicity=np.where(has_data, result.echogenicity, -80),
    )
    assert caliper(padded, (200, 14), (200, 83)).length_mm == pytest.approx(10, abs=0.3)


def test_a_caliper_that_does_not_snap_is_taken_as_it_is(result):
    row = sonobayes.measure(result, [caliper(result, (100, 10), (160, 30), snap=False, name="a")]).iloc[0]
    assert [row.length_mm_low, row.length_mm, row.length_mm_high] == pytest.approx([5] * 3)
    assert (row["name"], row.depth_mm, row.lateral_mm) == ("a", 6.5, 4) and np.isnan(row.area_mm2)


@pytest.mark.parametrize(("end", "cause"), [((9, 9), "same place"), ((9, 100), "outside"), ((), "one place")])
def test_a_caliper_needs_two_places_on_the_scan(result, end, cause):
    with pytest.raises(InputError, match=cause):
        caliper(result, (9, 9), end)
