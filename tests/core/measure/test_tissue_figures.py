from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, ndimage, signal, stats

import sonobayes
from sonobayes import InputError, Outline, Reference, Scan
from sonobayes.core.measure.tissue import speckle
from sonobayes.core.measure.tissue.cells import CellGrid
from sonobayes.core.measure.tissue.fitting import Powers, fit
from sonobayes.core.measure.tissue.reference import ReferenceScanWarning
from tests.tissue_phantom import CENTRE, LESION, LINES, MEGAHERTZ, RATE, ROWS, SHAPE, phantom, result_of

TRUTH = {"attenuation": 0.9, "contrast": 5.0, "slope": 1.0}
SPECTRAL = ["slope_contrast_db_mhz", "attenuation_db_cm_mhz", "slope_db_mhz", "backscatter_db"]
REFERENCE = Reference(phantom(99), 0.5)


@pytest.fixture(scope="module")
def result(known_result):
    return result_of(known_result, phantom(0, **TRUTH))


def row_of(result, mask, reference=None):
    return sonobayes.measure(result, 1 * mask, reference=reference).iloc[0]


def assert_finds_the_truth(result, reference):
    around, lesion = sonobayes.measure(result, 1 + LESION, reference=reference).to_dict("records")
    assert around["attenuation_db_cm_mhz"] == pytest.approx(0.9, abs=0.04)
    assert (lesion["slope_contrast_db_mhz"], lesion["slope_db_mhz"]) == pytest.approx((1, 1), abs=0.3)
    assert (lesion["backscatter_db"], around["backscatter_db"]) == pytest.approx((5, 0), abs=0.8)
    assert lesion["tissue_note"] == ""
    return around


def test_attenuation_slope_and_backscatter_are_those_of_the_simulation(result):
    assert_finds_the_truth(result, REFERENCE)


@pytest.mark.slow
def test_the_intervals_hold_and_are_as_wide_as_the_errors(known_result):
    scores = []
    for seed in range(12):
        result = result_of(known_result, phantom(seed, **TRUTH))
        lesion = row_of(result, LESION, Reference(phantom(100 + seed), 0.5))
        for name, truth in zip([*SPECTRAL, "shape", "nakagami_m"], (1, 0.9, 1, 5, 2, 1), strict=True):
            scores.append(2 * (lesion[name] - truth) / (lesion[f"{name}_high"] - lesion[f"{name}_low"]))
    assert np.mean(np.abs(scores) < 1) >= 0.85
    assert 0.35 < np.sqrt(np.mean(np.square(scores))) < 0.65  # 0.51 for an exact interval.


@pytest.mark.slow
def test_the_interval_of_the_slope_contrast_allows_for_a_spectrum_that_differs_between_lines(known_result):
    held = []
    for seed in range(8):
        # As under an aberrating layer: each line has a tilt in dB/MHz, which changes over a few millimetres.
        tilt = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(0, 2, SHAPE[1]), 4)
        scan = phantom(seed)
        streaked = fft.irfft(fft.rfft(scan.data, axis=0) * 10 ** (tilt * (MEGAHERTZ - 5) / 20), axis=0)
        lesion = row_of(result_of(known_result, replace(scan, data=streaked)), LESION)
        held.append(lesion.slope_contrast_db_mhz_low < 0 < lesion.slope_contrast_db_mhz_high)
    assert sum(held) >= 7


