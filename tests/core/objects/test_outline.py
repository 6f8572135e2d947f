"""Objects of known shape in speckle, pointed at."""

from dataclasses import replace
from importlib import resources

import numpy as np
import pytest
from scipy import ndimage

import sonobayes
from sonobayes import InputError, Outline, Sector, outline
from sonobayes.core.measure.outline_draws import Draws
from sonobayes.core.objects import network

DEPTH, LATERAL = np.indices((400, 100)) * np.reshape((0.05, 0.2), (2, 1, 1))
MIDDLE = (200, 50)


def disc(radius, depth=10, lateral=10):
    return np.hypot(DEPTH - depth, LATERAL - lateral) < radius


def dice(first, second):
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


@pytest.fixture(scope="module")
def cyst(scanned):
    return scanned(-25 * disc(4))


@pytest.fixture(scope="module")
def with_margin(cyst):
    return replace(cyst, label_probability=cyst.label_probability * (LATERAL < 18))


@pytest.fixture(scope="module", params=[-25, -7, 7, 15])
def lesion(scanned, request):
    return scanned(request.param * disc(4))


@pytest.mark.parametrize(
    "marks", [{"inside": [(190, 53)]}, {"box": [(300, 27), (105, 75)]}], ids=["click", "box"]
)
def test_dark_and_bright_objects_are_found_with_their_area(lesion, marks):
    found = outline(lesion, name="it", **marks)
    row = sonobayes.measure(lesion, found).iloc[0]
    assert dice(found.mask, disc(4)) > 0.92 and not found.warnings and row["name"] == "it"
    assert row.area_mm2_low < 16 * np.pi < row.area_mm2_high < 1.3 * row.area_mm2_low
    assert row.long_axis_mm_low <= row.long_axis_mm <= row.long_axis_mm_high < 10


@pytest.mark.parametrize(
    ("shape", "click"),
    [
        (disc(6) & ~disc(3.5) & (DEPTH > 7.5), (295, 50)),
        (disc(5) & ~disc(4, lateral=13), (200, 35)),
        (disc(4, lateral=1), (200, 8)),
        (disc(1.2), MIDDLE),
    ],
    ids=["horseshoe", "crescent", "cut by the edge", "small"],
)
def test_other_shapes_are_found_from_a_click(scanned, shape, click):
    assert dice(outline(scanned(-15 * shape), inside=[click]).mask, shape) > 0.85


def test_a_vessel_that_runs_through_the_scan_is_as_wide_at_its_edges(scanned):
    vessel = abs(DEPTH - 10 - 0.15 * (LATERAL - 10)) < 2
    mask = outline(scanned(-20 * vessel), inside=[MIDDLE]).mask
    assert mask.sum(axis=0)[[0, 50, -1]] == pytest.approx([80] * 3, rel=0.08)


def test_a_sharp_wall_is_traced_without_a_margin_in_any_speckle(scanned):
    areas = [outline(scanned(-20 * disc(6), seed), inside=[MIDDLE]).mask.sum() for seed in range(3)]
    assert np.mean(areas) == pytest.approx(disc(6).sum(), rel=0.02)


def test_a_band_of_gain_is_not_outlined(scanned):
    gain_db = 14 * np.exp(-(((DEPTH - 8) / 5) ** 4)) - 8 * (LATERAL / 10 - 1) ** 6
    result = scanned(5 * disc(2.5) + gain_db)
    result = replace(result, preparation=replace(result.preparation, gain=10 ** (gain_db / 20)))
    assert dice(outline(result, inside=[MIDDLE]).mask, disc(2.5)) > 0.85


def test_the_clicked_one_of_two_neighbours_is_taken(scanned):
    left, right = disc(2.5, lateral=6.5), disc(2.5, lateral=13)
    result = scanned(-12 * (left | right))
    assert dice(outline(result, inside=(200, 65)).mask, right) > 0.9


