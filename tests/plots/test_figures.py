import io
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import sonobayes
from sonobayes import InputError, Restoration, Scan, Settings, plots
from sonobayes.core.echo.envelope import trf_bmode
from sonobayes.core.model import ggd
from sonobayes.core.restoration import Preparation

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning", "error:constrained_layout"),
    pytest.mark.slow,
]


def perfect_result(truth):
    """The restoration that knows the truth, so that the figures are tested apart from the sampler."""
    std = ggd.std_from_scale(truth.class_shape, truth.class_scale, 1 + np.iscomplexobj(truth.trf))
    numbers = np.arange(1, len(std) + 1)
    wobble = 1 + 0.03 * np.random.default_rng(0).standard_normal((3, 4, 50, len(std)))
    axes = ("chain", "draw", "tissue")
    draws = {
        "class_shape": (axes, truth.class_shape * wobble[0]),
        "class_std": (axes, std * wobble[1]),
        "noise_variance": (axes[:2], truth.noise_variance * wobble[2, ..., 0]),
    }
    return Restoration(
        trf=truth.trf,
        trf_std=np.full(truth.trf.shape, 0.01),
        labels=truth.labels,
        label_probability=1.0 * (truth.labels == numbers[:, None, None]),
        bmode=trf_bmode(truth.trf),
        class_shape=truth.class_shape,
        class_std=std,
        class_scale=truth.class_scale,
        noise_variance=truth.noise_variance,
        psf=truth.psf,
        beta=1.2,
        trace=xr.Dataset(draws, coords={"tissue": numbers}),
        converged=True,
        status="finished",
        warnings=(),
        scan=replace(truth.scan, spacing_mm=(0.05, 0.2), sampling_frequency=20e6),
        settings=Settings(model="paper"),
        preparation=Preparation(),
        class_scores={1: -900.0, 2: -100.0, 3: -130.0},
        sweeps=100,
        progress=1.0,
        echogenicity=20 * np.log10(std / std.max())[truth.labels - 1],
        echogenicity_std=np.ones(truth.labels.shape),
    )


@pytest.fixture(scope="module")
def result():
    return perfect_result(sonobayes.simulate("group2", seed=0))


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def test_the_overview_shows_its_images_in_true_proportions(result):
    figure = plots.overview(result)
    figure.savefig(io.BytesIO())
    assert titles(figure) == ["Scan", "Restored", "Echogenicity", "Classes"]
    images = [sonobayes.bmode(result.scan), result.bmode, result.echogenicity, result.labels - 1]
    for axes, image in zip(figure.axes, images, strict=True):
        np.testing.assert_array_equal(axes.images[0].get_array(), image)
        assert axes.bbox.width / axes.bbox.height == pytest.approx(4)


def test_a_figure_of_chosen_panels_with_outlines_a_crop_and_a_scale_bar(known_result):
    depth, lateral = np.indices((200, 100)) * [[[0.1]], [[0.2]]]
    result = known_result(1 + (np.hypot(depth - 8, lateral - 9) < 3), spacing_mm=(0.1, 0.2))
    assert titles(plots.overview(result)) == ["Scan", "Restored", "Echogenicity", "Classes"]
    options = {"outlines": True, "crop": ((2, 14), (None, 16)), "db_range": (-40, -5), "dpi": 40}
    figure = plots.overview(result, panels=["scan", "echogenicity", "uncertainty"], **options)
    figure.savefig(io.BytesIO())
    scan, level, _ = figure.axes
    assert (level.get_ylim(), level.get_xlim(), figure.dpi) == ((14, 2), (-0.1, 16), 40)
    assert level.images[0].get_clim() == scan.images[0].get_clim() == (-40, -5)
    (outline,) = level.collections[0].get_segments()
    np.testing.assert_allclose(np.linalg.norm(outline - (9, 8), axis=1), 3, atol=0.11)
    assert scan.artists[0].txt_label.get_text() == "2 mm"
    for bad, cause in (({"panels": ["x"]}, "among"), ({"crop": ((30, 40), (0, 5))}, "none of the scan")):
        with pytest.raises(InputError, match=cause):
            plots.overview(result, **bad)


def test_objects_are_clean_lines_with_captions_apart_and_doubt_on_request(known_result):
    reach = np.hypot(*(np.indices((100, 100)) - 50)) / 10
    result = known_result(1 + (reach < 3), spacing_mm=(0.1, 0.1))
    probability = (3.5 - reach).clip(0, 1)
    probability[2:5, 2:5] = 0.3  # A stray patch.
    lesions = [sonobayes.Outline.of(probability, name=name) for name in ("lesion", "the same")]
    result = result.with_objects(
        *lesions, sonobayes.caliper(result, (20, 50), (80, 50), snap=False, name="d")
    )
    for doubt, lines in ((False, 2), (True, 4), ("the same", 3)):
        figure = plots.overview(result, panels=["scan"], doubt=doubt)
        assert len(figure.axes[0].collections) == lines
    radii = [np.linalg.norm(path - 5, axis=1).mean() for path in figure.axes[0].collections[2].get_segments()]
    assert radii == pytest.approx([3.475, 2.525], abs=0.03)
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.axes[0].texts] == ["lesion", "the same", "d: 6.00 mm"]
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]
    with pytest.raises(InputError, match="no object 'x'"):
        plots.overview(result, doubt="x")


