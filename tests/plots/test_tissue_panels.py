from dataclasses import replace

import numpy as np
import pytest

import sonobayes
from sonobayes import InputError, plots
from tests.tissue_phantom import LESION, phantom, result_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result(known_result):
    return result_of(known_result, phantom(0, attenuation=0.9, contrast=-40, noise=0.01))


def test_a_map_lies_over_the_restored_image_with_its_units_and_is_clear_where_it_is_empty(result):
    reference = sonobayes.Reference(phantom(1), 0.5)
    axes = plots.overview(result, panels=["scan", "attenuation_db_cm_mhz"], reference=reference).axes[1]
    grey, coloured = axes.images
    np.testing.assert_array_equal(grey.get_array(), result.bmode)
    assert np.ma.median(coloured.get_array()) == pytest.approx(0.9, abs=0.1)
    assert coloured.get_alpha()[LESION].max() == 0 and np.median(coloured.get_alpha()) > 0.7
    assert (axes.get_title(), axes.child_axes[0].get_ylabel()) == ("Attenuation", "dB/cm/MHz")


def test_a_fan_is_drawn_and_an_empty_map_says_why(result):
    fan = replace(result, scan=result.scan.with_sector(20, 60))
    figure = plots.overview(fan, panels=["shape"])
    figure.draw_without_rendering()
    assert np.ma.median(figure.axes[0].images[1].get_array()) == pytest.approx(2, abs=0.15)
    bare = replace(result, scan=sonobayes.Scan(result.scan.data))
    texts = plots.overview(bare, panels=["slope_contrast_db_mhz"]).axes[0].texts
    assert "No map: no frequency known" in [text.get_text() for text in texts]
    with pytest.raises(InputError, match="needs a reference"):
        plots.overview(result, panels=["backscatter_db"])
