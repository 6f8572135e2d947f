"""Objects that move, change, appear and end."""

from dataclasses import replace

import numpy as np
import pytest

import sonobayes
from sonobayes import InputError, follow, measure_loop, measure_volume

DEPTH, LATERAL = np.indices((280, 70)) * np.reshape((0.05, 0.2), (2, 1, 1))
RADII = 2.5 + 0.2 * np.sin(np.arange(6))


def disc(radius, depth=7, lateral=7):
    return np.hypot(DEPTH - depth, LATERAL - lateral) < radius


@pytest.fixture(scope="module")
def loop(scanned):
    """A vessel that pulses, as the tissue moves 0.3 mm down and 0.8 mm across in each frame."""
    scatterers = np.random.default_rng(0).standard_normal((*DEPTH.shape, 2)) @ [1, 1j]
    return {
        frame: scanned(
            -25 * disc(radius, 6 + 0.3 * frame, 5 + 0.8 * frame),
            scatterers=np.roll(scatterers, (6 * frame, 4 * frame), (0, 1)),
            frame_times_s=[frame / 10],
        )
        for frame, radius in enumerate(RADII)
    }


@pytest.fixture(scope="module")
def ball(scanned):
    """Slices 1 mm apart through a ball of 3.2 mm in radius."""
    cuts = [disc(np.sqrt(max(3.2**2 - at**2, 0))) for at in np.arange(-5.5, 6)]
    return dict(enumerate(scanned(-10 * cut, seed, slice_mm=1) for seed, cut in enumerate(cuts))), np.array(
        cuts
    )


@pytest.mark.slow
def test_a_moving_vessel_gives_its_area_over_time(loop):
    table = measure_loop(loop, follow(loop, frame=2, inside=[(132, 33)], name="artery"))
    np.testing.assert_allclose(table.area_mm2, np.pi * RADII**2, rtol=0.06)
    np.testing.assert_allclose(
        table.area_mm2 / table.area_mm2.mean(), RADII**2 / np.mean(RADII**2), rtol=0.02
    )
    np.testing.assert_allclose(table.time_s, table.frame / 10)
    assert set(table.name) == {"artery"} and not table.doubtful.any()


@pytest.mark.parametrize("nothing", [{"absent": False}, {"inside": [], "box": None}])
def test_a_correction_without_marks_is_none_and_never_comes_back_as_an_absence(loop, nothing):
    track = follow({0: loop[0], 1: loop[1]}, inside=[(120, 25)], corrections={1: nothing})
    assert track.marked == (0,) and list(track.corrections) == [0] and not track.at(1).is_empty


def test_a_correction_of_the_marked_frame_may_give_none_for_its_clicks(loop):
    track = follow({0: loop[0]}, inside=[(120, 25)], corrections={0: {"inside": None}})
    assert track.at(0).inside == ((120, 25),)


@pytest.mark.slow
def test_a_caliper_stays_on_the_diameter_and_a_free_one_on_its_tissue(loop):
    tracks = [
        follow(loop, start=(75, 25), end=(165, 25)),
        follow(loop, start=(20, 5), end=(220, 9), snap=False),
    ]
    lengths = measure_loop(loop, tracks).pivot(index="frame", columns="region", values="length_mm")
    np.testing.assert_allclose(lengths[1], 2 * RADII, rtol=0.02)
    assert tracks[1].at(5).end == pytest.approx((250, 29), abs=2)


@pytest.mark.slow
def test_a_layer_gives_its_thickness_over_time(scanned):
    results = [scanned(-20 * (abs(DEPTH - 5 - 0.6 * at) < half / 4), at) for at, half in enumerate(RADII)]
    table = measure_loop(results, follow(results, along=[(100, 10), (100, 60)]))
    np.testing.assert_allclose(table.thickness_mm, RADII / 2, atol=0.07)


@pytest.mark.slow
def test_a_ball_appears_and_ends_and_has_its_volume(ball):
    results, cuts = ball
    track = follow(results, frame=5, box=[(60, 15), (220, 55)])
    np.testing.assert_array_equal(track.masks.any(axis=(1, 2)), cuts.any(axis=(1, 2)))
    row, true = measure_volume(results, track).iloc[0], 4 / 3 * np.pi * 3.2**3
    assert 0.85 * true < row.volume_mm3_low < true < row.volume_mm3_high < 1.15 * true
    assert (row.slices, row.warning) == (6, "")
    assert measure_volume(results, [track], slice_mm=2).volume_mm3[0] == pytest.approx(2 * row.volume_mm3)
    assert measure_loop(results, track).area_mm2[0] == 0


