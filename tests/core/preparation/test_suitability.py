import h5py
import numpy as np
import pytest

from sonobayes.core.preparation.prepare import prepare_scan
from sonobayes.core.settings import PreparationSteps

ALL = PreparationSteps()


def warnings_of(scan):
    return " ".join(prepare_scan(scan, ALL).warnings)


@pytest.mark.parametrize("step", [2, 4, 5])
def test_too_few_rows_are_aliased(speckle, step):
    assert "aliased" in warnings_of(speckle((768, 64))[::step])


def test_the_carotid_is_aliased(data_folder):
    with h5py.File(data_folder / "scans" / "carotid_cross.mat") as file:
        assert "aliased" in warnings_of(file["x"][:].T)


def test_noise_is_told_from_a_noisy_scan(speckle):
    noise = np.random.default_rng(5).standard_normal((2, 384, 96))
    for scan in (noise[0], noise[0] + 1j * noise[1], speckle() + 5 * noise[0]):
        assert "almost all noise" in warnings_of(scan)
    assert warnings_of(speckle() + noise[0]) == ""


def test_heavy_clipping(speckle):
    assert "heavily clipped: 32%" in warnings_of(np.clip(speckle(), -1, 1))
    assert warnings_of(np.clip(speckle(), -2.4, 2.4)) == ""


@pytest.mark.parametrize("lines", [np.s_[3:90:6], np.s_[40:45]])
def test_many_dead_lines(speckle, lines):
    scan = speckle()
    scan[:, lines] = 0
    assert "many dead lines" in warnings_of(scan)


def test_an_envelope(speckle):
    assert "envelope" in warnings_of(abs(speckle(iq=True)))


@pytest.mark.slow
def test_a_recorded_envelope_either_way_round(data_folder):
    envelope = np.load(data_folder / "not-rf" / "interson-phantom.npz")["data"][:128]
    assert "envelope" in warnings_of(envelope)
    assert "envelope" in warnings_of(envelope.T)