@pytest.mark.parametrize("line_mm", [0.05, 0.26, 0.6])
def test_no_title_or_label_is_cut_off(known_result, line_mm):
    result = known_result(1 + np.eye(100, 50), spacing_mm=(0.1, line_mm))
    figure = plots.overview(result, panels=["scan", "bmode", "echogenicity"], dpi=50)
    figure.savefig(io.BytesIO())
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()


def test_a_disc_in_a_fan_is_drawn_round_and_in_its_place(known_result):
    radius, angle = 40 + 0.25 * np.arange(400)[:, None], np.radians(np.linspace(-30, 30, 121))
    inside = np.hypot(radius * np.cos(angle) - 110, radius * np.sin(angle) - 20) < 13.5
    result = known_result(1 + inside, sector=sonobayes.Sector.centred((400, 121), 40, 60, 0.25))
    (image,) = plots.overview(result, panels=["labels"]).axes[0].images
    left, right, bottom, top = image.get_extent()
    shares = np.argwhere(image.get_array().filled(0) == 1) / image.get_array().shape
    points = shares * (bottom - top, right - left) + (top, left)
    np.testing.assert_allclose(
        [points.min(axis=0), points.max(axis=0)], [(56.5, 6.5), (83.5, 33.5)], atol=0.7
    )


def test_pixels_without_data_have_no_class_colour(result):
    labels = result.labels.copy()
    labels[:5] = 0
    shown = plots.overview(replace(result, labels=labels)).axes[-1].images[0].get_array()
    np.testing.assert_array_equal(shown.mask, labels == 0)


def test_the_comparison_draws_our_trf_as_it_draws_a_rivals(result):
    _, rivals, ours, *_ = (
        image.get_array()
        for axes in plots.comparison(result, {"Same": result.trf}).axes
        for image in axes.images
    )
    np.testing.assert_array_equal(ours, rivals)


def test_the_comparison_computes_the_baselines_unless_given_others(result):
    assert titles(plots.comparison(result)) == ["Scan", "ℓ2", "ℓ1", "Restored", "Classes"]
    assert titles(plots.comparison(result, {"Truth": result.trf})) == ["Scan", "Truth", "Restored", "Classes"]


def test_profiles_follow_the_chosen_line_in_millimetres(result):
    scan, restored = plots.profiles(result, line=7).axes[0].lines
    np.testing.assert_allclose(scan.get_ydata(), result.scan.data[:, 7])
    np.testing.assert_allclose(restored.get_xydata(), np.c_[0.05 * np.arange(100), result.trf[:, 7]])


def test_traces_draw_every_chain_into_the_figure_given(result):
    figure = Figure()
    figure.add_subplot()
    assert plots.traces(result, figure=figure) is figure
    psrf = sonobayes.metrics.psrf(result.trace.class_shape.sel(tissue=2))
    assert titles(figure)[2] == f"Class 2: shape ξ (PSRF {psrf:.2f})"
    drawn = [line.get_ydata() for line in figure.axes[2].lines]
    np.testing.assert_array_equal(drawn, result.trace.class_shape.sel(tissue=2))


def test_posterior_histograms_mark_the_estimate_and_the_truth(result):
    figure = plots.posterior_histograms(result, {"class_scale": [2, 11]})
    axes = figure.axes[titles(figure).index("Class 2: scale γ")]
    assert [line.get_xdata()[0] for line in axes.lines] == [10, 11]


def test_a_class_histogram_lies_under_its_density(result):
    axes = plots.class_histograms(result).axes[0]
    x, density = axes.lines[0].get_data()
    np.testing.assert_allclose(density, stats.gennorm(1.5).pdf(x))
    heights, edges, _ = axes.patches[1].get_data()
    np.testing.assert_allclose(heights, np.diff(stats.gennorm(1.5).cdf(edges)) / np.diff(edges), atol=0.06)


def test_the_density_of_an_iq_class_is_that_of_its_modulus():
    truth = sonobayes.simulate(seed=0, classes=[(2, 2), (1, 3)], iq=True)
    x, density = plots.class_histograms(perfect_result(truth)).axes[0].lines[0].get_data()
    np.testing.assert_allclose(density, stats.rayleigh.pdf(x))


def test_the_psf_spectrum_peaks_at_the_carrier_in_megahertz(result):
    frequencies, level = plots.psf_spectrum(result.psf, result.scan, 50).axes[1].lines[1].get_data()
    assert frequencies[level.argmax()] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize(
    "name", ["overview", "profiles", "traces", "posterior_histograms", "class_histograms"]
)
def test_an_iq_run_stopped_at_once_with_an_empty_class_still_draws(name):
    early = perfect_result(sonobayes.simulate(seed=0, labels=np.ones((24, 20)), iq=True))
    early = replace(early, trace=early.trace.isel(draw=slice(0)), scan=Scan(early.scan.data))
    picture = io.BytesIO()
    getattr(plots, name)(early).savefig(picture, dpi=30)
    assert picture.getvalue().startswith(b"\x89PNG")


def test_a_held_quantity_is_marked(result):
    held = replace(result, trace=result.trace.assign(noise_variance=0 * result.trace.noise_variance + 0.1))
    assert titles(plots.traces(held))[-1] == titles(plots.posterior_histograms(held))[-1]
    assert titles(plots.traces(held))[-1] == "Noise variance σ² (held)"


def test_unusable_options_are_refused(result):
    with pytest.raises(InputError, match="0 to 99"):
        plots.profiles(result, line=100)
    with pytest.raises(InputError, match="shape"):
        plots.comparison(result, {"Truth": result.trf[1:]})
    with pytest.raises(InputError, match="each class"):
        plots.posterior_histograms(result, {"class_shape": [1]})