@pytest.mark.slow
def test_a_missing_slice_counts_as_its_neighbours_and_a_cut_off_volume_says_so(ball):
    results = {frame: ball[0][frame] for frame in (4, 6, 7)}
    track = follow(results, frame=4, inside=[(140, 35)])
    row, areas = measure_volume(results, track).iloc[0], track.masks.sum(axis=(1, 2)) / 100
    assert row.volume_mm3 == pytest.approx(areas @ [1.5, 1.5, 1]) and "larger" in row.warning


@pytest.mark.slow
def test_a_correction_mends_its_neighbours_and_can_be_made_again(scanned):
    places = [2.4] * 3 + [11.6] * 4  # It jumps further than anything could follow.
    results = [scanned(-20 * disc(1.4, lateral=place), seed) for seed, place in enumerate(places)]
    assert not follow(results, inside=[(140, 12)]).masks[4:].any()
    track = follow(results, inside=[(140, 12)], corrections={5: {"inside": [(140, 58)]}, 6: {"absent": True}})
    assert list(track.masks[:, 140, 58]) == [False] * 3 + [True] * 3 + [False] and track.marked == (0, 5, 6)
    np.testing.assert_array_equal(follow(results, corrections=track.corrections).masks, track.masks)


@pytest.mark.slow
def test_a_frame_that_stands_out_is_doubtful(scanned):
    results = [scanned(-20 * disc(radius), seed) for seed, radius in enumerate([2.5, 2.5, 3.2, 2.5, 2.5])]
    track = follow(results, inside=[(140, 35)])
    assert track.doubtful == (2,) and "differs" in measure_loop(results, track).warning[2]


@pytest.mark.parametrize(
    "drawn",
    [disc(2.7, 6, 5), disc(1.5, 6, 5), disc(3.3, 6, 5) & ~disc(3, 6, 5)],
    ids=["lumen", "within", "ring"],
)
def test_a_drawn_region_keeps_its_shape_whatever_border_is_near(loop, drawn):
    track = follow(loop, **sonobayes.Outline.drawn(drawn).marks)
    shift = np.subtract(track.at(5).corner, track.at(0).corner)
    assert shift == pytest.approx((30, 20), abs=2) and not track.doubtful
    np.testing.assert_array_equal(track.masks[5], np.roll(drawn, shift, (0, 1)))


def test_a_region_in_plain_tissue_keeps_its_shape_and_moves_with_it(scanned):
    scatterers = np.random.default_rng(1).standard_normal((*DEPTH.shape, 2)) @ [1, 1j]
    results = [
        scanned(0 * DEPTH, scatterers=np.roll(scatterers, (8 * at, 2 * at), (0, 1))) for at in range(4)
    ]
    track = follow(results, **sonobayes.Outline.drawn(disc(2, 5, 5)).marks)
    assert np.sum(track.masks[3] != disc(2, 6.2, 6.2)) < 0.1 * disc(2).sum() and not track.doubtful
    assert follow(results, box=[(60, 15), (140, 35)]).doubtful == (0, 1, 2, 3)


def test_what_cannot_be_followed_or_summed_gets_a_clear_error(loop, known_result):
    click = {"inside": [(120, 25)]}
    for results, more, cause in (
        (loop, {"frame": 9}, "no frame 9"),
        (loop, {"corrections": {2: {"insde": []}}}, "insde in frame 2"),
        (loop, {"corrections": {1: {"outside": [(900, 0)]}}}, "In frame 1.*outside the scan"),
        (loop, {"corrections": {1: {"along": [(9, 9), (9, 40)]}}}, "In frame 1.*closed object"),
        (loop, {"corrections": [2]}, "by frame"),
        ({0: loop[0], 1: known_result(np.ones((9, 9)))}, {}, "one size"),
        (loop[0], {}, "list of results"),
    ):
        with pytest.raises(InputError, match=cause):
            follow(results, **click, **more)
    track = follow(one := {0: loop[0]}, **click)
    for results, tracks, step, cause in (
        (one, track, None, "slice_mm"),
        (one, track, -1, "above 0"),
        (loop, track, 1, "no frame 1"),
        (one, track.masks, 1, "Track"),
        (one, follow(one, start=(75, 25), end=(165, 25)), 1, "no volume"),
    ):
        with pytest.raises(InputError, match=cause):
            measure_volume(results, tracks, slice_mm=step)
    bare = {0: replace(loop[0], scan=sonobayes.Scan(loop[0].scan.data))}
    assert np.isnan(measure_volume(bare, track, slice_mm=1).volume_mm3[0])
