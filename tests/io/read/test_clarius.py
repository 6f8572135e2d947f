"""Clarius raw data, written here as its specification says."""

import io
import struct
import tarfile
import zlib

import numpy as np
import pytest
from lzallright import LZOCompressor

from sonobayes import InputError, read_scan
from sonobayes.io import limits
from sonobayes.io.read import stored
from sonobayes.io.read.formats.packed import zipfile

STEM = "2026-10-15T14-03-22+0000"
STAMPS = [7**20 + nanoseconds for nanoseconds in (0, 50_000_000, 110_000_000)]
LINEAR = "probe:\n  version: v3\n  elements: 192\n  pitch: 200.00\n  radius: 0.00\n  lens thickness: 0.50\n"


def raw(frames):
    """From ``(frame, depth, line)``."""
    lines = frames.transpose(0, 2, 1)
    samples = np.stack([lines.real, lines.imag], axis=-1) if np.iscomplexobj(lines) else lines
    samples = samples.astype("u1" if frames.dtype == np.uint8 else "<i2")
    header = struct.pack("<5I", 4, *lines.shape, samples.nbytes // lines.size)
    return header + b"".join(
        struct.pack("<Q", stamp) + frame.tobytes() for stamp, frame in zip(STAMPS, samples, strict=False)
    )


def yml(probe=LINEAR, lines=None):
    listed = "".join(
        f"  - {{rx element: {element},tx element: 1.5,angle: {angle} °,duration: 236 µs}}\n"
        for element, angle in lines or [(76 + 0.5 * line, 0) for line in range(40)]
    )
    return (
        f"# raw data parameters\n\n{probe}transmit frequency: 10 MHz\ntgc: {{ 0.00mm, 30.00dB }}{{ 40mm, 35dB }}\n"
        "size: {samples per line: 96, number of lines: 40, sample size: 2 bytes}\n"
        f"sampling rate: 30 MHz\ndelay samples: 60\nlines:\n{listed}"
    ).encode()


def lzop(content):
    header = struct.pack(">3H2B4IB", 0x1040, 0x20A0, 0x0940, 1, 5, 0x03000001, 0o100644, 0, 0, 0)
    parts = [b"\x89LZO\x00\r\n\x1a\n", header, struct.pack(">I", zlib.adler32(header))]
    for start in range(0, len(content), 5000):
        block = content[start : start + 5000]
        packed = min(block, LZOCompressor().compress(block), key=len)
        parts += [struct.pack(">3I", len(block), len(packed), zlib.adler32(block)), packed]
    return b"".join(parts) + bytes(4)


def pack(folder, packing, files):
    """The path to open."""
    if "lzo" in packing:
        files = {
            name + ".lzo" * name.endswith("raw"): lzop(c) if name.endswith("raw") else c
            for name, c in files.items()
        }
    if packing.startswith("loose"):
        for name, content in files.items():
            (folder / name).write_bytes(content)
        return folder / next(iter(files))
    path = folder / f"capture.{packing[:3]}"
    if packing.startswith("zip"):
        with zipfile.ZipFile(
            path, "w", zipfile.ZIP_ZSTANDARD if "zstd" in packing else zipfile.ZIP_STORED
        ) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return path
    with tarfile.open(path, "w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return path


@pytest.fixture
def frames(make_rf):
    return np.array([make_rf(seed=seed) for seed in range(3)], np.int16)


@pytest.mark.parametrize("packing", ["loose", "loose lzo", "tar lzo", "zip", "zip zstd"])
@pytest.mark.parametrize("kind", ["rf", "iq"])
def test_a_capture_opens_with_its_spacing(tmp_path, frames, packing, kind):
    frames = frames + 1j * frames[::-1] if kind == "iq" else frames
    files = {f"{STEM}_{kind}.raw": raw(frames), f"{STEM}_{kind}.yml": yml()}
    files |= {f"{STEM}_env.raw": raw(abs(frames).astype(np.uint8)), f"{STEM}_env.yml": yml()}
    scan = read_scan(pack(tmp_path, packing, files))
    np.testing.assert_array_equal(scan.data, frames)
    assert (scan.sampling_frequency, scan.center_frequency) == (30e6, 10e6)
    assert (*scan.spacing_mm, *scan.origin_mm) == pytest.approx((1.54 / 60, 0.1, 1.54 - 0.5, -3.9))


def test_convex_and_phased_probes_give_their_fan(tmp_path, frames):
    convex = yml(LINEAR.replace("radius: 0.00", "radius: 45.00"), [(76 + line, 0) for line in range(40)])
    phased = yml(lines=[(95.5, 2 * line - 39) for line in range(40)])
    for settings, radius, degrees in ((convex, 45, np.rad2deg(39 * 0.2 / 45)), (phased, 0, 78)):
        fan = read_scan(pack(tmp_path, "loose", {"a_rf.raw": raw(frames), "a_rf.yml": settings})).sector
        assert (fan.radius_mm, fan.angle_degrees) == pytest.approx((radius + 1.54, degrees))
        assert fan.first_angle == pytest.approx(-np.deg2rad(degrees / 2))


def test_what_is_not_told_stays_unknown(tmp_path, frames):
    alone = read_scan(pack(tmp_path, "loose", {"a.raw": raw(frames)}))
    np.testing.assert_array_equal(alone.data, frames)
    assert (alone.sampling_frequency, alone.notes[0][:16]) == (None, "a.yml is missing")
    older = read_scan(pack(tmp_path, "loose", {"a.raw": raw(frames), "a.yml": yml(probe="")}))
    assert (older.sampling_frequency, older.spacing_mm) == (30e6, None)


@pytest.mark.parametrize("packing", ["loose", "tar lzo"])
def test_what_is_no_image_is_refused_for_its_own_reason(tmp_path, frames, packing):
    envelope = raw(abs(frames).astype(np.uint8))
    for files, cause in (
        ({"a_env.raw": envelope}, "envelope"),
        ({"b_ch.raw": raw(frames)}, "raw channel data"),
        (
            {
                "c_iq.raw": raw(frames * 1j),
                "c_iq.yml": yml(lines=[(n // 8, 15) for n in range(40)]),
                "c_env.raw": envelope,
            },
            "Doppler ensemble",
        ),
        ({"d_rf.raw": raw(frames[:, :90]), "d_rf.yml": yml()}, "96 as the samples per line"),
        ({"e_rf.raw": raw(frames)[:-9], "e_rf.yml": yml()}, "truncated"),
    ):
        with pytest.raises(InputError, match=cause):
            read_scan(pack(tmp_path, packing, files))


def test_a_damaged_block_is_never_returned(tmp_path, frames):
    content = lzop(raw(frames))
    (tmp_path / "a_rf.raw.lzo").write_bytes(content[:-99] + b"\x55\xaa" + content[-97:])
    with pytest.raises(InputError, match="damaged"):
        read_scan(tmp_path / "a_rf.raw.lzo")


@pytest.mark.parametrize("packing", ["tar lzo", "zip zstd"])
def test_an_archive_writes_no_file_and_keeps_to_the_limits(tmp_path, frames, monkeypatch, packing):
    (folder := tmp_path / "inner").mkdir()
    monkeypatch.chdir(folder)
    path = pack(folder, packing, {"../a_rf.raw": raw(frames)})
    np.testing.assert_array_equal(read_scan(path).data, frames)
    assert sorted(tmp_path.rglob("*")) == [folder, path]
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", frames.nbytes)
    with pytest.raises(InputError, match="over the limit"):
        read_scan(path)


@pytest.mark.parametrize(
    "edits", [{b"\n": b"\r"}, {b"\n": b"\r\n"}, {b"30 MHz": b'"30 MHz" # RF', b"200.00": b"'2e2'"}]
)
def test_the_settings_are_yaml(tmp_path, frames, edits):
    text = yml()
    for old, new in edits.items():
        text = text.replace(old, new)
    scan = read_scan(pack(tmp_path, "zip", {"a_rf.raw": raw(frames), "a_rf.yml": text}))
    assert scan.spacing_mm == pytest.approx((1.54 / 60, 0.1))
    for broken in (text + b"size: [", b"lines: " + b"[" * 100_000):
        with pytest.raises(InputError, match=r"Its \.yml is (not YAML|nested)"):
            read_scan(pack(tmp_path, "zip", {"a_rf.raw": raw(frames), "a_rf.yml": broken}))


@pytest.mark.parametrize("packing", ["loose", "zip"])
@pytest.mark.parametrize(("name", "between"), [("a_rf.tgc", " "), ("a_env.tgc.yml", "\n  - ")])
def test_frames_have_their_times_and_their_gain(tmp_path, frames, packing, name, between):
    files, depths = {"a_rf.raw": raw(frames), "a_rf.yml": yml()}, (60 + np.arange(96)) * 1.54 / 60
    scan = read_scan(pack(tmp_path, packing, files))
    assert scan.frame_times_s == pytest.approx((0, 0.05, 0.11))
    np.testing.assert_allclose(scan.gain_db, 30 + depths / 8)
    log = "# tgc curves per frame\n\nframes: 3\n\n" + "".join(
        between.join(
            [f"timestamp: {stamp + 900}", f"{{ 0.00mm, {10 + n}.00dB }}", f"{{ 10.00mm, {20 + n}dB }}\n"]
        )
        for n, stamp in enumerate(STAMPS)
    )
    scan = read_scan(pack(tmp_path, packing, files | {name: log.encode()}))
    np.testing.assert_allclose(scan.frame(2).gain_db, 12 + depths)


def test_a_gain_that_was_not_logged_is_not_made_up(tmp_path, frames):
    scan = read_scan(pack(tmp_path, "zip", {"a_rf.raw": raw(frames), "a_rf.yml": yml() + b"auto gain: true"}))
    assert (scan.gain_db, scan.unknown) == (None, ("gain_db",))
    assert "chose its own gain" in " ".join(scan.notes)


@pytest.mark.parametrize("angles", [np.linspace(-15, 15, 40), np.full(40, 10)])
def test_steered_lines_leave_their_elements(tmp_path, frames, angles):
    settings = yml(lines=list(zip(range(76, 116), angles, strict=True)))
    scan = read_scan(pack(tmp_path, "zip", {"a_rf.raw": raw(frames), "a_rf.yml": settings}))
    way, angle = (60 + 95) * 1.54 / 60, np.deg2rad(angles[0])
    assert scan.position_mm([95, 0]) == pytest.approx((way * np.cos(angle) - 0.5, way * np.sin(angle) - 3.9))


def test_lines_that_sweep_from_the_right_are_reversed(tmp_path, frames):
    settings = yml(lines=[(115 - line, 0) for line in range(40)])
    scan = read_scan(pack(tmp_path, "zip", {"a_rf.raw": raw(frames), "a_rf.yml": settings}))
    np.testing.assert_array_equal(scan.data, frames[..., ::-1])
    assert scan.origin_mm[1] == pytest.approx(-3.9)


def test_no_room_to_unpack_is_no_damage(tmp_path, frames, monkeypatch, room):
    path = pack(tmp_path, "zip zstd", {"a_rf.raw": raw(frames), "a_rf.yml": yml()})
    monkeypatch.setattr(stored, "SPOOLED_FROM_BYTES", 0)
    with room(4000), pytest.raises(InputError, match=r"no room to unpack.*TMPDIR"):
        read_scan(path)
