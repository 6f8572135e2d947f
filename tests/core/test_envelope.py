import numpy as np
import pytest

from sonobayes import InputError, Scan, bmode
from sonobayes.core.echo.envelope import FLOOR_DB, trf_bmode

DEPTH = np.arange(512)[:, None]
ENVELOPE = np.repeat(1 + 0.8 * np.sin(2 * np.pi * DEPTH / 256), 3, axis=1)
NOISE = np.random.default_rng(0).standard_normal((200, 30))


@pytest.mark.parametrize("carrier", [np.cos(np.pi * DEPTH / 4), np.exp(1j * np.pi * DEPTH / 8)])
def test_bmode_is_the_envelope_whatever_the_line_offsets(carrier):
    found = bmode(Scan(ENVELOPE * carrier + [125, -3, 0]))
    np.testing.assert_allclose(found, 20 * np.log10(ENVELOPE / 1.8), atol=0.01)


def test_a_bright_top_does_not_reach_the_bottom():
    carrier = np.cos(np.pi * (DEPTH + 0.5) / 4 + np.arange(3))
    fading = carrier * np.where(DEPTH < 64, 100, 1)
    found = bmode(fading)
    np.testing.assert_allclose(found[-16:], -40, atol=0.5)


def test_trf_bmode_joins_the_local_maxima_of_each_line_alone():
    trf = np.array([[0, -4, 1, 0.5, 1, 8, 0], [1, 1, 1, 1, 1, 1, 1]]).T
    expected = np.array([[4, 4, 5, 6, 7, 8, 8], [1, 1, 1, 1, 1, 1, 1]]).T
    np.testing.assert_allclose(trf_bmode(trf), 20 * np.log10(expected / 8), atol=1e-5)


def test_trf_bmode_of_iq_is_the_modulus():
    iq = np.array([[1j], [0.1], [-1]])
    np.testing.assert_allclose(trf_bmode(iq), [[0], [-20], [0]], atol=1e-5)


@pytest.mark.parametrize("method", [bmode, trf_bmode])
class TestBothEnvelopes:
    @pytest.mark.parametrize(("gain", "dtype"), [(1e-30, "f4"), (1e30, "f4"), (1e-300, "f8"), (1e300, "f8")])
    def test_units_do_not_matter(self, method, gain, dtype):
        np.testing.assert_allclose(method((gain * NOISE).astype(dtype)), method(NOISE), atol=0.01)

    @pytest.mark.parametrize("shape", [(1, 1), (2, 5), (40, 3)])
    def test_silence_is_at_the_floor(self, method, shape):
        np.testing.assert_array_equal(method(np.zeros(shape)), np.full(shape, FLOOR_DB))

    def test_one_bright_echo_does_not_black_out_the_tissue(self, method):
        echo = NOISE.copy()
        echo[100, 15] = 100
        assert np.median(method(echo)) == pytest.approx(np.median(method(NOISE)), abs=2)

    def test_a_lone_spike_is_at_zero(self, method):
        spike = np.zeros((64, 400), np.int8)
        spike[30, 7] = -128
        assert method(spike)[30, 7] == 0


def test_a_stack_is_shown_frame_by_frame():
    np.testing.assert_allclose(bmode(np.stack([NOISE, 9 * NOISE])), [bmode(NOISE)] * 2, atol=1e-3)


def test_nan_is_refused():
    with pytest.raises(InputError, match="NaN"):
        bmode(np.full((4, 4), np.nan))
