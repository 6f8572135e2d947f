"""The coarse grid's geometry."""

import numpy as np

from sonobayes.core.model import grid


def test_a_cell_is_the_mean_of_the_pixels_and_parts_of_pixels_that_it_covers():
    image = np.random.default_rng(0).random((11, 7), np.float32)
    split = image.repeat(4, axis=0).repeat(3, axis=1)
    np.testing.assert_allclose(
        grid.average(image, (4, 3)), split.reshape(4, 11, 3, 7).mean(axis=(1, 3)), rtol=1e-5
    )


def test_a_ramp_comes_back_from_the_cells_where_it_was():
    rows, lines = np.indices((24, 15), np.float32)
    ramp = rows + 3 * lines
    again = grid.interpolate(grid.average(ramp, (6, 5)), ramp.shape)
    np.testing.assert_allclose(again[2:-2, 1:-1], ramp[2:-2, 1:-1], rtol=1e-5)


def test_a_cell_takes_its_commonest_label_and_ignores_open_pixels():
    labels = np.array([[0, 0, 0, 0, 1, 3], [0, 0, 0, 2, 3, 0]], np.uint8)
    assert grid.majority(labels, (1, 3)).tolist() == [[0, 2, 3]]
