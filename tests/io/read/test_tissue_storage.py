"""A tissue figure does not depend on how the same echoes were stored."""

from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
import SimpleITK
from scipy import io, signal

import sonobayes
from sonobayes import Reference, Scan, read_scan
from tests.tissue_phantom import CENTRE, LESION, RATE, SPACING, phantom, result_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::sonobayes.io.read.scan_file.ReadingWarning"),
]
# Each figure's truth, and by how much storage may move it: coarse rows blur the band's edges.
FIGURES = {"attenuation_db_cm_mhz": (0.9, 0.05), "slope_db_mhz": (1, 0.15), "backscatter_db": (5, 0.5)}
# Rows a sample, the transmit's frequency, and the mixer's. It is None for RF, and 0 where the carrier is kept.
SAMPLINGS = {
    "RF": (1, CENTRE, None),
    "harmonic RF": (1, CENTRE / 2, None),
    "IQ": (2, CENTRE, CENTRE),
    "coarse IQ": (3, CENTRE, CENTRE),
    "IQ, mixed off centre": (2, CENTRE, 4e6),
    "harmonic IQ": (2, CENTRE / 2, CENTRE),
    "analytic": (1, CENTRE, 0.0),
    "coarse analytic": (3, CENTRE, 0.0),
    "harmonic analytic": (2, CENTRE / 2, 0.0),
}


@cache
def tissue_and_reference():
    return phantom(0, attenuation=0.9, contrast=5, slope=1).data, phantom(99).data


def sampled(rf, sampling, top):
    step, _, mixer = SAMPLINGS[sampling]
    if mixer is not None:
        rf = signal.hilbert(rf, axis=0) * np.exp(-2j * np.pi * mixer / RATE * np.arange(len(rf)))[:, None]
    return rf[top::step]


def places_m(shape, step, top, lines):
    """Each pixel's ``depth + 1j * lateral``."""
    along = SPACING[0] * (top + step * np.arange(shape[0]))[:, None]
    across = SPACING[1] * (np.arange(shape[1]) - 47.5)
    turn = np.exp(1j * across / 45)
    return (
        1e-3
        * {
            "parallel": along + 1j * across,
            "convex": (45 + along) * turn - 45,
            "phased": along * turn,
            "trapezoid": 1j * across + along * turn,
            "steered": 1j * across + along * np.exp(0.3j),
        }[lines]
    )


def stored(path, form, samples, places, transmit, mixer):
    """The scan, after a file in which every pixel has its place. zea tells the channels' mixer, and UFF its own."""
    z, x, mixed = places.real, places.imag, mixer is not None
    if form == "mat":
        told = {"demodulation_frequency": mixer} if mixer not in (None, 0, transmit) else {}
        io.savemat(
            path, {"rf": samples[::-1], "z": z[::-1], "x": x[::-1], "fc": transmit, **told}, appendmat=False
        )
        return read_scan(path)
    with h5py.File(path, "w") as file:
        if form == "zea":
            parts = np.stack([samples.real, samples.imag][: 1 + mixed], axis=-1)
            file["data/beamformed_data/values"] = parts[None]
            file["data/beamformed_data/coordinates"] = np.stack([x, 0 * x, z], axis=-1)
            file["scan/center_frequency"], file["scan/demodulation_frequency"] = transmit, mixer or CENTRE
        else:
            file.update({"b/data": samples.T.ravel(), "b/scan/x": x.T.ravel(), "b/scan/z": z.T.ravel()})
            file.update({"b/pulse/center_frequency": transmit, "b/modulation_frequency": mixer or 0})
            file["b"].attrs["class"] = np.bytes_("uff.beamformed_data")
    return read_scan(path)


@pytest.fixture(scope="module")
def figures(known_result, tmp_path_factory):
    """The lesion's, if asked after a result file."""

    def measured(scan, reference, lesion=LESION, is_saved=False):
        result = result_of(known_result, scan, 1 + lesion)
        if is_saved:
            sonobayes.save_result(result, path := tmp_path_factory.mktemp("results") / "result.nc")
            result = sonobayes.load_result(path)
        return sonobayes.measure(result, 1 * lesion, reference=Reference(reference, 0.5)).iloc[0]

    return measured


@pytest.fixture(scope="module")
def assert_as_of_rf(figures):
    """Compares a row with that of plain RF from the row ``top`` on, and that with the truth."""

    @cache
    def of_rf(top):
        origin = top * SPACING[0], 0
        scans = (Scan(rf[top:], SPACING, RATE, CENTRE, origin_mm=origin) for rf in tissue_and_reference())
        return figures(*scans, LESION[top:])

    def compare(row, top=0):
        plain = of_rf(top)
        for name, (truth, tolerance) in FIGURES.items():
            assert row[name] == pytest.approx(plain[name], abs=tolerance), (name, row.tissue_note)
            assert plain[f"{name}_low"] < truth < plain[f"{name}_high"]

    return compare


