from threading import Event

import numpy as np
import pytest
from scipy import ndimage

import sonobayes
from sonobayes import InputError, Psf, simulate
from sonobayes.baselines import em, l1, l2
from sonobayes.metrics import nrmse

HALVES = 1 + (np.indices((48, 40))[1] >= 20)


@pytest.fixture(scope="module", params=[False, True], ids=["rf", "iq"])
def truth(request):
    return simulate(seed=0, labels=HALVES, classes=[(2, 2), (0.6, 1)], iq=request.param)


def half_gradient(truth, trf):
    """Hᵀ(y − Hx), without the FFT."""
    kernel = truth.psf.at(0)
    residual = truth.scan.data - ndimage.convolve(trf, kernel, mode="wrap")
    return ndimage.convolve(residual, kernel[::-1, ::-1].conj(), mode="wrap")


def test_the_module_is_both_an_attribute_and_importable():
    assert sonobayes.baselines.l2 is l2


def test_l2_solves_its_normal_equations(truth):
    trf = l2(truth.scan, truth.psf, 0.03)
    np.testing.assert_allclose(half_gradient(truth, trf), 0.03 * trf, atol=1e-10)


@pytest.mark.parametrize("weight", [0.02, 1.0])
def test_l1_meets_its_optimality_conditions(truth, weight):
    trf = l1(truth.scan.data, truth.psf.at(0), weight)
    pull, active = 2 * half_gradient(truth, trf) / weight, trf != 0
    assert 0 < active.mean() < 1
    np.testing.assert_allclose(pull[active], trf[active] / abs(trf[active]), atol=0.002)
    assert abs(pull[~active]).max() < 1.002


@pytest.mark.parametrize("method", [l1, l2])
def test_a_weight_of_zero_leaves_out_what_the_blur_does_not_pass(method):
    trf = np.array([[1.0, 2, 4, 3]])  # Nothing at the Nyquist frequency, which the kernel stops.
    np.testing.assert_allclose(method(trf + np.roll(trf, -1), [[1, 1]], 0), trf)


@pytest.mark.parametrize("name", ["group1", "group2"])
def test_the_default_l2_weight_is_as_good_as_the_best(name):
    case = simulate(name, seed=5)
    best = min(nrmse(case.trf, l2(case.scan, case.psf, weight)) for weight in np.logspace(-6, 0, 61))
    assert 20 * np.log10(nrmse(case.trf, l2(case.scan, case.psf)) / best) < 0.05


def test_the_default_l1_weight_beats_much_smaller_and_larger_ones(truth):
    default = nrmse(truth.trf, l1(truth.scan, truth.psf))
    assert all(default < nrmse(truth.trf, l1(truth.scan, truth.psf, weight)) for weight in (1e-4, 1))


@pytest.mark.slow
def test_em_beats_l2_and_tells_the_classes_apart(truth):
    estimate = em(truth.scan, truth.psf, truth.labels)
    assert nrmse(truth.trf, estimate.trf) < nrmse(truth.trf, l2(truth.scan, truth.psf))
    assert estimate.class_shape[1] == pytest.approx(0.6, abs=0.25)
    assert estimate.class_scale.shape == (2,)


def test_em_without_blur_or_noise_recovers_the_classes():
    labels = np.kron([[1, 3]], np.ones((128, 64), int))
    smooth = [[0.2], [1], [0.2]]  # Invertible, yet it lets the noise be told from the TRF.
    truth = simulate(seed=1, labels=labels, classes=[(1.8, 2), (1, 1), (1, 3)], psf=smooth, bsnr_db=60)
    estimate = em(truth.scan, smooth, labels)
    np.testing.assert_allclose(estimate.class_shape, [1.8, np.nan, 1], rtol=0.15)
    np.testing.assert_allclose(estimate.class_scale, [2, np.nan, 3], rtol=0.25)


@pytest.mark.parametrize(
    "method", [l2, l1, pytest.param(lambda rf, psf: em(rf, psf, HALVES).trf, id="em", marks=pytest.mark.slow)]
)
def test_the_units_of_the_scan_and_the_psf_only_scale_the_result(truth, method):
    rf, kernel = truth.scan.data, truth.psf.at(0)
    assert nrmse(method(rf, kernel), 1e9 * method(1e-6 * rf, 1e3 * kernel)) < 0.01


def test_each_depth_is_deconvolved_with_its_own_kernel(truth):
    rf, kernel = truth.scan.data, truth.psf.at(0)
    trf = l2(rf, Psf(np.stack([kernel, 2 * kernel]), rows=(10, 30)), 0.01)
    np.testing.assert_allclose(trf[:10], l2(rf, kernel, 0.01)[:10])
    np.testing.assert_allclose(trf[30:], l2(rf, 2 * kernel, 0.01)[30:])


def test_bands_of_one_kernel_join_without_seams():
    tall = simulate(seed=0, labels=np.ones((400, 24)))
    bands = Psf(np.stack([tall.psf.at(0)] * 5), rows=(40, 120, 200, 280, 360))
    assert nrmse(l2(tall.scan, tall.psf, 0.01), l2(tall.scan, bands, 0.01)) < 0.01


@pytest.mark.parametrize("method", [l1, l2])
def test_silent_bands_stay_silent(method):
    tall = simulate(seed=0, labels=np.ones((400, 24)))
    bands = Psf(np.stack([tall.psf.at(0)] * 3), rows=(40, 200, 360))
    trf = method(tall.scan.data * (np.arange(400) < 100)[:, None], bands)
    assert trf[:100].any() and abs(trf[200:340]).max() < 1e-2


def test_the_default_weight_does_not_amplify_what_a_wrong_psf_leaves_unexplained():
    truth = simulate(seed=0, bsnr_db=50)
    too_wide = ndimage.gaussian_filter1d(truth.psf.at(0), 1, axis=1)
    np.testing.assert_allclose(
        l2(truth.scan, too_wide),
        l2(truth.scan, too_wide, 0.003 * abs(np.fft.fft2(too_wide, (128, 128))).max() ** 2),
    )
    assert nrmse(truth.trf, l2(truth.scan, too_wide)) < 1 < nrmse(truth.trf, l2(truth.scan, too_wide, 1e-6))


def test_a_stopped_method_returns_its_start(truth):
    stop = Event()
    stop.set()
    np.testing.assert_allclose(em(truth.scan, truth.psf, HALVES, stop=stop).trf, l2(truth.scan, truth.psf))
    assert l1(truth.scan, truth.psf, stop=stop).all()


def test_unusable_input_is_refused(truth):
    for weight in (-1, np.nan, "auto"):
        with pytest.raises(InputError, match="weight"):
            l1(truth.scan, truth.psf, weight)
    for labels in (HALVES[1:], -HALVES, HALVES / 3, 0 * HALVES):
        with pytest.raises(InputError, match="label map"):
            em(truth.scan, truth.psf, labels)


@pytest.mark.parametrize("method", [l2, l1])
def test_line_offsets_are_removed_unasked(method, halves):
    truth = halves((96, 48))
    offsets = 5 * truth.scan.data.std() * np.random.default_rng(0).standard_normal(48)
    clean, shifted = (method(truth.scan.data + shift, truth.psf) for shift in (0, offsets))
    errors = [nrmse(truth.trf, estimate) for estimate in (clean, shifted)]
    assert errors[1] < 1.1 * errors[0]
