import numpy as np
import pytest
from skimage.draw import polygon2mask

from sonobayes.core.geometry import pixels
from sonobayes.core.geometry.plane import resample_path


def test_an_ellipse_fills_a_quarter_pi_of_its_turned_box():
    box = np.array([(100, 10), (180, 70), (135, 130), (55, 70)])
    area = polygon2mask((200, 200), pixels.ellipse_outline(box)).sum()
    assert area == pytest.approx(np.pi / 4 * 100 * 75, rel=0.01)


def test_values_outside_the_image_are_marked():
    image, points = np.array([[1, 2], [3, 4]]), np.array([(-0.6, 0), (0.25, 1), (1, -0.4), (0, 1.5)])
    np.testing.assert_array_equal(pixels.nearest_values(image, points), [0, 2, 3, 0])
    np.testing.assert_array_equal(pixels.linear_values(image, points), [np.nan, 2.5, 3, np.nan])


def test_a_walk_turns_corners_at_an_even_pace():
    points, distances = resample_path(np.array([(0, 0), (3, 4), (3, 9)]), 5)
    np.testing.assert_allclose(points, [(0, 0), (1.5, 2), (3, 4), (3, 6.5), (3, 9)])
    np.testing.assert_allclose(distances, [0, 2.5, 5, 7.5, 10])