def test_the_slope_contrast_of_a_narrow_part_has_a_steady_interval(result):
    table = sonobayes.measure(result, (ROWS < 200) * (LINES // 16 + 1))
    widths = table.slope_contrast_db_mhz_high - table.slope_contrast_db_mhz_low
    assert (widths < 2).all(), widths.tolist()


def test_noise_does_not_pass_for_less_attenuation(known_result):
    # At the bottom it is as strong as the echo.
    noisy = result_of(known_result, phantom(1, **TRUTH, noise=0.03))
    assert row_of(noisy, ~LESION, REFERENCE)["attenuation_db_cm_mhz"] == pytest.approx(0.9, abs=0.05)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_cells_that_hold_only_noise_do_not_move_a_fit():
    slope, cell = np.linspace(-1, 1, 6)[:, None, None], np.arange(200).reshape(20, 10)
    mean = 10 ** (4 - 0.4 * (cell // 10) + 0.2 * slope) + 0.6  # The noise is 0.6, but is taken for 1.
    for seed in range(8):
        echo = mean * np.random.default_rng(seed).gamma(5, 1 / 5, mean.shape) - 1
        powers = Powers(counts=50, rows=cell // 10, echo=echo, noise=1)
        assert fit(powers, [slope], groups=cell)[0].value == pytest.approx(2, abs=0.4)


def test_depths_at_which_the_phantom_is_lost_in_noise_count_for_little(result):
    around = row_of(result, ~LESION, Reference(phantom(7, attenuation=1.6, noise=0.01), 1.6))
    assert around["attenuation_db_cm_mhz"] == pytest.approx(0.9, abs=0.06)


def test_a_crop_is_freed_of_the_attenuation_above_its_first_row(known_result, result):
    window = np.s_[150:, :]
    cropped = result_of(known_result, result.scan.crop(*window), 1 + LESION[window])
    lesion = sonobayes.measure(cropped, reference=Reference(REFERENCE.scan.crop(*window), 0.5)).iloc[1]
    assert lesion.backscatter_db == pytest.approx(5, abs=0.8)


def test_known_gains_are_taken_out_of_the_scan_and_of_the_reference(result):
    def amplified(scan, ends):
        scan = scan.with_gain(ends)
        return replace(scan, data=scan.data * 10 ** (scan.gain_db[:, None] / 20))

    gained = replace(result, scan=amplified(result.scan, [10, 14, 30]))
    assert_finds_the_truth(gained, Reference(amplified(REFERENCE.scan, [0, 10]), 0.5))


@pytest.mark.parametrize(
    ("ours", "theirs", "whose"),
    [
        ({"gain_db": np.linspace(0, 9, 640)}, {}, "phantom"),
        ({}, {"gain_db": np.linspace(0, 9, 640)}, "scan"),
        ({"unknown": ("gain_db",)}, {"unknown": ("gain_db",)}, "scan"),
    ],
)
def test_an_unknown_gain_is_never_borrowed(result, ours, theirs, whose):
    result = replace(result, scan=replace(result.scan, **ours))
    reference, reason = Reference(replace(REFERENCE.scan, **theirs), 0.5), f"gain of the {whose} is not known"
    row, maps = row_of(result, LESION, reference), sonobayes.tissue_maps(result, reference=reference)
    assert np.isfinite([row[name] for name in SPECTRAL]).tolist() == [True, False, False, False]
    assert [bool(maps[name].notnull().any()) for name in SPECTRAL] == [True, False, False, False]
    assert reason in row["tissue_note"] and reason in maps.backscatter_db.note


@pytest.mark.parametrize("place", [{"unknown": ("first_depth_mm",)}, {"origin_mm": (-120, 0)}])
def test_an_unknown_depth_leaves_only_the_backscatter_empty(result, place):
    result = replace(result, scan=replace(result.scan, **place))
    row, maps = row_of(result, ~LESION, REFERENCE), sonobayes.tissue_maps(result, reference=REFERENCE)
    assert row["attenuation_db_cm_mhz"] == pytest.approx(0.9, abs=0.04)
    assert np.isnan([row["slope_db_mhz"], row["backscatter_db"]]).all()
    assert [bool(maps[name].notnull().any()) for name in SPECTRAL] == [True, True, False, False]
    assert "depth under the probe" in row["tissue_note"] and "depth under the probe" in maps.slope_db_mhz.note


@pytest.mark.parametrize(
    "placed", [lambda scan: replace(scan, origin_mm=(0, -14)), lambda scan: scan.with_sector(40, 30)]
)
def test_a_phantom_that_covers_the_scan_is_cropped_to_it(known_result, result, placed):
    window, whole = np.s_[150:600, 9:90], placed(REFERENCE.scan)
    part = result_of(known_result, placed(result.scan).crop(*window), 1 + LESION[window])
    by_us, by_hand = (
        sonobayes.measure(part, reference=Reference(scan, 0.5))[SPECTRAL]
        for scan in (whole, whole.crop(*window))
    )
    np.testing.assert_array_equal(by_us, by_hand)
    assert by_us.backscatter_db[1] == pytest.approx(5, abs=0.8)
    for short in (np.s_[160:, :], np.s_[:, 12:]):
        with pytest.raises(InputError, match="cover"):
            sonobayes.measure(part, reference=Reference(whole.crop(*short), 0.5))


@pytest.mark.parametrize("step", [2, 3], ids=["IQ", "band-pass RF"])
def test_demodulated_and_undersampled_scans_give_the_same_physics(known_result, step):
    def resampled(scan):
        if (
            step == 3
        ):  # 5 MHz at 6.67 MHz: the band is folded and mirrored, so it must fit between 3.3 and 6.7 MHz.
            data = signal.sosfiltfilt(
                signal.butter(8, (3.7e6, 6.3e6), "band", fs=RATE, output="sos"), scan.data, 0
            )
        else:
            data = signal.hilbert(scan.data, axis=0) * np.exp(-2j * np.pi * CENTRE / RATE * ROWS)
        return Scan(data[::step], None, RATE / step, CENTRE)

    result = result_of(known_result, resampled(phantom(0, attenuation=0.9, slope=3)), 1 + LESION[::step])
    result = replace(result, psf=sonobayes.estimate_psf(result.scan))
    table = sonobayes.measure(result, reference=Reference(resampled(REFERENCE.scan), 0.5))
    assert table.attenuation_db_cm_mhz[0] == pytest.approx(0.9, abs=0.05)
    assert table.slope_contrast_db_mhz[1] == pytest.approx(3, abs=1)  # The narrow band leaves 0.5 dB/MHz.


@pytest.mark.slow
def test_a_reference_of_several_frames_narrows_the_interval(result):
    stack = Reference(np.array([phantom(seed).data for seed in range(50, 56)]), 0.5)
    many, one = assert_finds_the_truth(result, stack), row_of(result, ~LESION, REFERENCE)
    widths = [row["attenuation_db_cm_mhz_high"] - row["attenuation_db_cm_mhz_low"] for row in (one, many)]
    assert widths[1] / widths[0] == pytest.approx(np.sqrt((1 + 1 / 6) / 2), abs=0.12)


@pytest.mark.slow
def test_fewer_scatterers_lower_the_shape_and_leave_the_contrast(known_result):
    lesions = [
        row_of(result_of(known_result, phantom(2, attenuation=0, contrast=4, kept=kept)), LESION)
        for kept in (1, 0.1, 0.02)
    ]
    shapes = [lesion["shape"] for lesion in lesions]
    assert shapes[0] == pytest.approx(2, abs=0.2) and shapes[0] > shapes[1] + 0.3 > shapes[2] + 0.6
    assert [lesion["contrast_db"] for lesion in lesions] == pytest.approx([4] * 3, abs=1)


@pytest.mark.parametrize("truth", [0.6, 1.0, 2.0])
def test_the_shape_and_m_are_those_of_their_laws(truth):
    cells = CellGrid(np.nonzero(np.ones((200, 200))), (2, 2), (200, 200))
    samples = stats.gennorm(truth).rvs((200, 200), random_state=0)
    assert speckle.shape_of(
        np.log(8 / np.pi**2 * np.mean(samples**2) / np.mean(abs(samples)) ** 2)
    ) == pytest.approx(truth, rel=0.05)
    power = stats.nakagami(truth).rvs((200, 200), random_state=0) ** 2 * np.geomspace(1, 10, 200)
    assert speckle.law(cells, speckle.moments(cells, power), speckle.nakagami_of).value == pytest.approx(
        truth, rel=0.05
    )


@pytest.mark.slow
def test_a_relative_level_compares_equal_depths_and_no_crop_moves_it(known_result, result):
    beside = (LINES < 24) & (ROWS > 100)  # Most of it is shallower than the lesion, and so brighter.
    levels = []
    for window in (np.s_[:, :], np.s_[190:560, 3:80]):
        part = result_of(known_result, result.scan.crop(*window), 1 + LESION[window])
        part = part.with_objects(
            Outline.drawn(LESION[window], "lesion"), Outline.drawn(beside[window], "kidney")
        )
        table = sonobayes.measure(part, part.objects, reference="kidney")
        assert table.relative_level_db[1] == pytest.approx(0, abs=1e-6)
        assert table.relative_level_db_low[0] < table.relative_level_db[0] < table.relative_level_db_high[0]
        levels.append(table.relative_level_db[0])
    assert levels[0] == pytest.approx(5, abs=1) and levels[1] == pytest.approx(levels[0], abs=0.2)
    note = sonobayes.measure(result, 1 * LESION, reference=Outline.drawn(ROWS < 100)).tissue_note[0]
    assert "no depth in common" in note


def test_a_loop_takes_a_track_for_reference_even_where_that_is_absent(result):
    lesion = sonobayes.Track(dict.fromkeys((0, 1), Outline.drawn(LESION)), "lesion")
    kidney = sonobayes.Track({0: Outline.drawn(LINES < 24), 1: Outline.of(np.zeros(SHAPE))}, "kidney")
    table = sonobayes.measure_loop([result, result], lesion, reference=kidney)
    assert table.relative_level_db.tolist() == pytest.approx([5, np.nan], abs=1, nan_ok=True)
    assert "the reference is unusable" in table.tissue_note[1]


@pytest.mark.parametrize(
    ("change", "region", "column", "reason"),
    [
        (lambda scan: scan, LESION & (ROWS < 225), "shape", "too small"),
        (lambda scan: scan, ROWS < 200, "slope_contrast_db_mhz", "no tissue beside it"),
        (lambda scan: Scan(scan.data), LESION, "slope_contrast_db_mhz", "no frequency known"),
        (lambda scan: replace(scan, data=scan.data.clip(-0.3, 0.3)), ROWS < 100, "nakagami_m", "clipped"),
        (lambda _: phantom(0, contrast=-40, noise=0.01), LESION, "shape", "more noise than echo"),
    ],
)
def test_what_the_scan_cannot_support_is_empty_with_its_reason(result, change, region, column, reason):
    row = sonobayes.measure(replace(result, scan=change(result.scan)), 1 * region).iloc[0]
    assert row[[column, f"{column}_low", f"{column}_high"]].isna().all()
    assert reason in row.tissue_note and column in row.tissue_note


@pytest.mark.slow
def test_the_lumen_of_a_real_bladder_is_noise_and_its_wall_is_not(known_result, data_folder):
    scan = sonobayes.read_scan(data_folder / "scans" / "Bladder.mat")
    parts = np.zeros(scan.data.shape, int)
    parts[450:600, 110:180], parts[330:480, 10:60] = 1, 2
    table = sonobayes.measure(replace(known_result(np.ones(parts.shape)), scan=scan), parts)
    assert "more noise than echo" in table.tissue_note[0] and np.isfinite(table.nakagami_m[1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Reference(REFERENCE.scan.data[:-1], 0.5), "shape"),
        (lambda: Reference(REFERENCE.scan.with_spacing(0.05, 0.3), 0.5), "spacing"),
        (lambda: Reference(replace(REFERENCE.scan, center_frequency=7e6), 0.5), "centre frequency"),
        (lambda: Reference(signal.hilbert(REFERENCE.scan.data, axis=0), 0.5), "kind of samples"),
        (lambda: Reference(phantom(5, centre=7e6).data, 0.5), "another probe"),
        (lambda: Reference(phantom(5, beam=2).data, 0.5), "another probe"),
        (lambda: Reference(np.zeros(SHAPE), 0.5), "reference"),
        (lambda: Reference(REFERENCE.scan.data * 30_000, 0.5), "same units"),
        (lambda: Reference(REFERENCE.scan, -1), "dB/cm/MHz"),
        (lambda: Reference("phantom.mat", 0.5), "read_scan"),
        (lambda: REFERENCE.scan, "Reference"),
        (lambda: "kidney", "no object"),
    ],
)
def test_a_reference_that_cannot_serve_is_refused(result, make, cause):
    with pytest.raises(InputError, match=cause):
        sonobayes.measure(result, reference=make())


def test_a_reference_with_a_target_gets_a_warning(result):
    with pytest.warns(ReferenceScanWarning, match="not uniform"):
        sonobayes.measure(result, reference=Reference(phantom(5, contrast=6), 0.5))


def test_the_maps_show_each_side_up_to_the_border(known_result):
    result = result_of(known_result, phantom(3, **TRUTH, kept=0.2), np.ones(SHAPE))
    maps = sonobayes.tissue_maps(result.with_objects(Outline.drawn(LESION)), reference=REFERENCE)
    rim = ~LESION & (np.hypot((ROWS - 360) / 170, (LINES - 48) / 23) < 1)
    for name, inside, outside, tolerance in [
        ("shape", 1, 2, 0.25),
        ("slope_db_mhz", 1, 0, 0.3),
        ("backscatter_db", 5, 0, 1),
        ("attenuation_db_cm_mhz", 0.9, 0.9, 0.25),
    ]:
        medians = [np.median(maps[name].values[where]) for where in (LESION, rim)]
        assert medians == pytest.approx([inside, outside], abs=tolerance), name
    contrast = maps.slope_contrast_db_mhz.values
    assert np.median(contrast[LESION]) - np.median(contrast[rim]) == pytest.approx(1, abs=0.3)
    assert maps.attenuation_db_cm_mhz.units == "dB/cm/MHz"


def test_a_map_is_as_unsure_as_it_says_and_fades_into_noise(known_result):
    plain = result_of(known_result, phantom(4, attenuation=0.9), np.ones(SHAPE))
    maps = sonobayes.tissue_maps(plain, reference=REFERENCE)
    for name, truth in zip([*SPECTRAL, "shape", "nakagami_m"], (0, 0.9, 0, 0, 2, 1), strict=True):
        assert 0.6 < np.sqrt(np.mean(((maps[name] - truth) / maps[f"{name}_std"]) ** 2)) < 1.5, name
    opacity = sonobayes.tissue_maps(
        replace(plain, scan=phantom(4, attenuation=1.5, noise=0.03))
    ).shape_opacity
    assert opacity[:150].mean() > 0.8 and opacity[-50:].mean() < 0.1


def test_a_lesion_that_fills_most_of_the_width_shows_its_whole_slope_contrast(known_result):
    window = np.s_[:, 18:78]
    result = result_of(known_result, phantom(3, slope=3).crop(*window), 1 + LESION[window])
    contrast = sonobayes.tissue_maps(result).slope_contrast_db_mhz.values
    assert np.median(contrast[LESION[window]]) == pytest.approx(3, abs=0.4)


def test_a_wire_does_not_darken_the_map_around_it(known_result):
    scan, wire = phantom(6), (abs(ROWS - 100) < 12) & (abs(LINES - 48) < 3)
    result = result_of(known_result, Scan(scan.data * (1 + 20 * wire)), 1 + wire)
    maps = sonobayes.tissue_maps(result)
    assert np.isnan(maps["shape"].values[wire]).all() and np.nanmin(maps["shape"][50:150]) > 1.4
    assert maps.slope_contrast_db_mhz.note == "no frequency known"
