"""``sonobayes run``: one frame, batches, and stopping and going on."""

import os
import shutil
import signal
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image
from scipy import io

import sonobayes
from sonobayes.cli import main, watching
from sonobayes.workflows import batch

QUICK = "--model paper --psf case.npz --classes 2 --chains 2 --iterations 8 --seed 1 --no-share-psf"


@pytest.fixture
def expected(restored, simulations):
    """The TRF that Python gives for a frame of loop.npy, with the settings of QUICK."""

    def trf(frame, iterations=8):
        settings = {"model": "paper", "classes": 2, "chains": 2, "iterations": iterations, "seed": 1}
        return restored(simulations[frame].scan, simulations[frame].psf, **settings).trf

    return trf


def trf_in(path):
    return sonobayes.load_result(path).trf


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def interrupt(monkeypatch):
    """Presses Ctrl-C once, at the first update of the frame whose title ends so."""

    def arm(ending):
        update = watching.Printer.updated

        def update_and_interrupt(watch, title, *arguments):
            update(watch, title, *arguments)
            if title.endswith(ending):
                monkeypatch.setattr(watching.Printer, "updated", update)
                signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(watching.Printer, "updated", update_and_interrupt)

    return arm


@pytest.mark.slow
def test_one_frame_gives_what_python_gives(command, expected, folder):
    printed = command(
        f"run loop.npy --frame 1 -o a.nc --figure png --export mat,tif --spacing 0.02,0.1 {QUICK}"
    )
    result = sonobayes.load_result("a.nc")
    np.testing.assert_array_equal(result.trf, expected(1))
    np.testing.assert_array_equal(io.loadmat("a.mat")["trf"], result.trf)
    assert result.scan.spacing_mm == (0.02, 0.1)
    assert np.asarray(Image.open("a.png").convert("L")).std() > 10
    assert {path.name for path in folder.iterdir()} == {
        "a.nc",
        "a.png",
        "a.mat",
        "a.tif",
        "case.npz",
        "loop.npy",
    }
    assert "Depth is axis 1" in printed.err
    assert "\x1b" not in printed.err and "━" not in printed.err


@pytest.mark.slow
def test_the_options_reach_the_run(command, simulations):
    command(
        "run case.npz -o a.nc --classes 2 --beta 1.5,0.5 --chains 1 --iterations 12 --burn-in 4 --seed 9 "
        "--no-refine-psf --without line-timing,edges --without clipping --scheduler synchronous --labels "
        "case.npz"
    )
    result = sonobayes.load_result("a.nc")
    steps = sonobayes.PreparationSteps(line_timing=False, edges=False, clipping=False)
    assert result.settings == sonobayes.Settings(
        2, (1.5, 0.5), "scanner", "reflection", 1, 12, 4, 9, False, steps
    )
    np.testing.assert_array_equal(result.labels, simulations[0].labels)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.npy -o a.nc", "no such file"),
        ("case.npz -o old.nc", "--overwrite"),
        ("case.npz -o old.nc --resume", "--overwrite"),
        ("case.npz -o a.nc --figure old.png", "--overwrite"),
        ("scan.mat -o scan.mat --overwrite", "is an input"),
        ("scan.mat -o scan.nc --export mat --overwrite", "is an input"),
        ("case.npz --psf scan.mat -o link.mat --overwrite", "is an input"),
        ("case.npz -o absent/a.nc", "does not exist"),
        ("case.npz -o a.npy", "End the name in .nc"),
        ("case.npz -o a.nc --figure a.doc", "End the name in .png"),
        ("case.npz -o a.tif --figure a.tif", "one name"),
        ("case.npz -o a.nc --export xls", "mat or tif"),
        ("loop.npy -o a.mat", "--frame"),
        ("loop.npy -o a.png", "must be a folder"),
        ("loop.npy -o old.nc", "--overwrite"),
        ("loop.npy -o a.nc --figure png", "sonobayes export"),
        ("loop.npy -o a.nc --frame-rate 20 --slice-mm 1", "just one"),
        ("loop.npy -o a.nc --frame-times 0,soon", "in seconds"),
        ("case.npz -o a.nc --gain '0 8,5 20'", "decimal commas"),
        ("loop.npy -o a.nc --frame 3", "from 0 to 2"),
        ("case.npz -o a.nc --classes many", "3 or auto"),
        ("case.npz -o a.nc --classes 0", "from 1 to"),
        ("case.npz -o a.nc --beta nan", "--beta takes"),
        ("case.npz -o a.nc --iterations 5 --burn-in 9", "less than iterations"),
        ("case.npz -o a.nc --without speckle", "dead-lines"),
        ("case.npz -o a.nc --model mine", "scanner"),
        ("case.npz -o a.nc --dtype int16", "--shape"),
        ("case.npz -o a.nc --sampling-frequency 40", "in Hz"),
    ],
)
def test_unusable_input_is_refused_before_the_run(command, folder, simulations, monkeypatch, line, cause):
    io.savemat("scan.mat", {"rf": simulations[0].scan.data})
    os.link("scan.mat", "link.mat")
    for name in ("old.nc", "old.png"):
        Path(name).write_text("precious")
    monkeypatch.setattr(batch, "restore_many", None)
    before = snapshot(folder)
    assert cause in command(f"run {line}", status=2).err
    assert snapshot(folder) == before


