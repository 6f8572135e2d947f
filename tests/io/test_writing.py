"""Whatever happens to a write, the file is whole or absent, and the old one survives."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sonobayes
from sonobayes import InputError
from sonobayes.io.export.figure_file import save_figure
from sonobayes.io.export.movie_file import write_movie
from sonobayes.io.writing import locked, writing

SAMPLES = Path(__file__).parent / "store"
RESULT = sonobayes.load_result(SAMPLES / "format-2.nc")
UPRIGHT = replace(RESULT, scan=replace(RESULT.scan, sector=None))  # A fan is exported in 900 pixels a side.
PSF = sonobayes.Psf(RESULT.psf.kernels[0].real)


def draw(path):
    figure = Figure(figsize=(1, 1))
    figure.add_axes((0, 0, 1, 1)).set_axis_off()
    save_figure(figure, path, True)


def checkpoint(path):
    sonobayes.save_checkpoint(replace(RESULT, state=()), path)


WRITERS = {
    "result.nc": lambda path: sonobayes.save_result(RESULT, path, overwrite=True),
    "series.nc": lambda path: sonobayes.save_series([RESULT], path, overwrite=True),
    "table.csv": lambda path: sonobayes.save_table(RESULT.trace.to_dataframe(), path, overwrite=True),
    "masks.nrrd": lambda path: sonobayes.export_masks({0: UPRIGHT}, path, overwrite=True),
    **dict.fromkeys(
        ["movie.gif", "movie.tif"],
        lambda path: write_movie(iter(np.full((2, 9, 9, 3), 7, np.uint8)), path, 10, overwrite=True),
    ),
    "run.checkpoint": checkpoint,
    **dict.fromkeys(["figure.png", "figure.pdf", "figure.jpg"], draw),
    **dict.fromkeys(
        ["export.mat", "export.tif", "export.nrrd"],
        lambda path: sonobayes.export_result(UPRIGHT, path, overwrite=True),
    ),
    **dict.fromkeys(
        [f"psf.{kind}" for kind in ("npz", "mat", "nc", "npy", "csv", "tif")],
        lambda path: sonobayes.save_psf(PSF, path, overwrite=True),
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_gives_a_message_and_keeps_the_old_file(name, tmp_path, room):
    WRITERS[name](path := tmp_path / name)
    size = path.stat().st_size
    path.write_text("old")
    for left in (size // 2, size - 9):
        with room(left), pytest.raises(InputError, match="could not be written"):
            WRITERS[name](path)
        assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {name: b"old"}


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such modes")
@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_permissions(name, mode, tmp_path):
    (path := tmp_path / name).write_text("old")
    path.chmod(mode)
    os.utime(path, (0, 0))
    WRITERS[name](path)
    assert (path.stat().st_mode & 0o777, path.stat().st_mtime > 0) == (mode, True)


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("result.nc", "series.nc")])
def test_nothing_else_takes_the_place_of_a_result_with_marks(name, tmp_path):
    shutil.copyfile(SAMPLES / "format-4.nc", tmp_path / name)
    with pytest.raises(InputError, match=r"'Läsion'.*would be replaced"):
        WRITERS[name](tmp_path / name)
    assert (tmp_path / name).read_bytes() == (SAMPLES / "format-4.nc").read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="links may not be offered")
@pytest.mark.parametrize("name", ["psf.npy", "psf.mat"])
def test_a_link_is_written_through_in_the_format_of_its_own_name(name, tmp_path):
    (tmp_path / "stored").write_text("old")
    (tmp_path / name).symlink_to("stored")
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(sonobayes.read_psf(tmp_path / name).kernels, PSF.kernels)
    assert sorted(file.name for file in tmp_path.iterdir()) == [name, "stored"]


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    (tmp_path / "a.nc").write_text("old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # The tests may run as root, whom no mode stops.
    with pytest.raises(InputError, match="read-only"):
        sonobayes.save_result(RESULT, tmp_path / "a.nc", overwrite=True)


def test_only_a_file_that_holds_nothing_is_locked(tmp_path, monkeypatch):
    """On an SMB share, a file under flock cannot be used through another descriptor."""
    fcntl = pytest.importorskip("fcntl")
    flock, held = fcntl.flock, []
    monkeypatch.setattr(fcntl, "flock", lambda file, how: held.append(os.dup(file)) or flock(file, how))
    for index in range(2):
        sonobayes.save_series({index: RESULT}, tmp_path / "a.nc", append=True)
    assert {os.fstat(file).st_size for file in held} == {0}
    for file in held:
        os.close(file)


def test_a_writer_that_waits_too_long_is_told_why(tmp_path, monkeypatch):
    monkeypatch.setattr("sonobayes.io.writing.LOCK_WAIT_SECONDS", 0.1)
    with locked(tmp_path / "a.nc"), ThreadPoolExecutor() as other:
        sonobayes.save_result(RESULT, tmp_path / "a.nc")
        with pytest.raises(InputError, match="Another program is writing"):
            other.submit(sonobayes.save_result, RESULT, tmp_path / "a.nc", overwrite=True).result()
    assert [file.name for file in tmp_path.iterdir()] == ["a.nc"]


def test_of_two_writers_the_last_to_finish_leaves_its_whole_file(tmp_path):
    path = tmp_path / "a.nc"
    with writing(path, overwrite=True) as slow, slow.open("w") as stream:
        print("slow", end="", file=stream, flush=True)
        with writing(path, overwrite=True) as quick:
            quick.write_text("quick")
        assert path.read_text() == "quick"
        stream.write(" and whole")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.nc": "slow and whole"}


def test_a_writer_that_may_not_overwrite_spares_a_file_that_came_meanwhile(tmp_path):
    with pytest.raises(InputError, match="exists"), writing(tmp_path / "a.nc") as scratch:
        scratch.write_text("late")
        (tmp_path / "a.nc").write_text("first")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.nc": "first"}


@pytest.mark.skipif(sys.platform == "win32", reason="links may not be offered")
def test_a_file_system_without_links_or_locks_is_written_to(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(95, "Operation not supported")

    monkeypatch.setattr("os.link", refuse)
    monkeypatch.setattr("fcntl.flock", refuse)
    sonobayes.save_result(RESULT, tmp_path / "a.nc")
    assert sonobayes.load_result(tmp_path / "a.nc").sweeps == RESULT.sweeps


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_an_mp4_has_its_pictures_upright_and_unscaled(tmp_path, room):
    pictures = np.zeros((3, 33, 47, 3), np.uint8)
    pictures[:, :16, :8] = np.array([80, 160, 240])[:, None, None, None]
    write_movie(iter(pictures), path := tmp_path / "a.mp4", 12.5)
    command = ["ffmpeg", "-i", path, "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    shown = np.frombuffer(subprocess.run(command, capture_output=True).stdout, np.uint8).reshape(3, 34, 48)
    np.testing.assert_allclose(shown[:, :33, :47], pictures[..., 0], atol=12)
    with room(200), pytest.raises(InputError, match="could not be written"):
        write_movie(iter(pictures), path, 12.5, overwrite=True)
