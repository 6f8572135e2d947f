"""What holds for every format: a scan comes back as it was, and damage gives success or InputError."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sonobayes import InputError, read_psf, read_scan
from sonobayes.io.read import scan_file
from sonobayes.io.read.formats import SCAN_SUFFIXES
from sonobayes.io.read.orientation import LazyFrames

REAL_TYPES = ["i1", "u1", "<i2", ">i2", "<u2", ">u2", "<i4", ">u4", "<i8", "<f4", ">f4", "<f8", ">f8"]
FIXED_LAYOUT = (".rf", ".uff")


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@seeded(5)
@given(
    shape=st.tuples(st.integers(48, 120), st.integers(24, 70)),
    frames=st.sampled_from([1, 1, 2, 3, 20]),
    dtype=st.sampled_from(REAL_TYPES),
    is_sideways=st.booleans(),
    is_upper_case=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_scan_comes_back_upright(
    form, store, make_rf, tmp_path_factory, shape, frames, dtype, is_sideways, is_upper_case, seed
):
    frames = 1 if form.endswith(".csv") else frames
    stack = np.squeeze([make_rf(shape, seed + index) for index in range(frames)])
    stack = (stack + 128 * ("u" in dtype)).astype(dtype)
    stored = np.swapaxes(stack, -1, -2) if is_sideways and not form.endswith(FIXED_LAYOUT) else stack
    name = f"Échographie n°1 {form.upper() if is_upper_case else form}"
    path = store(tmp_path_factory.mktemp("dossier à moi"), form, np.ascontiguousarray(stored), name)

    scan = read_scan(path)

    assert path.suffix.lower() in SCAN_SUFFIXES
    np.testing.assert_array_equal(scan.data, stack)
    assert scan.data.dtype.isnative
    assert any(note.startswith("Depth is axis") for note in scan.notes)


def test_complex_samples_stay_complex(complex_form, store, make_rf, tmp_path):
    iq = (make_rf(seed=1) + 1j * make_rf(seed=2)).astype(np.complex64)
    scan = read_scan(store(tmp_path, complex_form, iq), depth_axis=-2)
    np.testing.assert_array_equal(scan.data, iq, strict=True)


def test_a_large_stack_is_read_frame_by_frame(stack_form, store, make_rf, tmp_path, monkeypatch):
    monkeypatch.setattr(scan_file, "LAZY_FROM_BYTES", 0)
    stack = np.array([make_rf(seed=seed) for seed in range(5)], np.int16)
    scan = read_scan(store(tmp_path, stack_form, stack))
    assert isinstance(scan.data, LazyFrames)
    assert (scan.data.shape, scan.frame_count) == (stack.shape, 5)
    np.testing.assert_array_equal(scan.frame(3).data, stack[3])
    for key in (-1, np.s_[1:4:2], np.s_[2, 5:9], np.s_[:, 3, ::2], np.s_[..., 4], [4, 0]):
        np.testing.assert_array_equal(scan.data[key], stack[key])


def test_a_psf_is_read_as_it_is_stored(psf_form, store, tmp_path):
    kernel = np.outer([1, -4, 6, -4, 1.5], [1, 2, 1])
    np.testing.assert_array_equal(read_psf(store(tmp_path, psf_form, kernel)).at(0), kernel)


def test_a_truncated_file_is_refused(form, store, make_rf, tmp_path):
    stack = np.array([make_rf(seed=seed) for seed in range(3)], np.int16)
    path = store(tmp_path, form, stack[0] if form.endswith(".csv") else stack)
    samples = path.with_suffix(".raw") if form.endswith(".mhd") else path
    whole = samples.read_bytes()
    for share in (0.3, 0.6, 0.9):
        samples.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match="truncated") as refusal:
            read_scan(path)
        assert path.name in str(refusal.value)


@pytest.mark.filterwarnings("ignore")
@seeded(15)
@given(
    # Most edits fall in the first bytes, where the headers are.
    edits=st.lists(
        st.tuples(st.integers(0, 400) | st.integers(0, 2**16), st.integers(0, 4), st.binary(max_size=4)),
        max_size=4,
    ),
    kept=st.none() | st.integers(0, 2**13),
)
def test_damage_gives_a_scan_or_an_input_error(form, store, make_rf, tmp_path, edits, kept):
    if not (sound := tmp_path / form).exists():
        store(tmp_path, form, make_rf((48, 24)).astype(np.int16))
    path, content = tmp_path / f"damaged-{form}", bytearray(sound.read_bytes())
    for position, removed, inserted in edits:
        start = position % len(content)
        content[start : start + (len(inserted) if removed else 1)] = inserted
    path.write_bytes(content[:kept])
    try:
        scan = read_scan(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.asarray(scan.data).ndim in (2, 3)
