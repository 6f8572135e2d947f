"""A wire's echo, against the kernel that made it."""

import numpy as np
import pytest
from scipy import fft, ndimage, signal

from sonobayes import estimate_psf, measure_psf

TIME = np.arange(25)
BEAM = np.exp(-0.5 * (np.arange(-5, 6) / 1.4) ** 2)
RF = np.outer(TIME * np.exp(-TIME / 2.5) * np.sin(1.3 * TIME), BEAM)
IQ = np.outer(TIME * np.exp(-TIME / 2.5) * np.exp(0.4j * TIME), BEAM)


def phantom(kernel, wires):
    trf = np.random.default_rng(0).normal(size=(240, 96))
    for position, strength in wires.items():
        trf[position] = strength
    return signal.fftconvolve(trf, kernel, "same")


@pytest.mark.parametrize("truth", [RF, IQ], ids=["rf", "iq"])
@pytest.mark.parametrize("position", [None, (118, 42)])
def test_the_echo_is_cut_out_of_speckle(truth, position):
    kernel = estimate_psf(phantom(truth, {(120, 40): -300}), method="wire", position=position).at(0)
    assert np.abs(signal.correlate(kernel, truth)).max() > 0.995 * np.linalg.norm(kernel) * np.linalg.norm(
        truth
    )
    assert np.abs(fft.fft2(kernel, (512, 256))).max() == pytest.approx(1, abs=2e-3)
    assert kernel.flat[np.abs(kernel).argmax()] == pytest.approx(np.abs(kernel).max())
    assert ndimage.center_of_mass(np.abs(kernel) ** 2) == pytest.approx(np.array(kernel.shape) // 2, abs=0.5)


@pytest.mark.parametrize("choice", [{"position": (20, 4)}, {"region": np.s_[:100, :]}])
def test_a_weaker_wire_near_the_edge_can_be_chosen(choice):
    scan = phantom(RF, {(24, 3): 200, (180, 60): 900})
    assert estimate_psf(scan, method="wire", **choice).rows[0] == pytest.approx(15, abs=2)


@pytest.mark.slow
def test_wire_and_speckle_agree_on_the_phantom(data_folder):
    wires = np.load(data_folder / "phantoms" / "wires.npz")
    row, line = wires["wires"][len(wires["wires"]) // 2]
    echo = measure_psf(estimate_psf(wires["rf"], method="wire", position=(row, line)).at(row))
    blind = measure_psf(estimate_psf(wires["rf"]).at(row))
    assert blind.center_cycles == pytest.approx(echo.center_cycles, rel=0.03)
    assert blind.axial_pixels == pytest.approx(echo.axial_pixels, rel=0.1)
    assert blind.lateral_pixels == pytest.approx(echo.lateral_pixels, rel=0.25)
