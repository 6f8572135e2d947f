"""Every test fetches from a stand-in on this computer, which is laid out as the public sources are said to be."""

import hashlib
import io
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from zipfile import ZipFile

import fetch_data
import numpy as np
import pytest
from PIL import Image
from public_data import patients, scans
from scipy import ndimage, signal
from scipy.io import savemat
from tools import data, fidelity

import sonobayes

NOISE = np.random.default_rng(0).integers(-999, 999, (1556, 256)).astype(np.int16)


class Handler(SimpleHTTPRequestHandler):
    def copyfile(self, source, output):
        output.write(source.read(self.server.most_bytes))

    def log_message(self, *_):
        pass


@pytest.fixture
def stand_in(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served"))
    server.most_bytes, folder = -1, tmp_path / "data"
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()

    def put(address):
        (file := tmp_path / "served" / address).parent.mkdir(parents=True, exist_ok=True)
        return file

    def fetch(*names, status=0):
        assert (
            fetch_data.main([str(folder), *names, f"--mirror=http://127.0.0.1:{server.server_port}"])
            == status
        ), capsys.readouterr().out
        return capsys.readouterr().out

    yield SimpleNamespace(put=put, fetch=fetch, folder=folder, server=server)
    server.shutdown()
    server.server_close()


@pytest.fixture
def bladder(stand_in, monkeypatch):
    known = {"sha256": hashlib.sha256(b"a bladder").hexdigest()}
    monkeypatch.setitem(fetch_data.KNOWN, "scans/Bladder.mat", known)
    (file := stand_in.put(f"{scans.PP_ULA}/Bladder.mat")).write_bytes(b"a bladder")
    return file


def test_all_that_the_tables_read_has_a_recipe_and_a_digest():
    assert {file for file, _ in data.SCANS.values() if not file.startswith("phantoms/")} <= set(
        fetch_data.RECIPES
    )
    assert set(fetch_data.RECIPES) == set(fetch_data.KNOWN)


def test_the_digests_are_those_of_the_data_folder(data_folder):
    for name, known in fetch_data.KNOWN.items():
        file = data_folder / name
        assert fetch_data.digest(dict(np.load(file)) if file.suffix == ".npz" else file) == known["sha256"]


def test_a_source_that_is_gone_costs_no_other_and_what_is_there_is_kept(stand_in, bladder):
    said = stand_in.fetch("scans/Thyroid", "scans/Bladder", status=1)
    assert "Bladder.mat equals the manual's" in said and "Thyroid.mat FAILED" in said and "404" in said
    bladder.unlink()
    assert "is there already" in stand_in.fetch("scans/Bladder")
    assert [file.read_bytes() for file in (stand_in.folder / "scans").iterdir()] == [b"a bladder"]


def test_another_file_under_the_name_is_refused(stand_in, bladder):
    bladder.write_bytes(b"<html>Sign in</html>")
    assert "not the expected data" in stand_in.fetch("scans/Bladder", status=1)
    assert not (stand_in.folder / "scans" / "Bladder.mat").exists()


def test_a_download_that_is_cut_short_is_not_kept(stand_in, bladder):
    stand_in.server.most_bytes = 3
    assert "cut short" in stand_in.fetch("scans/Bladder", status=1)
    stand_in.server.most_bytes = -1
    assert "equals the manual's" in stand_in.fetch("scans/Bladder")


def test_plain_samples_come_out_as_depth_by_line(stand_in):
    NOISE.T.tofile(stand_in.put(f"{scans.NECK}/rfdat.bin"))
    square = NOISE[:256].astype(np.float32)
    savemat(stand_in.put(f"{scans.DRUS}/BH/yd/expe_long.mat"), {"By": square.T.reshape(-1, 1)})
    assert stand_in.fetch("scans/neck", "scans/carotid_long").count("prepared anew") == 2
    for name, samples in (("neck", NOISE), ("carotid_long", square)):
        np.testing.assert_array_equal(np.load(stand_in.folder / "scans" / f"{name}.npz")["rf"], samples)


def test_the_digest_tells_which_recording_and_frame_is_meant(stand_in, monkeypatch):
    loops = NOISE[:1536].reshape(2, 3, 256, 256)[..., :32]
    for volunteer, loop in zip((2, 3), loops, strict=True):
        header = np.int32([16, 3, 32, 256, 16, *[0] * 8, 2, 10_000_000, 40_000_000, 30, 128, 0])
        file = stand_in.put(f"{scans.SHADOWING}/uasd_{volunteer}_l_rjoint_1.rf")
        file.write_bytes(header.tobytes() + loop.swapaxes(1, 2).tobytes())
    for probe, lines in (("hp2121", loops[0, 0]), ("kretzaw145ba", loops[1, 1])):
        np.savez(stand_in.put(f"{scans.UN0RICK}/{probe}.npusz.npz"), signal=lines.T)
    for name in ("scans/elbow.npz", "scans/tank.npz"):
        monkeypatch.setitem(fetch_data.KNOWN, name, {"sha256": fetch_data.digest({"rf": loops[1, 1]})})
        assert "equals the manual's" in stand_in.fetch(name)
        np.testing.assert_array_equal(np.load(stand_in.folder / name)["rf"], loops[1, 1])


def wire_echoes(depth, across, sent, samples):
    """As ``(sample, element)``, of a wire that the pulse reaches after going ``sent`` metres."""
    way = sent + np.hypot(depth, 298e-6 * (np.arange(128) - 63.5) - across)
    return signal.gausspulse(np.arange(samples)[:, None] / 20e6 - way / 1540, 5e6)


def brightest(file):
    picture = fidelity.decibels(np.load(file)["rf"])
    return np.unravel_index(picture.argmax(), picture.shape)


@pytest.mark.slow
def test_a_wire_under_plane_waves_shows_at_its_place(stand_in):
    angles, depth, across = np.deg2rad([-1.5, 0, 1.5]), 587 * 38.5e-6, 12 * 149e-6
    sent = depth * np.cos(angles) + across * np.sin(angles) + 63.5 * 298e-6 * abs(np.sin(angles))
    channels = np.stack([wire_echoes(depth, across, way, 1400) for way in sent], axis=-1)
    stored = {"RF1": np.uint8(128 + 100 * channels), "param1": {"TXangle": angles}}
    savemat(stand_in.put(f"{scans.STOLT}/RFdata1.mat"), stored)
    stand_in.fetch("scans/plane_wave")
    assert brightest(stand_in.folder / "scans" / "plane_wave_wires.npz") == (587, 139)


@pytest.mark.slow
def test_a_wire_under_focused_beams_shows_at_its_place(stand_in):
    for line in range(128):
        channels = wire_echoes(0.0077, 298e-6 * (99 - line), 0.0077, 300)
        channels.T.tofile(stand_in.put(f"{scans.PRBF}/scanline_phantom{line + 1:03}.bin"))
    stand_in.fetch("scans/wire_phantom")
    assert brightest(stand_in.folder / "scans" / "wire_phantom.npz") == (200, 99)


@pytest.mark.slow
def test_field_twos_own_file_gives_the_cyst_of_the_data_folder(stand_in, data_folder):
    stand_in.put(scans.CYSTS[8]).write_bytes((data_folder / "channels" / "field2_cyst.mat").read_bytes())
    stand_in.fetch("field2/cyst_8mm")
    made, known = (np.load(folder / "field2" / "cyst_8mm.npz") for folder in (stand_in.folder, data_folder))
    assert fidelity.dice(made["labels"] == 1, known["labels"] == 1) > 0.999
    assert np.corrcoef(made["rf"].ravel(), known["rf"].ravel())[0, 1] > 0.9
    assert sonobayes.read_scan(made.zip.filename, variable="rf").spacing_mm == pytest.approx(
        known["spacing_mm"]
    )


DISC = np.hypot(*(np.indices((300, 400)) - np.reshape((120, 330), (2, 1, 1)))) < 50
OTHER = np.roll(DISC, -200, axis=1)
GREY = np.uint8(120 - 100 * DISC + 80 * OTHER)
WHITE, GREEN = np.uint8(255 * DISC), np.uint8(DISC[..., None] * [0, 255, 0])
ELLIPSE = np.uint8(255 * (DISC & ~ndimage.binary_erosion(DISC, iterations=2)))
BLOCKS = {"u/dataset/images/0007.png": GREY, "u/dataset/masks/0007.png": np.uint8(2 * DISC + OTHER)}
NECKS = [f"202201121748100022VAS_slice_{number}.png" for number in range(5)]
ARCHIVES = {
    "breast": (
        patients.BREAST,
        {
            "b/case003.png": GREY,
            "b/case003_tumor.png": WHITE,
            "b/case003_other1.png": ~WHITE,
            "b/case004.png": GREY,
        },
        [3],
    ),
    "breast_uclm": (
        patients.UCLM,
        {"u/images/ALWI_000.png": GREY, "u/masks/ALWI_000.png": 0 * GREEN}
        | {"u/images/ANAT_002.png": GREY, "u/masks/ANAT_002.png": GREEN},
        [102],
    ),
    "carotid": (
        patients.CAROTID,
        {f"c/US images/{name}": GREY for name in NECKS}
        | {f"c/Expert mask images/{name}": WHITE for name in NECKS},
        [220, 221, 222, 223],
    ),
    "fetal_head": (patients.HC18, {"t/012_HC.png": GREY, "t/012_HC_Annotation.png": ELLIPSE}, [12]),
    "vessel": (patients.ANAESTHESIA, BLOCKS, [7]),
    "nerve": (patients.ANAESTHESIA, BLOCKS, [7]),
}


@pytest.mark.parametrize("organ", ARCHIVES)
def test_a_square_holds_its_whole_object_under_its_outline(stand_in, organ):
    address, pictures, cases = ARCHIVES[organ]
    with ZipFile(stand_in.put(address), "w") as archive:
        for name, picture in pictures.items():
            Image.fromarray(picture).save(content := io.BytesIO(), "png")
            archive.writestr(name, content.getvalue())
    stand_in.fetch(f"patients/{organ}.npz")
    stored = np.load(stand_in.folder / "patients" / f"{organ}.npz")
    assert stored["case"].tolist() == cases and stored["grey"].shape == (len(cases), 192, 192)
    grey, mask = stored["grey"][0], stored["mask"][0]
    assert grey[mask].mean() == pytest.approx(200 if organ == "nerve" else 20, abs=3)
    assert mask.sum() == pytest.approx(np.pi * (192 / 2.2 / 2) ** 2, rel=0.05)