def test_an_input_under_a_tilde_is_not_overwritten(command, folder, simulations, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    io.savemat("scan.mat", {"rf": simulations[0].scan.data})
    before = snapshot(folder)
    for line in ("run ~/scan.mat", "run case.npz --psf=~/scan.mat", "psf ~/scan.mat"):
        assert "is an input" in command(f"{line} -o scan.mat --overwrite", status=2).err
    assert snapshot(folder) == before


@pytest.mark.skipif(sys.platform == "win32", reason="there any name after a tilde is taken for a user's")
@pytest.mark.slow
def test_a_name_may_start_with_a_tilde(command, simulations):
    np.save("~old scan.npy", simulations[0].scan.data)
    command(f"run '~old scan.npy' -o '~old scan.nc' {QUICK}")
    np.testing.assert_array_equal(sonobayes.load_result("~old scan.nc").scan.data, simulations[0].scan.data)


@pytest.mark.slow
def test_a_first_run_says_that_it_compiles(command, monkeypatch):
    for is_compiled in (False, True):
        monkeypatch.setattr(watching, "is_compiled", lambda answer=is_compiled: answer)
        assert ("Compiling" in command(f"run case.npz -o a.nc --overwrite {QUICK}").err) != is_compiled


def test_a_terminal_gets_a_progress_bar(command, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    printed = command(f"run case.npz -o a.nc {QUICK}")
    assert "sweep" in printed.err and "%" in printed.err
    assert "\x1b" not in printed.out and "Wrote a.nc" in printed.out


@pytest.mark.slow
def test_ctrl_c_saves_the_estimate_and_resume_finishes_it(command, interrupt, expected):
    interrupt("case.npz")
    command(f"run case.npz -o a.nc --figure a.png {QUICK}", status=130)
    assert sonobayes.load_result("a.nc").status == "stopped"
    assert "--resume" in command(f"run case.npz -o a.nc {QUICK}", status=2).err
    assert "classes=2" in command("run case.npz -o a.nc --resume --classes 3", status=2).err
    assert "another scan" in command("run loop.npy --frame 1 -o a.nc --resume", status=2).err

    command("run case.npz -o a.nc --resume")
    np.testing.assert_array_equal(trf_in("a.nc"), expected(0))
    assert not Path("a.nc.checkpoint").exists()
    assert "finished already" in command(f"run case.npz -o a.nc --resume {QUICK}").out


@pytest.mark.slow
def test_a_checkpoint_of_another_build_is_refused_with_the_way_to_start_again(
    command, interrupt, expected, monkeypatch
):
    interrupt("case.npz")
    command(f"run case.npz -o a.nc {QUICK}", status=130)
    monkeypatch.setattr("sonobayes.io.store.checkpoint.build", lambda: "a later one")
    said = command(f"run case.npz -o a.nc --resume {QUICK}", status=2).err
    assert "a.nc.checkpoint: The checkpoint is from another build" in said and "delete it" in said
    Path("a.nc.checkpoint").unlink()
    command(f"run case.npz -o a.nc --resume {QUICK}")
    np.testing.assert_array_equal(trf_in("a.nc"), expected(0))


@pytest.mark.slow
def test_after_a_kill_resume_gives_the_unbroken_result(command, expected, processes):
    line = f"run case.npz -o a.nc --checkpoint-every 0 {QUICK} --iterations 100"
    (process := processes.Process(target=main, args=(line.split(),))).start()
    while process.is_alive() and not Path("a.nc.checkpoint").exists():
        time.sleep(0.005)
    process.kill()
    process.join()
    assert not Path("a.nc").exists()
    assert "Resuming at sweep" in command(f"{line} --resume").err
    np.testing.assert_array_equal(trf_in("a.nc"), expected(0, iterations=100))


@pytest.mark.slow
def test_a_bad_file_does_not_stop_a_batch(command, simulations, expected):
    Path("in").mkdir()
    shutil.copy("loop.npy", "in")
    Path("in/cut.npy").write_bytes(Path("loop.npy").read_bytes()[:999])
    Path("in/notes.txt").write_text("Recorded on 3 May.")
    np.save("in/holes.npy", np.where(simulations[0].labels == 1, np.nan, simulations[0].scan.data))
    np.save("in/one.npy", simulations[1].scan.data)
    io.savemat("in/one.mat", {"rf": simulations[2].scan.data.T})

    printed = command(f"run in -o out/new {QUICK}", status=2)

    assert "5 frames restored, 2 failed" in printed.out
    assert "cut.npy: It is truncated" in printed.err and "NaN" in printed.err
    sources = {"loop_frame0000": 0, "loop_frame0001": 1, "loop_frame0002": 2, "one_npy": 1, "one_mat": 2}
    assert {path.stem for path in Path("out/new").iterdir()} == set(sources)
    for name, index in sources.items():
        np.testing.assert_array_equal(trf_in(f"out/new/{name}.nc"), expected(index))


@pytest.mark.slow
def test_a_rerun_skips_what_is_done_and_finishes_the_rest(command, interrupt, expected):
    interrupt("frame 1")
    line = f"run loop.npy -o out --scheduler synchronous {QUICK}"
    assert "1 frame restored, 1 stopped, 1 not started" in command(line, status=130).out
    first = Path("out/loop_frame0000.nc").stat()

    assert "2 frames restored, 1 skipped" in command(line).out
    assert Path("out/loop_frame0000.nc").stat().st_mtime_ns == first.st_mtime_ns
    np.testing.assert_array_equal(trf_in("out/loop_frame0001.nc"), expected(1))

    assert "0 frames restored, 1 skipped" in command(f"{line} --frame 2 --figure png").out
    assert Path("out/loop_frame0002.png").exists()
    assert "from a run with seed=1" in command(f"{line} --seed 2", status=2).err
    assert "2 frames restored" in command(f"{line} --seed 2 --frame 1: --overwrite").out


@pytest.mark.slow
def test_frames_can_share_a_psf_also_across_reruns(command):
    line = "run loop.npy -o out --model paper --chains 1 --iterations 6"
    command(f"{line} --frame :2")
    assert "1 frame restored, 2 skipped" in command(line).out
    first, *others = (sonobayes.load_result(path) for path in sorted(Path("out").iterdir()))
    for other in others:
        np.testing.assert_array_equal(other.psf.kernels, first.psf.kernels)
        assert len(other.class_std) == len(first.class_std)


def test_labels_are_read_against_each_files_own_shape(command, folder, simulations):
    scan, labels = simulations[0].scan.data, simulations[0].labels
    np.save("a.npy", scan)
    np.save("b.npy", np.tile(scan, (1, 2))[:32, :48])
    np.save("c.npy", scan[:40])
    np.save("known.npy", labels)
    options = "--depth-axis 0 --labels known.npy --psf case.npz --iterations 4 --chains 1"
    printed = command(f"run a.npy b.npy c.npy -o out {options}", status=2)
    assert "2 frames restored, 1 failed" in printed.out
    assert "c.npy: known.npy: No array has the scan's shape, 40×32" in printed.err
    np.testing.assert_array_equal(sonobayes.load_result("out/a.nc").labels, labels)
    np.testing.assert_array_equal(sonobayes.load_result("out/b.nc").labels, labels.T)


@pytest.mark.parametrize(
    ("first", "others"),
    [
        (
            "--spacing 0.02,0.1 --sound-speed 1500",
            {"--spacing 0.04,0.2 --sound-speed 1500": "pixel size", "--spacing 0.02,0.1": "sound speed"},
        ),
        ("--labels all.npy", {"--labels few.npy": "other labels", "": "other labels"}),
        ("--psf case.npz --burn-in 1", {"--burn-in 1": "another PSF", "--psf case.npz": "burn_in=1"}),
        ("", {"--labels few.npy": "labels", "--share-psf": "--share-psf", "--frame-rate 9": "frame times"}),
    ],
)
def test_a_result_is_skipped_only_if_all_that_determines_it_is_the_same(command, simulations, first, others):
    np.save("all.npy", simulations[0].labels)
    np.save("few.npy", simulations[0].labels * (np.arange(48) < 8)[:, None])
    line = "run case.npz -o out/ --model paper --classes 2 --chains 1 --iterations 4"
    command(f"{line} {first}")
    assert "1 skipped" in command(f"{line} {first}").out
    for options, cause in others.items():
        assert cause in command(f"{line} {options}", status=2).err


def test_a_result_of_an_earlier_release_is_still_skipped(command):
    stored = Path(__file__).parents[1] / "io" / "store" / "format-1.nc"
    earlier = sonobayes.load_result(stored)
    facts = {
        name: getattr(earlier.scan, name)
        for name in ("sampling_frequency", "center_frequency", "sound_speed")
    }
    np.savez("old.npz", rf=earlier.scan.data, **{name: value for name, value in facts.items() if value})
    Path("out").mkdir()
    shutil.copyfile(stored, "out/old.nc")
    settings = earlier.settings
    options = " ".join(
        f"--{name} {getattr(settings, name)}" for name in ("model", "classes", "chains", "iterations")
    )
    assert "1 skipped" in command(f"run old.npz -o out {options} --spacing 0.02,0.1").out
    with h5py.File(
        "out/old.nc", "r+"
    ) as file:  # As the command of 0.1.0 noted it, which knew no first depth.
        file.attrs["given"] = np.bytes_('{"left_open": "refine_psf burn_in"}')
    assert "1 skipped" in command(f"run old.npz -o out {options} --spacing 0.02,0.1 --first-depth 3").out
    assert "pixel size" in command(f"run old.npz -o out {options} --spacing 0.02,0.2", status=2).err


@pytest.mark.slow
def test_a_loop_goes_into_one_file_and_a_stopped_run_goes_on(command, interrupt, expected, folder):
    interrupt("frame 1")
    line = f"run loop.npy -o loop.nc --frame-rate 25 --scheduler synchronous {QUICK}"
    assert "1 frame restored, 1 stopped, 1 not started" in command(line, status=130).out
    assert [result.status for result in sonobayes.load_series("loop.nc").values()] == ["finished", "stopped"]

    printed = command(line)
    assert "2 frames restored, 1 skipped" in printed.out and "Resuming at sweep" in printed.err
    for index, result in sonobayes.load_series("loop.nc").items():
        np.testing.assert_array_equal(result.trf, expected(index))
        assert result.scan.frame_times_s == (index / 25,)
    assert {path.name for path in folder.iterdir()} == {"case.npz", "loop.npy", "loop.nc"}

    before = Path("loop.nc").read_bytes()
    assert "Frame 0 of loop.nc is from a run with seed=1" in command(f"{line} --seed 2", status=2).err
    assert "The other frames" in command(f"{line} --seed 2 --frame 1 --overwrite", status=2).err
    assert Path("loop.nc").read_bytes() == before
    command(f"{line} --frame 1 --overwrite")
    assert list(sonobayes.load_series("loop.nc")) == [0, 1, 2]
    np.save("loop.npy", np.load("loop.npy")[:2])
    command(f"{line} --seed 2 --overwrite")
    assert [result.settings.seed for result in sonobayes.load_series("loop.nc").values()] == [2, 2]


@pytest.mark.slow
def test_a_stopped_rerun_leaves_the_series_as_it_was_and_goes_on(command, interrupt, folder):
    line = f"run loop.npy -o loop.nc --scheduler synchronous {QUICK} --iterations 6"
    command(line)
    before = Path("loop.nc").read_bytes()
    interrupt("frame 1")
    assert "with --resume" in command(f"{line} --seed 2 --overwrite", status=130).err
    assert Path("loop.nc").read_bytes() == before
    assert "2 frames restored, 1 skipped" in command(f"{line} --seed 2 --overwrite --resume").out
    assert [result.settings.seed for result in sonobayes.load_series("loop.nc").values()] == [2] * 3
    assert {path.name for path in folder.iterdir()} == {"case.npz", "loop.npy", "loop.nc"}


def test_files_become_slices_and_one_that_does_not_fit_keeps_its_place(command, simulations):
    Path("in").mkdir()
    for name, scan in {"s1": simulations[0].scan.data, "s10": simulations[1].scan.data}.items():
        np.save(f"in/{name}.npy", scan)
    np.save("in/s2.npy", simulations[0].scan.data[:40])
    Path("in/s3.npy").write_bytes(Path("in/s1.npy").read_bytes()[:999])
    printed = command(f"run in -o volume.nc --slice-mm 0.5 {QUICK}", status=2)
    assert "Frame 1 is 40×32, and frame 0 is 48×32" in printed.err and "truncated" in printed.err
    series = sonobayes.load_series("volume.nc")
    assert {index: result.scan.slice_mm for index, result in series.items()} == {0: 0.5, 3: 0.5}