@pytest.mark.slow
def test_the_same_marks_give_the_same_outline_whatever_the_labels_and_the_units(cyst):
    other = replace(cyst, labels=2 * cyst.labels, scan=replace(cyst.scan, data=1e6 * cyst.scan.data))
    first = outline(cyst, inside=[MIDDLE], outside=[(100, 50)])
    np.testing.assert_array_equal(outline(cyst, **first.marks).probability, first.probability)
    np.testing.assert_allclose(outline(other, **first.marks).probability, first.probability, atol=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_clicks_are_obeyed_wherever_they_are(cyst, seed):
    places = np.random.default_rng(seed).integers((0, 0), (400, 100), (8, 2))
    inside, outside = [MIDDLE, *places[:4]], [(201, 50), *places[4:]]
    for first in ({}, {"along": [(180, 40), (180, 60)]}):
        mask = outline(cyst, inside=inside, outside=outside, **first).mask
        assert mask[tuple(np.transpose(inside))].all() and not mask[tuple(np.transpose(outside))].any()


def test_two_clicks_take_in_a_fainter_lobe(scanned):
    first, second = disc(3, lateral=7.5), disc(3, lateral=12.5)
    result = scanned(-20 * first - 8 * (second & ~first))
    assert outline(result, inside=[(200, 35)]).mask[second & ~first].mean() < 0.3
    assert dice(outline(result, inside=[(200, 35), (200, 62), (190, 71)]).mask, first | second) > 0.85


@pytest.mark.parametrize(
    "marks", [{"inside": [MIDDLE]}, {"box": [(120, 30), (280, 70)]}], ids=["click", "box"]
)
def test_plain_speckle_has_no_border_and_says_so(scanned, marks):
    result = scanned(0 * DEPTH)
    row = sonobayes.measure(result, outline(result, **marks)).iloc[0]
    assert "No border" in row.warning and row.pixels > 0 and row.area_mm2_low < 0.2 * row.area_mm2


def test_a_click_on_a_vague_border_asks_for_a_box(scanned):
    result = scanned(-3 * disc(1))
    assert "box" in outline(result, inside=[MIDDLE]).warnings[0]


def test_what_the_echogenicity_shows_to_be_gain_is_no_border(scanned):
    result = replace(scanned(-3 * disc(1)), echogenicity=0 * DEPTH)
    row = sonobayes.measure(result, outline(result, inside=[MIDDLE])).iloc[0]
    assert "No border" in row.warning and row.area_mm2_low < 0.2 * row.area_mm2
    assert "No border" in sonobayes.follow([result], inside=[MIDDLE]).at(0).warnings[0]


def test_a_disc_in_a_fan_has_its_area(scanned):
    fan = Sector.centred((400, 101), 10, 50, 0.05)
    inside = np.linalg.norm(fan.to_mm(np.moveaxis(np.indices(fan.shape), 0, -1)) - (10, 2), axis=-1) < 4
    result = scanned(-20 * inside, sector=fan)
    found = outline(result, inside=[ndimage.center_of_mass(inside)])
    assert sonobayes.measure(result, found).area_mm2[0] == pytest.approx(16 * np.pi, rel=0.06)


def test_rf_without_a_pixel_size_will_do(cyst):
    rf = (cyst.scan.data * np.exp(0.5j * np.pi * np.arange(400))[:, None]).real
    result = replace(cyst, scan=sonobayes.Scan(rf), psf=sonobayes.estimate_psf(rf))
    found = outline(result, inside=[MIDDLE])
    assert dice(found.mask, disc(4)) > 0.93
    assert sonobayes.measure(result, found).filter(like="_mm").isna().all(axis=None)


@pytest.mark.slow
def test_the_brush_has_the_last_word_until_a_click_is_put_on_it(cyst):
    found = outline(cyst, inside=[MIDDLE], outside=[(20, 20)])
    added, erased = disc(1.5, 1, 4), disc(1, lateral=12.5)
    brushed = found.brushed((found.mask | added) & ~erased)
    again = outline(cyst, **brushed.marks | {"outside": [(380, 90)]})
    assert brushed.outside == () and again.mask[added].all() and not again.mask[erased].any()
    assert outline(cyst, **brushed.marks | {"inside": [MIDDLE, (200, 62)]}).mask[erased].all()


def test_a_drawn_region_is_taken_as_it_is(cyst):
    row = sonobayes.measure(cyst, Outline.drawn(disc(2), "mine")).iloc[0]
    assert [row.area_mm2_low, row.area_mm2_high] == pytest.approx([0.01 * disc(2).sum()] * 2)


@pytest.mark.parametrize("coherence", [0.1, 0.5])
def test_each_pixel_is_in_the_plausible_outlines_as_often_as_it_says(coherence):
    probability = ndimage.gaussian_filter(disc(5) * 1.0, (12, 3)).round(2)
    draws, as_one = (Draws.of(Outline.of(probability, coherence=share)) for share in (coherence, 1))
    assert draws.masks.sum((1, 2)).var() / as_one.masks.sum((1, 2)).var() == pytest.approx(coherence, rel=0.3)
    often = draws.masks.mean(axis=0)
    for level in (0.2, 0.5, 0.8):
        assert often[abs(draws.probability - level) < 0.05].mean() == pytest.approx(level, abs=0.03)


@pytest.mark.parametrize(
    ("marks", "cause"),
    [
        ({}, "Point at the object"),
        ({"outside": [MIDDLE]}, "Point at the object"),
        ({"inside": [(50, 200)]}, "outside the scan"),
        ({"inside": [(-1, 5)]}, "outside the scan"),
        ({"inside": [(200, 95)]}, "no data"),
        ({"inside": [(np.nan, 5)]}, "row, line"),
        ({"inside": "middle"}, "row, line"),
        ({"inside": [(1, 2, 3)]}, "row, line"),
        ({"inside": [MIDDLE], "outside": [(200.2, 50)]}, "contradict"),
        ({"inside": [(20, 5)], "box": [(150, 40), (250, 60)]}, "contradict"),
        ({"box": [(150, 40), (150, 60)]}, "no area"),
        ({"box": [(500, 40), (600, 60)]}, "outside"),
        ({"box": [(100, 92), (200, 98)]}, "outside"),
        ({"box": [MIDDLE]}, "two opposite corners"),
        ({"along": [MIDDLE]}, "two different places"),
        ({"along": [(9, 9), MIDDLE], "outside": [MIDDLE]}, "contradict"),
        ({"along": [(9, 9), MIDDLE], "box": [(9, 9), MIDDLE]}, "one of the two"),
        ({"inside": [MIDDLE], "name": " "}, "name"),
        ({"inside": [MIDDLE], "painted": np.ones((3, 3))}, "shape"),
    ],
)
def test_marks_that_cannot_be_used_get_a_clear_error(with_margin, marks, cause):
    with pytest.raises(InputError, match=cause):
        outline(with_margin, **marks)


def test_objects_are_named_replaced_and_removed(cyst):
    found, distance = Outline.drawn(disc(2)), sonobayes.caliper(cyst, (0, 0), (80, 15), snap=False)
    result = cyst.with_objects(found, distance, replace(found, name="object 1"))
    assert list(result.objects) == ["object 2", "caliper 1", "object 1"] and not cyst.objects
    assert result.with_objects(replace(distance, name="object 1")).objects["object 1"].length_mm == 5
    assert list(result.without_objects("object 2").objects) == ["caliper 1", "object 1"]
    assert replace(result, scan=result.scan.with_spacing(0.1, 0.4)).objects["caliper 1"].length_mm == 10
    for wrong, cause in ((disc(2), "Outline.drawn"), (Outline.drawn(np.ones((3, 3))), "another shape")):
        with pytest.raises(InputError, match=cause):
            cyst.with_objects(wrong)


def test_the_weights_are_small_and_fit_the_network():
    files = {*network.OBJECTS, *network.WALLS}
    assert sum(len(resources.files(network.__package__).joinpath(file).read_bytes()) for file in files) < 1e6
    assert len({tuple(layer.shape for layer in network.weights(file).values()) for file in files}) == 1
    odds, verdicts = network.predict(np.ones((64, 64, 11), np.float32), network.OBJECTS)
    assert odds.shape == (64, 64) and verdicts.shape == (2,)


@pytest.mark.parametrize("size", [4, 8, 16])
@pytest.mark.slow
def test_a_sharp_wall_gets_no_margin(known_result, data_folder, size):
    stored = np.load(data_folder / "field2" / f"cyst_{size}mm.npz")
    scan, truth = sonobayes.Scan(stored["rf"], tuple(stored["spacing_mm"])), stored["labels"] == 1
    result = replace(known_result(np.ones(truth.shape)), scan=scan, psf=sonobayes.estimate_psf(scan))
    mask = outline(result, inside=ndimage.center_of_mass(truth)).mask
    assert dice(mask, truth) > 0.93 and mask.sum() == pytest.approx(truth.sum(), rel=0.08)