@pytest.mark.parametrize("case", range(2 * len(SAMPLINGS)))
def test_any_sampling_geometry_and_format_give_the_same_figures(figures, assert_as_of_rf, tmp_path, case):
    """Each sampling meets two formats and two grids, and each format meets every grid."""
    sampling, top = list(SAMPLINGS)[case // 2], (100, 150)[case // 3 % 2]
    form = ("mat", "zea", "uff")[case % 3]
    lines = ("parallel", "convex", "phased", "trapezoid", "steered")[case % 5]
    step, *frequencies = SAMPLINGS[sampling]
    tissue, reference = (sampled(rf, sampling, top) for rf in tissue_and_reference())
    places = places_m(tissue.shape, step, top, lines)
    scan = stored(tmp_path / "tissue.h5", form, tissue, places, *frequencies)
    reference = stored(tmp_path / "phantom.h5", form, reference, places, *frequencies)
    assert scan.depth_under_probe_mm(0) == pytest.approx(top * SPACING[0], abs=0.02)
    assert_as_of_rf(figures(scan, reference, LESION[top::step], is_saved=case % 4 == 1), top)


def voxel_scans(folder, suffix, origin, unit=1.0):
    for number, rf in enumerate(tissue_and_reference()):
        image = SimpleITK.GetImageFromArray(rf)
        image.SetSpacing(np.divide(SPACING[::-1], unit))
        image.SetOrigin(np.divide(origin, unit))
        SimpleITK.WriteImage(image, folder / f"{number}.{suffix}")
        yield replace(read_scan(folder / f"{number}.{suffix}"), center_frequency=CENTRE)


@pytest.mark.parametrize(
    ("suffix", "origin", "unit"), [("nrrd", (0, -120), 1), ("mha", (31, 85), 1), ("mha", (-9, -40), 1e3)]
)
def test_a_voxel_files_origin_is_no_depth(figures, assert_as_of_rf, tmp_path, suffix, origin, unit):
    scan, reference = voxel_scans(tmp_path, suffix, origin, unit)
    assert (*scan.spacing_mm, *scan.origin_mm) == pytest.approx((*SPACING, *origin[::-1]))
    assert_as_of_rf(figures(scan.crop(np.s_[100:], np.s_[:]), reference, LESION[100:]), 100)


def test_an_origin_that_may_be_a_depth_leaves_that_unknown(figures, assert_as_of_rf, tmp_path):
    scan, reference = voxel_scans(tmp_path, "nrrd", (-47.5 * SPACING[1], 30))
    row = figures(scan, reference, is_saved=True)
    assert np.isnan(row.backscatter_db) and "depth under the probe" in row.tissue_note
    assert_as_of_rf(figures(replace(scan, first_depth_mm=0), reference))


def test_a_sampling_rate_alone_gives_depths(figures, assert_as_of_rf, tmp_path):
    for number, rf in enumerate(tissue_and_reference()):
        np.savez(tmp_path / f"{number}.npz", rf=rf[120:], fs=RATE, fc=CENTRE, t0=120 / RATE)
    scan, reference = (read_scan(tmp_path / f"{number}.npz") for number in range(2))
    assert scan.position_mm([10, 3]) == pytest.approx((130 * SPACING[0], np.nan), nan_ok=True)
    row = figures(scan.crop(np.s_[30:], np.s_[:]), reference, LESION[150:])
    assert_as_of_rf(row, 150)


def test_iq_whose_carrier_cannot_be_told_asks_for_its_demodulation(figures, assert_as_of_rf):
    def resampled(rf):
        """At 5.6 MHz, a band that was shifted down by 5 MHz looks like one that lies 0.6 MHz higher."""
        iq = signal.resample_poly(sampled(rf, "IQ", 0), 14, 25, axis=0)
        return Scan(iq, sampling_frequency=5.6e6, center_frequency=CENTRE)

    scan, reference = map(resampled, tissue_and_reference())
    lesion = LESION[(np.arange(len(scan.data)) / 0.28).astype(int)]
    assert "demodulation frequency" in figures(scan, reference, lesion).tissue_note
    assert_as_of_rf(figures(replace(scan, demodulation_frequency=CENTRE), reference, lesion))


@pytest.mark.parametrize("wavelengths", [0.125, 0.4, 0.6, 1.3])
def test_a_kept_carrier_is_found_on_a_coarse_grid(wavelengths):
    periods = 2 * wavelengths * np.arange(-20, 21)[:, None]
    kernel = np.exp(2j * np.pi * periods - (periods / 4) ** 2 - np.arange(-3, 4) ** 2)
    scan = Scan(None, (0.308 * wavelengths, 0.2), center_frequency=5e6)
    assert sonobayes.measure_psf(kernel, scan).center_hz == pytest.approx(5e6, rel=0.01)
