import numpy as np
import pytest

from sonobayes import InputError, Scan, restore
from sonobayes.core.geometry.pixels import pixel_centres
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.scan import stack_of

FAN = Sector.centred((201, 61), radius_mm=10, angle_degrees=60, depth_step_mm=0.2)


def test_the_picture_has_the_area_of_the_fan():
    area = np.isfinite(FAN.convert(np.ones(FAN.shape))).sum() * FAN.frame.pixel_mm**2
    assert area == pytest.approx(np.radians(61) / 2 * (50.1**2 - 9.9**2), rel=0.005)


def test_each_pixel_shows_the_line_at_its_angle():
    picture = FAN.convert(np.broadcast_to(np.arange(-30.0, 31), FAN.shape))
    down, right = np.moveaxis(
        pixel_centres(FAN.frame.shape) * FAN.frame.pixel_mm + FAN.frame.corner_mm, -1, 0
    )
    angles = np.degrees(np.arctan2(right, down + 10)).clip(-30, 30)
    inside = np.isfinite(picture)
    np.testing.assert_allclose(picture[inside], angles[inside], atol=1e-4)


def test_a_part_lies_where_it_does_in_the_whole():
    labels = np.zeros(FAN.shape, np.uint8)
    labels[50:90, 7:30] = np.random.default_rng(0).integers(1, 4, (40, 23))
    np.testing.assert_array_equal(
        FAN.part((50, 7), (40, 23)).convert(labels[50:90, 7:30]), FAN.convert(labels)
    )


def test_to_samples_undoes_to_picture():
    samples = pixel_centres(FAN.shape)
    np.testing.assert_allclose(FAN.to_samples(FAN.to_picture(samples)), samples, atol=1e-9)


@pytest.mark.parametrize("geometry", [(10, 0, 0.2), (10, 200, 0.2), (-1, 60, 0.2), (10, 60, 0)])
def test_an_impossible_fan_is_refused(geometry):
    with pytest.raises(InputError, match="A sector needs"):
        Sector.centred((201, 61), *geometry)


def test_a_steered_phased_fan_counts_depth_from_its_apex():
    fan = Sector((101, 31), 5, 0.5, np.radians(-10), np.radians(1.5), probe_radius_mm=0)
    np.testing.assert_allclose(fan.to_mm(np.array([100, 0])), [54.164, -9.551], atol=1e-3)
    area = np.isfinite(fan.convert(np.ones(fan.shape))).sum() * fan.frame.pixel_mm**2
    assert area == pytest.approx(np.radians(46.5) / 2 * (55.25**2 - 4.75**2), rel=0.01)


@pytest.mark.parametrize("geometry", [{"sector": FAN}, {"spacing_mm": (0.2, 0.3), "origin_mm": (4, -9)}])
def test_a_crop_keeps_its_place(geometry):
    scan = Scan(np.zeros((2, *FAN.shape)), **geometry)
    part = scan.crop(slice(50, 90), slice(7, None)).crop(slice(5, None), slice(1, 9))
    assert part.data.shape == (2, 35, 8)
    np.testing.assert_allclose(part.position_mm([3, 4]), scan.position_mm([58, 12]))


def test_parallel_steered_lines_have_no_radius_however_their_angles_round():
    starts = np.column_stack([np.zeros(8), np.arange(8.0)])
    assert Sector.of_lines(50, 0.1, starts, 0.3 + 1e-16 * np.arange(8)).radius_mm == 0


def test_frames_that_are_stacked_keep_their_gain_and_their_time():
    loop = Scan(np.zeros((3, 8, 4)), gain_db=np.arange(24).reshape(3, 8), frame_times_s=(0, 0.1, 0.3))
    again = stack_of([loop.frame(index) for index in range(3)])
    np.testing.assert_array_equal(again.gain_db, loop.gain_db)
    assert again.frame_times_s == loop.frame_times_s
    assert stack_of([loop.frame(0)] * 2).frame_times_s is None


def test_the_fan_of_other_samples_is_refused():
    with pytest.raises(InputError, match=r"Scan\.crop"):
        restore(Scan(np.eye(32), sector=FAN))
