"""The pixels' labels follow the cells', but for what the level plainly shows."""

import numpy as np

from sonobayes.core.classes.pixel_labels import pixel_probability

ROWS = np.indices((120, 60))[0]
EVERYWHERE = np.ones(ROWS.shape, bool)
# The cells call the upper half class 0, and the lower half class 1.
CELLS = np.stack([ROWS[::3, ::3] < 60, ROWS[::3, ::3] >= 60]).astype(np.float32)
THIN_LAYER = (ROWS == 20) | (ROWS == 21)


def level(step, unevenness):
    return (step * (ROWS >= 60) + np.random.default_rng(0).normal(0, unevenness, ROWS.shape)).astype("f4")


def labels_of(tissue, cells=CELLS):
    probability = pixel_probability(cells, tissue, EVERYWHERE)
    np.testing.assert_allclose(probability.sum(axis=0), 1, rtol=1e-5)
    return probability.argmax(axis=0)


def test_a_layer_thinner_than_a_cell_gets_the_class_of_its_level():
    found = labels_of(np.where(THIN_LAYER, np.float32(5), level(5, 0.3)))
    np.testing.assert_array_equal(found, THIN_LAYER | (ROWS >= 60))


def test_classes_of_one_level_keep_their_pixels_however_uneven_they_are():
    np.testing.assert_array_equal(labels_of(level(0, 1.0)), ROWS >= 60)


def test_a_halo_goes_back_to_the_dark_class():
    swollen = np.stack([ROWS[::3, ::3] < 51, ROWS[::3, ::3] >= 51]).astype(np.float32)
    np.testing.assert_array_equal(labels_of(level(5, 0.3), swollen), ROWS >= 60)


def test_in_a_continuum_a_plain_edge_draws_its_border_from_further_off():
    swollen = np.stack([ROWS[::3, ::3] < 54, ROWS[::3, ::3] >= 54]).astype(np.float32)
    even, continuum = (pixel_probability(swollen, level(2, 0), EVERYWHERE, share)[0] for share in (0, 1))
    assert even[58].max() < 0.5 < continuum[58].min()


def test_a_small_region_keeps_its_size_in_plain_speckle():
    distance = np.hypot(*(np.indices(ROWS.shape) - 31))
    # The Potts prior has left its rim in doubt.
    disc = np.clip((9 - distance[1::3, 1::3]) / 6, 0, 1).astype(np.float32)
    cells, tissue = np.stack([1 - disc, disc]), np.zeros(ROWS.shape, np.float32)
    rough, plain = (pixel_probability(cells, tissue, EVERYWHERE, plain=share)[1] > 0.5 for share in (0, 1))
    assert rough.sum() < 0.85 * np.sum(distance < 6) < plain.sum() < np.sum(distance < 9)
