"""RF is told from envelopes, and depth from lines."""

import numpy as np
import pytest
from scipy import ndimage, signal

from sonobayes import InputError, read_scan
from sonobayes.core.preparation.carrier import carrier_strengths, require_rf, strongest_axis


def speckle(cycles, shape=(400, 64), seed=0):
    """RF with a carrier of so many cycles a sample, a dark band and attenuation."""
    depth = np.arange(-round(2 / cycles), round(2 / cycles) + 1)
    pulse = np.exp(-0.5 * (depth * cycles / 0.5) ** 2) * np.cos(2 * np.pi * cycles * depth)
    rows = np.linspace(0, 1, shape[0])[:, None]
    trf = (
        np.random.default_rng(seed).standard_normal(shape)
        * np.exp(-2 * rows)
        * np.where(abs(rows - 0.5) < 0.1, 0.1, 1)
    )
    rf = ndimage.gaussian_filter1d(ndimage.convolve1d(trf, pulse, axis=0), 1.0, axis=1)
    return rf / rf.std()


def displays(rf):
    """What people mistake for RF."""
    envelope = abs(signal.hilbert(rf - rf.mean(axis=0), axis=0))
    decibels = np.maximum(20 * np.log10(envelope / envelope.max() + 1e-9), -60)
    return [
        envelope,
        envelope - envelope.mean(),
        abs(rf - rf.mean(axis=0)),
        decibels,
        np.log(abs(rf - rf.mean(axis=0)) / abs(rf).max() + 1e-3),
        ((decibels + 60) * 4).astype("u1"),
    ]


ROWS = np.arange(400)[:, None]
RF_FORMS = {
    "signed": lambda rf: rf,
    "tiny": lambda rf: rf * 1e-200,
    "unsigned and clipped": lambda rf: np.clip(128 + 60 * rf, 0, 255).astype(np.uint8),
    "an offset for each line": lambda rf: rf + 50 + 5 * np.random.default_rng(1).random(rf.shape[1]),
    "unsigned and padded": lambda rf: np.pad(2048 + 99 * rf, 50).astype(np.uint16),
    "a wandering baseline": lambda rf: rf + 3 * np.cos(np.arange(400)[:, None] / 70 + np.arange(64) / 9),
    "unsigned, under a margin of zeros": lambda rf: (125 + 9 * rf) * (ROWS >= 300),
    "weak on a ring-down": lambda rf: 2048 + rf + 40 * np.exp(-ROWS / 150) * np.sin(ROWS / 60 + rf[0] / 4),
    "weak under a reverberation": lambda rf: rf / 2 + np.sin(ROWS / 7 + rf[0] / 9) + np.sin(ROWS / 11) - 48,
    "flat layers": lambda rf: np.repeat(rf[:, :1], 64, axis=1),
    "some NaN": lambda rf: np.where(rf > 3, np.nan, rf),
    "analytic": lambda rf: signal.hilbert(rf, axis=0),
}


@pytest.mark.parametrize("cycles", [0.06, 0.12, 0.25, 0.4])
@pytest.mark.parametrize("kind", RF_FORMS)
def test_rf_passes_and_shows_its_depth_axis(cycles, kind):
    rf = RF_FORMS[kind](speckle(cycles))
    for image, depth_axis in ((rf, 0), (rf.T, 1), (rf.T[None], 1)):
        require_rf(image)
        assert strongest_axis(carrier_strengths(image)) == depth_axis


@pytest.mark.parametrize("cycles", [0.06, 0.12, 0.25])
def test_envelopes_are_refused(cycles):
    for image in displays(speckle(cycles)):
        with pytest.raises(InputError, match="envelope or B-mode"):
            require_rf(image)


@pytest.mark.parametrize("name", ["scans/Bladder.mat", "scans/Thyroid.mat", "phantoms/wires.npz"])
@pytest.mark.slow
def test_the_envelopes_of_real_scans_are_refused(data_folder, name):
    scan = read_scan(data_folder / name, variable="image_RF" if name.endswith("mat") else None)
    for image in displays(scan.data[:768, 32:128].astype(float)):
        with pytest.raises(InputError, match="envelope or B-mode"):
            require_rf(image)


@pytest.mark.parametrize("blur", [0, 1.5])
def test_signed_samples_without_a_carrier_pass_but_show_no_axis(blur):
    image = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((128, 128)), blur)
    require_rf(image)
    assert strongest_axis(carrier_strengths(image)) is None


def test_a_few_rows_on_a_wandering_baseline_pass():
    require_rf(RF_FORMS["a wandering baseline"](speckle(0.12))[:110] + 3 * np.sin(ROWS[:110] / 30))


def test_a_b_mode_less_its_median_is_refused():
    decibels = displays(speckle(0.12) * np.where((ROWS < 200) ^ (np.arange(64) < 32), 1, 0.2))[3]
    with pytest.raises(InputError, match="envelope or B-mode"):
        require_rf(decibels - np.median(decibels))


def test_the_pattern_of_a_scanners_lines_is_no_carrier(data_folder):
    scan = read_scan(data_folder / "scans" / "UltrasonixLinearRfData.igs.mha").frame(0)
    assert strongest_axis(carrier_strengths(scan.data)) == 0


def test_real_rf_on_an_offset_passes_though_its_carrier_is_faint(data_folder):
    scan = read_scan(data_folder / "scans" / "UltrasonixLinearRfData.igs.mha").frame(0)
    require_rf(faint := scan.data[720:1360, 104:152])
    assert carrier_strengths(faint)[0] < 0.25


def test_coarse_speckle_in_a_small_picture_has_no_carrier():
    noise = np.random.default_rng(0).standard_normal((3, 32, 32))
    assert not np.any([*map(carrier_strengths, ndimage.gaussian_filter(noise, (0, 1.5, 1.5)))])


def test_colour_is_refused_but_three_frames_of_rf_are_not():
    with pytest.raises(InputError, match="RGB"):
        require_rf(np.stack([displays(speckle(0.25))[-1]] * 3, axis=-1))
    require_rf(np.stack([128 + 20 * speckle(0.25, seed=seed) for seed in range(3)]))
